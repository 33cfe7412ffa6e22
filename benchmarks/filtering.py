"""W9, a particle filter of London's measles, beside pypomp; the cost of a leap; and the memory of a particle."""

import itertools
import json
import math
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, peak_megabytes, race, rows_of

import sojourn
from sojourn.analysis.rows import rows_at
from sojourn.inference.fit.experiment import Experiment, Series
from sojourn.inference.stochastic.filtering import Filter

HERE = Path(__file__).parent
PYPOMP = os.environ.get("SOJOURN_PYPOMP", HERE.parent / ".venv" / "pypomp" / "bin" / "python")
PARTICLES, YEAR = 2000, 365.25
FILTERS = int(os.environ.get("SOJOURN_FILTERS", "20"))  # of each tool, for the spread of their estimates
SEIR = """
compartments: S, E, I, R
parameters:
  beta = 0.6
  N = 1000
initial:
  S = N - I
  I = N / 1000
flows:
  S -> E         per capita beta * I / N
  onset: E -> I  per capita 0.3
  I -> R         per capita 0.25
observe:
  cases ~ Poisson(new(onset) + 0.1)
"""


def filter_of(model, times, counts, leap):
    core, known = model._core, np.flatnonzero(~np.isnan(counts))
    series = Series("cases", core.observations[0].distribution, known, counts[known])
    return Filter(Experiment(core, rows_at(times), (series,)), (), leap)


def london(folder, given):
    """The bundled model with pypomp's values, which are by the year, and its population and births."""
    town, cases = pd.read_csv(folder / "town.csv"), pd.read_csv(folder / "cases.csv")
    people = np.interp(0, town.t, town["pop"]) / sum(given[f"{x}_0"] for x in "SEIR")
    text = sojourn.examples("measles").replace("mod(t,", f"mod(t + {given['start']:.6f},")
    text = text.replace("from 251", f"from {251 - given['start']:.6f}")
    settings = {x: round(people * given[f"{x}_0"]) for x in "SEI"}
    settings |= {key: given[key] for key in ("amplitude", "cohort", "rho", "psi")} | {
        "beta": -given["R0"] * math.expm1(-(given["gamma"] + 0.02) / YEAR),
        "latent": YEAR / given["sigma"],
        "infectious": YEAR / given["gamma"],
        "visitors": given["iota"],
        "s": given["sigmaSE"] * YEAR**0.5,
        "N": 'series("town", "pop")',
        "births": 'series("town", "births")',
    }
    model = sojourn.parse(text, files={"town": town}).set(settings)
    return filter_of(model, cases.t.to_numpy(), cases.cases.to_numpy(float), 1.0)


@contextmanager
def one_core():
    """JAX has threads that no setting turns off. A child inherits this."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if cores:
        os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        if cores:
            os.sched_setaffinity(0, cores)


def measles():
    with tempfile.TemporaryDirectory() as folder, one_core():
        line = [PYPOMP, HERE / "filtering_pypomp.py", folder, str(PARTICLES)]
        with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
            given = json.loads(peer.stdout.readline())
            ours, seeds = london(Path(folder), given), itertools.count()

            def theirs(seed):
                print(seed, file=peer.stdin, flush=True)
                return float(peer.stdout.readline())

            tools = {"sojourn": lambda seed: ours.run(np.zeros(0), PARTICLES, seed, workers=1).log_likelihood}
            tools[f"pypomp {given['version']}"] = theirs
            found = {key: [] for key in tools}
            work = {key: lambda key=key: found[key].append(tools[key](next(seeds))) for key in tools}
            seconds, _ = race(work, FILTERS - 1)
    notes = {
        key: f"log-likelihood {np.mean(x):.1f}, sd {np.std(x, ddof=1):.2f} in {len(x)}" for key, x in found.items()
    }
    return rows_of("W9, London's measles, 2,000 particles", seconds, notes)


def populations():
    def runs(people):
        model = sojourn.parse(SEIR).set(N=people)
        return lambda: sojourn.simulate(model, at=150, leap=0.1, runs=4096, seed=0, workers=1)

    seconds, _ = race({"60,000 people": runs(6e4), "60 million people": runs(6e7)})
    return rows_of("4,096 runs of SEIR, 1,500 leaps each", seconds)


def memory():
    for tool, leap in (("exact", ""), ("leaps", "0.25")):
        megabytes = peak_megabytes(__file__, leap)
        yield Row("a million particles of SEIR, as a process", tool, note=f"{megabytes:.0f} MB")


def run():
    return [*measles(), *populations(), *memory()]


if __name__ == "__main__":
    made = filter_of(
        sojourn.parse(SEIR), np.arange(1.0, 6), np.array([0.0, 1, 0, 1, 2]), float(sys.argv[1] or 0) or None
    )
    print(made.run(np.zeros(0), 1_000_000, 0).log_likelihood)
