"""`after` flows against closed forms, quadrature and the trapezoid rule."""

from math import exp, factorial, log

import numpy as np
import pandas as pd
import pytest
from models import column, near, sir, tank
from scipy import stats
from scipy.integrate import quad
from scipy.special import lambertw

import sojourn
from sojourn.engine.solver import Solver
from sojourn.model.expr import name

DURATIONS = {
    "Gamma(shape=0.3, scale=10)": stats.gamma(0.3, scale=10),
    "Gamma(shape=12.5, scale=0.6)": stats.gamma(12.5, scale=0.6),
    "Gamma(mean=8, sd=0.01)": stats.gamma(640000, scale=8 / 640000),
    "Erlang(mean=6, shape=3)": stats.gamma(3, scale=2),
    "Exponential(mean=5)": stats.expon(scale=5),
    "LogNormal(median=5, sdlog=1.2)": stats.lognorm(1.2, scale=5),
    "Weibull(shape=1.5, scale=7)": stats.weibull_min(1.5, scale=7),
    "Uniform(low=2, high=14)": stats.uniform(2, 12),
    "Kumaraswamy(a=1, b=0.3, high=10)": stats.beta(1, 0.3, scale=10),
}


def area(function, end, duration):
    marks = [x for x in (*duration.support(), *duration.ppf([1e-9, 0.5, 1 - 1e-9])) if 0 < x < end]
    return quad(function, 0, end, points=marks or None, epsabs=0, epsrel=1e-10, limit=400)[0]


@pytest.mark.parametrize("text", DURATIONS)
def test_a_cohort_an_inflow_and_a_competing_exit(text):
    duration, at = DURATIONS[text], [1, 9, 30]
    model = tank(f"A -> B after {text}", "A -> C per capita 0.1", "-> A total 50 * exp(-t / 5)")

    def held(t):
        later = area(lambda age: 50 * exp((age - t) / 5 - 0.1 * age) * duration.sf(age), t, duration)
        return 1000 * exp(-0.1 * t) * duration.sf(t) + later

    table = sojourn.solve(model, at=at)
    assert not table.warnings
    assert list(table.table.A) == near([held(t) for t in at], 1e-7)
    assert list(table.table[["A", "B", "C"]].sum(axis=1)) == near([1250 - 250 * exp(-t / 5) for t in at], 1e-8)


@pytest.mark.parametrize("text", DURATIONS)
def test_the_final_size_depends_on_the_mean_alone(text):
    model = sir(f"after {text}", beta=2 / DURATIONS[text].mean(), n=1, first=0.001)
    assert column(model, "S", 30000 if "LogNormal" in text else 1500) == near([-lambertw(-1.998 * exp(-2)).real / 2])


def trapezoid(h, end):
    """Prevalence at `end`, from the renewal equation."""
    survival = stats.gamma(4.5, scale=2).sf(h * np.arange(round(end / h) + 1))
    s, prevalence, incidence = 0.999, 0.001, np.zeros(len(survival))
    incidence[0] = 0.25 * s * prevalence
    for k in range(1, len(survival)):
        past = 0.001 * survival[k] + h * (incidence[:k] @ survival[k:0:-1] - incidence[0] * survival[k] / 2)
        for _ in range(12):
            prevalence, new = past + h * incidence[k] / 2, s - h * (incidence[k - 1] + incidence[k]) / 2
            incidence[k] = 0.25 * new * prevalence
        s = new
    return prevalence


def test_the_renewal_equation():
    a, b, c = (trapezoid(h, 40) for h in (0.1, 0.05, 0.025))
    exact = (64 * c - 20 * b + a) / 45
    model = sir("after Gamma(shape=4.5, scale=2)", beta=0.25, n=1, first=0.001)
    assert column(model, "I", 40) == near([exact], 1e-8)


