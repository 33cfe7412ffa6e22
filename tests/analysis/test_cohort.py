"""Cohorts that enter at given times, against closed forms."""

from math import exp, inf, log, pi, sqrt

import pytest
from models import codes, failure, near, sir, tank

import sojourn


def one(model, compartment="A", **options):
    result = sojourn.cohort(model, compartment, **options)
    assert not result.warnings
    return result.cohorts[0]


@pytest.mark.parametrize("rate", [1e-4, 0.25, 3000])
def test_a_constant_hazard(rate):
    found = one(sir(gamma=rate), "I", enter=7)
    assert (found.mean, found.sd, found.median, found.never) == near((1 / rate, 1 / rate, log(2) / rate, 0))
    assert found.table.survival.iloc[-1] < 0.01 < found.table.survival[20]


@pytest.mark.parametrize(
    "k, mean, sd", [(0.5, inf, inf), (1, inf, inf), (1.2, 5, inf), (2, 1, inf), (2.5, 2 / 3, sqrt(20) / 3)]
)
def test_power_tails(k, mean, sd):
    found = one(tank(f"A -> B per capita {k} / (1 + t)"))
    assert (found.mean, found.sd, found.never, found.exits["A_to_B"]) == near((mean, sd, 0, 1))


@pytest.mark.parametrize("rate, never", [("exp(-t)", exp(-1)), ("1 / (1 + t)^2", exp(-1)), ("0", 1)])
def test_some_never_leave(rate, never):
    found = one(tank(f"A -> B per capita {rate}"))
    assert (found.mean, found.never, found.exits["A_to_B"]) == near((inf, never, 1 - never))


def test_a_tail_that_never_settles_is_flagged():
    assert codes(sojourn.cohort(tank("A -> B per capita (1 + 2 / log(3 + t)) / (1 + t)"), "A")) == ["W509"]


def test_a_rising_hazard_and_its_table():
    found = one(tank("A -> B per capita t"), at=[0, 2])
    assert found.mean == near(sqrt(pi / 2))
    assert list(found.table.iloc[1]) == near([2, exp(-2), 2 * exp(-2), 2])


@pytest.mark.parametrize(
    "flow, mean", [("total sqrt(A)", 1 / 3), ("total up to 0.5", 0.5), ("per capita A^-0.5", 1 / 3)]
)
def test_a_compartment_that_empties(flow, mean):
    assert one(tank(f"A -> B {flow}", start=1), enter=1).mean == near(mean)


def test_a_brief_campaign_long_after_entry():
    assert one(tank("A -> B per capita 0.5 * exp(-(t - 200)^2)")).never == near(exp(-sqrt(pi) / 2))


def test_an_empty_queue_is_left_at_once():
    found = one(tank("A -> B total up to 3", "-> A total 2", start=5), enter=11)
    assert (found.mean, found.exits) == (0, {"A_to_B": 1})


def test_a_hazard_with_a_last_age():
    model = tank("A -> B per capita hazard(Uniform(low=2, high=6), t)")
    assert one(model).mean == near(4)
    result = sojourn.solve(model, at=[4, 8])
    assert (list(result.table.B), result.emptied) == (near([500, 1000]), {"A": near(6)})


def test_competing_exits_and_a_choice_of_them():
    model = tank("cure: A -> B per capita 0.3", "A -> C per capita 0.1")
    assert one(model).exits == near({"cure": 0.75, "A_to_C": 0.25})
    assert one(model, exit="to_C").mean == near(10)
    assert failure(sojourn.cohort, model, "A", exit="curr").remedy == "Did you mean `cure`?"


def test_pulses_take_their_share():
    found = one(tank("A -> B every 2 from 2 move A / 2"), enter=2)
    assert (found.mean, found.exits["A_to_B"]) == near((4, 1))


@pytest.mark.parametrize("text", ["LogNormal(mean=8, sd=20)", "Gamma(mean=8, sd=20)", "Uniform(low=3, high=13)"])
def test_a_clock(text):
    found = one(sir(f"after {text}"), "I", enter=12)
    assert (found.mean, found.sd) == near((8, 20 if "20" in text else 10 / sqrt(12)))


def test_clocks_beside_other_exits():
    found = one(tank("A -> B (0.9) or C (0.1) after Fixed(3)", "death: A -> per capita 0.1"), enter=1)
    kept = exp(-0.3)
    assert (found.mean, found.median) == near((10 * (1 - kept), 3))
    assert found.exits == near({"A_to_B": 0.9 * kept, "A_to_C": 0.1 * kept, "death": 1 - kept})
    rivals = one(tank("A -> B after Weibull(shape=0.5, scale=1)", "A -> C after Weibull(shape=0.5, scale=9)"))
    assert rivals.exits == near({"A_to_B": 0.75, "A_to_C": 0.25})
    assert one(tank("A -> B after Fixed(3)")).sd == 0


def test_those_who_escape_an_epidemic_with_memory():
    model = sir("after Gamma(mean=4, sd=3)")
    assert one(model, "S").never == near(sojourn.solve(model, at=2000).table.S[0] / 999)


def test_equations_have_no_cohorts():
    assert failure(sojourn.cohort, sojourn.parse("equations:\n x' = -x"), "x").code == "E354"
