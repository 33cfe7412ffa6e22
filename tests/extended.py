"""Run by test_extending.py, once the tables have `expm1`, `LogLogistic` and `Laplace`."""

import math

import numpy as np
import pandas as pd
import pytest
from models import failure, near, sir, tank
from scipy import integrate, stats

import sojourn
from sojourn.engine.distributions import Duration

STAY, EXACT = "LogLogistic(median=5, shape=4)", stats.fisk(4, scale=5)
BIRTHS = "-> S total 20\nS, I, R -> per capita 0.02"


@pytest.mark.parametrize("shape", [2.7, 4, 60])
def test_the_functions_of_the_duration(shape):
    found, exact, ages = Duration.of("LogLogistic", median=5, shape=shape), stats.fisk(shape, scale=5), [3, 5, 6]
    assert (found.mean, found.sd, found.end_powers[0]) == near((exact.mean(), exact.std(), shape), 1e-9)
    assert found.hazard(ages) == near(exact.pdf(ages) / exact.sf(ages), 1e-9) and found.final_hazard == 0
    assert found.age_at([0.9, 0.3, 1e-9]) == near(exact.isf([0.9, 0.3, 1e-9]), 1e-8)
    assert found.mean_residual(5) == near(2 * integrate.quad(exact.sf, 5, np.inf)[0])
    assert found.hazard_slope(5, 1) == near(shape * (shape - 2) / 100, 1e-9)


def test_the_duration_in_the_verbs():
    drain, model = tank(f"A -> B after {STAY}"), sir(f"after {STAY}", beta=0.4)
    assert sojourn.solve(drain, at=[2, 9]).table["A"].tolist() == near(1000 * EXACT.sf([2, 9]))
    assert sojourn.simulate(drain, at=6, runs=100, seed=0).to_dict()["mean"]["A"] == near([1000 * EXACT.sf(6)], 0.02)
    assert sojourn.cohort(drain, "A", enter=[0]).cohorts[0].mean == near(EXACT.mean())
    assert sojourn.r0(model).r0 == near(0.4 * EXACT.mean())
    stay = integrate.quad(lambda x: EXACT.sf(x) * math.exp(-0.02 * x), 0, np.inf)[0]
    endemic = sojourn.equilibria(sir(f"after {STAY}", beta=0.4, more=BIRTHS)).equilibria[-1]
    assert endemic.state["S"] == near(1000 / (0.4 * stay)) and endemic.stability == "stable"
    assert sojourn.parse(model.set(beta=1).text).text.count(STAY) == 1
    assert failure(sojourn.solve, tank("A -> B after LogLogistic(median=5, shape=0.9)"), at=1).code in ("E508", "E700")


def test_the_operation_in_the_verbs():
    new, old = (sir(f"per capita {x}", more=BIRTHS) for x in ("expm1(0.2 + I / 900)", "exp(0.2 + I / 900) - 1"))
    for verb in (
        lambda x: sojourn.solve(x, at=30).table["I"].tolist(),
        lambda x: sojourn.sweep(x, vary={"beta": np.r_[3:12] / 20}, until=30, of="peak(I)").table["peak(I)"].tolist(),
        lambda x: sojourn.simulate(x, at=30, runs=9, seed=0).to_dict()["mean"]["I"],
        lambda x: sojourn.r0(x).r0,
        lambda x: sojourn.equilibria(x).equilibria[-1].state,
        lambda x: [point.at["beta"] for point in sojourn.bifurcations(x, vary={"beta": (0.1, 1)}, cycles=False).points],
    ):
        assert verb(new) == near(verb(old))
    assert "expm1" in sojourn.equations(new).latex
    assert "`expm1" in str(failure(sojourn.convert, new, to="sbml"))
    timed = tank("A -> B per capita expm1(t / 9)")
    left = 1000 * math.exp(3 - 9 * math.expm1(1 / 3))
    assert sojourn.simulate(timed, at=3, runs=100, seed=0).to_dict()["mean"]["A"] == near([left], 0.02)


def test_a_model_keeps_its_own_function_of_that_name():
    model = tank("A -> B per capita expm1(2) * Laplace(1)", more="define:\nexpm1(x) = x / 2\nLaplace(x) = x")
    assert sojourn.solve(model, at=1).table["A"].tolist() == near([1000 / math.e])


def test_the_observation_in_a_fit():
    seen = np.array([3.1, 4.0, 4.4, 5.2, 9.0])
    text = "parameters:\ns = 1 in [0.1, 9]\nobserve:\ny ~ Laplace(mean=4.4, scale=s)"
    found = sojourn.fit(tank("A -> B per capita 1", more=text), pd.DataFrame({"t": range(1, 6), "y": seen}), draws=9)
    scale = abs(seen - 4.4).mean()
    assert found.estimates["s"].value == near(scale, 1e-4)
    assert found.log_likelihood == near(stats.laplace(4.4, scale).logpdf(seen).sum())
