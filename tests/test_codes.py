"""Every error and warning is provoked by some test. Here are those that no test of a feature meets on its way."""

import ast
import re
import sys
from pathlib import Path

import pytest

import sojourn

TESTS = Path(__file__).parent
CODES = {page.stem for page in (Path(sojourn.__file__).parent / "explanations").glob("*.md")}
UNREACHABLE = {"E590"}  # guards against a verb that forgets the pair closure; a user meets E213 first


def decay(*flows, more="", start=100):
    lines = ["compartments: A, B, C", "parameters:", " k = 0.5", "initial:", f" A = {start}", "flows:", *flows, more]
    return {"m.epi": "\n".join(lines)}


def sir(infection="per capita beta * I / 100", recovery="per capita 0.2", more=""):
    head = "compartments: S, I, R\ninfected: I\nparameters:\n beta = 0.5\ninitial:\n S = 99\n I = 1\n"
    return {"m.epi": f"{head}flows:\n S -> I {infection}\n I -> R {recovery}\n{more}"}


def observed(distribution, parameters="a = 1 in [0.1, 10]", values=(3, 5, 4, 6, 2, 4), more=""):
    text = f"equations: x' = 1\nparameters:\n{parameters}\nobserve:\n y ~ {distribution}\n{more}"
    return {"m.epi": text, "d.csv": "t,y\n" + "".join(f"{t},{y}\n" for t, y in enumerate(values, 1))}


def data(text, more=""):
    counted = "compartments: A\nflows:\n arrival: -> A total 3\nobserve:\n y ~ Poisson(new(arrival) + 1)"
    return {"m.epi": f"{counted}\n{more}", "d.csv": text}


def graph(text):
    return sir("per I contact beta", more="network:") | {"g.csv": text}


EQUATIONS = {
    "m.epi": "infected: I\ninitial:\n S = 99\n I = 1\nequations:\n S' = -S * I / 100\n I' = (S / 100 - 0.2) * I"
}
PATCHES = """strata:\n g = 1..30\ncompartments: S[g], I[g]\ninfected: I\ninitial:\n S[a] = 9\n I[a] = 1
flows:\n S[a] -> I[a] per capita I[a] / 10\n I[a] -> S[a] per capita 0.5"""
ON_GRAPH = "simulate m.epi --graph g.csv --set S=2 --at 1 --runs 1"
FIT = "fit m.epi d.csv --seed 0"
READ = f"{FIT} --evaluate"

