"""Events that the state triggers, that repeat or that wait, and `delay`, against closed forms."""

import math
import re

import numpy as np
import pytest

import sojourn

pytest.importorskip("libsbml")
from sbml_samples import sbml

DECAY = {"species": {"A": 100}, "parameters": {"k": math.log(2), "x": 0, "y": 0}, "reactions": [("A ->", "k * A")]}
EARLY = {"early": True}


@pytest.fixture
def run(tmp_path):
    def solved(times, key, **parts):
        (tmp_path / "m.xml").write_text(sbml(**DECAY | parts), encoding="utf-8")
        solved.model = sojourn.load(tmp_path / "m.xml")
        return sojourn.solve(solved.model, at=times, add={"asked": key}).table["asked"].tolist()

    return solved


def test_a_refill_repeats(run):
    times = np.array([1, 2.5, 7.25])
    assert run(times, "A", events=[("A < 25", {"A": "100"})]) == pytest.approx(100 * 2 ** -(times % 2), rel=1e-6)
    assert run.model.compartments == ("A",)


def test_a_lockdown_between_two_thresholds_needs_no_queue(run):
    events = [("A < 25", {"k": "-ln(2)"}), ("A > 200", {"k": "ln(2)"})]
    parts = {"reactions": [], "rules": {"A'": "-k * A"}, "events": events}
    assert run([3, 6, 9], "A", **parts) == pytest.approx([50, 100, 50], rel=1e-6)
    assert run.model.compartments == ("A", "k")


@pytest.mark.parametrize(("options", "kept"), [({}, 12.5), (EARLY, 50)])
def test_a_delayed_event_reads_the_state_when_it_is_told_to(run, options, kept):
    assert run([2.9, 3.1], "x", events=[("A < 50", {"x": "A"}, "2", options)]) == pytest.approx([0, kept], rel=1e-6)


@pytest.mark.parametrize(("persistent", "count"), [(True, 2), (False, 0)])
def test_an_event_may_be_called_off(run, persistent, count):
    event = ("sin(time) > 0.5", {"x": "x + 1"}, "3", {"persistent": persistent})
    assert run([12], "x", events=[event]) == [count]


def test_an_event_waits_several_times_with_its_own_values(run):
    event = ("sin(2 * pi * time) > 0.5", {"x": "time"}, "3.5", EARLY)
    assert run([3.5, 4, 7], "x", events=[event]) == pytest.approx([0, 1 / 12, 3 + 1 / 12], rel=1e-6)


def test_a_full_queue_stops_the_run(run):
    with pytest.raises(sojourn.RunError, match="waits_at_most_6_times"):
        run([20], "x", events=[("sin(2 * pi * time) > 0.5", {"x": "time"}, "9", EARLY)])


@pytest.mark.parametrize(("first", "result"), [("2", 3), ("0", 1)])
def test_priorities_order_events(run, first, result):
    events = [("A < 50", {"x": "x + 1"}, {"priority": first}), ("A < 50", {"x": "3 * x"}, {"priority": "1"})]
    assert run([2], "x", events=events) == [result]


def test_equal_priorities_give_no_result(run):
    events = [("time >= 1", {"x": "1"}, {"priority": "1"}), ("2 * time >= 2", {"x": "2"}, {"priority": "1"})]
    with pytest.raises(sojourn.RunError, match="no_equal_in_priority"):
        run([2], "x", events=events)


def test_an_order_that_the_file_leaves_open_is_named(run):
    assert run([2], "x", events=[("time >= 1", {"x": "1"}), ("time >= 1", {"x": "2"})]) == [2]
    assert "file's order" in sojourn.check(run.model).warnings[0].message


@pytest.mark.parametrize(
    ("trigger", "values"), [("time > 1", [0, 50]), ("time >= 1", [50, 50]), ("time == 1", [50, 50])]
)
def test_the_row_at_the_time_of_an_event(run, trigger, values):
    assert run([1, 2], "x", events=[(trigger, {"x": "A"})]) == pytest.approx(values, rel=1e-6)


@pytest.mark.parametrize(("true_before", "count"), [(True, 0), (False, 1)])
def test_a_trigger_that_is_true_at_the_start(run, true_before, count):
    assert run([0, 1], "x", events=[("A > 1", {"x": "x + 1"}, {"true_before": true_before})]) == [count, count]


def test_delay_reads_initial_values_and_follows_rules_before_the_start(run):
    found = run([1, 3], "x", rules={"y": "time", "x": "delay(A + y, 2)"})
    assert found == pytest.approx([100 - 1, 50 + 1], rel=1e-6)


def test_a_lag_comes_back_from_the_sbml_alone(tmp_path):
    """x' = -x(t - 1) is solved by steps: 1 - t, and then 1 - t + (t - 1)^2 / 2."""
    text = sojourn.convert(sojourn.parse("initial:\n  x = 1\nequations:\n  x' = -lag(x, 1)\n"), to="sbml").text
    (tmp_path / "m.xml").write_text(re.sub(r"<annotation>.*</annotation>", "", text, flags=re.DOTALL))
    table = sojourn.solve(sojourn.load(tmp_path / "m.xml"), at=[0.5, 2]).table
    assert table["x"].tolist() == pytest.approx([0.5, -0.5], rel=1e-6)
