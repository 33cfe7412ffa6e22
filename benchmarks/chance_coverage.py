"""How often a 95% interval holds the true R0 of a small outbreak, with and without --stochastic.

The outbreaks come from Gillespie's direct method, written here. Those that die out at once are passed over, as nobody
would fit them.
"""

import numpy as np
import pandas as pd
from harness import Row, markdown

import sojourn

OUTBREAKS, PEOPLE, SEEDS, R0, RECOVERY, DAYS, TAKES_OFF = 200, 2000, 3, 1.5, 0.25, 120, 100
METHODS = (  # the default would take about three times the particles, and so the time
    ("`fit`", {}, "W916"),
    ("`fit --stochastic --particles 300`", {"stochastic": True, "particles": 300}, "W930"),
)
MODEL = f"""
compartments: S, I, R
parameters:
  number = 2  in [0.5, 5]
initial:
  S = {PEOPLE} - I
  I = {SEEDS}
flows:
  infection: S -> I  per capita number * {RECOVERY} * I / {PEOPLE}
  I -> R  per capita {RECOVERY}
observe:
  cases ~ Poisson(mean=new(infection))
"""


def outbreak(generator):
    while True:
        susceptible, infected, now, times = PEOPLE - SEEDS, SEEDS, 0.0, []
        while infected:
            pressure = R0 * susceptible / PEOPLE
            now += generator.exponential(1 / (RECOVERY * infected * (1 + pressure)))
            new = generator.random() * (1 + pressure) < pressure
            susceptible, infected = susceptible - new, infected + 2 * new - 1
            times += [now] * new
        if len(times) >= TAKES_OFF:
            cases = generator.poisson(np.histogram(times, np.arange(DAYS + 1))[0])
            return pd.DataFrame({"t": np.arange(1, DAYS + 1), "cases": cases})


def held(fit):
    low, high = fit.estimates["number"].interval
    return (low is None or low <= R0) and (high is None or high >= R0)


def run():
    model, generator = sojourn.parse(MODEL), np.random.default_rng(0)
    outbreaks, rows = [outbreak(generator) for _ in range(OUTBREAKS)], []
    for label, options, code in METHODS:
        fits = [sojourn.fit(model, x, seed=k, **options) for k, x in enumerate(outbreaks)]
        silent = sum(not held(x) and not x.warnings for x in fits)
        note = f"hold the truth in {np.mean([*map(held, fits)]):.1%}; {silent} misses have no warning"
        note += f"; {sum(any(w.code == code for w in x.warnings) for x in fits)} fits give {code}"
        rows.append(Row(f"95% intervals of R0, {OUTBREAKS} outbreaks among {PEOPLE:,} people", label, note=note))
    return rows


if __name__ == "__main__":
    print(markdown(run()))
