"""`cohort` with `speed`, `lag`, `weighted` and `when`."""

import math

import numpy as np
import pytest
from longrun_models import model
from scipy import integrate, stats

import sojourn


def cohort(m, compartment, enter, **options):
    (found,) = sojourn.cohort(m, compartment, enter=enter, **options).cohorts
    return found


def drain(*exits, more=""):
    return model("A, B, C", "", "k = 1", "A = 100", *exits, more=more)


def sirs(force, *exits, more=""):
    flows = f"S -> I per capita {force}", *exits, "R -> S per capita 0.3"
    return model("S, I, R", "I", "b = 1", "S = 1 - 1e-9; I = 1e-9", *flows, more=more)


def test_clocks_of_different_speeds_compete():
    m = drain("A -> B after Gamma(mean=8, shape=2.5) speed t", "A -> C after Uniform(low=1, high=5)")
    own, rival = stats.gamma(2.5, scale=8 / 2.5), stats.uniform(1, 4)
    found = cohort(m, "A", [2], at=[1.5])

    def integral(f):
        return integrate.quad(lambda a: f(a, 2 * a + a * a / 2) * rival.sf(a), 0, 5, points=[1])[0]

    assert found.mean == pytest.approx(integral(lambda _, x: own.sf(x)))
    assert next(iter(found.exits.values())) == pytest.approx(integral(lambda a, x: (2 + a) * own.pdf(x)))
    assert np.array(found.table["hazard"]) == pytest.approx([3.5 * own.pdf(4.125) / own.sf(4.125) + 1 / 3.5])


def test_a_clock_that_runs_down_keeps_some_for_ever():
    found = cohort(drain("A -> B after Uniform(low=0, high=4) speed exp(-t)"), "A", [0])
    assert found.never == pytest.approx(0.75) and sum(found.exits.values()) == pytest.approx(0.25)


def test_a_negative_speed_is_an_error():
    with pytest.raises(sojourn.Error, match="speed"):
        cohort(drain("A -> B after Fixed(8) speed 1 - t"), "A", [0])


def test_a_trigger_takes_its_share_of_a_cohort():
    found = cohort(drain("A -> B per capita 1", "A -> C when B > 50 move A / 2"), "A", [0])
    assert [*found.exits.values()] == pytest.approx([0.75, 0.25]) and found.mean == pytest.approx(0.75)


@pytest.mark.parametrize("rate", ["lag(B, 2) / 50", "weighted(B, f) / 50"])
def test_the_first_cohort_is_the_compartment(rate):
    m = drain("A -> B per capita 0.1", f"A -> C per capita {rate}", more="define:\n f(x) = x * exp(-x)")
    sizes = sojourn.solve(m, at=[1, 5]).to_dict()["table"]["A"]
    assert 100 * np.array(cohort(m, "A", [0], at=[1, 5]).table["survival"]) == pytest.approx(sizes)


def test_at_rest_a_stay_is_its_mean_over_its_speed():
    found = cohort(sirs("b * lag(I, 1)", "I -> R after Erlang(mean=4, shape=3) speed 1 / (1 + I)"), "I", "endemic")
    assert (found.mean, found.sd) == pytest.approx(np.array([4, 4 / math.sqrt(3)]) * (1 + found.state["I"]))


@pytest.mark.parametrize("force", ["lag(I, 1)", "weighted(I, f)"])
def test_an_invasion_is_the_start_of_a_small_outbreak(force):
    flows = f"S -> I per capita {force}", "I -> R after Erlang(mean=4, shape=2) speed 2 / (1 + I)"
    bystander = "A -> after Fixed(8)", f"A -> per capita {force}"
    profile = "define:\n f(x) = 2 * x * exp(-x / 2)"
    m = model("S, I, R, A", "I", "k = 1", "S = 1; I = 1e-9", *flows, *bystander, more=profile)
    linear, full = (np.array(cohort(m, "A", x, at=[3, 7]).table["hazard"]) for x in ("invasion", [0]))
    assert linear == pytest.approx(full, rel=1e-4, abs=0)
