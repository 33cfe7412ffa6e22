import math
import pickle
import random

import pandas
import pytest

import sojourn
from sojourn.api.examples import example_files
from sojourn.language import format_expression, format_model, parse_expression, parse_model
from sojourn.model.dynamics import Dynamics
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import Expr, make, name, num, walk
from sojourn.model.model import Branch, Flow, Kind, Model, Variable
from sojourn.show.latex import latex, latex_name

SIR = sojourn.examples("sir")
AGES = """
strata:
  age = child, "65+"
  risk = low, high
compartments: S[age], I[age], R[age, risk]
infected: I
parameters:
  n[age] = [1000, 3000]
  C[age, age] = [[8, 6], [2, 4]]
  g[risk] = 0.25
  g[high] = 0.1
define:
  force[a] = sum(b in age, C[a, b] * I[b] / n[b])
initial:
  S[a] = n[a] - I[a]
  I[child] = 10
flows:
  infection: S[a] -> I[a]  per capita force[a]
  I[a] -> R[a, r]  per capita g[r]
  S[a] -> S[b]  per capita 0.01
observe:
  cases[a] ~ Poisson(new(infection[a]))
  "in bed" ~ Normal(mean=I, sd=1)
"""


def slopes(model, **state):
    dynamics = Dynamics(model._core)
    values = dynamics.parameter_values() | {"t": 0.0}
    values |= {key: evaluate(value, values) for key, value in dynamics.initial.items()} | state
    return {key: evaluate(change, values) for key, change in dynamics.equations.items()}


def fault(text):
    with pytest.raises(sojourn.InputError) as caught:
        sojourn.parse(text)
    assert sojourn.explain(caught.value.code).startswith(caught.value.code)
    return caught.value


def rate(text):
    return SIR.replace("per capita gamma", text)


@pytest.mark.parametrize(
    "text, value",
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1 * 4", 2),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("not 1 > 2 and 0 or 1", 1),
        ("not 0 and 0", 0),
        ("max(1, 5, 3) + min(4, 2, 3) + ln(exp(1))", 8),
        ("3 × 2² − 1e−1 · 10⁻¹", 11.99),
        ("if(1 ≥ 2, 1 / 0, mod(-1, 3))", 2),
        ("1_000 + .5", 1000.5),
    ],
)
def test_precedence_and_spelling(text, value):
    assert evaluate(parse_expression(text, None, "constant"), {}) == pytest.approx(value)


def test_printed_expressions_keep_their_value():
    draw, model = random.Random(1), parse_model(SIR)

    def grown(depth):
        if depth == 0:
            return draw.choice([name("beta"), name("gamma"), num(-2), num(0.3), num(3), num(1e-7)])
        op = draw.choice(["add", "sub", "mul", "div", "pow", "neg", "neg", "lt", "and", "or", "not", "abs"])
        return Expr(op, [grown(draw.randrange(depth)) for _ in range(1 if op in ("neg", "not", "abs") else 2)])

    compared = 0
    for _ in range(1500):
        tree, values = grown(5), {"beta": 0.7, "gamma": -1.3}
        if all(math.isfinite(evaluate(node, values)) for node in walk(tree)):
            compared += 1
            assert evaluate(parse_expression(format_expression(tree), model, "constant"), values) == evaluate(
                tree, values
            )
            assert latex(tree).count("{") == latex(tree).count("}")
    assert compared > 1000


@pytest.mark.parametrize("example", [key for key in example_files() if not key.endswith(".csv")])
def test_examples_read_back(example):
    model = sojourn.load(example)
    assert parse_model(format_model(model._core), folder=model._folder) == model._core
    assert not model._core.notices


def test_every_kind_of_statement_reads_back():
    text = SIR.replace("days", "weeks from 2020-02-24") + (
        "  I -> R (0.25) or (0.75) after Weibull(scale=2, shape=3)\n  S -> R total up to 5\n"
        "  S -> R at 3, 2 * N move 0.1 * S\n  -> S every 7 from 1 move 2\n  S -> I per I contact beta\n"
        "define:\n  f(x) = unknown(decreasing)\n  g = f'(I) * latch(I > 5, I < 2) + links(S, I) + cumulative(S_to_I)\n"
        "parameters:\n  q = 1 in [0, inf] ~ LogNormal(mean=1, sd=2)\nequations:\n  x' = -x\n"
        "network:\n  degree ~ Poisson(4)\n  r: S drops I for S, R per link 0.1\n  S drops S per link q\n"
    )
    model = parse_model(text)
    assert parse_model(format_model(model)) == model
    assert model.flows[2].rate.data == ("Weibull", ("shape", "scale"))
    assert model.flows[2].rate.args == (num(3), num(2))


