"""Phase portraits, and the regions of a plane of parameters."""

from dataclasses import replace

import numpy as np
import pytest
from longrun_models import raw
from pytest import approx

import sojourn


def drawn(ax, label):
    """The lines that look like the one with this label."""
    (first,) = (x for x in ax.lines if x.get_label() == label)
    alike = (x for x in ax.lines if (x.get_color(), x.get_linestyle()) == (first.get_color(), first.get_linestyle()))
    return [x.get_xydata() for x in alike]


def legend(ax):
    return [x.get_text() for x in ax.get_legend().texts]


def test_separatrices_are_the_invariant_curves():
    """The saddle's stable manifold is x = 0, and its unstable one is y = x^2 / 3."""
    subject = raw("a = 1", "x' = a * x", "y' = x^2 - y")
    ax = sojourn.equilibria(subject, within={"x": (-1, 1), "y": (-1, 1)}).plot().axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x$", "$y$")
    inward, outward = drawn(ax, "stable manifold of a saddle"), drawn(ax, "unstable manifold of a saddle")
    assert len(inward) == len(outward) == 2
    for x, y in map(np.transpose, inward):
        assert not x.any() and abs(y[0]) > 1 and abs(y[-1]) < 1e-5
    for x, y in map(np.transpose, outward):
        assert y == approx(x * x / 3, rel=1e-5, abs=1e-9) and abs(x[0]) < 1e-5 and abs(x[-1]) > 1


def test_the_orbit_keeps_the_invariant_of_sir():
    s, i = drawn(sojourn.equilibria("sir").plot().axes[0], "orbit from the start")[0].T
    assert s + i - 500 * np.log(s / 999) == approx(1000, rel=1e-6) and i[0] == 1 > 100 * i[-1]


def test_a_cycle_is_drawn_whole():
    subject = raw("a = 4", "x' = x * (a - x^2 - y^2) - 9 * y", "y' = y * (a - x^2 - y^2) + 9 * x")
    ax = sojourn.equilibria(subject).plot().axes[0]
    (cycle,) = drawn(ax, "stable cycle")
    assert np.hypot(*cycle.T) == approx(2, rel=1e-6) and min(map(abs, (*ax.get_xlim(), *ax.get_ylim()))) > 2


def test_a_projection_has_no_separatrices():
    ax = sojourn.equilibria("shan-zhu").plot().axes[0]
    assert legend(ax) == ["orbit from the start, projected", "unstable cycle", "stable cycle", "stable", "unstable"]


@pytest.fixture(scope="module")
def cusp():
    return sojourn.bifurcations(raw("a = 1; b = 0", "x' = b + a * x - x^3"), vary={"a": (-1, 3), "b": (-3, 3)})


def test_regions_of_the_cusp(cusp):
    ax = cusp.plot().axes[0]
    assert legend(ax)[-2:] == ["I: 1 stable", "II: 2 stable and 1 unstable"]
    places = {x.get_text(): (ax.transAxes + ax.transData.inverted()).transform(x.xy) for x in ax.texts}
    assert {key: 4 * a**3 > 27 * b**2 for key, (a, b) in places.items()} == {"I": False, "II": True}
    (shade,) = ax.collections[2].get_paths()
    for a, b in np.random.default_rng(0).uniform((-1, -3), (3, 3), (200, 2)):
        assert abs(4 * a**3 - 27 * b**2) < 1 or shade.contains_point((a, b)) == (4 * a**3 > 27 * b**2)


def test_a_region_that_lacks_a_curve_has_no_label(cusp):
    ax = replace(cusp, branches=()).plot().axes[0]
    assert not ax.texts and not ax.collections


def test_regions_on_a_logarithmic_axis():
    ax = sojourn.bifurcations("nonlinear-recovery", vary={"rho": (0.01, 100), "a": (0.5, 2)}).plot().axes[0]
    assert ax.get_xscale() == "log" and legend(ax)[-2:] == ["I: disease-free stable", "II: 1 stable endemic"]
    places = [(ax.transAxes + ax.transData.inverted()).transform(x.xy) for x in ax.texts]
    assert [rho * a > 1 for rho, a in places] == [False, True]
