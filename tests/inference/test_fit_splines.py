"""How many pieces an unknown function gets, and how they are saved."""

import numpy as np
import pytest
from fit_models import frame, level
from models import codes, near
from scipy.interpolate import BSpline

import sojourn
from sojourn.inference.fit import unknown
from sojourn.inference.fit.splines import Spline
from sojourn.model.model import Function

TIMES = np.arange(1, 121)


def fitted(log_mean, more="", seed=0, **options):
    counts = np.random.default_rng(seed).poisson(np.exp(log_mean(TIMES)))
    model = level("Poisson(f(t))", "a = 1", f"define:\n f(x) = unknown\n{more}")
    return sojourn.fit(model, frame(counts), seed=0, **options)


def coefficients(found):
    return [x.value.data for x in found.model._core.parameters if x.description == "shapes f"]


def seasons(t):
    return 5 + 0.6 * np.sin(2 * np.pi * t / 11)


def test_seasons_that_nine_pieces_take_for_a_constant():
    found = fitted(seasons)
    curve = found.functions["f"].query("x >= 1")
    truth = np.exp(seasons(curve.x))
    assert ((curve.low < truth) & (truth < curve.high)).mean() > 0.9 and abs(curve.value / truth - 1).mean() < 0.06
    assert not {"W905", "W906", "W921"} & set(codes(found))
    saved, logs = sojourn.parse(found.model.text), np.log(coefficients(found))
    values = sojourn.solve(saved, at=TIMES, add={"mean": "f(t)"}).table["mean"]
    knots = np.arange(-3, len(logs) + 1) * 120 / (len(logs) - 3)
    assert list(values) == near(list(found.table.y_fit))
    assert list(values) == near(list(np.exp(BSpline(knots, logs, 3)(TIMES))))


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_change_keeps_few_pieces(seed):
    assert len(coefficients(fitted(lambda t: 5 + np.sin(t / 40), seed=seed))) == 12


def test_too_few_pieces_are_reported(monkeypatch):
    monkeypatch.setattr(unknown, "MOST_PIECES", 18)
    assert "W921" in codes(fitted(seasons))
    assert "W921" in codes(fitted(lambda t: 8 + np.sin(t / 3)))


def test_the_saved_names_are_new():
    found = fitted(lambda t: 5 + t / 100, " f_basis(x) = 2 * x")
    table = sojourn.solve(sojourn.parse(found.model.text), at=[60], add={"mean": "f(t)", "own": "f_basis(3)"}).table
    assert (table["mean"][0], table.own[0]) == near((found.table.y_fit[59], 6))


def test_many_pieces_lose_no_digits():
    spline = Spline(Function("f", ("x",), None), 0.0, 144.0, pieces=144)
    rises, x = np.random.default_rng(0).normal(size=spline.size), np.linspace(0, 144, 1000)
    exact = BSpline(np.arange(-3, 148), spline.to_coefficients @ rises, 3)(x)
    assert abs(spline.basis(x) @ rises - exact).max() < 1e-12
