"""The cycles of `bifurcations`."""

import math

import numpy as np
import pytest
from cycle_models import FIXED_IMMUNITY, NESTED, PULSED, SEASONAL, SIS, parsed, pulsed_r0, rings
from models import codes, failure
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sojourn
from sojourn.longrun.cycles import refining


def planar(x, y, more=""):
    return parsed(f"parameters:\n  a = 0\ninitial:\n  x = 0.9\n  y = 0.1\nequations:\n  x' = {x}\n  y' = {y}\n{more}")


def found(result):
    return [(x.kind, *x.at.values()) for x in result.cycle_points]


def ranges(result):
    return [(x.low, x.high) for x in result.stable_cycles]


def near(value):
    return pytest.approx(value, abs=1e-8)


@pytest.fixture(scope="module")
def nested():
    return sojourn.bifurcations(parsed(NESTED), vary={"a": (-0.5, 0.3)})


def test_a_fold_of_cycles(nested):
    assert (found(nested), ranges(nested), codes(nested)) == ([("fold", near(-0.25))], [near((-0.25, 0.3))], [])
    (branch,) = nested.cycle_branches
    for a, high, stable in zip(branch["a"][1:], branch["x_max"][1:], branch["stable"][1:], strict=True):
        assert high**2 == pytest.approx(rings(max(a, -0.25))[stable], rel=1e-6, abs=1e-4 * (a < -0.2499))
    assert "a stable cycle for a between -0.25 and 0.3" in repr(nested)


def test_cycles_change_nothing_else(nested):
    alone = sojourn.bifurcations(parsed(NESTED), vary={"a": (-0.5, 0.3)}, cycles=False).to_dict()
    assert alone == nested.to_dict() | {"cycle_branches": [], "cycle_points": [], "stable_cycles": []}


def test_a_family_with_no_hopf_point_is_found_and_closed():
    growth = "(0.04 - a^2 - (x^2 + y^2 - 1)^2)"
    result = sojourn.bifurcations(planar(f"{growth} * x - y", f"{growth} * y + x"), vary={"a": (-0.4, 0.5)})
    assert (found(result), ranges(result)) == ([("fold", near(-0.2)), ("fold", near(0.2))], [near((-0.2, 0.2))])
    assert (len(result.cycle_branches), codes(result), repr(result).count("a stable cycle")) == (1, [], 1)


def test_a_family_between_two_hopf_points_is_followed_once():
    growth = "(a * (1 - a) - x^2 - y^2)"
    result = sojourn.bifurcations(planar(f"{growth} * x - y", f"{growth} * y + x"), vary={"a": (-1, 2)})
    assert (found(result), ranges(result), len(result.cycle_branches)) == ([], [near((0, 1))], 1)


def test_a_cycle_ends_on_a_saddle():
    """It is the level `a` of the energy, whose saddle is at the level 0."""
    result = sojourn.bifurcations(
        planar("y", "x - x^2 + y * (a - y^2 / 2 + x^2 / 2 - x^3 / 3)"), vary={"a": (-0.3, 0.2)}
    )
    assert (found(result), ranges(result)) == ([("homoclinic", near(0))], [near((-1 / 6, 0))])
    assert result.cycle_points[0].period is None
    assert result.cycle_points[0].max["x"] == pytest.approx(1.5, 1e-6)


def test_a_cycle_ends_on_a_fold_of_equilibria():
    model = planar("x * (1 - x^2 - y^2) - y * (a - y)", "y * (1 - x^2 - y^2) + x * (a - y)")
    result = sojourn.bifurcations(model, vary={"a": (0.5, 2)})
    assert (found(result), ranges(result)) == ([("homoclinic", near(1))], [near((1, 2))])
    values, periods = (result.cycle_branches[0][key] for key in ("a", "period"))
    assert periods[values > 1.001] == pytest.approx(2 * np.pi / np.sqrt(values[values > 1.001] ** 2 - 1))


