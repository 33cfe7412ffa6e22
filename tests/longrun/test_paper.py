"""Formulas as they are printed for a reader: they must still be true."""

import numpy as np
import pytest
from longrun_models import adaptive, model, raw, two_strains, with_births

import sojourn
from sojourn.longrun.paper import Grid
from sojourn.longrun.tape import value_of
from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import substitute

KINDS = ("Disease-free", "Endemic", "Equilibrium")


def by_equilibrium(result):
    groups = []
    for section in result._sections:
        if section.words[0] in KINDS:
            groups.append([section])
        elif section.continues:
            groups[-1].append(section)
    return groups


class Reader:
    """Reads the sections on one equilibrium at a state, as a person with a calculator would."""

    def __init__(self, subject, sections, state):
        self.dynamics, self.values = Dynamics(subject), Dynamics(subject).parameter_values() | state
        self.sections, rows = sections, [row for x in sections for row in x.rows]
        self.named = {x.left.data: x.sides[0] for x in rows if x.left and x.left.data not in (*state, "J")}

    def value(self, formula, **more):
        for _ in range(3):
            formula = substitute(formula, self.named)
        return value_of(self.dynamics.expand(formula), self.values | more)

    def holds(self):
        if not all(self.value(row.sides[0]) for x in self.sections if x.words == ("It exists if",) for row in x.rows):
            return False
        for row in self.sections[0].rows:
            one, other = (row.left, row.sides[0]) if row.left else row.sides[0].args
            if row.left is None:  # a root lies between two signs
                moved = (
                    {key: x * (1 + step) for key, x in self.values.items() if key[0].isupper() and key != "N"}
                    for step in (-1e-7, 1e-7)
                )
                if np.prod([self.value(one, **x) for x in moved]) > 0:
                    return False
            elif self.value(one) != pytest.approx(self.value(other), rel=1e-7, abs=1e-9):
                return False
        return True

    def is_stable(self):
        last = self.sections[-1]
        assert "stable" in last.words[0]
        return "never" not in last.words[0] and all(self.value(row.sides[0]) for row in last.rows)


def standard_incidence():
    return model(
        "S, I, R", "I", "A = 20; d = 0.1; nu = 1; mu0 = 10; mu1 = 10.45; beta = 11.5; b = 0.022",
        "S = A / d - I; I = 0.05",
        "-> S total A", "S -> I per capita beta * I / P", "I -> R per capita mu(I)", "S, I, R -> per capita d",
        "I -> per capita nu", more="define:\n P = S + I + R\n mu(x) = mu0 + (mu1 - mu0) * b / (b + x)",
    )  # fmt: skip


SUBJECTS = {
    **{key: lambda key=key: sojourn.load(key) for key in ("beds", "li-zhang", "general-sir", "nonlinear-recovery")},
    "standard incidence": standard_incidence,
    "rewiring": lambda: adaptive(beta=0.02),
    "strains": two_strains,
    "capacity": lambda: with_births(
        "S -> I per capita beta * I / N", "I -> R total gamma * min(I, cap)", parameters="cap = 10"
    ).set(beta=0.18),
    "exponential": lambda: sojourn.load("nonlinear-recovery").set({"K(x)": "exp(-b*x)"}),
}


@pytest.mark.parametrize("key", SUBJECTS)
def test_what_is_printed_holds_for_other_parameters(key):
    subject, generator = SUBJECTS[key](), np.random.default_rng(3)
    printed, verdicts = sojourn.equilibria(subject, symbolic=True), set()
    for spread in (0, *[0.02, 0.4] * 5):
        other = subject.set({key: x * generator.lognormal(0, spread) for key, x in subject.parameters.items()})
        result = sojourn.equilibria(other)
        for one in result.equilibria:
            readers = [Reader(result._system.model, x, dict(one.state)) for x in by_equilibrium(printed)]
            (reader,) = [x for x in readers if x.holds()]
            assert reader.is_stable() == (one.stability == "stable")
            verdicts.add(one.stability)
    assert verdicts == {"stable", "unstable"}


