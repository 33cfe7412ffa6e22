"""Fits of `walk` and `weekday`. A normal observation of a walk's logarithm makes a normal model, which is the check."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fit_models import frame, level
from models import codes, failure, near
from scipy import integrate, optimize, stats
from stratified import both_ways

import sojourn
from sojourn.inference.fit.data import read_experiment
from sojourn.inference.fit.effects import effects_of, with_effects
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.space import Space, free_axes

T = np.arange(1, 31)
_DRAW = np.random.default_rng(3)
SEEN = 0.5 + np.cumsum(0.3 * _DRAW.standard_normal(30)) + 0.2 * _DRAW.standard_normal(30)
FREE = ("a = 1 in [0.01, 100]", "s = 0.1 in [0, 2]", "noise = 0.5 in [0.01, 2]")
HELD = ("a = 1.5", "s = 0.3", "noise = 0.2")


def normal_model(parameters, every=1):
    return level(f"Normal(mean=log(w), sd=noise)\ndefine:\n w = walk(start=a, sd=s, every={every})", *parameters)


def log_likelihood(a, s, noise, every=1):
    spread = s**2 * np.minimum.outer(T // every, T // every) + noise**2 * np.eye(len(T))
    return stats.multivariate_normal(np.full(len(T), np.log(a)), spread).logpdf(SEEN)


def smoothed(times, count=30):
    """The mean and the sd of the walk's logarithm, given the first observations and the HELD values."""
    cross = 0.09 * np.minimum.outer(times, T[:count])
    gain = cross @ np.linalg.inv(0.09 * np.minimum.outer(T[:count], T[:count]) + 0.04 * np.eye(count))
    return np.log(1.5) + gain @ (SEEN[:count] - np.log(1.5)), np.sqrt(0.09 * times - (gain * cross).sum(axis=1))


@pytest.mark.parametrize("every", [1, 4])
def test_the_marginal_likelihood(every):
    found = sojourn.fit(normal_model(HELD, every), frame(SEEN), evaluate=True)
    assert found.log_likelihood == near(log_likelihood(1.5, 0.3, 0.2, every), abs=1e-5)


def test_its_maximum_and_profiles():
    found = sojourn.fit(normal_model(FREE), frame(SEEN), seed=0)
    best = optimize.minimize(lambda x: -log_likelihood(*np.exp(x)), np.log([1.5, 0.3, 0.2]))
    assert found.converged and found.log_likelihood == near(-best.fun, abs=1e-4) and found.aic == near(6 + 2 * best.fun)
    assert [x.value for x in found.estimates.values()] == near(np.exp(best.x), 2e-3)
    for end in found.estimates["s"].interval:
        rest = optimize.minimize(lambda x, s=end: -log_likelihood(np.exp(x[0]), s, np.exp(x[1])), best.x[::2])
        assert rest.fun - best.fun == near(1.9207, abs=0.01)
    assert sojourn.fit(found.model, frame(SEEN), evaluate=True).log_likelihood == near(found.log_likelihood, abs=1e-5)
    ranked = sojourn.compare(frame(SEEN), {"walk": normal_model(FREE), "level": normal_model(FREE).set(s=0)}, seed=0)
    assert [x.name for x in ranked.models] == ["walk", "level"] and ranked.models[0].aic == near(found.aic)


def test_level_data_leave_the_walk_level():
    values = np.tile([0.1, -0.1], 15)
    found = sojourn.fit(normal_model(FREE), frame(values), seed=0)
    assert found.estimates["s"].value < 1e-3 and found.estimates["s"].interval[0] is None and "W915" in codes(found)
    assert found.log_likelihood == near(stats.norm(0, 0.1).logpdf(values).sum(), abs=1e-3)


