"""`walk` and `weekday` in the language, and in the verbs that do not fit them."""

from math import exp
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models import codes, column, failure, near, tank
from stratified import both_ways

import sojourn

WALK = "walk(start=0.1, sd=0.3, every=2, path=[2, 0.5])"


def draining(rate, more=""):
    return tank(f"A -> B per capita {rate}", more=more)


def test_a_walk_steps_and_is_then_level():
    model = draining("w", f"define:\n w = {WALK}")
    assert column(model, "x", [0, 1.9, 2, 4, 50], add={"x": "w"}) == near([0.1, 0.1, 0.2, 0.05, 0.05])
    assert column(model, "A", [3, 10]) == near([1000 * exp(-0.4), 1000 * exp(-0.9)])
    assert column(draining(WALK), "A", [10]) == column(model, "A", [10])
    assert column(draining("walk(start=0.1, sd=1, every=1)"), "A", [10]) == near([1000 / np.e])


def test_steps_that_are_no_binary_fractions_turn_on_time():
    model = draining("w", "define:\n w = walk(start=1, sd=0.1, every=0.1, path=[2, 3, 4, 5, 6, 7, 8])")
    assert column(model, "x", [0.3, 0.6, 0.7], add={"x": "w"}) == [4, 7, 8]


@pytest.mark.parametrize("unit, day", [("days", 1), ("weeks", 1 / 7), ("hours", 24)])
def test_the_days_of_the_week_have_mean_1(unit, day):
    model = draining("0", f"time: {unit}\ndefine:\n w = weekday(sd=1, effects=[1, 2, 3, 4, 5, 6, 7])")
    assert column(model, "x", day * np.arange(9), add={"x": "w"}) == near(np.array([1, 2, 3, 4, 5, 6, 7, 1, 2]) / 4)


def test_a_model_keeps_its_own_walk():
    own = draining("walk(weekday)", "parameters:\n weekday = 0.2\ndefine:\n walk(x) = x / 2")
    assert column(own, "A", [10]) == near([1000 / np.e])
    both = draining("walk * walk(start=1, sd=1, every=1, path=[2])", "parameters:\n walk = 0.1")
    assert column(both, "A", [2]) == near([1000 * exp(-0.3)])


@pytest.mark.parametrize(
    "rate, more, code, words",
    [
        ("walk(1, 0.1, 7)", "", "E205", "by name"),
        ("walk(start=1, sd=0.1)", "", "E205", "every"),
        ("walk(start=1, sd=0.1, every=0)", "", "E211", "`every`"),
        ("walk(start=1, sd=-1, every=1)", "", "E211", "`sd`"),
        ("walk(start=1, sd=1, every=1, path=[1, 0])", "", "E211", "`path`"),
        ("walk(start=A, sd=1, every=1)", "", "E206", "compartment `A`"),
        ("weekday(sd=1, effects=[1, 2])", "", "E214", "seven"),
        ("k", "parameters:\n k = walk(start=1, sd=1, every=1)", "E206", "a parameter"),
        ("k", "parameters:\n k = w\ndefine:\n w = walk(start=1, sd=1, every=1)", "E206", "the time"),
        ("f(1)", "define:\n f(x) = walk(start=x, sd=1, every=1)", "E206", "argument"),
        ("sum(a in age, weekday(sd=1))", "strata:\n age = 1..2", "E206", "a sum"),
        ("w[1]", "strata:\n age = 1..2\ndefine:\n w[age] = 2 * weekday(sd=1)", "E208", "one each"),
    ],
)
def test_what_is_refused(rate, more, code, words):
    error = failure(draining, rate, more)
    assert error.code == code and words in error.message and error.span.line


def test_an_option_cannot_bring_a_path_of_its_own():
    model = draining("k", "parameters:\n k = 1")
    assert failure(sojourn.solve, model, at=[1], add={"x": WALK}).code == "E206"
    assert failure(sojourn.scenarios, model, scenario={"a": {"k": WALK}}, until=1).code == "E206"


def test_the_text_and_sbml_keep_the_path(tmp_path):
    pytest.importorskip("libsbml")
    model = draining(f"{WALK} * weekday(sd=1, effects=[1, 2, 3, 4, 5, 6, 7])", "parameters:\n k = 1").set(k=2)
    sbml = sojourn.convert(model, to="sbml").text
    (tmp_path / "m.xml").write_text(sbml[: sbml.index("<annotation")] + sbml[sbml.index("</annotation>") + 13 :])
    exact = 1000 * exp(-(0.1 * 3 + 0.2 * 7 + 0.05 * (18 + 3)) / 4)
    for other in (sojourn.parse(model.text), tmp_path / "m.xml"):
        assert column(other, "A", [9]) == near([exact])


def test_random_runs_draw_on_from_the_last_step():
    model = draining("0", f"define:\n w = {WALK}\n day = weekday(sd=0.5)")
    added = {"x": "log(w)", "week": "day"}
    found = sojourn.simulate(model, at=[3, 5, 6, 12], add=added, runs=4000, seed=0)
    assert found.mean["x"].tolist() == near(np.log([0.2, 0.05, 0.05, 0.05]), abs=0.03)
    assert found.sd["x"].tolist() == near([0, 0, 0.3, 0.6], 0.04, 1e-9)
    days = sojourn.simulate(model, at=range(7), add=added, runs=3, seed=0, each=True).table
    assert days.groupby("run")["week"].mean().tolist() == near([1] * 3) and days["week"].std() > 0.2


def test_random_runs_follow_the_path_exactly():
    found = sojourn.simulate(draining(WALK), at=[3, 5.9], runs=6000, seed=0)
    share = np.exp([-0.4, -0.695])
    assert found.mean["A"].tolist() == near(1000 * share, abs=1.2)
    assert found.sd["A"].tolist() == near(np.sqrt(1000 * share * (1 - share)), 0.05)


