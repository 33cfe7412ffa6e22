"""Whole processes: W5 (`solve beds` beside a SciPy script), the first use, and models with many strata."""

import compileall
import tempfile
import time
from pathlib import Path

import numpy as np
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


def seir_by_age(groups):
    contacts = np.random.default_rng(0).integers(1, 9, (groups, groups)).tolist()
    return f"""
strata:
  age = {", ".join(f"g{k}" for k in range(groups))}
compartments: S[age], E[age], I[age], R[age]
infected: E, I
parameters:
  q = {0.1 / groups}
  n[age] = 1000
  C[age, age] = {contacts}
initial:
  S[a] = n[a] - I[a]
  I[g0] = 1
flows:
  S[a] -> E[a]  per capita q * sum(b in age, C[a, b] * I[b] / n[b])
  E[a] -> I[a]  per capita 0.3
  I[a] -> R[a]  per capita 0.2
"""


def uncached(words, folder):
    """A process that finds the solver compiled, but not its model."""
    cache = Path(folder, "cache")
    command(*BEDS, SOJOURN_CACHE=str(cache))()
    solver = set(cache.iterdir())

    def work():
        command(*words, SOJOURN_CACHE=str(cache))()
        for file in set(cache.iterdir()) - solver:
            file.unlink()

    return work


def run():
    compileall.compile_dir(Path(sojourn.__file__).parent, quiet=1)  # as pip has for an installed package, and for SciPy
    contenders = {"sojourn solve beds": command(*BEDS), "SciPy script": command("-c", SCRIPT)}
    seconds, _ = race(contenders | {"sojourn --help": command("-m", "sojourn", "--help")}, rounds=10)
    rows = rows_of("W5, whole process", seconds)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command(*BEDS, SOJOURN_CACHE=str(Path(folder, "cache")))()
        rows.append(
            Row("W5, whole process", "the very first use", time.perf_counter() - start, note="compiles the solver")
        )
        contenders = {"sojourn solve beds": command(*BEDS)}
        for groups in (16, 160):
            Path(folder, f"{groups}.epi").write_text(seir_by_age(groups))
            words = ("-m", "sojourn", "solve", Path(folder, f"{groups}.epi"), "--until", 365)
            contenders |= {
                f"SEIR, {groups} ages, compiling": uncached(words, folder),
                f"SEIR, {groups} ages, again": command(*words),
            }
        return rows + rows_of("strata, whole process", race(contenders)[0])


if __name__ == "__main__":
    print(markdown(run()))
