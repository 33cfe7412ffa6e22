"""Simulation-based calibration of a walk's posterior (Talts and others, 2018), and the coverage of its bands.

Each data set comes from parameters drawn from the priors, through SciPy's solver, which shares no code with the fit.
"""

import numpy as np
import pandas as pd
from harness import Row, markdown
from scipy import stats
from scipy.integrate import odeint

import sojourn

DATA_SETS, WEEKS, LONGER, AHEAD, BINS = 200, 12, 30, 4, 10
MODEL = """
compartments: S, I
parameters:
  R1 = 1.2  ~ LogNormal(median=1.2, sdlog=0.15)
  s = 0.1   ~ LogNormal(median=0.1, sdlog=0.4)
  i0 = 200  ~ LogNormal(median=200, sdlog=0.5)
  k = 30    ~ LogNormal(median=30, sdlog=0.5)
define:
  R = walk(start=R1, sd=s, every=7)
initial:
  S = 1e6
  I = i0
flows:
  infection: S -> I  per capita R / 6 * I / 1e6
  I ->               per capita 1 / 6
observe:
  cases ~ NegativeBinomial(mean=new(infection), size=k)
"""
PRIORS = {"R1": (1.2, 0.15), "s": (0.1, 0.4), "i0": (200, 0.5), "k": (30, 0.5)}


def slopes(y, _, number):
    infection = number / 6 * y[0] * y[1] / 1e6
    return -infection, infection - y[1] / 6


def outbreak(generator, weeks):
    truth = {key: median * np.exp(sd * generator.standard_normal()) for key, (median, sd) in PRIORS.items()}
    steps = truth["s"] * generator.standard_normal(weeks + AHEAD - 1)
    path, states = truth["R1"] * np.exp(np.cumsum([0, *steps])), [(1e6, truth["i0"])]
    for number in path:
        states.append(odeint(slopes, states[-1], [0, 7], (number,), rtol=1e-11)[1])
    means = np.maximum(-np.diff(np.array(states)[:, 0]), 0)
    cases = generator.negative_binomial(truth["k"], truth["k"] / (truth["k"] + means))
    return truth, path, pd.DataFrame({"t": 7 * np.arange(1, len(path) + 1), "cases": cases})


def held(fit, path, data):
    """Whether each band holds the truth."""
    band, table, weeks = fit.paths["R"], fit.table, len(path) - AHEAD
    places = {"R halfway": weeks // 2, "R in the last week": weeks - 1}
    found = {key: band["low"][k] <= path[k] <= band["high"][k] for key, k in places.items()}
    within = data["cases"].between(table["cases_low"], table["cases_high"])
    return found | {"cases a week ahead": within[weeks], "cases four weeks ahead": within.iloc[-1]}


def study(weeks, bayes):
    model, generator, ranks, covered, flagged = sojourn.parse(MODEL), np.random.default_rng(0), [], [], 0
    for seed in range(DATA_SETS):
        truth, path, data = outbreak(generator, weeks)
        fit = sojourn.fit(model, data, holdout=7 * AHEAD, bayes=bayes, seed=seed, workers=1)
        draws, last = fit.draws, fit.draws["R1"] * fit.draws[f"R@{7 * (weeks - 1)}"]
        ranks.append({key: (draws[key] < x).mean() for key, x in truth.items()})
        ranks[-1]["R in the last week"] = (last < path[weeks - 1]).mean()
        covered.append(held(fit, path, data))
        flagged += any(x.code in ("W908", "W913", "W915") for x in fit.warnings)
    method = "`--bayes`" if bayes else "Laplace's approximation"
    label = f"95% bands by {method}, {weeks} weeks; {flagged} of {DATA_SETS} fits warn"
    rows = [Row(label, key, note=f"hold the truth in {x:.1%}") for key, x in pd.DataFrame(covered).mean().items()]
    for key, shares in pd.DataFrame(ranks).items() if bayes else ():
        chance = stats.chisquare(np.histogram(shares, BINS, (0, 1))[0]).pvalue
        note = f"uniform over {BINS} bins, p = {chance:.2f}; {shares.between(0.025, 0.975).mean():.1%} in the interval"
        rows.append(Row("ranks of the truth among those draws", key, note=note))
    return rows


def run():
    return [*study(WEEKS, True), *study(WEEKS, False), *study(LONGER, False)]


if __name__ == "__main__":
    print(markdown(run()))
