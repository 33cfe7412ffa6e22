import math

import numpy as np
import pytest
from longrun_models import adaptive, by_age, endemic, model, raw, sirs, two_strains, with_births
from models import codes, failure, near, sir
from scipy import optimize

import sojourn

INFECTION, RECOVERY = "S -> I per capita beta * I / N", "I -> R per capita gamma"


def points(subject, **vary):
    return sojourn.bifurcations(subject, vary=vary, cycles=False).points


def beds_by_hand(b=5.0, n=1000.0):
    """beta and the trace of the Jacobian, along the endemic branch."""

    def beta(i):
        out = 0.11 + 0.2 * b / (b + i)
        return out * n / (n - out * i / 0.01)

    return beta, lambda i: -0.01 - beta(i) * i / n + 0.2 * b * i / (b + i) ** 2


@pytest.mark.parametrize("n", [1e3, 1e8])
def test_beds_at_any_scale(n):
    beta, trace = beds_by_hand(n=n)
    found = points(sojourn.load("beds").set(N=n), beta=(0.05, 1))
    (fold,), (threshold,) = ([x for x in found if x.kind == kind] for kind in ("fold", "transcritical"))
    lowest = optimize.minimize_scalar(beta, bounds=(1, n / 30), method="bounded").fun
    assert fold.at["beta"] == near(lowest, 1e-9)
    assert (threshold.at["beta"], threshold.direction) == (near(0.31, 1e-11), "backward")
    if n == 1e3:  # the trace has another zero, at a neutral saddle
        (hopf,) = (x for x in found if x.kind == "hopf")
        assert (hopf.at["beta"], hopf.direction) == (near(beta(optimize.brentq(trace, 20, 60)), 1e-10), "subcritical")


def test_the_words_and_the_plot():
    result = sojourn.bifurcations("beds", vary={"beta": (0.05, 1)})
    assert "two stable equilibria for beta between 0.271661 and 0.31" in repr(result)
    assert {line.get_linestyle() for line in result.plot().axes[0].lines} >= {"-", "--"}
    table = result.table
    assert not table[(table.kind == "endemic") & (table.I < 38)].stable.iloc[1:-1].any()


def test_direction_does_not_depend_on_the_way_the_parameter_runs():
    assert [(x.kind, x.direction) for x in points(sirs(), gamma=(0.3, 1))] == [("transcritical", "forward")]
    assert [x.direction for x in points("beds", mu1=(0.2, 0.28)) if x.kind == "transcritical"] == ["backward"]
    equations = raw("b = 0.5", "S' = 0.01 * (1 - S) - b*S*I", "I' = (b*S - 0.2) * I", head="infected: I")
    assert [(x.kind, x.direction) for x in points(equations, b=(0.1, 1))] == [("transcritical", "forward")]


def test_a_singular_end_of_the_range_labels_nothing():
    result = sojourn.bifurcations("beds", vary={"b": (0, 50)})
    assert [x.stable for x in result.regimes] == [("disease-free", "endemic"), ("disease-free",)]
    assert not sojourn.bifurcations("beds", vary={"d": (0, 0.1)}).warnings


def test_a_conserved_total_follows_the_initial_state():
    sis = model("S, I", "I", "N = 100", "S = N - I; I = 1", "S -> I per capita 0.001 * I", "I -> S per capita 0.25")
    assert [x.at["N"] for x in points(sis, N=(10, 1000))] == near([250], 1e-10)


def test_a_compartment_that_fills_at_second_order():
    result = sojourn.bifurcations(
        with_births(INFECTION, "I -> R total 0.001 * I^2"), vary={"beta": (0.001, 0.1)}, cycles=False
    )
    assert [x.stable for x in result.regimes] == [("disease-free",), ("endemic",)]
    assert [(x.at["beta"], x.direction) for x in result.points] == [(near(0.01, 1e-10), "forward")]


def test_a_detached_loop():
    assert [x.at["a"] for x in points(raw("a = 0", "x' = 0.04 - x^2 - (a - 1)^2"), a=(-2, 3))] == near(
        [0.8, 1.2], 1e-10
    )