@pytest.mark.parametrize("bayes", [False, True])
def test_the_path_and_its_forecast(bayes):
    options = {"draws": 4000} if not bayes else {"bayes": True}
    found = sojourn.fit(normal_model(HELD), frame(SEEN), holdout=4, forecast=2, add={"x": "log(w)"}, seed=0, **options)
    (mean, sd), added = smoothed(np.arange(1, 33), 26), found.added["x"]
    assert found.observations == 26 and added["t"].tolist() == [*range(1, 33)]
    assert abs((added["value"] - mean) / sd).max() < (0.1 if bayes else 1e-3)
    assert abs((added["low"] - mean) / sd + 1.96).max() < 0.2 and abs((added["high"] - mean) / sd - 1.96).max() < 0.2
    assert np.log(found.paths["w"]["high"][1:]).tolist() == near(added["high"].tolist(), 1e-6, 1e-9)
    saved = sojourn.solve(found.model, at=range(1, 33), add={"x": "log(w)"}).table["x"]
    assert saved.tolist() == near(mean, abs=1e-4)

    hub, exact = found.quantiles, stats.norm(mean[26:, None], np.hypot(sd[26:], 0.2)[:, None])
    levels, quantiles = hub["output_type_id"][:23].to_numpy(), hub["value"].to_numpy().reshape(6, 23)
    assert (
        abs(exact.cdf(quantiles) - levels).max() < 0.03
        and hub["horizon"].tolist() == np.repeat(range(1, 7), 23).tolist()
    )
    low, high, seen, alphas = quantiles[:4, :11], quantiles[:4, :11:-1], SEEN[26:, None], 2 * levels[:11]
    intervals = high - low + 2 / alphas * (np.maximum(low - seen, 0) + np.maximum(seen - high, 0))
    wis = (abs(seen[:, 0] - quantiles[:4, 11]) / 2 + intervals @ alphas / 2) / 11.5
    within = (low <= seen) & (seen <= high)
    assert vars(found.score["y"]) == near(
        {"coverage_50": within[:, 6].mean(), "coverage_95": within[:, 1].mean(), "wis": wis.mean()}
    )


def test_the_posterior_of_the_step_size():
    found = sojourn.fit(
        normal_model(("a = 1.5", "s = 0.1 ~ Normal(mean=0, sd=0.5)", "noise = 2")), frame(SEEN), bayes=True, seed=0
    )
    grid = np.linspace(0, 2.5, 1001)
    density = np.exp([log_likelihood(1.5, s, 2) - 2 * s**2 for s in grid])
    shares = integrate.cumulative_trapezoid(density, grid, initial=0) / integrate.trapezoid(density, grid)
    assert found.converged and not found.divergences
    assert stats.kstest(found.draws["s"], lambda s: np.interp(s, grid, shares)).statistic < 0.03


def test_laplaces_approximation_where_it_is_not_exact():
    counts = np.array([3, 0, 5, 9, 4, 12])
    model = level("Poisson(w)\ndefine:\n w = walk(start=4, sd=0.5, every=1)", "k = 1")
    prior = stats.multivariate_normal(np.zeros(6), 0.25 * np.minimum.outer(T[:6], T[:6]))
    best = optimize.minimize(
        lambda x: -stats.poisson(4 * np.exp(x)).logpmf(counts).sum() - prior.logpdf(x), np.zeros(6)
    )
    hessian = np.diag(4 * np.exp(best.x)) + np.linalg.inv(prior.cov)
    exact = -best.fun + 3 * np.log(2 * np.pi) - np.linalg.slogdet(hessian)[1] / 2
    assert sojourn.fit(model, frame(counts), seed=0).log_likelihood == near(exact, abs=1e-4)


REGIONS = """strata:
  region = north, south
compartments: S[region], I[region]
time: days from 2021-01-04
parameters:
  b[region] = 0.3  in [0.1, 1]
  s = 0.1          in [0, 1]
initial:
  S[r] = 1e5
  I[r] = 200
flows:
  infection: S[r] -> I[r]  per capita b[r] * {walk} * I[r] / 1e5  # a comment
  I[r] ->  per capita 0.25
  I[r] ->  every 10 from 5 move 0.01 * I[r] * {pulse}
observe:
  cases[r] ~ Poisson(weekday(sd=0.3) * new(infection[r]))
"""
SHARED = REGIONS.format(walk="w", pulse="w").replace("weekday(sd=0.3)", "day")
SHARED += "define:\n  w = walk(start=1, sd=s, every=7)\n  day = weekday(sd=0.3)\n"
EFFECTS = np.array([0.5, 1.2, 1.3, 1.1, 1.2, 1, 0.7])


def regional_cases():
    truth = sojourn.parse(SHARED).set(w="walk(start=1, sd=0, every=7, path=[1.2, 1.1, 0.8, 0.7])")
    truth = truth.set(day=f"weekday(sd=0, effects={EFFECTS.tolist()})")
    added = {f"cases[{r}]": f"day * new(infection[{r}])" for r in ("north", "south")}
    table = sojourn.solve(truth, at=range(1, 36), add=added).table
    return pd.DataFrame({"t": table["t"], **{key: np.random.default_rng(0).poisson(table[key]) for key in added}})