@pytest.mark.parametrize("key", ["li-zhang", "standard incidence", "rewiring"])
def test_the_printed_polynomial_and_jacobian_have_the_eigenvalues(key):
    result = sojourn.equilibria(SUBJECTS[key](), symbolic=True)
    one, sections = result.equilibria[-1], by_equilibrium(result)[-1]
    reader = Reader(result._system.model, sections, dict(one.state))
    polynomial = sections[1].rows[0].sides[0].args[0]
    assert reader.value(polynomial, x=0.37) == pytest.approx(np.prod(0.37 - np.array(one.eigenvalues)).real, 1e-8)
    matrix = [row.sides[0] for x in result._sections for row in x.rows if isinstance(row.sides[0], Grid)][-1]
    values = np.linalg.eigvals([[reader.value(x) for x in row] for row in matrix.rows])
    assert np.sort_complex(values) == pytest.approx(np.sort_complex(one.eigenvalues), 1e-7)


def lines(result):
    return [line.strip() for line in repr(result).splitlines()]


def test_abstract_incidence_and_recovery_read_as_in_the_paper():
    """Liu, Jin and Ma (2019) have C = d + u + v and D = (d + u) v + u (d + r) (1 - I phi' / phi)."""
    abstract = sojourn.load("general-sir").set({"phi(x)": "unknown", "r(x)": "unknown"})
    assert {
        "beta * N < phi(0) * (d + r(0))",
        "S = phi(I) * (d + r(I)) / beta",
        "(x + d) * (x^2 + c1 * x + c0) = 0",
        "c1 = u1 + d + u3",
        "c0 = u1 * (u2 + u3) + u3 * d",
        "u1 = beta * I / phi(I)",
        "u2 = (phi(I) - I * phi'(I)) * (d + r(I)) / phi(I)",
        "u3 = I * phi'(I) * (d + r(I)) / phi(I) + I * r'(I)",
    } <= {*lines(sojourn.equilibria(abstract, symbolic=True))}


def test_a_quadratic_is_given_once_and_definitions_are_kept():
    printed = lines(sojourn.equilibria(standard_incidence(), symbolic=True))
    assert printed.count("a2 * I^2 + a1 * I + a0 = 0") == 1 and "P = S + I + R" in printed
    assert not any("S + I + R)" in x or "sqrt" in x for x in printed) and max(map(len, printed)) <= 120


def test_conditions_that_always_hold_are_dropped():
    printed = lines(
        sojourn.equilibria(with_births("S -> I per capita beta * I / N", "I -> R per capita gamma"), symbolic=True)
    )
    assert "beta < d + gamma" in printed and not any(x.endswith("> 0") for x in printed)


def test_a_parameter_that_may_be_negative_keeps_its_condition():
    assert "a > 0" in lines(sojourn.equilibria(raw("a = 1 in [-1, 1]", "x' = -a * x"), symbolic=True))
    assert "It is stable wherever it exists." in lines(sojourn.equilibria(raw("a = 1", "x' = -a * x"), symbolic=True))


def test_new_names_are_not_the_models():
    subject = sojourn.parse(sojourn.load("beds").text.replace("mu0", "a0").replace("mu1", "c_1").replace("beta", "x"))
    printed = lines(sojourn.equilibria(subject, symbolic=True))
    assert {"p2 * I^2 + p1 * I + p0 = 0", "(z + d) * (z^2 + e1 * z + e0) = 0"} <= {*printed}


def test_common_factors_cancel_in_equations():
    assert r"- \gamma \, [SI] - w \, [SI]" in sojourn.pairs("rewiring").latex
    subject = model(
        "S, I", "I", "b = 1; D = 2; N = 9", "S = N", "S -> I per capita b / D * I / N", "I -> S total I / N * N"
    )
    assert lines(sojourn.equations(subject))[1] == "I' = b * I * S / (D * N) - I"