def test_points_that_lie_close_together():
    folds = points(raw("a = 0", "x' = a + 0.0003 * x - x^3"), a=(-1, 1))
    assert [x.at["a"] for x in folds] == near([-2e-6, 2e-6], 1e-8)
    bubble = raw("a = 0", "x' = (1e-6 - (a - 0.3)^2) * x - y - x^3", "y' = x")
    assert [x.at["a"] for x in points(bubble, a=(-1, 1)) if x.kind == "hopf"] == near([0.299, 0.301], 1e-8)


def test_lorenz():
    lorenz = raw("r = 20", "x' = 10 * (y - x)", "y' = x * (r - z) - y", "z' = x * y - 8 / 3 * z")
    pitchfork, *pair = points(lorenz, r=(0.1, 30))
    assert (pitchfork.kind, pitchfork.at["r"]) == ("branch", near(1, 1e-8))
    assert [(x.kind, x.direction, x.at["r"]) for x in pair] == [("hopf", "subcritical", near(470 / 19, 1e-10))] * 2


def test_the_lyapunov_coefficient_of_the_brusselator():
    """With a = 1 the normal form is r' = -3 r^3 / 8 in the amplitude of x, and |q_x|^2 is 1/3."""
    (hopf,) = points(raw("b = 1", "x' = 1 - (b + 1) * x + x^2 * y", "y' = b * x - x^2 * y"), b=(1, 3))
    assert (hopf.at["b"], hopf.period, hopf.lyapunov) == near((2, 2 * math.pi, -0.5), 1e-9)


def test_two_parameters():
    (cusp,) = points(raw("a = 0; b = 1", "x' = a - 1 + (b - 2) * x - x^3"), a=(-2, 3), b=(1, 4))
    assert (cusp.kind, cusp.at) == ("cusp", near({"a": 1, "b": 2}, 1e-8))
    growth = "(a - b + (b - 1) * (x^2 + y^2) - (x^2 + y^2)^2)"
    (bautin,) = points(raw("a = 0; b = 1", f"x' = {growth} * x - y", f"y' = {growth} * y + x"), a=(0, 2), b=(0.1, 1.7))
    assert (bautin.kind, bautin.at) == ("bautin", near({"a": 1, "b": 1}, 1e-8))

    def both(z):
        beta, trace = beds_by_hand(b=z[1])
        return trace(z[0]), beta(z[0] + 1e-20j).imag * 1e20

    level, beds = optimize.fsolve(both, [7, 0.5], xtol=1e-13)
    (corner,) = points("beds", beta=(0.05, 1), b=(0.1, 15))
    assert (corner.kind, corner.at) == (
        "bogdanov-takens",
        near({"beta": beds_by_hand(beds)[0](level), "b": beds}, 1e-8),
    )


def test_a_fixed_immunity_has_a_hopf_point():
    def characteristic(z):
        tau, root = z[0], 1j * z[1]
        value = root + 0.25 / (1 + 0.25 * tau) * (1 + 0.25 * (1 - np.exp(-tau * root)) / root)
        return value.real, value.imag

    tau, frequency = optimize.fsolve(characteristic, [31, 0.12], xtol=1e-13)
    (hopf,) = points(sirs(waning="after Fixed(tau)"), tau=(1, 100))
    assert (hopf.at["tau"], hopf.period) == near((tau, 2 * math.pi / frequency), 1e-8)
    # Supercritical: just past the point, the cycle's amplitude grows as the root of the distance.
    late = np.arange(39_900, 40_000, 0.5)
    swings = [
        np.ptp(sojourn.solve(sirs(waning="after Fixed(tau)").set(tau=tau + x), at=late).table.I) for x in (0.2, 0.8)
    ]
    assert hopf.direction == "supercritical" and swings[1] / swings[0] == near(2, 0.05)


def test_networks_strata_and_strains():
    fold, hopf, threshold = points(adaptive(), beta=(0.001, 0.05))
    assert (fold.kind, hopf.kind, threshold.at["beta"]) == ("fold", "hopf", near(0.602 / 20, 1e-10))
    upper = endemic(sojourn.equilibria(adaptive(beta=hopf.at["beta"])))[-1]
    assert abs(upper.eigenvalues[0].real) < 1e-10 < upper.eigenvalues[0].imag
    assert [x.at["beta"] for x in points(adaptive("R"), beta=(0.001, 0.05))] == near([0.602 / 19], 1e-10)
    assert [x.at["q"] for x in points(by_age(3), q=(0.001, 0.1))] == near([0.04 / sojourn.r0(by_age(3)).r0], 1e-10)
    assert [x.at["b2"] for x in points(two_strains(), b2=(0.1, 1))] == near([0.2, 0.4, 0.4], 1e-10)