def test_names_that_cannot_be_spelled_are_replaced():
    variables = (Variable("[SI]", num(2)), Variable("SI"), Variable("I#1"))
    flow = Flow("a b", "[SI]", (Branch("I#1"),), Kind.PER_CAPITA, make("add", name("SI"), 3))
    assert list(slopes(sojourn.parse(format_model(Model(variables, flows=(flow,))))).values()) == [-6, 0, 6]


def test_pasted_text():
    pasted = "\ufeff" + SIR.replace("->", "→").replace("*", "×").replace(" - ", "\xa0−\t").replace("\n", "\r\n")
    assert parse_model(pasted) == parse_model(SIR)
    model = sojourn.parse("parameters:\n µ = 2\n R₀ = 3\n pi = 5\nequations:\n x’ = μ *\n R0 * (pi\n + 1)")
    assert slopes(model) == {"x": 36}


def test_strata():
    model = sojourn.parse(AGES)
    found = slopes(model, **{"I[65+]": 30.0})
    assert found["I[child]"] == pytest.approx(990 * (8 * 0.01 + 6 * 0.01) - 3.5)
    assert found["S[65+]"] == pytest.approx(-3000 * (2 * 0.01 + 4 * 0.01) - 30 + 9.9)
    assert found["R[65+,high]"] == pytest.approx(3)
    assert slopes(sojourn.parse(format_model(model._core))) == slopes(model)
    child, old = (definition.body for definition in model._core.definitions)
    assert child.op == "dot" and child.args[1::2] == old.args[1::2]
    assert [x.column for x in model._core.observations] == ["cases[child]", "cases[65+]", "in bed"]
    assert parse_expression("I", model._core, "column") is name("I[child]") + name("I[65+]")


def test_a_table_is_matched_by_its_labels(tmp_path):
    (tmp_path / "c.csv").write_text(",65+,child\n65+,4,2\nchild,6,8\n")
    (tmp_path / "m.epi").write_text(AGES.replace("[[8, 6], [2, 4]]", "table(“c.csv”)"), encoding="utf-8")
    assert sojourn.load(tmp_path / "m.epi") == sojourn.parse(AGES)


def test_a_series_is_copied_in():
    frame = pandas.DataFrame({"t": [0, 10], "g": [0.1, 0.3]})
    model = sojourn.parse(rate('per capita series("g.csv", "g", hold)'), files={"g.csv": frame})
    frame["g"] = 9.0
    assert slopes(model, t=5.0)["R"] == pytest.approx(0.2)


def test_settings():
    model = sojourn.load("cohorts")
    assert model.set(gamma=0.1).parameters["beta"] == 0.2
    assert model.set(beta=1).set(gamma=0.1).parameters["beta"] == 1
    changed = model.set({"K(y)": "2 * y", "I": 0.25}, mu=0)
    assert slopes(changed)["I"] == 0.5 * 0.75 * 0.25 - 0.25 * 0.5 * 0.25
    assert changed._set_names == {"K", "I", "mu"}
    assert sojourn.parse(changed.text)._core == changed._core
    assert sojourn.parse(AGES).set({"n[65+]": 5}, g=[1, 2]).parameters.items() >= {"n[65+]": 5, "g[high]": 2}.items()
    assert [x.code for x in sojourn.check(sojourn.load("sir").set(beta=9)).warnings] == ["W204"]


@pytest.mark.parametrize(
    "settings, code",
    [({"betta": 1}, "E204"), ({"K": 1}, "E204"), ({"K(x, y)": 1}, "E205"), ({"I": 5000}, "E211")]
    + [({"beta": x}, code) for x, code in [(math.nan, "E211"), (None, "E211"), ("I", "E206"), ("2 * beta", "E203")]],
)
def test_wrong_settings(settings, code):
    with pytest.raises(sojourn.InputError, match=code):
        sojourn.load("beds").set(settings)


def test_a_model_is_a_value_however_deep():
    model = sojourn.parse(rate("per capita " + " + ".join(["gamma"] * 5000)))
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and hash(copy) == hash(model) and copy.text == model.text
    assert slopes(sojourn.parse(format_model(copy._core)))["R"] == 1250


