"""Fits of the random process. People who leave on their own and are seen by chance have a multinomial likelihood."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from fit_models import frame
from models import codes, failure, near
from scipy import optimize, stats

import sojourn

DRAIN = """
compartments: A, B
parameters:
  k = 0.6  in [0.02, 2]
  p = 0.6  {}
initial:
  A = 100
flows:
  out: A -> B  per capita k
observe:
  y ~ Binomial(n=new(out), p=p)
"""
SIR = """
compartments: S, I, R
parameters:
  beta = 1  in [0.5, 3]
initial:
  S = {n}
  I = {n} / 100
flows:
  infection: S -> I  per capita beta * I / {n}
  I -> R  per capita 0.5
observe:
  y ~ NegativeBinomial(mean=new(infection), size=100)
"""
SEEN = np.array([15, 9, 10, 4, 6, 3, 2, 2])
ONE, TWO = sojourn.parse(DRAIN.format("")), sojourn.parse(DRAIN.format("in [0.1, 0.95]"))
RATES = np.linspace(0.02, 0.7, 1000)


def exact(k, p=0.6):
    shares = -p * np.diff(np.exp(-k * np.arange(len(SEEN) + 1)))
    return stats.multinomial.logpmf([*SEEN, 100 - SEEN.sum()], 100, [*shares, 1 - shares.sum()])


def interval(grid, heights):
    return grid[heights > heights.max() - 1.92][[0, -1]]


@pytest.mark.parametrize("leap", [None, 0.5])
def test_the_maximum_and_its_interval(leap):
    heights = np.array([*map(exact, RATES)])
    fit = sojourn.fit(ONE, frame(SEEN), stochastic=True, leap=leap, particles=3000, seed=0)
    assert fit.estimates["k"].value == near(RATES[heights.argmax()], abs=0.015)
    assert fit.estimates["k"].interval == near(interval(RATES, heights), abs=0.015)
    assert fit.log_likelihood == near(heights.max(), abs=0.1) and 0 < fit.log_likelihood_error < 0.05
    assert fit.converged and not fit.warnings and (fit.leap, fit.particles) == (leap, 3000)
    assert fit.model.parameters["k"] == fit.estimates["k"].value


def test_a_profile_maximises_over_the_other_parameter():
    def best(k):
        return -optimize.minimize_scalar(lambda p: -exact(k, p), bounds=(0.1, 0.95)).fun

    grid = RATES[::5]
    fit = sojourn.fit(TWO, frame(SEEN), stochastic=True, particles=2000, seed=0)
    assert fit.estimates["k"].interval == near(interval(grid, np.array([*map(best, grid)])), abs=0.025)


def test_the_posterior():
    weights = np.exp([*map(exact, RATES)])
    fit = sojourn.fit(ONE, frame(SEEN), stochastic=True, bayes=True, particles=200, seed=0)
    ends = np.interp([0.025, 0.975], weights.cumsum() / weights.sum(), RATES)
    assert fit.converged and fit.estimates["k"].value == near(RATES @ weights / weights.sum(), abs=0.006)
    assert fit.estimates["k"].interval == near(ends, abs=0.015)


def test_filtered_states_and_forecasts_start_from_what_was_seen():
    model = ONE.set(p=1, k=0.1)
    fit = sojourn.fit(model, frame(SEEN), stochastic=True, evaluate=True, forecast=2, add={"x": "2 * A"}, seed=0)
    left, states = 100 - SEEN.cumsum(), fit.states["A"]
    assert states["low"][:8].tolist() == states["high"][:8].tolist() == [*left]
    assert fit.added["x"]["value"][:8].tolist() == [*2 * left]
    ends = stats.binom.ppf([0.025, 0.975], left[-1], np.exp(-0.2))
    assert states[["low", "high"]].iloc[-1].tolist() == near(ends, abs=1)
    assert fit.table["y_fit"][8] == near(left[-1] * (1 - np.exp(-0.1)), 0.05)
    assert fit.table["y_high"][0] == near(stats.binom.ppf(0.975, 100, 1 - np.exp(-0.1)), abs=1)
    assert fit.plot().axes and "Monte Carlo error" in str(fit)


@pytest.mark.parametrize("bayes", [False, True])
def test_results_do_not_depend_on_the_workers(bayes):
    def fitted(**where):
        return sojourn.fit(ONE, frame(SEEN[:3]), stochastic=True, bayes=bayes, particles=50, seed=1, **where).to_dict()

    with ThreadPoolExecutor(3) as pool:
        assert fitted(workers=1) == fitted(workers=2) == fitted(executor=pool)


def test_compare_ranks_by_the_filter():
    models = {"right": ONE, "twin": ONE, "wrong": ONE.set(p=0.9)}
    found = sojourn.compare(frame(SEEN), models, stochastic=True, particles=300, seed=0)
    assert found.models[-1].name == "wrong" and "W932" in codes(found)
    assert found.models[0].log_likelihood == near(max(map(exact, RATES)), abs=0.3)


def test_a_long_leap_is_reported_and_a_chosen_one_has_little_bias():
    model = sojourn.parse(SIR.format(n=10**7))
    data = sojourn.solve(model, until=12, step=1, add={"y": "new(infection)"}).table[["t", "y"]][1:].round()
    options = {"stochastic": True, "particles": 16, "seed": 0}
    assert "W931" in codes(sojourn.fit(model, data, leap=0.25, **options))
    fit, plain = sojourn.fit(model, data, **options), sojourn.fit(model, data)
    assert fit.leap and not fit.warnings and not plain.warnings
    assert fit.estimates["beta"].interval == near(plain.estimates["beta"].interval, abs=0.005)  # half a standard error


def test_a_deterministic_fit_says_by_how_much_chance_widens_its_interval():
    text = DRAIN.format("").replace("Binomial(n=new(out), p=p)", "Normal(mean=A, sd=1)").replace("100", "1000")
    t = np.arange(1, 25)
    stay = np.exp(-0.1 * t)
    slopes, spread = t * stay, 1000 * np.minimum.outer(stay, stay) * (1 - np.maximum.outer(stay, stay))
    (notice,) = (x for x in sojourn.fit(sojourn.parse(text), frame(1000 * stay)).warnings if x.code == "W916")
    ratio = np.sqrt(1 + slopes @ spread @ slopes / (slopes @ slopes))
    assert float(re.search(r"up to (\S+) times", notice.message)[1]) == near(ratio, 0.05)


@pytest.mark.parametrize(("size", "warned"), [("0.3", True), ("0 in [0, 1]", True), ("0", False)])
def test_a_deterministic_fit_says_that_it_ignores_noise(size, warned):
    text = DRAIN.format(f"\n  s = {size}").replace("capita k", "capita k * noise(s)").replace("A = 100", "A = 1e9")
    text = text.replace("Binomial(n=new(out), p=p)", "Normal(mean=A, sd=1e7)")
    found = sojourn.fit(sojourn.parse(text), frame(1e9 * np.exp(-0.1 * np.arange(1, 9))), seed=0)
    assert ("W916" in codes(found)) == warned


def test_data_that_no_particle_can_produce_name_their_row(tmp_path):
    (path := tmp_path / "d.csv").write_text("t,y\n1,15\n2,9\n3,99\n")
    error = failure(sojourn.fit, ONE, path, stochastic=True, particles=500, seed=0)
    assert error.code == "E909" and "d.csv:4" in str(error) and re.search(r"is 99, and they predict \d", str(error))


def test_a_filter_with_next_to_no_good_particles_warns():
    model = sojourn.parse(DRAIN.format("").replace("Binomial(n=new(out), p=p)", "Normal(mean=A, sd=0.5)"))
    assert "W930" in codes(sojourn.fit(model, frame([20.0, 19]), stochastic=True, evaluate=True, particles=100, seed=0))


@pytest.mark.parametrize(
    "text, options, words",
    [
        ("parameters:\n k = 1 in [0, 2]\nequations:\n x' = -k\nobserve:\n y ~ Normal(mean=x, sd=1)", {}, "equation"),
        (SIR.format(n=0.99), {}, "share"),
        (SIR.format(n=1000), {"add": {"Rt": "effective_r()"}}, "effective_r"),
        (SIR.format(n=1000), {"stochastic": False, "particles": 10}, "stochastic"),
    ],
)
def test_what_has_no_random_process_says_why(text, options, words):
    data = pd.DataFrame({"t": [1, 2], "y": [1, 2]})
    assert words in str(failure(sojourn.fit, sojourn.parse(text), data, **{"stochastic": True} | options))