# fmt: off
# The code, words of its message, the command, and the files that it reads.
ERRORS = [
    ("E215", "Did you mean `sir`", "check sirr", {}),
    ("E216", "`E999`", "explain E999", {}),
    ("E290", "per capita", "solve m.epi --at 1", decay("A -> B total up to 5", "B -> A total up to 5")),
    ("E300", "Did you mean `solve`", "slove sir", {}),
    ("E301", "Did you mean `--until`", "solve sir --untill 9", {}),
    ("E304", "`beta` twice", "solve sir --at 1 --set beta=1 --set beta=2", {}),
    ("E304", "both give `beta`", "sweep sir --vary beta=1,2 --table t.csv --of beta", {"t.csv": "beta\n1\n"}),
    ("E351", "`I`", "solve sir --at 1 --add I=2*S", {}),
    ("E391", "no elasticities", "r0 m.epi --plot p.png", EQUATIONS),
    ("E402", "text", "check m.epi", {"m.epi": "\0\1\2" * 9}),
    ("E410", "quotation mark", READ, data('t,y\n1,"2\n2,3\n')),
    ("E411", "no rows", READ, data("t,y\n")),
    ("E414", "1,234", READ, data("t\ty\n1\t1,234\n2\t2,345\n")),
    ("E415", "2020-02-30", READ, data("date,y\n2020-02-28,2\n2020-02-29,3\n2020-02-30,3\n")),
    ("E416", "from 1 to 2", f"{READ} --between 8,9", data("t,y\n1,2\n2,3\n")),
    ("E417", "--sum", READ, data("t,y\n1,2\n2,3\n1,4\n")),
    ("E418", "--dates dmy", READ, data("date,y\n01/02/2020,2\n02/02/2020,3\n")),
    ("E419", "--between", READ, data("date,y\n2020-02-01,2\n2020-02-02,3\n", "time: days from 2020-02-02")),
    ("E506", "between 0 and 1", "solve m.epi --at 9", decay("A -> B (1 - t / 5) or C (t / 5) per capita 0.01")),
    ("E506", "in run 1", "simulate m.epi --at 99 --runs 1", decay("A -> B (1 - t) or C (t) after Fixed(2)")),
    ("E507", "state_rate", "solve m.epi --at 40", sir(recovery="per capita state_rate(Weibull(mean=8, sd=4), I / 2)")),
    ("E508", "`S`", "sobol sir --vary I=1e9:2e9 --until 1 --of final(I) --samples 16", {}),
    ("E509", "limit of steps", "solve m.epi --at 1e9", {"m.epi": "initial: x = 1\nequations:\n x' = y\n y' = -x"}),
    ("E510", "`x`", "solve m.epi --at 2", {"m.epi": "equations: x' = 1e200 * (t - x)^3 * (t > 1)"}),
    ("E601", "`latch`", "equilibria m.epi", sir("per capita beta * I / 100 * (1 - latch(I > 9, I < 2))")),
    ("E606", "30 compartments", "solve m.epi --at 1 --add r=effective_r()", {"m.epi": PATCHES}),
    ("E607", "--symbolic", "equilibria beds --out e.tex", {}),
    ("E608", "flows:", "solve m.epi --at 1 --of r0()", EQUATIONS),
    ("E701", "`Empirical`", "solve m.epi --at 3",
     decay('A -> B per capita hazard(Empirical("d.csv", "d"), t)') | {"d.csv": "d\n2\n4\n"}),
    ("E701", "`state_rate`", 'solve m.epi --at 1 --add \'h=state_rate(Empirical("d.csv", "d"), 0.5)\'',
     sir() | {"d.csv": "d\n2\n4\n"}),
    ("E802", "degrees", "pairs m.epi", graph("")),
    ("E802", "degrees", "simulate m.epi --at 1", graph("")),
    ("E803", "flows", "simulate m.epi --at 1", EQUATIONS),
    ("E809", "`after`", "simulate m.epi --at 9 --runs 5 --seed 0",
     decay("A -> B per capita hazard(Gamma(mean=5, sd=0.3), 4 + 0.9 * sin(50 * t)^2)")),
    ("E810", "g.csv", ON_GRAPH, graph("<graphml><graph>")),
    ("E811", "-1", ON_GRAPH, graph("source,target,weight\na,b,1\nb,c,-1\n")),
    ("E903", "`f`", FIT, observed("Poisson(f(x, a))", more="define:\n f(u, v) = unknown")),
    ("E904", "--bayes", f"{FIT} --arviz p.nc", observed("Poisson(a)")),
    ("E906", "impossible", FIT, observed("Poisson(a * max(x - 3, 0))")),
]
WARNINGS = [
    ("W206", "starts empty", "check m.epi", decay("A -> B per capita k", start=0)),
    ("W412", "read as shares", f"{FIT} --evaluate", observed("Normal(mean=a, sd=1)", values=["3%", "5%", "4%"])),
    ("W413", "`stage`", READ, data("stage,y\n1,2\n2,3\n")),
    ("W414", "ISO weeks", READ, data("date,y\n2020-W01,2\n2020-W02,3\n")),
    ("W415", "before line 5", READ, data("t,y\n1,2\n2,3\n3,3\n5,3\n6,1\n")),
    ("W416", "no difference", f"{READ} --cumulative y", data("t,y\n1,2\n2,3\n3,\n4,6\n5,9\n")),
    ("W502", "rounding error", "solve m.epi --at 600", decay("A -> B total 1 - exp(-A)")),
    ("W504", "singular", "solve m.epi --at 9", decay("A -> B at 1 move 50", "B -> C after Gamma(mean=1, sd=20)")),
    ("W601", "new infections", "r0 m.epi", EQUATIONS),
    ("W700", "cut off", "check m.epi", decay("A -> B after Pearson(mean=8, sd=4, skewness=0, kurtosis=3)")),
    ("W714", "wide", "sobol m.epi --vary k=0:1 --vary A=0:1 --of exp(9*k*final(B)) --until 1 --samples 16 --seed 0",
     decay("A -> B per capita k")),
    ("W720", "a duration of 0", "durations d.csv --family gamma", {"d.csv": "days\n0\n1.5\n2.5\n4.2\n"}),
    ("W721", "only 4 stays", "durations d.csv --family gamma", {"d.csv": "days\n1\n2\n3\n7\n"}),
    ("W800", "first 8,333 runs", "simulate m.epi --until 999 --step 1 --runs 8400",
     decay("A -> B per capita k", start=1)),
    ("W801", "cut off at 99", "simulate m.epi --at 0.01 --runs 1 --seed 0",
     sir("per I contact beta", more="network:\n degree ~ NegativeBinomial(mean=10, size=0.3)")),
    ("W810", "`c`", ON_GRAPH, graph("source,target\na,b\nb,c\nc,c\n")),
    ("W811", "1 is left out", ON_GRAPH, graph("source,target\na,b\nb,c\na,b\n")),
    ("W812", "two nodes", ON_GRAPH, graph("source,target\nAl,Bo\nBo,al\n")),
    ("W900", "stopped", f"{FIT} --no-intervals",
     observed("Normal(mean=9 - sqrt(2 - a), sd=1)", values=(12, 11, 13))),
    ("W901", "--starts", f"{FIT} --starts 2 --no-intervals",
     observed("Normal(mean=sin(a * x^1.5), sd=0.1)", "a = 1 in [0.1, 900]", (0.8, -0.3, 0.1, -0.7, 0.9, 0.2))),
    ("W903", "`b`", FIT, observed("Poisson(a * b)", "a = 1 in [0.1, 10]\nb = 2 in [0.1, 10]")),
    ("W907", "left out", f"{FIT} --draws draws.csv",
     observed("Normal(mean=3.9 + (a - 2)^0.1 / 5, sd=1)", "a = 3 in [0.1, 10]")),
    ("W909", "density", "compare d.csv m.epi n.epi --seed 0",
     observed("Poisson(a)") | {"n.epi": observed("Normal(mean=a, sd=1)")["m.epi"]}),
]
# fmt: on