@pytest.mark.parametrize(
    "text", ["Fixed(8)", "LogNormal(mean=8, sd=8)", "Gamma(mean=8, sd=12)", "Erlang(mean=8, shape=3)"]
)
def test_the_order_of_convergence(text):
    """The error at every row, between steps too, falls as the sixth power of the number of steps.

    An infinite density needs steps that shrink towards age 0, which costs a logarithm. An adaptive method's error is
    ragged in its tolerance, and rounding moves the rags, so the order is a regression over many tolerances.
    """
    model = sir(f"after {text}", beta=0.25, n=1, first=0.001, more="R -> S per capita 0.01")
    solver, rows, tolerances = Solver(model._core, [name("I")]), np.arange(1.0, 200), np.logspace(-5, -11, 25)
    exact, *runs = (solver.run(200, rows, rtol=rtol) for rtol in (1e-13, *tolerances))
    errors = [abs(run.table / exact.table - 1).max() for run in runs]
    order = -np.polyfit(np.log([run.steps[0] for run in runs]), np.log(errors), 1)[0]
    assert order > (5 if "sd=12" in text else 5.5)


def test_a_delay_equation():
    """x' = x(t - 1), by the method of steps."""
    model = tank("A -> B after Fixed(1)", "-> A total B", start=0, more="initial:\n B = 1")
    exact = [sum((t - k) ** k / factorial(k) for k in range(int(t) + 1)) for t in (2.5, 9.25)]
    assert column(model, "B", [2.5, 9.25]) == near(exact, 1e-9)


def test_a_cohort_goes_round_a_loop_of_delays():
    model = tank("go: A -> B (0.9) or C (0.1) after Fixed(0.1)", "B -> A after Fixed(0.2)")
    result = sojourn.solve(model, at=[0.05, 0.1, 0.3, 30.15], add={"n": "cumulative(go)"})
    assert list(result.table.A) == near([1000, 0, 900, 0])
    assert list(result.table.B) == near([0, 900, 0, 1000 * 0.9**101])
    assert (result.table.n[1], result.emptied["A"]) == near((1000, 0.1))


def test_fixed_immunity_settles_where_theory_says():
    model = sir(beta=0.5, more="R -> S after Fixed(10)")
    assert column(model, "I", 3000) == near([500 / 3.5])


def test_an_inflow_that_stops():
    result = sojourn.solve(tank("A -> B after Fixed(3)", "-> A total 10 * during(1, 2)", start=0), at=[3, 4.5, 9])
    assert (list(result.table.A), result.emptied) == (near([10, 5, 0]), {"A": near(5)})


def test_observed_durations():
    files = {"d.csv": pd.DataFrame({"days": [0, 1, 1, 2.5, 4]})}
    text = 'compartments: A, B\ninitial:\nA = 100\nflows:\nA -> B after Empirical("d.csv", "days")\n-> A total 10'
    assert column(sojourn.parse(text, files=files), "A", [0, 2, 3, 9]) == near([80, 52, 35, 17])


def test_two_clocks_compete():
    model = tank("A -> B after Weibull(shape=2, scale=4)", "A -> C after Fixed(3)")
    assert column(model, "C", [2.9, 3]) == near([0, 1000 * exp(-9 / 16)])


@pytest.mark.parametrize("text", ["Erlang(mean=6, shape=3)", "Gamma(shape=0.3, scale=10)", "Uniform(low=2, high=14)"])
def test_pulses_in_and_out(text):
    duration = DURATIONS[text]
    model = tank(f"A -> B after {text}", "A -> C at 3 move A / 4", "-> A at 5 move 200")
    assert column(model, "A", 8) == near([750 * duration.sf(8) + 200 * duration.sf(3)])


def test_a_step_that_ends_just_past_a_piece_of_a_singular_stay_leaks_nobody():
    model = tank("A -> B after Gamma(shape=0.3, scale=10)", "A -> C at 3 move A / 4", "-> A at 5.01 move 200")
    duration = DURATIONS["Gamma(shape=0.3, scale=10)"]
    assert column(model, "A", 8) == near([750 * duration.sf(8) + 200 * duration.sf(2.99)])


