"""Lyapunov coefficients, and the points and boundaries of a plane, against closed forms and mpmath."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from longrun_models import model, raw, with_births

import sojourn


def codes(result):
    return {x.code for x in result.warnings}


def curves(result, kind):
    return [{key: np.array(x) for key, x in one.items()} for one in result.branches if one["kind"][0] == kind]


def lyapunov(field, point):
    """Kuznetsov's formula (5.39) for a planar field, in a model whose third compartment is minus the sum of the two."""
    slopes = {
        axes: [mp.diff(lambda *x, k=k: field(*x)[k], point, (axes.count(0), axes.count(1))) for k in (0, 1)]
        for n in (1, 2, 3)
        for axes in itertools.combinations_with_replacement((0, 1), n)
    }

    def form(*vectors):
        terms = itertools.product((0, 1), repeat=len(vectors))
        return sum(np.array(slopes[tuple(sorted(x))], float) * np.prod([*map(np.take, vectors, x)]) for x in terms)

    matrix = np.array([slopes[0,], slopes[1,]], float).T
    values, vectors = np.linalg.eig(matrix)
    k = values.imag.argmax()
    size = np.linalg.norm([*vectors[:, k], vectors[:, k].sum()])
    q, p, frequency = vectors[:, k] / size, np.linalg.inv(vectors)[k] * size, values[k].imag
    assert abs(values[k].real) < 1e-8 * frequency
    mean = np.linalg.solve(matrix, form(q, q.conj()))
    double = np.linalg.solve(2j * frequency * np.eye(2) - matrix, form(q, q))
    return (p @ (form(q, q, q.conj()) - 2 * form(q, mean) + form(q.conj(), double))).real / (2 * frequency)


def gamma_left(shape, x):
    return mp.gammainc(shape, x, regularized=True)


def lognormal_hazard(x):
    z = (mp.log(x) - 1) / 1.5
    return mp.npdf(z) / (1.5 * x * mp.ncdf(-z))


def gamma_state_rate(share):
    age = mp.findroot(lambda x: (1 + x) * mp.exp(-x) - share, 1)
    return age / (1 + age)


@pytest.mark.parametrize(
    ("written", "share"),
    [
        ("1 - 5 * hazard(Gamma(shape=2, scale=5), x)", lambda x: 5 / (5 + x)),
        ("survival(Gamma(shape=0.5, scale=30), x)", lambda x: gamma_left(0.5, x / 30)),
        ("5 * hazard(LogNormal(meanlog=1, sdlog=1.5), x + 1)", lambda x: 5 * lognormal_hazard(x + 1)),
        ("1 - state_rate(Gamma(shape=2, scale=1), 5 / (5 + x))", lambda x: 1 - gamma_state_rate(5 / (5 + x))),
    ],
)
def test_the_lyapunov_coefficient_of_a_rate_with_a_distribution(written, share):
    beds = sojourn.load("beds").set({"K(x)": f"0.1 + 0.2 * ({written})"})
    result = sojourn.bifurcations(beds, vary={"beta": (0.2, 0.6)}, cycles=False)
    (point,) = [x for x in result.points if x.kind == "hopf"]

    def field(s, i):
        infection = point.at["beta"] * s * i / 1000
        return 10 - 0.01 * s - infection, infection - (0.11 + 0.2 * share(i)) * i

    with mp.workdps(30):
        right = lyapunov(field, (point.state["S"], point.state["I"]))
    assert point.lyapunov == pytest.approx(right, rel=1e-9, abs=0)


def turning(result):
    assert "cusp" not in {x.kind for x in result.points}
    (point,) = [x for x in result.points if x.kind == "degenerate-transcritical"]
    return point.at


@pytest.mark.parametrize("recovery", ["1 / (1 + a * I)", "1 - hazard(Gamma(shape=2, scale=1), a * I)"])
def test_saturated_treatment_turns_backward(recovery):
    flows = "S -> I per capita beta * I", f"I -> S per capita 1 + {recovery}"
    sis = model("S, I", "I", "beta = 2; a = 3", "S = 1 - I; I = 0.01", *flows)
    assert turning(sojourn.bifurcations(sis, vary={"beta": (1, 3), "a": (0.5, 10)})) == pytest.approx(
        {"beta": 2, "a": 2}, 1e-9
    )


