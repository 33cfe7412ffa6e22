"""Answers that must not mislead, nor depend on what else the process or the machine is doing."""

import itertools
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from flint import ctx
from longrun_models import evaluated, model, raw, sirs
from scipy.integrate import quad

import sojourn
from sojourn.api.report.limit import within
from sojourn.longrun.balls import precision

near = pytest.approx


def codes(result):
    return [x.code for x in result.warnings]


@pytest.mark.parametrize("links", [100, 19_000, 21_000])
def test_where_a_continuum_attracts(links):
    result = sojourn.equilibria("rewiring-to-susceptibles", symbolic=True)
    (solution,) = result.solutions
    values = {"beta": 0.05, "gamma": 0.1, "w": 0.05, "N": 1e4, "R": 0, "SS": links}
    # An S-I link makes 2 beta SS / S new ones, and ends at the rate beta + gamma + w.
    assert all(evaluated(x, **values) > 0 for x in solution["stable_if"]) == (0.1 * links / 1e4 < 0.2)
    assert result.stable_if is None and "attracts nearby states where" in repr(result)


def test_conditions_beside_a_continuum_are_for_isolated_equilibria():
    result = sojourn.equilibria(raw("a = 2", "x' = x * (a - x)", "y' = -x * y"), symbolic=True)
    assert "Any isolated equilibrium is stable if" in repr(result)
    assert result.stable_if and all(evaluated(x, a=2, x=2, y=0) > 0 for x in result.stable_if)


def test_no_conditions_for_a_centre():
    result = sojourn.equilibria(raw("a = 2", "x' = y", "y' = -a * x"), symbolic=True)
    assert result.stable_if is None and result.solutions[0]["stable_if"] is None and "W613" in codes(result)


def test_the_jacobian_of_a_hazard_is_exact():
    subject = model("I", "", "a = 1", "I = 1", "-> I total a", "I -> total hazard(Gamma(shape=2, scale=1), I)")
    ((entry,),) = sojourn.equilibria(subject.set(a=0.5), symbolic=True, time_limit=1).jacobian
    assert evaluated(entry, I=3) == near(-1 / 16, 1e-13)


def test_how_much_of_an_invasion_mean_is_past_the_linear_range():
    result = sojourn.cohort(sojourn.load("beds").set(beta=0.4), "I", enter="invasion")
    (cohort,) = result.cohorts

    def survival(age):  # I = exp(0.09 t)
        return math.exp(-0.31 * age + 0.2 / 0.09 * math.log((5 + math.exp(0.09 * age)) / 6))

    assert cohort.beyond_linear == near(quad(survival, cohort.linear_until, 500)[0] / quad(survival, 0, 500)[0], 1e-6)
    assert codes(result) == ["W608"] and f"{100 * cohort.beyond_linear:.3g}%" in result.warnings[0].message
    assert "100%" in sojourn.cohort("nonlinear-recovery", "I", enter="invasion").warnings[0].message


@pytest.mark.parametrize("recovery", ["per capita gamma", "total gamma * I", "after Gamma(shape=2, mean=4)"])
def test_late_ages_are_harmless_at_a_constant_rate(recovery):
    result = sojourn.cohort(sirs(recovery, beta=2), "I", enter="invasion")
    assert result.cohorts[0].beyond_linear > 0.1 and result.cohorts[0].mean == near(4) and not result.warnings


def test_a_force_is_judged_as_far_as_its_state_rate_goes():
    (force,) = sojourn.check("power-law").forces
    assert (force.well_posed, force.rising, force.concave, force.up_to) == (True, True, True, near(831 / 24134))
    flows = "S -> I per capita I^2 * state_rate(PowerLaw(mean=8, sd=6), I / 40)", "I -> S per capita 1"
    (convex,) = sojourn.check(model("S, I", "I", "a = 1", "S = 99; I = 1", *flows)).forces
    assert (convex.concave, convex.up_to) == (False, near(40))


@pytest.mark.parametrize("sd", ["mean / sqrt(3)", 6, "mean"])
def test_the_power_law_at_both_ends_of_its_range(sd):
    subject = sojourn.load("power-law").set(sd=sd)
    result = sojourn.r0(subject)
    assert result.r0 == near(2 * result.disease_free["S"]) and result.growth_rate > 0
    assert sojourn.check(subject).forces[0].concave


def test_a_guard_at_zero_hides_no_slope():
    flows = "S -> I per capita if(I > 0, beta * I, 0)", "I -> S per capita 1"
    guarded = model("S, I", "I", "beta = 3", "S = 1 - I; I = 0.01", *flows)
    result = sojourn.r0(guarded)
    assert (result.r0, result.growth_rate) == near((3, 2))
    assert [x.stability for x in sojourn.equilibria(guarded).equilibria] == ["unstable", "stable"]
    assert [x.at["beta"] for x in sojourn.bifurcations(guarded, vary={"beta": (0.5, 3)}).points] == near([1])


def test_dates_of_entry_and_of_a_range(cli):
    subject = sojourn.parse(sirs("per capita gamma * exp(-tau / 20)").text + "\ntime: days from 2020-02-24")
    result = sojourn.cohort(subject, "I", enter=["2020-03-01", 10])
    assert [x.enter for x in result.cohorts] == [6, 10] and "2020-03-05" in repr(result)
    assert result.plot().axes[0].get_legend().get_texts()[0].get_text().startswith("enters 2020-03-01")
    diagram = sojourn.bifurcations(subject.set(beta=0.25 / math.e), vary={"tau": ("2020-03-01", "2020-04-01")})
    assert [x.at["tau"] for x in diagram.points] == near([20]) and "2020-04-01" in repr(diagram)
    assert cli("cohort beds I --enter 2020-03-01 --json").json["error"]["code"] == "E110"


def test_no_budget_reads_the_clock_on_the_wall(monkeypatch):
    hours = itertools.count(0, 3600.0)
    for clock in ("monotonic", "perf_counter", "time"):
        monkeypatch.setattr(time, clock, lambda: next(hours))
    assert sojourn.equilibria("beds", symbolic=True).complete and sojourn.r0("beds").formula
    assert not sojourn.bifurcations("beds", vary={"beta": (0.05, 1)}).warnings


def test_a_part_of_a_report_is_not_charged_for_waiting():
    assert within(0.3, lambda: threading.Event().wait(0.5)) is False


def test_the_precision_of_flint_is_put_back():
    before, inside, leave = ctx.prec, threading.Event(), threading.Event()

    def first():
        with precision(400):
            inside.set()
            leave.wait(0.2)  # for as long as the second thread is kept out
            return ctx.prec

    def second():
        inside.wait()
        with precision(90):
            leave.set()
            raise ZeroDivisionError

    with ThreadPoolExecutor(4) as pool:
        one, two = pool.submit(first), pool.submit(second)
        assert one.result() == 400 and isinstance(two.exception(), ZeroDivisionError)
        states = [*pool.map(lambda _: [x.state["I"] for x in sojourn.equilibria("beds").equilibria], range(8))]
    assert ctx.prec == before and not np.ptp(states, axis=0).any()