def across(first, second):
    """A unit circle, from which u and v grow or shrink linearly."""
    more = f"  u' = {first} - u * (u^2 + v^2)\n  v' = {second} - v * (u^2 + v^2)\n"
    return planar("x * (1 - x^2 - y^2) - y", "y * (1 - x^2 - y^2) + x", more)


def test_a_cycle_sheds_a_torus():
    result = sojourn.bifurcations(
        across("(a + x^2 + y^2) * u - 0.309017 * v", "(a + x^2 + y^2) * v + 0.309017 * u"), vary={"a": (-1.3, -0.99)}
    )
    assert (found(result), ranges(result)) == ([("torus", near(-1))], [near((-1.3, -1))])


def test_a_twisted_cycle_doubles():
    """In a frame that turns half as fast, the two modes grow at the rates a + 1 and a - 1."""
    result = sojourn.bifurcations(
        across("a * u + x * u + y * v - v / 2", "a * v + y * u - x * v + u / 2"), vary={"a": (-1.3, -0.7)}
    )
    assert (found(result), ranges(result), codes(result)) == ([("doubling", near(-1))], [near((-1.3, -0.7))], [])
    assert sorted(x["period"][0] for x in result.cycle_branches) == pytest.approx([2 * math.pi, 4 * math.pi])


def test_measles_doubles_where_scipy_has_a_multiplier_of_minus_one():
    result = sojourn.bifurcations(parsed(SEASONAL), vary={"delta": (0.04, 0.06)})
    ((kind, delta),) = found(result)

    def year(z):
        def changes(t, z):
            s, e, i = np.exp(z)
            new = 1800 * (1 + delta * math.cos(2 * math.pi * t)) * s * i
            return [(0.02 - new) / s - 0.02, new / e - 35.862, 35.842 * e / i - 100.02]

        return solve_ivp(changes, (0, 1), z, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]

    z = np.log([0.0556, 0.0005, 0.0002])
    for _ in range(6):
        monodromy = np.array([year(z + x) - year(z - x) for x in 1e-6 * np.eye(3)]).T / 2e-6
        z -= np.linalg.solve(monodromy - np.eye(3), year(z) - z)
    assert (kind, np.linalg.eigvals(monodromy).real.min()) == ("doubling", pytest.approx(-1, 1e-6))
    assert (result.points, result.branches, ranges(result)) == ((), (), [near((0.04, 0.06))])
    assert {*result.table["period"]} == {1, 2}


def test_the_period_of_pulses_may_vary_and_gives_the_threshold():
    result = sojourn.bifurcations(parsed(PULSED), vary={"T": (0.5, 5)}, x="T / 2")
    (point,) = result.points
    assert (point.kind, point.at["T"]) == ("transcritical", near(brentq(lambda x: pulsed_r0(T=x) - 1, 0.5, 5)))
    assert (found(result), codes(result)) == ([], [])
    assert "disease-free, period of the forcing" in repr(result)
    assert "long runs" in result.plot().axes[0].get_legend_handles_labels()[1]


def test_an_endemic_orbit_ends_at_the_threshold_with_no_fold():
    text = PULSED.replace("0.2", "0.02").replace("I -> R  per capita 1", "I -> R  per capita 100")
    result = sojourn.bifurcations(parsed(text, beta=1800), vary={"p": (0.501, 0.6)})
    (threshold,) = (x.at["p"] for x in result.points)
    endemic = next(x for x in result.cycle_branches if x["I_max"].any() and x["period"][0] == 2)
    assert (endemic["p"].max(), endemic["I_max"].min(), found(result)) == (near(threshold), 0, [])


def test_a_stay_may_be_what_varies():
    result = sojourn.bifurcations(parsed(FIXED_IMMUNITY), vary={"omega": (7, 9)})
    (branch,), (cycle,) = result.cycle_branches, sojourn.cycles(parsed(FIXED_IMMUNITY)).cycles
    assert ranges(result) == [near((result.points[0].at["omega"], 9))]
    assert (branch["period"][-1], branch["I_max"][-1]) == pytest.approx((cycle.period, cycle.max["I"]), 2e-6)