def test_kinks_and_poles_are_flagged_and_not_labelled():
    capped = sojourn.bifurcations(
        with_births(INFECTION, RECOVERY, "I -> R total min(0.3 * I, 2)"), vary={"beta": (0.1, 1)}
    )
    assert "W621" in codes(capped) and all(abs(x.state["I"] - 2 / 0.3) > 1 for x in capped.points)
    pole = sojourn.bifurcations(raw("a = 1", "x' = 1 - a * x"), vary={"a": (-2, 3)})
    assert "W620" in codes(pole) and not pole.points


def test_bad_input():
    assert failure(sojourn.bifurcations, "beds", vary={"bta": (0, 1)}).code == "E204"
    assert failure(sojourn.bifurcations, "beds", vary={"beta": (1, 1)}).code == "E604"
    assert failure(sojourn.bifurcations, "beds", vary={"beta": 3}).code == "E604"
    assert failure(sojourn.bifurcations, "beds", vary=dict.fromkeys(["beta", "b", "d"], (1, 2))).code == "E604"
    assert failure(sojourn.bifurcations, sirs(), vary={"tau": (1, 2)}).code == "E603"
    assert "W622" in codes(sojourn.bifurcations(sir(), vary={"beta": (0.1, 1)}))


def test_a_saddle_far_below_one_person():
    """With incidence I^1.02 the saddle falls to 1e-70 of the population, and is no second disease-free state."""
    flows = "S -> I per capita b * (I / 1e8)^1.02", "I -> S per capita 0.1"
    result = sojourn.bifurcations(
        model("S, I", "I", "b = 1", "S = 1e8; I = 0", *flows), vary={"b": (0.05, 3)}, cycles=False
    )
    share = 0.02 / 1.02
    assert [(x.kind, x.at["b"]) for x in result.points] == [("fold", pytest.approx(0.1 / share**0.02 / (1 - share)))]
    assert [x.stable for x in result.regimes] == [("disease-free",), ("disease-free", "endemic")]


def test_a_bogdanov_takens_point_at_a_prevalence_of_1e_8():
    flows = "S -> I per capita b * I / 1e9", "I -> per capita 0.1 + 0.2 / (1 + I / h)", "-> S total 1e9 * d"
    treated = model("S, I", "I", "b = 0.25; h = 100; d = 1 / 25550", "S = 1e9", *flows, "S, I -> per capita d")
    points = sojourn.bifurcations(treated, vary={"b": (0.05, 1), "h": (1, 1e6)}).points
    point, turn = sorted(points, key=lambda x: x.kind)
    assert turn.at == pytest.approx({"b": 0.3 + 1 / 25550, "h": 0.2e9 / 25550 / (0.3 + 1 / 25550) ** 2}, 1e-8)
    force, h, i, d = point.at["b"] * point.state["I"] / 1e9, point.at["h"], point.state["I"], 1 / 25550
    crowding, leaving = 0.2 * i / h / (1 + i / h) ** 2, 0.1 + 0.2 / (1 + i / h) + d
    assert point.kind == "bogdanov-takens"
    assert (crowding, force * leaving) == pytest.approx(
        (force + d, crowding * (force + d)), rel=1e-6
    )  # trace, determinant


def test_empty_compartments_have_no_hopf_point():
    flows = "S -> E per capita b * I", "E -> I after Erlang(mean=8, shape=20)", "I -> after Erlang(mean=5, shape=20)"
    staged = model("S, E, I", "E, I", "b = 1", "S = 1", *flows, "-> S total 1e-4", "S -> per capita 1e-4")
    points = sojourn.bifurcations(staged, vary={"b": (0.1, 3)}, cycles=False).points
    assert [(x.kind, x.at["b"]) for x in points if not x.state["I"]] == [("transcritical", pytest.approx(0.2))]


def test_both_halves_of_a_pitchfork_count():
    found = sojourn.bifurcations(
        sojourn.parse("parameters:\n p = 1\nequations:\n x' = p * x - x^3"), vary={"p": (-1, 1)}
    )
    assert [(x.low, x.high, len(x.stable)) for x in found.regimes] == [(-1, 0, 1), (0, 1, 2)]
