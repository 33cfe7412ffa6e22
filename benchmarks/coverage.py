"""How often a 95% interval holds the truth, over seeded data sets of an SIR outbreak's noisy daily cases."""

import numpy as np
import pandas as pd
from harness import Row, markdown

import sojourn

DATA_SETS = 1000
MODEL = """
compartments: S, I, R
parameters:
  beta = 0.5    in [0.1, 3]
  gamma = 0.25  in [0.02, 2]
  seed = 10     in [0.1, 1000]
  k = 10        in [0.1, 10000]
initial:
  S = 100000 - I
  I = seed
flows:
  infection: S -> I  per capita beta * I / 100000
  I -> R  per capita gamma
observe:
  cases ~ NegativeBinomial(mean=new(infection), size=k)
"""


def run():
    model, generator = sojourn.parse(MODEL), np.random.default_rng(0)
    truth = model.parameters
    expected = sojourn.solve(model, until=100, add={"cases": "new(infection)"}).table[1:]
    held = dict.fromkeys(truth, 0)
    for seed in range(DATA_SETS):
        cases = generator.negative_binomial(truth["k"], truth["k"] / (truth["k"] + expected.cases))
        # The search starts away from the truth.
        fit = sojourn.fit(
            model.set(beta=1, gamma=0.1), pd.DataFrame({"t": expected.t, "cases": cases}), free=[*truth], seed=seed
        )
        for key, estimate in fit.estimates.items():
            low, high = estimate.interval
            held[key] += (low is None or low <= truth[key]) and (high is None or truth[key] <= high)
    label = f"95% intervals, {DATA_SETS:,} data sets of 100 days"
    return [Row(label, key, note=f"hold the truth in {100 * count / DATA_SETS:.1f}%") for key, count in held.items()]


if __name__ == "__main__":
    print(markdown(run()))