@pytest.mark.parametrize("people", [200, 2e8])
def test_a_fold_that_runs_into_the_threshold_has_no_cusp(people):
    """Shan and Zhu (2014): b = A (mu1 - mu0) / (beta (beta - nu)) where R0 = 1."""
    subject = model(
        "S, I, R", "I", f"A = {people / 10}; mu1 = 10.45; b = 0.022", "S = 10 * A - I; I = 0.05",
        "-> S total A", "S -> I per capita 11.5 * I / (S + I + R)", "I -> R per capita 10 + (mu1 - 10) * b / (b + I)",
        "S, I, R -> per capita 0.1", "I -> per capita 1",
    )  # fmt: skip
    result = sojourn.bifurcations(subject, vary={"mu1": (10, 11), "b": (5e-6 * people, 1e-3 * people)})
    assert turning(result) == pytest.approx({"mu1": 10.4, "b": people / 10 * 0.4 / (11.5 * 10.5)}, 1e-8)


def test_a_leaky_vaccine_turns_backward():
    """The model of Kribs-Zaleta and Velasco-Hernandez (2000)."""
    subject = model(
        "S, I, V", "I", "beta = 2; g = 3; phi = 1; theta = 0.05; s = 0.2", "S = 1 - I; I = 0.01",
        "S -> I per capita beta * I", "V -> I per capita s * beta * I", "I -> S per capita g",
        "S -> V per capita phi", "V -> S per capita theta",
    )  # fmt: skip
    at = turning(sojourn.bifurcations(subject, vary={"beta": (0.5, 20), "g": (0.1, 4)}))
    # At rest, beta (1 - I) (theta + s phi + s beta I) = g (theta + phi + s beta I), whose slope in I must vanish at 0.
    assert at["beta"] * 0.25 == pytest.approx(at["g"] * 1.05, 1e-9)
    assert 0.2 * at["beta"] - 0.25 == pytest.approx(0.2 * at["g"], 1e-9)


def test_reinfection_turns_backward():
    """Feng, Castillo-Chavez and Capurro (2000), without treatment. At rest, with E = I (mu + d) / (k + p beta I),
    (mu + d) (1 + mu / (k + p beta I)) = beta mu / (mu + beta I)."""
    subject = model(
        "S, E, I", "E, I", "beta = 1; p = 1", "S = 1 - I; I = 0.01", "-> S total 0.1", "S -> E per capita beta * I",
        "E -> I per capita 0.05 + p * beta * I", "I -> per capita 0.4", "S, E, I -> per capita 0.1",
    )  # fmt: skip
    at = turning(sojourn.bifurcations(subject, vary={"beta": (0.5, 3), "p": (0.1, 2)}))
    assert at == pytest.approx({"beta": 1.5, "p": 0.75}, 1e-9)


def test_a_clock_that_competes_with_treatment_turns_backward():
    flows = "S -> I per capita beta * I", "I -> S after Gamma(shape=2, scale=1)", "I -> S per capita 1 / (1 + a * I)"
    subject = model("S, I", "I", "beta = 1; a = 1", "S = 1 - I; I = 0.01", *flows)
    # The mean stay is (2 + h) / (1 + h)^2: at h = 1 it is 3/4, and its slope is -1/2.
    at = turning(sojourn.bifurcations(subject, vary={"beta": (1, 2), "a": (0.5, 3)}))
    assert at == pytest.approx({"beta": 4 / 3, "a": 1.5}, 1e-8)


def treated(treatment):
    """After Wang (2006)."""
    return model(
        "S, I, R", "I", "beta = 0.03; c = 10", "S = 75 - I; I = 1", "-> S total 60", "S -> I per capita beta * I",
        "I -> R per capita 0.02", f"I -> R {treatment}", "S, I, R -> per capita 0.8",
    )  # fmt: skip


