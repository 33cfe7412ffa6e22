"""`when` in the pair equations, against the same pulses at planned times."""

import pytest
from models import column, failure, near
from scipy import optimize

import sojourn

HEAD = """compartments: S, I, R\ninitial:\nS = 990\nI = 10\nnetwork:\ndegree ~ Poisson(6)\nflows:
S -> I per I contact 0.1\nI -> R per capita 0.2\n"""


def model(first, second):
    return sojourn.parse(f"{HEAD}S -> R {first} move S / 3\nI -> R {second} move I / 4")


@pytest.fixture(scope="module")
def crossing():
    return optimize.brentq(lambda t: column(sojourn.parse(HEAD), "R", [t])[0] - 50, 1, 20, xtol=1e-10)


@pytest.mark.parametrize(
    ("first", "second", "times"),
    [
        ("when R > 50", "when R > 50", ("{}", "{}")),
        ("when R > 50", "when not R <= 50", ("{}", "{}")),
        ("when R > 50", "when t > 12", ("{}", "12")),
        ("when R > 50", "at 12", ("{}", "12")),
        ("when S > 5", "when I + R > 5", ("0", "0")),
        ("when t > 3", "when R > 200 and t < 3.1", ("3", "3.000000001")),
        ("at 3", "when R > 200", ("3", "3.000000001")),
    ],
)
def test_a_trigger_moves_the_links_as_a_planned_pulse_does(first, second, times, crossing):
    expected = column(model(*(f"at {time.format(crossing)}" for time in times)), "I", [25])
    triggered = model(first, second)
    assert column(triggered, "I", [25]) == near(expected, 5e-6)
    assert column(sojourn.parse(sojourn.pairs(triggered).model), "I", [25]) == near(expected, 5e-6)


@pytest.mark.parametrize(("first", "second"), [("when S > 5", "at 0"), ("when t > 3", "at 3")])
def test_a_trigger_that_may_meet_a_planned_pulse_is_refused(first, second):
    assert failure(sojourn.solve, model(first, second), at=5).code == "E356"