def test_a_capacity_takes_people_of_every_age():
    model = tank("A -> B after Uniform(low=0, high=10)", "A -> C total up to 200")
    result = sojourn.solve(model, at=[2, 9])
    assert list(result.table.A) == near([8 * (100 + 200 * log(0.8)), 0])
    assert result.emptied == {"A": near(10 - 10 * exp(-0.5))}
    endless = tank("A -> B after Weibull(shape=1, scale=10)", "A -> C total up to 200", "-> A total 50")
    result = sojourn.solve(endless, at=20)
    assert (result.emptied, result.table.A[0], result.warnings) == ({"A": near(10 * log(2500 / 1500))}, 0, ())


def test_a_queue_builds_up_from_nothing():
    """A Weibull of shape 1 is the exponential, but takes the integral equation."""

    def queue(leaving):
        model = tank(f"A -> B {leaving}", "A -> C total up to 40", "-> A total 50 + 30 * sin(t / 2)", start=0)
        return column(model, "B", [3, 12, 30])

    assert queue("after Weibull(shape=1, scale=5)") == near(queue("per capita 0.2"))


def test_a_capacity_passes_on_what_a_clock_releases():
    model = tank("A -> B after Uniform(low=2, high=12)", "B -> C total up to 500")
    assert column(model, "C", [1, 7, 20]) == near([0, 500, 1000])


def test_stages_and_the_integral_agree():
    def prevalence(text):
        model = sir(
            f"after {text}", more="I -> R per capita 0.02 * I / (50 + I)\nR -> S after Erlang(mean=60, shape=2)"
        )
        return column(model, "I", [20, 200, 1000])

    assert prevalence("Erlang(mean=8, shape=4)") == near(prevalence("Gamma(mean=8, sd=4)"), 1e-7)


def test_the_peak_of_an_outflow():
    of = sojourn.solve(tank("f: A -> B after Gamma(shape=3.5, scale=2)"), until=30, of="peak_time(rate(f))").of
    assert list(of.values()) == near([5])


def test_work_grows_with_the_horizon_alone():
    solver = Solver(sir("after LogNormal(mean=8, sd=8)", more="R -> S per capita 0.01 * (1 + cos(t / 58))")._core)
    short, long = (solver.run(until).steps[0] for until in (1000, 10000))
    assert long < 11 * short


STAYS = ["Fixed(3)", "Uniform(low=2, high=4)", "Weibull(mean=3, sd=1)", "Erlang(mean=3, shape=3)"]


def outbreak(flows):
    return sojourn.parse(f"compartments: S, E, I, H, R\ninitial:\n S = 999\n I = 1\nflows:\n{flows}")


@pytest.mark.parametrize("stay", STAYS)
def test_a_run_goes_on_long_after_the_outbreak_has_underflowed(stay):
    flows = f"S -> E per capita 1.5 * I / 1000\nE -> I per capita 2\nI -> H after {stay}\nH -> R per capita 5"
    result = sojourn.solve(outbreak(flows), at=1500)
    left = -lambertw(-4.5 * 0.999 * exp(-4.5)).real / 4.5  # the final size depends on the mean alone
    assert list(result.table.iloc[0, 1:]) == near([1000 * left, 0, 0, 0, 1000 * (1 - left)])
    assert (result.emptied, result.warnings) == ({}, ())


@pytest.mark.parametrize("stay", [*STAYS, "Exponential(mean=1)"])
@pytest.mark.parametrize("later, expected", [(0.9, []), (1.5, ["W503"])])
def test_a_wave_that_underflow_may_have_cost_is_reported(stay, later, expected):
    flows = f"S -> E per capita if(t < 2500, 0.01, {later}) * I / 1000\nE -> I after {stay}\nI -> R per capita 1"
    result = sojourn.solve(outbreak(flows), at=2600)
    assert (result.table.I[0], [x.code for x in result.warnings if x.code > "W5"]) == (0, expected)