@pytest.mark.parametrize(
    "treatment",
    [
        "total 1.5 * min(I, c)",
        "total 1.5 * (I - max(I - c, 0))",
        "per capita 1.5 * if(I^2 < c^2, 1, c / I)",
        "total 1.5 * (I - 200 * (1 - survival(Uniform(low=c, high=c + 200), I)))",
        "total 1.5 * c / 4 / state_rate(Uniform(low=0, high=4), I / c)",
    ],
)
def test_the_edge_of_bistability_along_a_kink(treatment):
    result = sojourn.bifurcations(treated(treatment), vary={"beta": (0.005, 0.12), "c": (0.5, 40)})
    (kink,) = curves(result, "kink")
    assert kink["beta"] == pytest.approx(1.856 / (60 - 2.32 * kink["c"]), 1e-8) and kink["I"] == pytest.approx(
        kink["c"]
    )
    assert (min(kink["c"]), max(kink["beta"])) == pytest.approx((0.5, 0.12))
    # The fold meets the kink where the saturated side has a double root: 0.82 beta c = 1.2.
    ((k,),) = np.nonzero(kink["direction"][1:] != kink["direction"][:-1])
    assert kink["beta"][k + 1] * kink["c"][k + 1] == pytest.approx(1.2 / 0.82, 1e-7)
    assert kink["direction"][kink["c"].argmin()] == "turns" and kink["direction"][kink["c"].argmax()] == "crosses"
    assert not codes(result) & {"W620", "W621"}


def test_a_rate_that_cancels_makes_no_fold_at_the_threshold():
    result = sojourn.bifurcations(
        treated("total 0.75 * (I + c - abs(I - c))"), vary={"beta": (0.005, 0.12)}, cycles=False
    )
    assert [x.kind for x in result.points] == ["transcritical", "fold"]


def test_both_edges_of_a_jump():
    result = sojourn.bifurcations(treated("per capita if(I < c, 1.5, 0.5)"), vary={"beta": (0.005, 0.08), "c": (1, 30)})
    found = sorted(curves(result, "kink"), key=lambda x: min(x["beta"]))
    for kink, leaving in zip(found, (1.32, 2.32), strict=True):
        assert kink["beta"] == pytest.approx(0.8 * leaving / (60 - leaving * kink["c"]), 1e-8)
        assert {*kink["direction"]} == {"ends"}


def test_stability_that_changes_at_a_kink():
    damped = raw("a = 1; b = 2", "x' = y", "y' = a - x - if(x < b^2, 1, -1) * y")
    (kink,) = curves(sojourn.bifurcations(damped, vary={"a": (1, 5), "b": (0.5, 3)}), "kink")
    assert kink["a"] == pytest.approx(kink["b"] ** 2, 1e-9) and {*kink["direction"]} == {"changes stability"}


def test_where_a_capacity_is_overrun():
    flows = "-> I total a", "I -> R total up to c", "I, R -> per capita 0.1"
    result = sojourn.bifurcations(model("I, R", "", "a = 1; c = 2", "I = 1", *flows), vary={"a": (1, 5), "c": (2, 4)})
    (kink,) = curves(result, "kink")
    assert kink["a"] == pytest.approx(kink["c"], 1e-9) and np.ptp(kink["c"]) == pytest.approx(2)


def test_a_kink_that_bounds_nothing_is_not_listed():
    subject = with_births("S -> I per capita beta * min(I, c) / N", "I -> R per capita gamma", parameters="c = 10")
    result = sojourn.bifurcations(subject, vary={"beta": (0.1, 1), "c": (1, 30)})
    assert [x["kind"][0] for x in result.branches] == ["transcritical"] and not result.warnings


def test_a_crossing_that_is_not_followed_warns():
    pitchfork = sojourn.parse("parameters:\n a = 1\n b = 0\nequations:\n x' = (x - 5) * (a + b - x)")
    assert "W620" in codes(sojourn.bifurcations(pitchfork, vary={"a": (1, 8), "b": (0, 1)}))


def test_dashed_branches_that_coincide_stay_dashed():
    subject = model(
        "S, I, V", "I", "beta = 2", "S = 1 - I; I = 0.01; V = 1", "S -> I per capita beta * I * V",
        "I -> S per capita 1", "-> V total V", "V -> per capita V",
    )  # fmt: skip
    figure = sojourn.bifurcations(subject, vary={"beta": (0.3, 3)}, cycles=False).plot()
    figure.canvas.draw()
    pixels, ax = np.asarray(figure.canvas.buffer_rgba())[::-1], figure.axes[0]

    def inked(low, high):
        (left, row), (right, _) = ax.transData.transform([(low, 0), (high, 0)]).astype(int)
        return (pixels[row, left:right, 0] < 128).mean()

    assert inked(0.35, 0.9) == 1 and 0.5 < inked(1.2, 2.9) < 0.8