def answer(cli, line, files):
    for name, text in files.items():
        Path(name).write_text(text, encoding="utf-8")
    return cli(f"{line} --json")


def cases(table):
    return pytest.mark.parametrize("code, words, line, files", table, ids=[row[0] for row in table])


@cases(ERRORS)
def test_errors(cli, code, words, line, files):
    done = answer(cli, line, files)
    assert done.status in (2, 3) and done.json["error"]["code"] == code and words in done.json["error"]["message"]


@cases(WARNINGS)
def test_warnings(cli, code, words, line, files):
    done = answer(cli, line, files)
    assert done.status == 0 and any(x["code"] == code and words in x["message"] for x in done.json["warnings"])


def test_a_result_with_no_table():
    with pytest.raises(sojourn.InputError, match="E390: the result of `convert`"):
        _ = sojourn.convert("sir", to="epi").table


def test_a_model_file_that_is_too_large(cli):
    with Path("m.epi").open("wb") as file:
        file.truncate(2**29)
    assert cli("check m.epi --json").json["error"]["code"] == "E401"


def test_a_part_of_the_report_that_does_not_apply():
    """The page gives the cause alone, since nothing is wrong."""
    left_out = sojourn.report(sojourn.parse("equations: x' = -x"), until=1).left_out
    assert "no flows, so there is nothing to draw" in left_out["diagram"] and "E880" not in left_out["diagram"]
    assert sojourn.explain("E880").startswith("E880")


def test_sbml_warnings(cli):
    pytest.importorskip("libsbml")
    from sbml_samples import sbml

    Path("m.xml").write_text(sbml({"A": 9, "B": 0}, {"k": 1}, [("A + A -> B", "k * A^2")]))
    assert [x["code"] for x in cli("check m.xml --json").json["warnings"]] == ["W853"]
    assert "W850" in [x["code"] for x in cli("convert rewiring r.xml --json").json["warnings"]]


@pytest.mark.parametrize(
    "code, module, line",
    [
        ("E850", "libsbml", "convert sir m.xml"),
        ("E870", "distributed", "simulate sir --at 1 --cluster nowhere"),
        ("E905", "h5netcdf", "fit boarding-school boarding-school.csv --bayes --arviz p.nc"),
    ],
)
def test_an_extra_that_is_not_installed(cli, monkeypatch, code, module, line):
    monkeypatch.setitem(sys.modules, module, None)
    error = cli(f"{line} --json").json["error"]
    assert error["code"] == code and "pip install" in error["message"] and "sojourn[" in error["message"]


def test_a_python_for_which_nutpie_has_no_wheel(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    assert cli("fit boarding-school boarding-school.csv --bayes --json").json["error"]["code"] == "E910"


@pytest.mark.parametrize("code, fault", [("E348", MemoryError), ("E349", ZeroDivisionError)])
def test_a_fault_inside_is_no_traceback(cli, monkeypatch, code, fault):
    def failing(*_):
        raise fault

    monkeypatch.setattr("sojourn.analysis.solve.solve", failing)
    monkeypatch.delenv("SOJOURN_DEBUG")
    done = cli("solve sir --at 1")
    assert done.status == 3 and done.err.startswith(f"error {code}: ") and "Traceback" not in done.err


def expected_codes(node):
    """Those in the strings of a test, but for docstrings and for checks that a code is absent."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield from re.findall(r"\b[EW]\d{3}\b", node.value)
    absent = isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.NotIn | ast.NotEq)
    if not absent and not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from expected_codes(child)


def test_every_code_is_named_by_a_test():
    trees = (ast.parse(path.read_text("utf-8")) for path in TESTS.rglob("test_*.py"))
    assert CODES - UNREACHABLE - {code for tree in trees for code in expected_codes(tree)} == set()
