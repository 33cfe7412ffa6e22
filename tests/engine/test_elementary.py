"""The arithmetic versions of the elementary functions, against NumPy's."""

import numpy as np
import pytest

from sojourn.engine.elementary import QUICK
from sojourn.engine.functions import compile_function
from sojourn.model.expr import Expr, name

X, Y = name("x"), name("y")
GENERATOR = np.random.default_rng(0)
EDGES = [0, 1, -1, 5e-324, 1e-310, 1e308, -1e308, np.inf, -np.inf, np.nan, 709.7, 709.8, -745, -746]


def quick(op, *columns):
    return compile_function([Expr(QUICK[op], (X, Y)[: len(columns)])], "xy"[: len(columns)])(np.column_stack(columns))[
        :, 0
    ]


@pytest.mark.parametrize(
    "op, x",
    [
        ("exp", GENERATOR.uniform(-700, 700, 10**5)),
        ("log", np.exp(GENERATOR.uniform(-740, 700, 10**5))),
        ("log", 1 + GENERATOR.normal(0, 1e-3, 10**4)),
    ],
)
def test_exp_and_log(op, x):
    x = np.append(x, EDGES)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(quick(op, x), getattr(np, op)(x), rtol=8e-16)


@pytest.mark.parametrize("op", ["sin", "cos"])
def test_waves(op):
    x = np.concatenate([GENERATOR.uniform(-1e5, 1e5, 10**5), np.pi / 2 * np.arange(-99, 99), [1e-200, np.nan]])
    np.testing.assert_allclose(quick(op, x), getattr(np, op)(x), rtol=0, atol=7e-16)
    assert np.nanmax(abs(quick(op, x))) == 1


def test_pow():
    bases = [0, 1e-30, 0.3, 1, 7.5, 1e20, -2, -0.5, np.inf]
    x, y = (grid.ravel() for grid in np.meshgrid(bases, [-3, -0.3, 0, 0.3, 1, 2, 5, 7.5]))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(quick("pow", x, y), x**y, rtol=1e-13)