DOUBLING = "define:\n f0(x) = x + 1\n" + "".join(f" f{k + 1}(x) = f{k}(f{k}(x))\n" for k in range(40))


@pytest.mark.parametrize(
    "text, code, words",
    [
        (rate("per capita gama"), "E204", "`gamma`"),
        (rate("per capita 5%"), "E101", "0.05"),
        (rate("per capita (gamma"), "E103", "`)`"),
        (rate("per capita if(1 < t <= 2, 1, 0)"), "E105", "1 < t and t <= 2"),
        (rate("per capita 2 gamma (1 + N)"), "E106", "2 * gamma"),
        (rate("per capita gamma(1 - N)"), "E106", "gamma * (1 - N)"),
        (rate("gamma * I"), "E107", "total gamma * I"),
        (rate("(gamma + 1) * I"), "E107", "per capita (gamma + 1) * I"),
        (rate(""), "E107", "total r"),
        (rate("per capita " + "(" * 5000 + "1" + ")" * 5000), "E109", "100"),
        (rate("per capita " + "-" * 5000 + "1"), "E109", "100"),
        (rate("per capita " + "2^" * 5000 + "1"), "E109", "100"),
        (SIR + DOUBLING, "E109", "operations"),
        (rate("per capita new(infection)"), "E206", "observe"),
        (rate("per capita peak(I)"), "E206", "summary"),
        (rate("per capita rate(recovery)"), "E203", "rate(recovery) -> rate(recovery)"),
        (rate("per capita hazard(Fixed(I), t)"), "E206", "`I`"),
        (rate("after Gamma(8, 2)"), "E207", "mean=…, sd=…"),
        (rate("after Fixed(I)"), "E206", "`I`"),
        (rate("after 8"), "E207", "Fixed(8)"),
        (rate("(0.5) or S (0.4) per capita 1"), "E210", "0.9"),
        (rate("(I / N) or S (0.999) per capita 1"), "E210", "always"),
        (rate("(2) or S (-1) per capita 1"), "E210", "between"),
        (rate("per I contact 1"), "E213", "network"),
        (rate("every 0 from 1 move 1"), "E211", "period"),
        (SIR + "S, I -> R total 1", "E209", "one source"),
        (SIR + "-> S per capita 1", "E209", "total"),
        (SIR + "time: S -> R total 1", "E108", "section"),
        (SIR + "define:\n a = b\n b = f(1)\n f(x) = a", "E203", "a -> b -> f() -> a"),
        (SIR + "define:\n beta = 1", "E202", "line 7"),
        (SIR + "define:\n total = 1", "E108", "reserved"),
        (SIR + "paramters:\n a = 1", "E104", "`parameters`"),
        (SIR.replace("flows:", ""), "E104", "flows:"),
        (SIR.replace("= 1000", "= 1,000"), "E102", "commas"),
        (SIR.replace("= 1000", "= 0.5"), "E211", "-0.5"),
        (SIR.replace("= 1000", "= 1 / 0"), "E211", "infinite"),
        (SIR.replace("= 1000", "= t"), "E206", "define:"),
        (SIR.replace("= 0.5 ", "= 5"), "E212", "range"),
        (SIR.replace("days", "days from 2021-02-29"), "E110", "date"),
        ("", "E201", "compartments"),
        (AGES.replace("I[child] = 10", "I[chlid] = 10"), "E208", "`child`"),
        (AGES.replace("force[a]\n", "I\n"), "E208", "sum(a in age"),
        (AGES.replace("force[a]\n", "I[b]\n"), "E208", "sum(b in age"),
        (AGES.replace("g[r]\n", "g[a]\n"), "E208", "another stratum"),
        (AGES.replace("[2, 4]", "[2]"), "E214", "child, 65+"),
        (AGES.replace("R[age, risk]", f"R[age, risk], X[{', '.join(['age'] * 40)}]"), "E109", "strata"),
    ],
    ids=lambda x: x[-30:],
)
def test_faults(text, code, words):
    error = fault(text)
    assert error.code == code and words in error.message


def test_the_caret_stands_under_the_fault():
    _, _, line, caret, _ = str(fault(rate("per capita 2 * gama"))).splitlines()
    assert line[caret.index("^") :] == "gama" and caret.strip() == "^^^^"


def test_the_deepest_nesting_allowed_is_no_recursion_error():
    assert slopes(sojourn.parse(rate("per capita " + "abs(" * 98 + "gamma" + ")" * 98)))["R"] == 0.25