def test_a_family_that_ends_on_a_switch_is_flagged():
    """Below this cut the infected never fall to 20."""
    model = parsed(SIS.replace("(1 - cut)", "(1 - cut * latch(I > 100, I < 20))"))
    result = sojourn.bifurcations(model, vary={"cut": (0.2, 1)})
    assert (found(result), codes(result)) == ([], ["W624"])
    assert ranges(result) == [pytest.approx((1 - 0.5 / 0.98, 1), 1e-5)]


def test_a_pulse_into_a_stay_is_flagged_as_rough_or_refused(monkeypatch):
    monkeypatch.setattr(refining, "ACCURATE", 1e-8)  # the error is about 1e-6, on either side by the processor
    text = "compartments: A, B\ninitial:\n  A = 1\nflows:\n  A -> B  every 3 from 0 move A / 2\n  B -> A  after {}\n"
    result = sojourn.cycles(model := parsed(text.format("Gamma(mean=1, sd=0.4)")))
    assert codes(result) == ["W626"]
    assert result.cycles[0].min["A"] == pytest.approx(sojourn.solve(model, at=[30]).table["A"][0], 1e-5)
    assert failure(sojourn.cycles, parsed(text.format("Fixed(1)"))).code == "E356"


def test_what_keeps_cycles_from_being_followed_keeps_the_equilibria():
    text = "strata:\n  a = 1..130\ncompartments: A[a]\nparameters:\n  k = 1\nflows:\n"
    text += "  -> A[a]  total k\n  A[a] ->  per capita 1\n"
    result = sojourn.bifurcations(parsed(text), vary={"k": (1, 2)})
    assert len(result.branches) == 1
    assert "W624" in codes(result)


@pytest.mark.parametrize(
    ("text", "options", "code"),
    [
        (SEASONAL, {"vary": {"delta": (0, 1)}, "cycles": False}, "E600"),
        (SEASONAL, {"vary": {"delta": (0, 1), "beta": (1, 2)}}, "E600"),
        (SEASONAL, {"vary": {"delta": (0, 1)}, "within": {"I": (0, 1)}}, "E356"),
        (SEASONAL.replace("cos(2 * pi * t)", "during(1, 2)"), {"vary": {"delta": (0, 1)}}, "E600"),
        (PULSED, {"vary": {"T": (0, 1)}}, "E604"),
        (SIS, {"vary": {"beta": (0, 1)}, "period": 1}, "E611"),
        (SIS, {"vary": {"beta": (0, 1)}, "y": "I * t"}, "E604"),
        (SIS, {"vary": {"beta": (0, 1)}, "y": "cumulative(S_to_I)"}, "E356"),
    ],
)
def test_refusals(text, options, code):
    assert failure(sojourn.bifurcations, parsed(text), **options).code == code


def test_any_axes():
    ax = sojourn.bifurcations(parsed(SIS), vary={"beta": (0.1, 1)}, x="r0()", y="I / (S + I)", log=True).plot().axes[0]
    x, y = next(x for x in ax.lines if x.get_label() == "endemic, stable").get_data()
    assert y == pytest.approx(1 - 1 / x, abs=1e-9)
    assert (ax.get_xlabel(), ax.get_yscale(), x.max()) == ("$R_0$", "log", pytest.approx(5))


def test_any_axes_in_a_plane():
    ax = sojourn.bifurcations("beds", vary={"beta": (0.05, 1), "mu1": (0.2, 0.4)}, x="r0()", log=True).plot().axes[0]
    threshold = next(x for x in ax.lines if x.get_label().startswith("transcritical"))
    assert (threshold.get_xdata(), ax.get_yscale()) == (pytest.approx(1), "log")


def test_the_plot_has_the_extremes_of_an_expression(nested):
    lines = sojourn.bifurcations(parsed(NESTED), vary={"a": (-0.5, 0.3)}, y="x + y").plot().axes[0].lines
    assert max(x.get_ydata().max() for x in lines) == pytest.approx(math.sqrt(2 * rings(0.3)[1]), 1e-5)
    assert "fold of cycles" in nested.plot().axes[0].get_legend_handles_labels()[1]
