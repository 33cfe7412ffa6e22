"""Log densities as expressions, against mpmath and SciPy, and the gradient of a whole posterior."""

from dataclasses import replace

import mpmath
import numpy as np
import pandas as pd
import pytest
from models import near
from scipy import stats
from stratified import both_ways

import sojourn
from sojourn.engine.functions import compile_function
from sojourn.inference.fit import scoring
from sojourn.inference.fit.chart import Surveyor
from sojourn.inference.fit.data import read_experiment
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.priors import Prior
from sojourn.inference.fit.space import Space, free_axes
from sojourn.model.calculus import derivative
from sojourn.model.expr import name
from sojourn.model.families import FAMILIES

lgamma, log = mpmath.loggamma, mpmath.log
EXACT = {
    "Poisson": lambda y, mean, _: y * log(mean) - mean - lgamma(y + 1),
    "NegativeBinomial": lambda y, mean, d: (
        lgamma(y + 1 / d) - lgamma(1 / d) - lgamma(y + 1) + y * log(mean * d) - (y + 1 / d) * log(1 + mean * d)
    ),
    "Binomial": lambda y, p, n: lgamma(n + 1) - lgamma(y + 1) - lgamma(n - y + 1) + y * log(p) + (n - y) * log(1 - p),
}
COUNTS = [(0, 0.3), (0, 4e5), (1, 1e-200), (3, 2.5), (7, 9), (8, 1e9), (250, 251), (3e7, 3.0004e7)]
CASES = [("Poisson", y, mean, 0) for y, mean in COUNTS]
CASES += [("NegativeBinomial", y, mean, d) for y, mean in COUNTS for d in (1e-14, 1e-5, 0.124, 0.126, 3, 1e6)]
CASES += [("Binomial", *x) for x in [(0, 0.2, 5), (5, 0.2, 5), (3, 0.9, 7.5), (600, 1e-5, 6e7), (3e7, 0.5, 6e7)]]


def compiled(family, y, a, b):
    """The value and the two scores, from the kernel that `fit` uses."""
    value, seeds, table = np.zeros(1), np.zeros(2), np.array([a, b], float)
    sums = scoring.Sums(runs=1, rows=1, layers=1, columns=2, table=table, seen=np.array([y], float))
    scoring.kernel()(scoring.group_of(family, np.array([[0, 0, 1]])), sums.copy(value=value, seeds=seeds))
    return value[0], *seeds


@pytest.mark.parametrize("family", EXACT)
def test_counts_keep_their_digits(family):
    for y, a, b in (x[1:] for x in CASES if x[0] == family):
        with mpmath.workdps(120):
            y, a, b = map(mpmath.mpf, (y, a, b))
            value = EXACT[family](y, a, b)
            by_log_a = mpmath.diff(lambda u, y=y, a=a, b=b: EXACT[family](y, a * mpmath.exp(u), b), 0)
            by_b = mpmath.diff(lambda u, y=y, a=a: EXACT[family](y, a, u), b)
        found = compiled(family, y, a, b)
        assert found[0] == near(float(value), 1e-13, 1e-13 + 3e-16 * float(y)), (y, a, b)
        scores = float(a) * found[1], found[2]
        assert scores == near((float(by_log_a), float(by_b)), 1e-9, 1e-13 * float(1 + y)), (y, a, b)


def test_the_ends_of_the_ranges():
    assert compiled("Poisson", 0, 0, 0) == (0, -1, 0) and compiled("Poisson", 1, 0, 0)[0] == -np.inf
    assert compiled("NegativeBinomial", 4, 3, 0) == near((stats.poisson(3).logpmf(4), 1 / 3, (1 - 4) / 2), 1e-12)
    assert compiled("Binomial", 5, 1, 5)[:2] == near((0, 5), abs=1e-14)
    assert compiled("Binomial", 0, 0, 5)[:2] == near((0, -5), abs=1e-14)
    for invalid in [
        ("Poisson", 1, -1, 0),
        ("NegativeBinomial", 1, 2, -1),
        ("Binomial", 6, 0.5, 5),
        ("Normal", 1, 1, 0),
    ]:
        assert not np.isfinite(compiled(*invalid)[0])