@pytest.mark.parametrize("form", [0, 1], ids=["arrays", "written out"])
def test_the_gradient_in_each_step(form, monkeypatch):
    model = both_ways(SHARED, monkeypatch)[form]
    experiment, axes = (
        read_experiment(model._form, regional_cases(), {}, {})[0],
        free_axes(model._core, None, frozenset()),
    )
    experiment, axes = with_effects(experiment, axes, effects_of(experiment, axes))
    likelihood = Likelihood([experiment], Space(axes))
    assert likelihood.reversible and likelihood.predictors[0].solver.compiled.arrays == (not form)
    point, moves = likelihood.space.first + np.linspace(-0.1, 0.1, len(axes)), 1e-5 * np.eye(len(axes))
    differences = (likelihood.value(point + moves, 1e-13) - likelihood.value(point - moves, 1e-13)) / 2e-5
    assert likelihood.with_gradient(point[None])[1][0] == near(differences, 1e-5, 1e-3)
    assert likelihood.local(point[None]).gradient[0] == near(differences, 1e-5, 1e-3)


def test_walks_within_statements_are_saved_and_forecast(cli):
    Path("m.epi").write_text(REGIONS.format(walk="walk(start=1, sd=s,\n    every=7)", pulse="1"))
    regional_cases().to_csv("d.csv", index=False)
    line = "fit m.epi d.csv --holdout 2021-02-05 --seed 0 --no-intervals"
    done = cli(f"{line} --out fitted.epi --quantiles q.csv --draws draws.csv --plot fit.png")
    assert done.status == 0 and "Sun" in done.out and "held out" in done.out
    assert "b[r] * infection_walk[r] * I[r] / 1e5  # a comment" in Path("fitted.epi").read_text()
    found = cli(f"{line} --json").json
    assert found["paths"]["cases_weekday[north]"]["value"] == near(EFFECTS, abs=0.12)
    assert np.mean(found["paths"]["cases_weekday[south]"]["value"]) == near(1)
    again = cli("solve fitted.epi --at 1:35:35 --add 'x=cases_weekday[south] * new(infection[south])' --json").json
    assert again["table"]["x"] == near(found["table"]["cases[south]_fit"], 1e-7)
    hub = pd.read_csv("q.csv")
    assert [*hub] == [
        "origin_date",
        "target",
        "horizon",
        "target_end_date",
        "region",
        "output_type",
        "output_type_id",
        "value",
    ]
    assert hub.iloc[-1].tolist()[:-1] == ["2021-02-05", "cases", 3, "2021-02-08", "south", "quantile", 0.99]
    assert hub["value"].dtype == int and (hub.groupby(["region", "horizon"])["value"].diff().dropna() >= 0).all()
    assert cli("sweep m.epi --table draws.csv --at 35 --json").json["warnings"] == []


def test_a_band_for_any_expression_with_no_walk():
    found = sojourn.fit(
        level("Normal(mean=a, sd=2)", "a = 1 in [-50, 50]"), frame(SEEN), add={"x": "a * t"}, draws=4000, seed=0
    )
    last, error = found.added["x"].iloc[-1] / 30, 1.96 * 2 / np.sqrt(30)
    assert [last["low"], last["value"], last["high"]] == near(SEEN.mean() + error * np.array([-1, 0, 1]), abs=0.04)
    assert found.table["x_high"].tolist() == found.added["x"]["high"].tolist()


@pytest.mark.parametrize(
    "change, options, code, words",
    [
        ({}, {"holdout": 30}, "E350", "nothing is left"),
        ({}, {"holdout": -1}, "E350", "above 0"),
        ({}, {"add": {"y_fit": "w"}}, "E351", "`y_fit`"),
        ({"w": "walk(start=a, sd=s, every=0.0003)"}, {}, "E109", "100,000 steps"),
        ({"w": "walk(start=a, sd=s, every=0.01)"}, {}, "E109", "3,000"),
        ({"w": "walk(start=a, sd=s, every=noise)"}, {}, "E903", "`noise`"),
    ],
)
def test_what_is_refused(change, options, code, words):
    error = failure(sojourn.fit, normal_model(FREE).set(change), frame(SEEN), **options)
    assert error.code == code and words in error.message


def test_what_a_walk_cannot_be_fitted_with():
    walk = "define:\n w = walk(start=1, sd=0.1, every=0.05)"
    assert (
        failure(sojourn.fit, level(f"Normal(mean=w * f(t), sd=1)\n{walk}\n f(x) = unknown", "a = 1"), frame(SEEN)).code
        == "E903"
    )
    assert failure(sojourn.fit, level(f"Normal(mean=lag(w, 2), sd=1)\n{walk}", "a = 1"), frame(SEEN)).code == "E356"


def test_a_time_limit_says_that_the_forecast_is_too_narrow():
    found = sojourn.fit(normal_model(FREE), frame(SEEN), forecast=3, time_limit=1e-9, seed=0)
    assert codes(found)[0] == "W912" and "too narrow" in found.warnings[0].message and found.converged is False
