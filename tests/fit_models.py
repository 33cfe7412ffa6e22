"""Models and data that the tests of `fit` share."""

import numpy as np
import pandas as pd

import sojourn

Y = np.array([3.0, 7, 4, 9, 5, 2, 6, 8])
CASES = "observe:\n cases ~ Poisson(new(infection))"


def level(observe, *parameters):
    """A model that does nothing, so that the observations are independent and alike."""
    lines = "\n".join(parameters)
    return sojourn.parse(
        f"compartments: X\ninitial:\n X = 1\nflows:\n X -> total 0\nparameters:\n{lines}\nobserve:\n y ~ {observe}"
    )


def frame(values):
    return pd.DataFrame({"t": np.arange(1, len(values) + 1), "y": values})


def made_by(model, until, seed=None, step=1, **columns):
    table = sojourn.solve(model, until=until, step=step, add=columns or {"cases": "new(infection)"}).table[1:]
    keys = [*columns] or ["cases"]
    table[keys] = table[keys].round() if seed is None else np.random.default_rng(seed).poisson(table[keys])
    return table[["t", *keys]]


def holds(estimate, truth):
    return estimate.interval[0] < truth < estimate.interval[1]
