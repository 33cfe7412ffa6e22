"""W4: the boarding-school fit from 20 starts, beside SciPy's L-BFGS-B over `odeint`."""

import numpy as np
import pandas as pd
from harness import markdown, race, rows_of
from scipy import optimize, special
from scipy.integrate import odeint

import sojourn

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
DATA = pd.DataFrame({"day": np.arange(1, 15), "in_bed": IN_BED})
BOUNDS = np.log([[0.1, 5], [0.05, 2], [0.1, 1000]])


def slopes(y, _, beta, gamma):
    infection = beta * y[0] * y[1] / 763
    return -infection, infection - gamma * y[1]


def minus_log_likelihood(z):
    beta, gamma, k = np.exp(z)
    mean = np.maximum(odeint(slopes, [762, 1], np.arange(15.0), (beta, gamma), rtol=1e-8, atol=1e-8)[1:, 1], 1e-12)
    ways = special.gammaln(IN_BED + k) - special.gammaln(k) - special.gammaln(IN_BED + 1)
    return -(ways + k * np.log(k / (k + mean)) + IN_BED * np.log(mean / (k + mean))).sum()


def scipy():
    starts = np.random.default_rng(0).uniform(*BOUNDS.T, (20, 3))
    return -min(optimize.minimize(minus_log_likelihood, z, method="L-BFGS-B", bounds=BOUNDS).fun for z in starts)


def search(model):
    """`compare` does the peer's job, the search alone, from reading the data to the optimum."""
    return sojourn.compare(DATA, [model], starts=20, seed=0, workers=1).models[0].log_likelihood


def run():
    model = sojourn.load("boarding-school")
    contenders = {
        "sojourn": lambda: search(model),
        "SciPy L-BFGS-B": scipy,
        "sojourn, from the model's text and the cache on disk": lambda: search(sojourn.parse(model.text)),
        "sojourn, with profile intervals and band": lambda: sojourn.fit(model, DATA, seed=0, workers=1).log_likelihood,
    }
    seconds, heights = race(contenders, rounds=5)
    return rows_of("W4, 1 core", seconds, {key: f"log-likelihood {x:.6f}" for key, x in heights.items()})


if __name__ == "__main__":
    print(markdown(run()))
