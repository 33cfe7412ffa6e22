"""Time and memory at ten times a job's size, as whole processes that find their code compiled."""

import tempfile
from pathlib import Path

import country
import numpy as np
from harness import Row, command, markdown, peak_megabytes, race

import sojourn

SEASONAL = """
compartments: S, I, R
parameters:
  beta = 0.3  in [0.25, 0.6]
  waning = 0.01  in [0.003, 0.03]
initial:
  S = 99900
  I = 100
flows:
  infection: S -> I  per capita beta * (1 + 0.05 * cos(2 * pi * t / 365)) * I / 100000
  I -> R  per capita 0.2
  R -> S  per capita waning
observe:
  cases ~ Poisson(new(infection))
"""
LINE = """
strata:
  cell = 1..{}
compartments: S[cell], I[cell]
initial:
  S[i] = 999
  I[i] = 1
flows:
  S[i] -> I[i]  per capita 1e-4 * (I[i - 1] + I[i] + I[i + 1])
  I[i] -> S[i]  per capita 0.2
"""


def jobs(folder):
    """Each job's name, its smaller size, and its command line for a size."""
    model = Path(folder, "seasonal.epi")
    model.write_text(SEASONAL)

    def regions(size):
        return f"solve {country.write(Path(folder, str(size)), country.eight_links(size))} --until 365"

    def cells(size):
        Path(folder, f"{size}.epi").write_text(LINE.format(size))
        return f"solve {folder}/{size}.epi --at 30"

    def rows(size):
        table = sojourn.solve(model, until=size, step=1, add={"cases": "new(infection)"}).table[1:]
        table.assign(cases=np.random.default_rng(0).poisson(table.cases)).to_csv(Path(folder, f"{size}.csv"))
        return f"fit {model} {folder}/{size}.csv --seed 0"

    return [
        ("runs of a sweep", 100_000, "sweep beds --until 365 --vary beta=0.3:1:{} --of peak(I) --of final(S)".format),
        ("days of a solve", 100_000, f"solve {model} --at {{}}".format),
        ("exact runs", 10_000, "simulate sir --set N=10000 --set I=10 --at 2000 --runs {} --seed 0".format),
        ("nodes, with rewiring", 100_000, "simulate rewiring --set N={} --at 2000 --runs 1 --seed 0".format),
        ("regions of W7l", 40, regions),
        ("compartments, with neighbours", 100_000, lambda size: cells(size // 2)),
        ("rows of data in a fit", 365, rows),
    ]


def run():
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for name, size, line in jobs(folder):
            lines = {n: ["-m", "sojourn", *line(n).split()] for n in (size, 10 * size)}
            seconds, _ = race({n: command(*words) for n, words in lines.items()}, rounds=2)
            for n, words in lines.items():
                found.append(
                    Row(name, f"{n:,}", seconds[n], seconds[n] / seconds[size], f"{peak_megabytes(*words):.0f} MB")
                )
    return found


if __name__ == "__main__":
    print(markdown(run()))
