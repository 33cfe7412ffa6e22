"""Exports run in libRoadRunner as the model does here, and come back as they left."""

import math
import re
import sys

import numpy as np
import pandas as pd
import pytest

import sojourn

libsbml = pytest.importorskip("libsbml")

SIR = """compartments: S, I, R
infected: I
parameters:
  beta = 0.4 in [0.1, 1]
  gamma = 1 / 7
  N = 1000
initial:
  S = N - I
  I = 5
flows:
  infection: S -> I  per capita beta * I / N
  recovery:  I -> R  per capita gamma
"""
MODELS = {
    "split": SIR + "  I -> R (0.9) or (0.1)  total 0.02 * I\n  -> S  total 3\n",
    "switches": SIR.replace("beta * I", "beta * (1 - 0.5 * during(10, 30)) * (1 + 0.1 * (mod(t - 20, 7) < 2)) * I"),
    "functions": SIR + "  I -> R  per capita f'(I) + 1e-3 * rate(infection)\ndefine:\n  f(x) = gamma * log(1 + x)\n",
    "pulses": SIR + "  S -> R  at 10.5, 20.5 move 0.2 * S\n  S -> I  at 20.5 move 0.1 * S\n",
    "periodic": SIR + "  S -> R  every 7 from 3.5 move 0.05 * S\n  S -> I  at 10.5, 1 / gamma + 0.25 move 0.1 * S\n",
    "latch": SIR.replace("beta * I", "beta * (1 - 0.9 * latch(I > 60, I < 25)) * I"),
    "when": SIR + "  S -> R  when I > 60 move 0.3 * S\n  I -> R  when I > 60 move 0.5 * I\n",
    "when together": SIR
    + "  S -> R  when I > 2 move 0.1 * S\n  S -> I  when R < 1 move 0.01 * S\n  S -> R  at 0, 9.5 move 0.05 * S\n",
    "speed": SIR.replace("per capita gamma", "after Erlang(mean=7, shape=3) speed 1 / (1 + I / 300)"),
    "cumulative": SIR.replace("beta * I", "beta * exp(-cumulative(to_I) / 500) * I") + "  -> I  at 5.5 move 10\n",
    "erlang": SIR.replace("per capita gamma", "after Erlang(mean=7, shape=3)")
    + "  -> I  total 1\n  S, I ->  per capita 0.01\n",
    "counted stages": SIR.replace("per capita gamma", "after Gamma(shape=2, rate=0.3)")
    + "  -> I  total 1\n  R -> S  per capita 1e-4 * cumulative(to_I)\n",
    "doses": SIR + "  S -> R  total up to 25\n",
    "emptying": SIR.replace("per capita gamma", "per capita 5 / sqrt(I)"),
    "series": SIR.replace("beta * I", 'beta * series("m.csv", "m", hold) * series("m.csv", "m", steps, hold) * I'),
    "equations": "parameters:\n  ω = 0.3\n  time = 2\ninitial:\n  x = time\nequations:\n  x' = ω * y\n  y' = -ω * x\n",
    "strata": """strata:
  age = child, "65+"
compartments: S[age], I[age]
parameters:
  C[age, age] = [[3, 1], [2, 4]]
initial:
  S[a] = 100
  I[child] = 1
flows:
  infection: S[a] -> I[a]  per capita 1e-3 * sum(b in age, C[a, b] * I[b])
  I[a] -> S[a]  per capita 0.1
""",
}
TIMES = np.arange(61.0)


def model_of(key):
    files = {"m.csv": pd.DataFrame({"t": [0, 10, 25, 40], "m": [1, 0.6, 1.2, 0.8]})}
    return sojourn.parse(MODELS[key], files=files) if key in MODELS else sojourn.load(key)


def without_annotation(text):
    return re.sub(r"<annotation>.*</annotation>", "", text, flags=re.DOTALL)


def reloaded(text, folder):
    (folder / "m.xml").write_text(text, encoding="utf-8")
    return sojourn.load(folder / "m.xml")


def identifiers(model):
    return [re.sub(r"\W+", "_", key.removesuffix("]")) for key in model.compartments]


