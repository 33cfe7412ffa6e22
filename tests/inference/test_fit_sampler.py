"""The posterior's sampler, on shapes that defeat a plain one. The checks are quadratures."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from fit_models import Y, frame, level
from models import codes, near, tank
from scipy import integrate, stats

import sojourn
from sojourn.inference.fit.diagnostics import import_arviz

# Rubin's eight schools (J. Educ. Statist. 6, 1981).
EFFECTS, ERRORS = np.array([28, 8, -3, 7, -1, 1, 18, 12]), np.array([15, 10, 16, 11, 9, 11, 10, 18])
SCHOOLS = """strata:
  school = 1..8
equations: x' = 0
parameters:
  mu = 1             ~ Normal(mean=0, sd=5)
  tau = 5 in [0, 50] ~ Normal(mean=0, sd=10)
  effect[school] = 1 ~ Normal(mean=mu, sd=tau)
  error[school] = {}
observe:
  y[s] ~ Normal(mean=effect[s], sd=error[s])
"""


def distance(draws, grid, density):
    shares = integrate.cumulative_trapezoid(density, grid, initial=0) / integrate.trapezoid(density, grid)
    return stats.kstest(draws, lambda x: np.interp(x, grid, shares)).statistic


def test_a_hierarchy_with_weak_data_and_with_strong():
    for errors in (ERRORS, ERRORS / 100):
        data = pd.DataFrame({"t": [1], **{f"y[{k}]": [y] for k, y in enumerate(EFFECTS, 1)}})
        found = sojourn.fit(sojourn.parse(SCHOOLS.format(errors.tolist())), data, bayes=True, seed=0)
        grid = np.linspace(0, 50, 2001)
        marginal = [stats.multivariate_normal(cov=25 + np.diag(errors**2 + x**2)).pdf(EFFECTS) for x in grid]
        assert found.converged and not found.divergences and found.estimates["tau"].ess > 1000
        assert distance(found.draws["tau"], grid, marginal * stats.norm(0, 10).pdf(grid)) < 0.035


def test_a_narrow_curved_ridge():
    normal = "~ Normal(mean=0, sd=1)"
    model = level("Normal(mean=b - a^2, sd=0.01)", f"a = 0.1 {normal}", f"b = 0.1 {normal}")
    found, grid = sojourn.fit(model, frame([1.0]), bayes=True, seed=0), np.linspace(-5, 5, 2001)
    assert found.converged and found.estimates["a"].ess > 1000
    assert distance(found.draws["a"], grid, stats.norm.pdf(grid) * stats.norm.pdf(grid**2 + 1)) < 0.035


def test_modes_that_the_chains_cannot_pass_between_are_reported():
    found = sojourn.fit(level("Normal(mean=a^2, sd=0.1)", "a = 1 in [-5, 5]"), frame([4.0, 4.1]), bayes=True, seed=0)
    assert codes(found) == ["W908"] and not found.converged and (found.draws["a"] > 0).mean() == 0.5


def test_divergences_are_reported(monkeypatch):
    monkeypatch.setattr("sojourn.inference.fit.posterior.ACCEPTANCE", (0.8, 0.81))
    model = level("Normal(mean=a + if(a > 0.5, 1000, 0), sd=1)", "a = 0.1 in [-3, 3]")
    found = sojourn.fit(model, frame([0.4]), bayes=True, seed=0)
    assert "W913" in codes(found) and not found.converged
    assert found.divergences == found.to_arviz().sample_stats["diverging"].sum() > 0


def test_the_diagnostics_are_those_of_arviz_whatever_the_workers():
    model = level("NegativeBinomial(mean=a, size=k)", "a = 1 in [0.1, 20]", "k = 3 ~ Exponential(mean=10)")
    found, arviz = sojourn.fit(model, frame(Y), bayes=True, seed=1, workers=1), import_arviz()
    trace = found.to_arviz()
    tail = arviz.ess(trace, method="tail", prob=(0.05, 0.95))  # which is the default only before ArviZ 1
    for key, x in found.estimates.items():
        theirs = arviz.rhat(trace), arviz.ess(trace, method="bulk"), tail
        assert [x.r_hat, x.ess, x.ess_tail] == near([float(y[key]) for y in theirs])
    with ThreadPoolExecutor(2) as pool:
        for options in ({"workers": 3}, {"executor": pool}):
            assert sojourn.fit(model, frame(Y), bayes=True, seed=1, **options).draws.equals(found.draws)


def test_a_model_with_no_exact_gradient():
    more = "parameters:\n p = 0.5 in [0, 1]\nobserve:\n y ~ Binomial(n=10, p=p * survival(Exponential(rate=p), 0))"
    found = sojourn.fit(tank("A -> B per capita 0", more=more), frame([3.0, 4]), bayes=True, seed=0)
    assert found.converged and stats.kstest(found.draws["p"], stats.beta(8, 14).cdf).statistic < 0.04