def test_each_stratum_has_its_own_walk(monkeypatch):
    text = "strata:\n age = 1..3\ncompartments: A[age]\ninitial:\n A[a] = 10000\nflows:\n A[a] -> per capita {}\n"
    model = sojourn.parse(text.format("walk(start=0.1, sd=1, every=1)").replace("1..3", "1..70"))
    runs = sojourn.simulate(model.set({"A[a]": 100}), at=[3], runs=200, seed=0, each=True).table
    assert abs(runs["A[1]"].corr(runs["A[2]"])) < 0.2
    for model in both_ways(text.format("w\ndefine:\n w = walk(start=0.1, sd=1, every=1)"), monkeypatch):
        runs = sojourn.simulate(model, at=[3], runs=200, seed=0, each=True).table
        assert runs["A[1]"].corr(runs["A[2]"]) > 0.99


DRAWS = pd.DataFrame({"s": [0.0, 0.0], "w@2": [2.0, 1], "w@4": [0.5, 3]})
UNFITTED = "parameters:\n s = 1\ndefine:\n w = walk(start=0.1, sd=s, every=2)"


def test_draws_give_a_path_to_each_verb():
    model, exact = draining("w", UNFITTED), 1000 * np.exp([-0.9, -2.2])
    swept = sojourn.sweep(model, table=DRAWS, at=[10])
    assert swept.table["A"].tolist() == near(exact) and not swept.warnings
    runs = sojourn.simulate(model, table=DRAWS, until=10, of="final(A)", runs=400, seed=0).table
    assert runs.groupby("row")["final(A)"].mean().tolist() == near(exact, abs=2.5)
    found = sojourn.scenarios(model, draws=DRAWS, scenario={"half": {"w": "w / 2"}}, until=10, of="final(A)")
    assert found.outcomes["final(A)"]["half"]["median"] == near(np.mean(np.sqrt(1000 * exact)))
    assert "W914" in codes(found) and "t = 4" in str(found)
    assert codes(sojourn.sweep(model.set(w=0.1), table=DRAWS, at=[10]))[0] == "W511"


def test_random_scenarios_share_their_paths():
    scenario = {"same": {"w": "w * 1"}, "double": {"w": "2 * w"}}
    found = sojourn.scenarios(draining("0", UNFITTED), scenario=scenario, until=9, of="final(log(w))", runs=200, seed=0)
    outcomes = found.outcomes["final(log(w))"]
    assert np.ptp(outcomes["baseline"]["interval"]) == near(2 * 1.96 * 2, 0.15)
    assert outcomes["double"]["difference"]["interval"] == near([np.log(2)] * 2) and "W914" not in codes(found)


@pytest.mark.parametrize(
    "more, words",
    [
        (UNFITTED.replace("every=2", "every=1"), "not `w@1`"),
        (UNFITTED.replace("every=2", "every=2, path=[1, 1, 1]"), "not `w@6`"),
        ("parameters:\n s = 1\ndefine:\n w = s", "no walk `w`"),
    ],
)
def test_draws_from_another_model(more, words):
    error = failure(sojourn.sweep, draining("w", more), table=DRAWS, at=[10])
    assert error.code == "E204" and words in error.message


def test_r0_at_a_time_has_the_step_as_a_number(cli):
    flows = f"S -> I per capita I * {WALK}\n I -> per capita 0.1"
    Path("m.epi").write_text(f"compartments: S, I\ninfected: I\ninitial:\n S = 1\nflows:\n {flows}")
    found = cli("r0 m.epi --at 3 --json").json
    assert found["r0"] == near(2) and "pick" not in found["formula"]
    assert cli("r0 m.epi --json").json["error"]["code"] == "E600"


def test_draws_far_from_a_fitted_path_are_of_another_fit():
    model = draining("w", f"define:\n w = {WALK}")
    draws = pd.DataFrame([2, 0.5] * np.random.default_rng(0).lognormal(0, 0.1, (50, 2)), columns=["w@2", "w@4"])
    assert not sojourn.sweep(model, table=draws, at=[5]).warnings
    assert codes(sojourn.sweep(model, table=draws * [1, 4], at=[5])) == ["W918"]


def test_an_added_column_may_be_one_for_each_label(monkeypatch):
    text = "strata:\n g = pp, qq\n h = xx, yz\ncompartments: A[g, h]\nparameters:\n n[g] = [1, 2]\n"
    text += "initial:\n A[a, b] = n[a]\nflows:\n A[a, b] -> per capita 0"
    for model in both_ways(text, monkeypatch):
        table = sojourn.solve(model, at=[1], add={"twice[a,b]": "2 * A[a, b]", "all[a]": "sum(b in h, A[a, b])"}).table
        assert [table[key][0] for key in ("twice[pp,xx]", "twice[qq,yz]", "all[qq]")] == [2, 4, 4]


def test_scenarios_by_leaps_share_their_noise():
    model = draining("k * noise(0.5)", "parameters:\n k = 0.1")
    scenario = {"same": "k=1*k", "late": "k=k*if(t>=5, 0, 1)"}
    asked = {"scenario": scenario, "until": 10, "of": ["final(A)", "value(A, 5)"], "seed": 0}
    found = sojourn.scenarios(model, runs=4000, leap=0.25, **asked).outcomes
    assert found["final(A)"]["late"]["mean"] == near(1000 * 1.025**-20, abs=6)
    for outcome in (found["final(A)"]["same"], found["value(A, 5)"]["late"]):
        assert outcome["difference"]["interval"] == (0, 0)
    assert failure(sojourn.scenarios, model, leap=0.25, **asked).code == "E302"