@pytest.mark.parametrize("key", [*MODELS, "beds", "rewiring"])
def test_libroadrunner_gives_the_same_run(key):
    roadrunner = pytest.importorskip("roadrunner")
    model = model_of(key)
    runner = roadrunner.RoadRunner(sojourn.convert(model, to="sbml").text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-12
    theirs = np.array(runner.simulate(times=TIMES, selections=identifiers(model)))
    ours = sojourn.solve(model, at=TIMES).table[list(model.compartments)].to_numpy()
    assert theirs == pytest.approx(ours, rel=1e-6, abs=1e-6)


def test_a_derived_parameter_follows_in_libroadrunner():
    roadrunner = pytest.importorskip("roadrunner")
    model = sojourn.parse(SIR.replace("0.4 in [0.1, 1]", "R0 * gamma\n  R0 = 2"))
    runner = roadrunner.RoadRunner(sojourn.convert(model, to="sbml").text)
    runner["R0"] = 3.5
    assert runner["beta"] == pytest.approx(0.5)


@pytest.mark.parametrize("key", [*MODELS, "beds", "rewiring"])
def test_exports_are_valid(key):
    document = libsbml.readSBMLFromString(sojourn.convert(model_of(key), to="sbml").text)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    assert [x.getMessage() for x in map(document.getError, range(document.getNumErrors())) if x.isError()] == []


@pytest.mark.parametrize(
    "key", ["split", "switches", "functions", "pulses", "periodic", "erlang", "series", "equations", "strata"]
)
def test_the_sbml_alone_gives_the_same_run(key, tmp_path):
    model = model_of(key)
    back = reloaded(without_annotation(sojourn.convert(model, to="sbml").text), tmp_path)
    added = {f"c{k}": key for k, key in enumerate(identifiers(model))}
    theirs = sojourn.solve(back, at=TIMES, add=added).table[list(added)].to_numpy()
    assert theirs == pytest.approx(sojourn.solve(model, at=TIMES).table[list(model.compartments)].to_numpy(), rel=2e-6)


@pytest.mark.parametrize("key", [*(key for key in MODELS if key != "series"), "beds", "rewiring", "boarding-school"])
def test_a_round_trip_loses_nothing(key, tmp_path):
    model = model_of(key)
    back = reloaded(sojourn.convert(model, to="sbml").text, tmp_path)
    assert (back, back.text) == (model, model.text)


def test_an_edit_to_the_sbml_wins_over_the_annotation(tmp_path):
    text = sojourn.convert(sojourn.parse(SIR), to="sbml").text
    back = reloaded(text.replace('value="0.4"', 'value="0.5"'), tmp_path)
    result = sojourn.r0(back)
    assert result.r0 == pytest.approx(3.5, rel=1e-2)
    assert "W851" in [notice.code for notice in result.warnings]
    assert "in [0.1, 1]" in back.text
    assert sojourn.cohort(back, "I", enter=[0]).to_dict()["cohorts"][0]["mean"] == pytest.approx(7)


def test_an_edit_may_leave_a_range(tmp_path):
    text = sojourn.convert(sojourn.parse(SIR), to="sbml").text
    assert reloaded(text.replace('value="0.4"', 'value="5"'), tmp_path).parameters["beta"] == 5


def test_text_stays_text(tmp_path):
    title = '<script>&amp; &#0; "é" 100%41 ]]> \x07'
    model = sojourn.parse(f"# {title}\n" + SIR.replace("N = 1000", "N = 1000  # </model>\t&"))
    text = sojourn.convert(model, to="sbml").text
    assert "<script>" not in text
    assert reloaded(text, tmp_path).text == model.text


def test_settings_are_exported(cli, tmp_path):
    assert cli("convert sir m.xml --set beta=0.77 --infected I,R").status == 0
    back = sojourn.load(tmp_path / "m.xml")
    assert back.parameters["beta"] == 0.77 and "infected: I, R" in back.text


@pytest.mark.parametrize(
    ("rate", "named"),
    [
        ("after Weibull(mean=7, sd=2)", "after Weibull"),
        ("after Gamma(shape=2.5, rate=1)", "after Gamma"),
        ("per capita hazard(Gamma(mean=7, sd=2), t)", "hazard"),
        ("per capita lag(I, Gamma(mean=7, sd=2))", "`lag` by a distribution"),
        ("per capita lambertw(I, 0)", "lambertw"),
    ],
)
def test_what_sbml_lacks_is_refused_by_name(rate, named, cli, tmp_path):
    (tmp_path / "m.epi").write_text(SIR.replace("per capita gamma", rate))
    error = cli("convert m.epi m.xml --json").json["error"]
    assert (error["code"], error["line"]) == ("E853", 12) and named in error["message"]
    assert not (tmp_path / "m.xml").exists()


def test_the_input_is_not_overwritten(cli):
    cli("convert sir m.xml")
    assert cli("convert m.xml m.xml --json").json["error"]["code"] == "E406"


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(sojourn.InputError, match=r"sojourn\[sbml\]"):
        sojourn.convert("sir", to="sbml")


def test_infected_means_the_same_to_every_verb(cli, tmp_path):
    (tmp_path / "m.epi").write_text(SIR.replace("infected: I\n", ""))
    cli("convert m.epi named.epi --infected I")
    assert cli("r0 m.epi --infected I --json").json["r0"] == cli("r0 named.epi --json").json["r0"]
    assert cli("equilibria beds --infected J --json").json["error"]["code"] == "E605"
    assert math.isclose(cli("r0 rewiring --infected I --json").json["r0"], cli("r0 rewiring --json").json["r0"])