@pytest.mark.parametrize(
    "text, codes",
    [
        (rate("per capita gamma * I / N"), ["W201"]),
        (rate("per capita gamma * I^0.5 + I"), []),
        (rate("(beta) or S (2 * gamma) per capita 1"), ["W203"]),
        (rate("(I / (I + N)) or S (N / (I + N)) per capita 1"), []),
        (AGES + "flows:\n S[a] -> R[a, low] after Fixed(2)", ["W202"]),
        (SIR + "recovery: R -> S per capita 1", ["W205"]),
    ],
    ids=lambda x: x[-30:] if isinstance(x, str) else "",
)
def test_warnings(text, codes):
    assert [notice.code for notice in parse_model(text).notices] == codes


@pytest.mark.parametrize("text, context", [("I", "summary"), ("peak(peak(I))", "summary"), ("t", "constant")])
def test_an_option_takes_only_what_its_context_allows(text, context):
    with pytest.raises(sojourn.InputError, match="E206"):
        parse_expression(text, parse_model(SIR), context)


def test_damaged_text_is_read_or_refused_with_a_code():
    draw, refused = random.Random(0), 0
    pieces = [*"()[],:=~'\"-+*^ \n#aIt0", "->", " or ", " in ", "sum", "age", "unknown", " per ", "table", "Fixed(1)"]
    for _ in range(1500):
        text = draw.choice([AGES, sojourn.examples("beds")])
        for _ in range(draw.randint(1, 2)):
            place = draw.randrange(len(text))
            text = text[:place] + draw.choice(["", *pieces]) + text[place + draw.choice([0, 0, 1, 3, 9]) :]
        try:
            sojourn.parse(text)
        except sojourn.InputError:
            refused += 1
    assert 500 < refused < 1500


def test_check_finds_conservation_laws():
    assert sojourn.check("sir").conserved == ("S + I + R",)
    assert sojourn.check("beds").conserved == ()
    assert sojourn.check(sojourn.load("beds").set(N=9)).initial == {"S": 8, "I": 1, "R": 0}
    balanced = SIR + "-> S total 0.1 * (S + I + R)\nS, I, R -> per capita 0.1"
    assert sojourn.check(sojourn.parse(balanced)).conserved == ("S + I + R",)
    assert sojourn.check(sojourn.parse(SIR + "S -> at 3 move 1")).conserved == ()
    assert sojourn.check(sojourn.parse("equations:\n x' = -2 * exp(x)\n y' = exp(x)")).conserved == ("x + 2 * y",)
    assert sojourn.check(sojourn.parse(rate("per capita 1"))).unused == ("gamma",)


def test_equations_as_text_and_latex():
    result = sojourn.equations("beds")
    assert "K(x) = " in repr(result) and "K(" not in result.equations["I"]
    assert r"\frac{dS}{dt} &= d \, N - \frac{\beta \, I \, S}{N} - d \, S" in result.latex
    assert latex_name("mu0") == latex_name("μ_0") == r"\mu_{0}"
    assert latex_name(r"I[\input{x}%]") == r"I_{\text{\textbackslash{}input\{x\}\%}}"


@pytest.mark.parametrize(
    "labels, start, flow, warned",
    [
        ("c, a", "S[a] = n[a]", "S[x] -> I[x]", True),
        ("c, a", "S[x] = n[x]", "S[a] -> I[a]", True),
        ("c, a", 'S["a"] = n["a"]', 'S["a"] -> I["a"]', False),
        ("c, a", "S[a] = n[a]\nS[c] = 1", "S[a] -> I[a] per capita 2\nS[c] -> I[c]", False),
        ("m, f", "S[f] = n[f]", "S[f] -> I[f]", False),
    ],
)
def test_a_label_that_looks_like_an_index(labels, start, flow, warned):
    head = f"strata:\nage = {labels}\ncompartments: S[age], I[age]\nparameters:\nn[age] = 5\n"
    model = sojourn.parse(f"{head}initial:\n{start}\nflows:\n{flow} per capita 1").set(n=6)
    assert ("W207" in [x.code for x in sojourn.check(model).warnings]) == warned


@pytest.mark.parametrize(
    "written, hint", [("A(t - 10)", "after Fixed"), ("A(1 - A)", "For a product"), ("A(t)", "alone")]
)
def test_a_value_that_is_called(written, hint):
    with pytest.raises(sojourn.InputError, match=hint):
        sojourn.parse(f"compartments: A\nflows:\n -> A total {written}")
