"""The coefficients at points of codimension 2, against normal forms in disguise and a return map."""

import math

import pytest
from longrun_models import model, raw
from scipy.integrate import solve_ivp

import sojourn


def found(subject, kind, **vary):
    (point,) = [x for x in sojourn.bifurcations(subject, vary=vary).points if x.kind == kind]
    return point


def test_a_cusp_counts_the_bend_of_its_centre_manifold():
    """On the manifold y = 3 x^2 / 2, so x' = -(1 + 3 / 2) x^3."""
    subject = raw("p = 0.1; q = 0.1", "x' = p + q * x - x^3 - x * y", "y' = 3 * x^2 - 2 * y")
    assert found(subject, "cusp", p=(-1, 1), q=(-1, 1)).normal_form == pytest.approx({"c": -2.5}, 1e-6)


def test_bogdanov_takens():
    """With u = x' this is u' = 2 x^2 + (-3 + 2 * 0.5) x u, to second order."""
    subject = raw("p = 0.1; q = 0.1", "x' = y + 0.5 * x^2", "y' = p + q * x + 2 * x^2 - 3 * x * y")
    point = found(subject, "bogdanov-takens", p=(-0.5, 0.5), q=(-0.4, 0.4))
    assert point.normal_form == pytest.approx({"a": 2, "b": -2}, 1e-6)


def test_bautin_in_bent_coordinates():
    """r' = p r + q r^3 - 0.7 r^5 at the frequency 2 + r^2, in x and v = y + x^2. A unit eigenvector has r^2 = 2."""
    growth, turning = "(p + q * r - 0.7 * r^2)", "(2 + r)"
    change = f"({growth} * x - {turning} * y)"
    subject = raw(
        "p = 0.1; q = 0.1", f"x' = {change}", f"v' = {turning} * x + {growth} * y + 2 * x * {change}",
        head="define:\n y = v - x^2\n r = x^2 + y^2",
    )  # fmt: skip
    assert found(subject, "bautin", p=(-1, 1), q=(-1, 1)).normal_form == pytest.approx({"l2": -0.7 * 4 / 2}, 1e-6)


def test_where_forward_turns_backward():
    """I' = I (2 (1 - I) - 1 - 1 / (1 + 2 I)) = -4 I^3, and a unit step in (S, I) moves I by 1 / sqrt(2)."""
    flows = "S -> I per capita beta * I", "I -> S per capita 1 + 1 / (1 + a * I)"
    sis = model("S, I", "I", "beta = 2; a = 3", "S = 1 - I; I = 0.01", *flows)
    point = found(sis, "degenerate-transcritical", beta=(1, 3), a=(0.5, 10))
    assert point.normal_form == pytest.approx({"c": -2}, 1e-6)


def test_a_lag_slows_the_flow_at_a_cusp():
    """x' = -x + x(t - 3) - x^3 is (1 + 3) x' = -x^3 to leading order."""
    subject = raw("p = 0.1; q = 1.1", "x' = p - x + q * lag(x, 3) - x^3")
    assert found(subject, "cusp", p=(-0.3, 0.3), q=(0.7, 1.5)).normal_form == pytest.approx({"c": -0.25}, 1e-6)


def test_the_second_lyapunov_coefficient_of_a_predator_and_its_prey():
    """Against the return map of small orbits."""
    subject = raw(
        "m = 0.2; n = 0.1", "x' = x^2 * (1 - x) / (n + x) - x * y", "y' = -y * (m - x)", head="compartments: x, y"
    )
    point = found(subject, "bautin", m=(0.15, 0.35), n=(0.05, 0.3))
    assert point.at == pytest.approx({"m": 1 / 4, "n": 1 / 8}, 1e-7)

    def field(_, z):
        return [z[0] ** 2 * (1 - z[0]) / (1 / 8 + z[0]) - z[0] * z[1], z[1] * (z[0] - 1 / 4)]

    def crossing(_, z):
        return z[0] - 1 / 4

    def gain(step):
        """Of one turn, which is 2 pi l2 |z|^4. The unit eigenvector's part in y is sqrt(2 / 3)."""
        run = solve_ivp(field, (0, 20), [1 / 4, 1 / 2 + step], "DOP853", events=crossing, rtol=1e-13, atol=1e-15)
        return (run.y_events[0][-1][1] - 1 / 2 - step) / step / (2 * math.pi * (3 * step**2 / 8) ** 2)

    assert point.normal_form["l2"] == pytest.approx((gain(0.01) + gain(-0.01)) / 2, 5e-3)


def test_a_stay_of_one_stage_has_the_coefficients_of_a_rate():
    def forms(recovery):
        subject = model(
            "S, I, R", "I", "mu1 = 10.45; b = 0.022", "S = 200 - I; I = 0.05", "-> S total 20", f"I -> R {recovery}",
            "S -> I per capita 11.5 * I / (S + I + R)", "I -> R per capita (mu1 - 10) * b / (b + I)",
            "S, I, R -> per capita 0.1", "I -> per capita 1",
        )  # fmt: skip
        points = sojourn.bifurcations(subject, vary={"mu1": (10.42, 10.46), "b": (0.02, 0.04)}).points
        return {key: value for x in points for key, value in x.normal_form.items()}

    plain = forms("per capita 10")
    assert {*plain} == {"a", "b", "l2"} and forms("after Erlang(mean=0.1, shape=1)") == pytest.approx(plain, 1e-5)
