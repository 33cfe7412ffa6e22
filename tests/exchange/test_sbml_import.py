"""SBML from other programs, against closed forms."""

import math
from pathlib import Path

import pytest

import sojourn

pytest.importorskip("libsbml")
from sbml_samples import sbml

DECAY = {"species": {"A": 100, "B": 0}, "parameters": {"k": 0.1}, "reactions": [("A -> B", "k * A")]}
SIR = {
    "species": {"S": 999, "I": 1, "R": 0},
    "parameters": {"beta": 0.0003, "gamma": 0.1},
    "reactions": [("S + I <-> I + I", "beta * S * I"), ("I -> R", "gamma * I")],
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(base=None, text=None, infected=(), **parts):
    Path("m.xml").write_text(text or sbml(**{**(base or {}), **parts}), encoding="utf-8")
    return sojourn.load("m.xml", infected=infected)


def at(model, time, key):
    return sojourn.solve(model, at=[time], add={"asked": key}).table["asked"][0]


def near(value):
    return pytest.approx(value, rel=1e-6)


def test_reactions_become_flows_for_r0_and_cohort():
    model = load(SIR, infected="I")
    assert "S -> I per capita beta * I" in " ".join(model.text.split())
    assert sojourn.r0(model).r0 == pytest.approx(3, rel=2e-3)
    assert sojourn.cohort(model, "I", enter=[0]).to_dict()["cohorts"][0]["mean"] == near(10)


def test_a_tally_keeps_the_flow_and_bars_random_runs():
    reactions = [("S + I -> I + I + cases", "beta * S * I"), SIR["reactions"][1]]
    model = load(SIR, species=SIR["species"] | {"cases": 0}, reactions=reactions, infected="I")
    assert at(model, 30, "cases + S") == near(999)
    assert sojourn.r0(model).r0 == pytest.approx(3, rel=2e-3)
    assert sojourn.cohort(model, "I", enter=[0]).to_dict()["cohorts"][0]["mean"] == near(10)
    with pytest.raises(sojourn.InputError):
        sojourn.simulate(model, until=5)


def test_a_reaction_of_two_becomes_equations():
    model = load(DECAY, reactions=[("A + A -> B", "k * A^2")])
    assert at(model, 2, "A") == near(100 / (1 + 2 * 0.1 * 100 * 2))
    with pytest.raises(sojourn.InputError):
        sojourn.simulate(model, until=5)


def test_a_reversible_reaction_is_two_flows():
    model = load(DECAY, reactions=[("A <-> B", "k * (A - 3 * B)")])
    assert at(model, 4, "B") == near(25 * (1 - math.exp(-0.4 * 4)))
    assert sojourn.check(model).to_dict()["flows"] == ["r1", "r1_back"]


def test_concentrations_become_amounts():
    model = load(DECAY, reactions=[("A -> B", "town * k * A")], size=5, amounts=False)
    assert at(model, 3, "A") == near(500 * math.exp(-0.3))
    assert "per capita k\n" in model.text
    assert [notice.code for notice in sojourn.check(model.set(k=1)).warnings] == ["W854"]


def test_functions_rules_and_initial_assignments():
    model = load(
        DECAY,
        parameters={"k": 0.1, "total": 0, "t": 0, "x": 0},
        functions={"twice": "lambda(k, 2 * k)"},
        starts={"total": "A + 1", "B": "twice(total)"},
        rules={"t": "piecewise(1, time < 2, 3)", "x'": "-t"},
    )
    assert at(model, 5, "x") == near(-11)
    assert at(model.set(A_0=50), 5, "A + B") == near(50 + 102)


def test_a_long_piecewise():
    pieces = ", ".join(f"{k}, time < {k}" for k in range(1, 301))
    model = load(DECAY, parameters={"k": 0, "day": 0}, rules={"day": f"piecewise({pieces}, -1)"})
    assert [at(model, time, "day") for time in (0.5, 150, 299.5, 300)] == [1, 151, 300, -1]


def test_events_on_parameters_follow_each_other():
    events = [("time >= 6", {"k": "k / 4"}), ("start <= time", {"k": "2 * k"}, "1")]
    model = load(DECAY, parameters={"k": 0.1, "start": 1}, events=events)
    assert at(model, 10, "A") == near(100 * math.exp(-(0.2 + 0.8 + 0.2)))
    assert at(model.set(start=3), 10, "A") == near(100 * math.exp(-(0.4 + 0.4 + 0.2)))
    assert at(model.set(start=0), 10, "A") == near(100 * math.exp(-(0.6 + 0.1)))  # true from before the start
    with pytest.raises(sojourn.RunError):
        at(model.set(start=8), 10, "A")


@pytest.mark.parametrize(("sign", "then"), [(">=", 70), (">", 100)])
def test_an_event_that_moves_people_is_one_pulse(sign, then):
    model = load(
        DECAY, parameters={"k": 0, "p": 0.3}, events=[(f"time {sign} 5", {"A": "A * (1 - p)", "B": "B + p * A"})]
    )
    assert [at(model, time, "A") for time in (5, 6)] == near([then, 70])
    assert len(sojourn.check(model).to_dict()["flows"]) == 2


@pytest.mark.parametrize("value", [10, 500])
def test_an_event_sets_a_species_up_or_down(value):
    assert at(load(DECAY, events=[("time >= 5", {"A": str(value)})]), 7, "A") == near(value * math.exp(-0.2))


@pytest.mark.parametrize(
    ("parts", "named"),
    [
        ({"rules": {"": "k - 1"}}, "algebraic rule"),
        ({"reactions": [("A -> B", "delay(A, B)")]}, "`delay` whose time is not constant"),
        ({"reactions": [("A -> B", "delay(k, 1)")], "starts": {"k": "1 + time"}}, "reads the time"),
        ({"rules": {"k": "delay(k, 1)"}}, "its own past"),
        ({"reactions": [("A -> B", "arctan(A)")]}, "`arctan`"),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(parts, named):
    with pytest.raises(sojourn.InputError) as caught:
        load(DECAY, **parts)
    assert caught.value.code == "E852" and named in caught.value.cause and caught.value.span.line


@pytest.mark.parametrize(
    "text",
    [
        "<html/>",
        "A,B\n1,2\n",
        sbml(**DECAY)[:400],
        sbml(**DECAY).replace("<ci> k </ci>", "<ci> kk </ci>"),
        sbml(**DECAY).replace(' value="0.1"', ""),
        sbml(**DECAY).replace("listOfReactions", "listOfReaction"),
        sbml(**DECAY, rules={"k": "2 * k"}),
        sbml(**DECAY, rules={"A": "1"}),
        sbml(**DECAY, functions={"f": "lambda(x, f(x))"}, starts={"k": "f(1)"}),
    ],
    ids=range(9),
)
def test_a_broken_file_gets_a_coded_error(text):
    with pytest.raises(sojourn.InputError) as caught:
        load(text=text)
    assert (caught.value.code, caught.value.span.file) == ("E851", "m.xml")


def test_entities_are_never_read():
    Path("other.txt").write_text("k")
    head, body = sbml(**DECAY).replace("<ci> k </ci>", "<ci>&other;</ci>").split("\n", 1)
    with pytest.raises(sojourn.InputError, match="DOCTYPE"):
        load(text=f'{head}<!DOCTYPE sbml [<!ENTITY other SYSTEM "other.txt">]>{body}')


def test_sizes_up_to_the_limits_are_read_and_others_refused():
    def with_rate(formula):
        return sbml(**DECAY).replace("<ci> k </ci>", formula)

    assert load(text=with_rate("<apply><minus/>" * 980 + "<ci>k</ci>" + "</apply>" * 980)).compartments
    assert load(text=with_rate("<apply><plus/>" + "<ci>k</ci>" * 9999 + "</apply>")).compartments
    for formula in (
        "<apply><minus/>" * 5000 + "<ci>k</ci>" + "</apply>" * 5000,
        f"<apply><plus/>{'<pi/>' * 20000}</apply>",
    ):
        with pytest.raises(sojourn.InputError, match="the limit is"):
            load(text=with_rate(formula))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_usual_encoding(encoding):
    text = sbml(**DECAY).replace("<model", '<model name="Décès"').replace("\n", "\r\n")
    Path("M.XML").write_bytes(text.encode(encoding))
    assert sojourn.load("M.XML").text.startswith("# Décès")


@pytest.mark.parametrize("delay", ["0", "wait"])
def test_an_event_with_a_delay_of_zero(tmp_path, delay):
    text = sbml({"A": 100}, {"wait": 0}, [("A ->", "A")], events=[("time >= 1 && time < 2", {"A": "A / 2"}, delay)])
    text = text.replace('TriggerTime="false"', 'TriggerTime="true"').replace('persistent="true"', 'persistent="false"')
    (tmp_path / "m.xml").write_text(text)
    model = sojourn.load(tmp_path / "m.xml")
    assert sojourn.solve(model, at=[3]).table.A[0] == pytest.approx(50 * math.exp(-3))
    if delay == "wait":
        with pytest.raises(sojourn.Error):
            sojourn.solve(model.set(wait=1), at=[3])


def test_a_species_that_a_rule_defines_has_a_column(tmp_path):
    (tmp_path / "m.xml").write_text(sbml({"A": 100, "B": 0}, {"k": 1}, [("A ->", "A")], {"B": "100 - A", "k": "A"}))
    table = sojourn.solve(tmp_path / "m.xml", at=[1]).table
    assert (list(table), table.B[0]) == (["t", "A", "B"], pytest.approx(100 - 100 / math.e))
    assert list(sojourn.solve(tmp_path / "m.xml", at=[1], add={"B": "B"}).table) == ["t", "A", "B"]
    swept = sojourn.sweep(sojourn.load(tmp_path / "m.xml").set(k=2), vary={"A": [50]}, at=[1]).table
    assert swept.B[0] == pytest.approx(100 - 50 / math.e)
