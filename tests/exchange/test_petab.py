"""PEtab problems, against closed forms."""

import math
import pickle
from pathlib import Path

import pytest
from scipy import stats

import sojourn

pytest.importorskip("libsbml")
from sbml_samples import sbml

INDEX = """format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [m.xml]
  condition_files: [conditions.tsv]
  observable_files: [observables.tsv]
  measurement_files: [measurements.tsv]
"""
TABLES = {
    "parameters": """parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate
fast|log10|0.01|2|0.3|1
slow|log10|0.01|2|0.1|1
gain|lin|||2|0""",
    "conditions": "conditionId|k|A\nnorth|fast|\nsouth|slow|50",
    "observables": """observableId|observableFormula|noiseFormula|observableTransformation
left|observableParameter1_left * A|noiseParameter1_left|
gone|pow(B, 1) + time**2|0.1|log10""",
    "measurements": """observableId|simulationConditionId|time|measurement|observableParameters|noiseParameters
left|north|2|57|1|3
left|north|2|52|1|3
left|north|2|111|gain|5
left|north|0|98|1|4
left|south|4|35|1|2
gone|south|3|20||""",
}


def expected(fast=0.3, slow=0.1, gain=2):
    north, south = 100 * math.exp(-2 * fast), 50 * math.exp(-4 * slow)
    plain = stats.norm.logpdf([57, 52, 111, 98, 35], [north, north, gain * north, 100, south], [3, 3, 5, 4, 2]).sum()
    return plain + stats.lognorm.logpdf(20, 0.1 * math.log(10), scale=50 * (1 - math.exp(-3 * slow)) + 9)


@pytest.fixture
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(old="", new=""):
        Path("m.xml").write_text(sbml({"A": 100, "B": 0}, {"k": 1}, [("A -> B", "k * A")]))
        Path("p.yaml").write_text(INDEX.replace(old, new))
        for key, table in TABLES.items():
            Path(f"{key}.tsv").write_text(table.replace(old, new).replace("|", "\t"))
        return "p.yaml"

    return write


def test_the_likelihood_at_the_nominal_values(problem, cli):
    result = cli(f"fit {problem()} --evaluate --json").json
    assert (result["log_likelihood"], result["observations"]) == (pytest.approx(expected()), 6)
    assert result["warnings"] == []


def test_settings_reach_every_condition(problem):
    model = pickle.loads(pickle.dumps(sojourn.load(problem()).set(slow=0.2, gain=1.5)))
    assert sojourn.fit(model, evaluate=True).log_likelihood == pytest.approx(expected(slow=0.2, gain=1.5))


def test_priors_that_the_likelihood_leaves_out_are_named(problem):
    path = problem("|estimate\n", "|estimate|objectivePriorType|objectivePriorParameters\n")
    table = Path("parameters.tsv")
    table.write_text(table.read_text().replace("0.3\t1\n", "0.3\t1\tnormal\t0.3;0.1\n"))
    result = sojourn.fit(path, evaluate=True)
    assert result.log_likelihood == pytest.approx(expected())
    assert any(x.code == "W856" and "`fast`" in x.message for x in result.warnings)


def test_the_fit_finds_the_maximum(problem):
    from scipy.optimize import minimize

    best = minimize(lambda x: -expected(*x), [0.3, 0.1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    result = sojourn.fit(problem(), seed=0)
    assert [result.estimates[key].value for key in ("fast", "slow")] == pytest.approx(best.x, rel=1e-3)
    assert sojourn.fit(result.model, evaluate=True).log_likelihood == pytest.approx(-best.fun)
    drawn = {y for ax in result.plot().axes for line in ax.lines if line.get_marker() == "o" for y in line.get_ydata()}
    assert {57, 52, 111, 98, 35, 20} <= drawn


def test_a_condition_is_a_model(problem, cli):
    assert cli(f"convert {problem()} south.epi --condition south").status == 0
    assert cli("solve south.epi --at 4 --json").json["table"]["A"] == pytest.approx([50 * math.exp(-0.4)])
    assert [x["code"] for x in cli("solve p.yaml --at 4 --json").json["warnings"]] == ["W855"]
    assert cli("convert p.yaml x.epi --condition sooth --json").json["error"]["code"] == "E855"


@pytest.mark.parametrize(
    ("old", "new", "code", "named"),
    [
        ("format_version: 1", "format_version: 2.0.0", "E852", "version 2"),
        ("format_version: 1", "format_version: !!python/name:os.getcwd", "E854", "YAML"),
        ("south|4", "south|inf", "E852", "steady state"),
        ("noiseParameters\n", "preequilibrationConditionId\n", "E852", "preequilibration"),
        ("south|4", "west|4", "E854", "west"),
        ("|57|", "|many|", "E854", "many"),
        ("3|20", "3|0", "E854", "measurement 0"),
        ("pow(B, 1)", "__import__(B)", "E854", "__import__"),
        ("pow(B, 1)", "C", "E854", "`C`"),
        ("conditionId|k", "conditionId|kk", "E854", "kk"),
        ("|gain|5", "|gain;2|5", "E854", "observableParameter2_left"),
        ("[m.xml]", "[lost.xml]", "E400", "lost.xml"),
    ],
)
def test_a_bad_problem_gets_a_coded_error(problem, old, new, code, named):
    with pytest.raises(sojourn.InputError) as caught:
        sojourn.fit(problem(old, new), evaluate=True)
    assert caught.value.code == code and named in caught.value.cause


@pytest.mark.parametrize(
    "nine",
    [
        "log(512, 2)",
        "log(exp(9))",
        "ln(exp(4)) + log2(4) + log10(1000)",
        "piecewise(1, time < 1, 9, time < 4 && !(time < 2), 5)",
        "piecewise(9, true, 0)",
        "8 - sign(-time) + sign(0)",
        "9 * (cosh(time)^2 - sinh(time)^2)",
        "3 * arcsinh(sinh(time)) * sec(0)",
        "3 * atanh(tanh(time))",
        "max(time, 9) * min(1, abs(-2))",
    ],
)
def test_the_functions_of_petab(problem, nine):
    assert sojourn.fit(problem("time**2", nine), evaluate=True).log_likelihood == pytest.approx(expected())


def test_a_problem_with_no_nominal_values(problem):
    index = problem("gain", "2")
    rows = ["parameterId|parameterScale|lowerBound|upperBound|estimate", "fast|log10|0.09|1|1", "slow|lin|0|0.2|1"]
    Path("parameters.tsv").write_text("\n".join(rows).replace("|", "\t"))
    result = sojourn.fit(index, evaluate=True)
    assert result.log_likelihood == pytest.approx(expected())
    assert "W852" in {notice.code for notice in result.warnings}
