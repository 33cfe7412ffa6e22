"""Whole processes: W5 (`solve beds` beside a SciPy script), and the first use."""

import compileall
import tempfile
import time
from pathlib import Path

from harness import Row, command, markdown, race, rows_of

import sojourn

SCRIPT = """
import numpy as np
from scipy.integrate import odeint

def slopes(y, t):
    s, i, r = y
    infection, recovery = 0.28 * s * i / 1000, (0.1 + 0.2 * 5 / (5 + i)) * i
    return 10 - infection - 0.01 * s, infection - recovery - 0.01 * i, recovery - 0.01 * r

print(odeint(slopes, [999, 1, 0], np.arange(366.0), rtol=1e-9, atol=1e-20))
"""
BEDS = ("-m", "sojourn", "solve", "beds", "--until", 365)


def write_bytecode():
    """As pip has for an installed package, and for SciPy."""
    compileall.compile_dir(Path(sojourn.__file__).parent, quiet=1)


def run():
    write_bytecode()
    contenders = {"sojourn solve beds": command(*BEDS), "SciPy script": command("-c", SCRIPT)}
    seconds, _ = race(contenders | {"sojourn --help": command("-m", "sojourn", "--help")}, rounds=10)
    rows = rows_of("W5, whole process", seconds)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command(*BEDS, SOJOURN_CACHE=str(Path(folder, "cache")))()
        first = Row("W5, whole process", "the very first use", time.perf_counter() - start, note="compiles the solver")
    return [*rows, first]


if __name__ == "__main__":
    print(markdown(run()))
