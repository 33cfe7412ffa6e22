"""Optima at any order of magnitude, fits that miss, and fits that are cut short."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from fit_models import Y, frame, holds, level, made_by
from models import codes, failure, near

import sojourn
from sojourn.inference.fit import deadline, likelihood

MASS_ACTION = """
compartments: S, E, I
parameters:
  beta = {}
  alpha = {}
  gamma = {}
initial:
  S = 6e8
  I = 30
flows:
  S -> E total beta * S * I + alpha * S * E
  E -> I per capita 0.5
  I -> per capita gamma
observe:
  ill ~ Poisson(I)
"""


@pytest.mark.parametrize(
    "beta, gamma",
    [("0.001 in [0, 0.1]", "0.2"), ("0 in [0, 1]", "0.5 in [0, 1]"), ("0.5", "0.2"), ("0.1 in [-1, 1]", "0.2")],
)
def test_an_optimum_far_below_its_range(beta, gamma):
    model = sojourn.parse(MASS_ACTION.format(beta, 0, gamma))
    data = made_by(model.set(beta=1.5e-9, gamma=0.2), 70, seed=1, step=5, ill="I")
    found = sojourn.fit(model, data, free="beta,gamma" if "in" in gamma else "beta", seed=0)
    assert found.converged and found.estimates["beta"].value == near(1.5e-9, 1e-3)
    assert 0 < np.diff(found.estimates["beta"].interval)[0] < 1e-12


def test_two_optima_far_below_their_ranges():
    model = sojourn.parse(MASS_ACTION.format("0.01 in [0, 1]", "0.01 in [0, 1]", 0.2))
    data = made_by(model.set(beta=1e-9, alpha=4e-10), 70, step=5, ill="I")
    found = sojourn.fit(model, data, seed=0)
    assert found.converged and holds(found.estimates["beta"], 1e-9) and holds(found.estimates["alpha"], 4e-10)


@pytest.mark.parametrize("written, scale", [("1 in [0, 1]", 1e13), ("1", 1e-11), ("0 in [-1, 1]", -1e9)])
def test_intervals_at_any_magnitude(written, scale):
    found = sojourn.fit(level(f"Normal(mean=a * {scale}, sd=2)", f"a = {written}"), frame(Y), free="a", seed=0)
    assert sorted(x * scale for x in found.estimates["a"].interval) == near(5.5 + np.array([-1, 1]) * 1.385904, 1e-4)


@pytest.mark.parametrize(
    "observe",
    ["Poisson(a)", "NegativeBinomial(mean=a, size=s)", "Normal(mean=a, sd=s)", "LogNormal(median=a, sdlog=s)"],
)
def test_a_hopeless_fit_is_not_converged(observe):
    found = sojourn.fit(level(observe, "a = 900 in [500, 999]", "s = 1 in [1e-3, 1e4]"), frame(Y), seed=0)
    assert found.converged is False and "W911" in codes(found)
    assert "W911" not in codes(sojourn.fit(level(observe, "a = 1 in [1, 5]", "s = 1 in [0.1, 9]"), frame(Y), seed=0))


@pytest.mark.parametrize(
    "observe, size, hint",
    [
        ("Poisson(a)", "", "as NegativeBinomial can"),
        ("NegativeBinomial(mean=a, size=s)", "", "make its `size` a free parameter"),
        ("NegativeBinomial(mean=a, size=s)", "in [500, 999]", "widen the range of `s`"),
        ("Normal(mean=a, sd=s / 100)", "", "make its `sd` a free parameter"),
    ],
)
def test_the_remedy_for_wide_scatter_suits_the_family(observe, size, hint):
    found = sojourn.fit(level(observe, "a = 1 in [1, 999]", f"s = 900 {size}"), frame(50 * Y), seed=0)
    assert [hint in x.message for x in found.warnings if x.code == "W905"] == [True]


def test_no_intervals(cli):
    done = cli("fit boarding-school boarding-school.csv --seed 0 --no-intervals --out a.json")
    assert "interval" not in done.out and "1.7266" in done.out and '"intervals": false' in Path("a.json").read_text()


@pytest.fixture
def ticks(monkeypatch):
    """A clock that gains a second each time that the fit asks whether time is up."""
    count = itertools.count()
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: next(count)))
    monkeypatch.setattr(likelihood, "time", SimpleNamespace(monotonic=lambda: 0))


@pytest.mark.parametrize("options", [{}, {"draws": 50}, {"bayes": True}])
def test_a_time_limit_at_any_stage(ticks, options):
    heights = []
    for limit in (1, 30, 100, 200, 300, 400, 1000):
        found = sojourn.fit("boarding-school", "boarding-school.csv", seed=0, time_limit=limit, **options)
        assert found.converged == ("W912" not in codes(found))
        assert sojourn.fit(found.model, "boarding-school.csv", evaluate=True).log_likelihood <= found.log_likelihood
        if found.intervals and not options.get("bayes"):
            assert found.estimates["beta"].interval == near((1.642, 1.822), 1e-3)
        heights.append(found.log_likelihood)
    assert heights[0] < -100 and heights[-1] == near(-60.835, 1e-5) and np.diff(heights).min() > -1e-6


def test_a_time_limit_with_an_unknown_function(ticks):
    model = level("Poisson(f(t))", "a = 1", "define:\n f(x) = unknown")
    for limit in (1, 60, 150):
        found = sojourn.fit(model, frame(Y), seed=0, time_limit=limit)
        assert found.converged is False and "W912" in codes(found) and "f(x)" in repr(found)
        assert "W906" not in codes(found)


def test_what_a_time_limit_leaves_is_saved(cli, ticks):
    done = cli("fit boarding-school boarding-school.csv --time-limit 20 --out best.epi --draws d.csv")
    assert done.status == 2 and "NOT CONVERGED" in done.out and "longer --time-limit" in done.err
    assert Path("best.epi").exists() and not Path("d.csv").exists()
    assert failure(sojourn.fit, "boarding-school", "boarding-school.csv", time_limit=0).code == "E303"