@pytest.mark.parametrize(
    ("family", "a", "b", "exact"),
    [
        ("Normal", 0.3, 0.2, stats.norm),
        ("Normal", -3, 0.05, stats.norm),
        ("LogNormal", 0.3, 0.7, lambda a, b: stats.lognorm(b, scale=a)),
        ("Gamma", 2.5, 4, lambda a, b: stats.gamma(a, scale=1 / b)),
        ("Gamma", 2.5, 400, lambda a, b: stats.gamma(a, scale=1 / b)),
        ("Beta", 0.7, 3, stats.beta),
        ("Uniform", 0.1, 0.6, lambda a, b: stats.uniform(a, b - a)),
        ("LogUniform", 0.1, 0.6, stats.loguniform),
    ],
)
@pytest.mark.parametrize("ends", [(0.15, 0.8), (0.15, np.inf), (0, 0.8)])
def test_a_cut_prior_and_its_derivatives(family, a, b, exact, ends):
    def expected(x, a, b):
        low, high = exact(a, b).logsf(ends)
        return exact(a, b).logpdf(x) - low - np.log(-np.expm1(high - low))

    entry, (x, *arguments) = FAMILIES[family], map(name, "xab")
    value = entry.log_density(x, *arguments) - entry.log_mass(*ends, *arguments)
    point = np.array([0.4, a, b])
    found = compile_function([value, *(derivative(value, key) for key in "xab")], "xab")(point)
    assert found[0] == near(expected(*point), 1e-11)
    differences = [(expected(*point + h) - expected(*point - h)) / (2 * h.sum()) for h in 1e-6 * np.diag(point)]
    assert found[1:] == near(differences, 1e-6, 1e-6)


REGIONS = """
strata:
  region = 1..12
compartments: S[region], I[region]
parameters:
  level = 0.5 in [0.1, 2] ~ Gamma(mean=0.5, sd=0.2)
  s = 0.2 in [0, 1] ~ Normal(mean=0, sd=0.3)
  beta[region] = 0.5 in [0.2, 1.5] ~ LogNormal(median=level, sdlog=s)
  T = 11.3 in [5, 20]
  k = 30 in [1, 1000] ~ LogUniform(low=1, high=1000)
initial:
  S[r] = 1e4
  I[r] = 5 + r
flows:
  infection: S[r] -> I[r] per capita beta[r] * if(t > T, 0.5, 1) * (I[r] + I[r - 1] / 9) / 1e4
  I[r] -> after Erlang(mean=5, shape=3)
observe:
  cases[r] ~ NegativeBinomial(mean=new(infection[r]), size=k)
"""
BETAS = {f"beta[{r}]": 0.35 + r / 40 for r in range(1, 13)}


def cases_of(model):
    added = {f"cases[{r}]": f"new(infection[{r}])" for r in range(1, 13)}
    table = sojourn.solve(model.set(BETAS), at=range(0, 31, 2), add=added).table
    return pd.DataFrame({"t": table["t"], **{key: table[key].round() for key in added}})[1:]


@pytest.mark.parametrize("form", [0, 1], ids=["arrays", "written out"])
def test_the_gradient_of_a_hierarchical_posterior(form, monkeypatch):
    model = both_ways(REGIONS, monkeypatch)[form]
    space = Space(free_axes(model._core, None, frozenset()))
    likelihood = Likelihood([read_experiment(model._form, cases_of(model), {}, {})[0]], space)
    surveyor = Surveyor(likelihood, Prior(space.axes))
    located = surveyor.straightened(surveyor.located(space.values(space.first)))
    density = surveyor.density(replace(located, chart=replace(located.chart, rtol=1e-11)))
    assert likelihood.reversible and density.compiled
    position, moves = np.linspace(-1, 1, space.size), 1e-4 * np.eye(space.size)
    differences = [(density(position + x)[0] - density(position - x)[0]) / 2e-4 for x in moves]
    assert density(position)[1] == near(differences, 1e-4, 1e-3)
    points = space.scaled(density.values(position[None]))
    assert likelihood.with_gradient(points)[1] == near(likelihood.local(points).gradient, 1e-6, 1e-6)


def test_a_fit_of_arrays_finds_each_region_and_the_time_of_a_switch(monkeypatch):
    model = both_ways(REGIONS, monkeypatch)[0]
    found = sojourn.fit(model.set(T=8), cases_of(model), free=["beta", "T"], starts=2, intervals=False, seed=0)
    assert found.converged
    assert {key: x.value for key, x in found.estimates.items()} == near(BETAS | {"T": 11.3}, 0.01)
