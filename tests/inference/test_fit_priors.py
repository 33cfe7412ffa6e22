"""Priors that name parameters, against conjugate posteriors and quadrature; and draws as ArviZ reads them."""

import numpy as np
import pytest
from fit_models import frame, level
from models import codes, failure, near
from scipy import stats

import sojourn

SEEN = frame([4.0, 6, 5, 5])
NORMAL = "Normal(mean=x, sd=1)"


@pytest.mark.parametrize("mean", ["mu", "twice / 2"])
def test_a_prior_follows_the_parameter_that_it_names(mean):
    model = level(NORMAL, "mu = 0 in [-10, 10]", "twice = 2 * mu", f"x = 0 ~ Normal(mean={mean}, sd=0.5)")
    found = sojourn.fit(model, SEEN, bayes=True, seed=0)
    assert found.estimates["x"].interval == near(stats.norm(5, 0.5).interval(0.95), abs=0.1)
    assert found.estimates["mu"].interval == near(stats.norm(5, 0.5**0.5).interval(0.95), abs=0.15)
    assert found.aic == near(2 - 2 * found.log_likelihood) and not found.warnings


@pytest.mark.parametrize(
    "prior, density",
    [
        ("in [0, 6] ~ Normal(mean=0, sd=s)", lambda x, s: stats.truncnorm.pdf(x, 0, 6 / s, scale=s)),
        ("~ Uniform(low=0, high=s)", lambda x, s: (x <= s) / s),
    ],
)
def test_a_prior_is_normalised_within_its_range(prior, density):
    x, s = np.meshgrid(np.linspace(0, 9, 901), np.linspace(1, 20, 951))
    weights = density(x, s) * stats.norm.pdf(x, 5, 0.5)
    found = sojourn.fit(level(NORMAL, "s = 2 in [1, 20]", f"x = 1 {prior}"), SEEN, bayes=True, seed=0).estimates
    assert [found["x"].value, found["s"].value] == near([np.average(y, weights=weights) for y in (x, s)], 0.025)


def test_priors_that_make_no_distribution_or_play_no_part():
    model = level(NORMAL, "m = 0 ~ Normal(mean=x, sd=1)", "x = 0 ~ Normal(mean=m, sd=1)")
    assert "m -> x -> m" in failure(sojourn.fit, model, SEEN, bayes=True).message
    found = sojourn.fit(model, SEEN, seed=0)
    assert codes(found) == ["W902"] and "only a prior names `m`" in found.warnings[0].message


def test_arviz_sees_the_autocorrelation():
    import arviz

    names = [f"a{k}" for k in range(12)]
    model = level(f"Normal(mean={' + '.join(names)}, sd=1)", *(f"{x} = 0 ~ Normal(mean=0, sd=1)" for x in names))
    found = sojourn.fit(model, SEEN, bayes=True, seed=0)
    theirs = arviz.ess(found.to_arviz())
    assert np.mean([float(theirs[x]) / found.estimates[x].ess for x in names]) == near(1, 0.2)


def test_log_uniform_takes_no_name_from_a_model():
    model = level("Poisson(LogUniform(a))", "a = 1 ~ LogUniform(low=0.1, high=9)", "define:\n LogUniform(x) = 2 * x")
    assert sojourn.fit(model, SEEN, seed=0).estimates["a"].value == near(2.5, 1e-5)


def test_a_log_uniform_input():
    found = sojourn.sobol("sir", vary={"beta": "LogUniform(low=0.01, high=1)"}, of="beta", seed=0)
    assert (found.mean["beta"], found.sd["beta"]) == near((stats.loguniform(0.01, 1).mean(), 0.249696), 1e-3)
