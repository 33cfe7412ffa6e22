"""How often a 95% interval holds the true R0 of a small outbreak, with and without --stochastic.

The outbreaks come from Gillespie's direct method, written here. Those that die out at once are passed over, as nobody
would fit them.
"""

import numpy as np
import pandas as pd
from harness import Row, markdown

import sojourn

OUTBREAKS, PEOPLE, SEEDS, R0, RECOVERY, DAYS, TAKES_OFF = 200, 2000, 3, 1.5, 0.25, 120, 100
FEW = 300  # particles. The default is about three times as many, and so takes three times as long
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


def warns(fit, code):
    return any(x.code == code for x in fit.warnings)


def row(label, fits, code):
    silent = sum(not held(x) and not x.warnings for x in fits)
    note = f"hold the truth in {np.mean([*map(held, fits)]):.1%}; {silent} misses have no warning"
    note += f"; {sum(warns(x, code) for x in fits)} fits give {code}"
    return Row(f"95% intervals of R0, {OUTBREAKS} outbreaks among {PEOPLE:,} people", label, note=note)


def run():
    model, generator = sojourn.parse(MODEL), np.random.default_rng(0)
    outbreaks = [outbreak(generator) for _ in range(OUTBREAKS)]

    def fit(k, **options):
        return sojourn.fit(model, outbreaks[k], seed=k, **options)

    few = [fit(k, stochastic=True, particles=FEW) for k in range(OUTBREAKS)]
    return [
        row("`fit`", [*map(fit, range(OUTBREAKS))], "W916"),
        row(f"`fit --stochastic --particles {FEW}`", few, "W930"),
    ]


if __name__ == "__main__":
    print(markdown(run()))
