"""Functions of age as short sums of exponentials, so that a convolution with them is a few differential equations.

The rates come from vector fitting of the Laplace transforms (Gustavsen and Semlyen, IEEE Trans. Power Delivery 14,
1999). Ages are in units of a typical one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Functions = Callable[[Array], Array]
"""From ages to the values by function and age."""


class Level(NamedTuple):
    pairs: int  # of terms
    top: float  # the highest frequency that is fitted


LEVELS = tuple(map(Level, (4, 5, 6, 8, 10, 13), (16.0, 22.0, 30.0, 42.0, 60.0, 100.0)))
FASTEST = 1.5  # times the top frequency: a faster term would make the equations stiff
CORNER = 4.0  # the frequency past which the second weighting falls with its square
ITERATIONS = 5  # with each weighting
YOUNGEST = 0.1  # the age from which the error counts. Before it, only a rise above the first value does
MOST_PANELS = 6000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


@dataclass(frozen=True, eq=False)
class Sums:
    """A function is the sum over the pairs of `weights @ expm(age * matrix) @ (1, 0)`.

    `error` is the largest over the ages, relative to each function's largest value. It is infinite if there is no fit.
    """

    matrices: Array  # by pair, 2 by 2
    weights: Array  # by function, pair and term
    error: float


def _transforms(functions: Functions, end: float, top: float, s: Any) -> Any:
    """By Gauss's rule on even panels, the first of which is halved again and again towards a singular start."""
    width = 3 / top
    edges = width * np.append(0.0, 0.25 ** np.arange(14, -1, -1))
    half = np.diff(edges)[:, None] / 2
    ages = (edges[:-1, None] + half * (1 + _NODES)).ravel()
    first = functions(ages) * (half * _WEIGHTS).ravel() @ np.exp(-np.outer(ages, s))
    starts, within = width * np.arange(1, end / width + 1), width * (1 + _NODES) / 2
    values = functions((starts[:, None] + within).ravel()).reshape(len(first), len(starts), -1)
    panels = values @ (np.exp(-np.outer(within, s)) * (width / 2 * _WEIGHTS)[:, None])
    return first + (panels * np.exp(-np.outer(starts, s))).sum(axis=1)


def _matrices(rates: Any) -> Array:
    """A conjugate pair turns, and of two real rates the first feeds the second."""
    turning = [[[z.real, -z.imag], [z.imag, z.real]] for z in rates[rates.imag > 0]]
    real = np.sort(rates.real[rates.imag == 0]).reshape(-1, 2)
    return np.array(turning + [[[a, 0], [-b, b]] for a, b in real])


def _basis(matrices: Array, s: Any) -> Any:
    """The transform of each term."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    at = s[:, None]
    determinant = (at - a) * (at - d) - b * c
    return np.stack([(at - d) / determinant, c / determinant], axis=-1).reshape(len(s), -1)


def _real(x: Any) -> Array:
    return np.concatenate([x.real, x.imag])


def _solved(matrix: Array, right: Array) -> Array:
    sizes = np.linalg.norm(matrix, axis=0)
    return np.asarray((np.linalg.lstsq(matrix / sizes, right, rcond=1e-14)[0].T / sizes).T)


def _relocated(matrices: Array, s: Any, weight: Array, exact: Any, fastest: float) -> Array:
    """One iteration: the zeros of a fitted denominator become the rates."""
    basis, pairs = _basis(matrices, s) * weight[:, None], len(matrices)
    parts = (np.column_stack([basis, -y[:, None] * basis, y * weight]) for y in exact)
    rows = np.concatenate([np.asarray(np.linalg.qr(_real(x), mode="r"))[2 * pairs : -1, 2 * pairs :] for x in parts])
    whole = np.einsum("pij,pq->piqj", matrices, np.eye(pairs)).reshape(2 * pairs, -1)
    rates = np.linalg.eigvals(whole - np.outer(np.tile([1, 0], pairs), _solved(rows[:, :-1], rows[:, -1]))) + 0j
    rates = -np.maximum(abs(rates.real), 1e-3) + 1j * rates.imag
    return _matrices(rates * np.minimum(1, fastest / abs(rates)))


def _weights(matrices: Array, s: Any, weight: Array, exact: Any, start: Array) -> Array:
    """By least squares. The first makes up the value at age 0."""
    basis, entry = _basis(matrices, s), np.tile([1.0, 0.0], len(matrices))[1:]
    rest = (basis[:, 1:] - np.outer(basis[:, 0], entry)) * weight[:, None]
    others = _solved(_real(rest), _real(((exact - np.outer(start, basis[:, 0])) * weight).T)).T
    return np.column_stack([start - others @ entry, others])


def _terms(matrices: Array, ages: Array) -> Array:
    """By age and term."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    middle, gap = (a + d) / 2, np.sqrt(((a - d) / 2) ** 2 + b * c + 0j) + 1e-100
    slow, fading = np.exp(np.outer(ages, middle + gap)), np.expm1(np.outer(ages, -2 * gap))
    cosh, sinh = slow * (1 + fading / 2), -slow * fading / (2 * gap)
    return np.asarray(np.stack([cosh + sinh * (a - middle), sinh * c], axis=-1).real.reshape(len(ages), -1))


def fitted(functions: Functions, end: float, level: Level, leading: slice = slice(None)) -> Sums:
    """The functions are negligible past the age `end`. The `leading` ones decide the rates. All are exact at age 0.

    All frequencies weigh alike at first, which suits a flat start. A singular one does better with the low ones.
    """
    top, matrices = level.top, _matrices((-1 + 0.5j) * np.geomspace(0.5, level.top, level.pairs))
    ages = np.concatenate([np.linspace(0, YOUNGEST, 12), np.geomspace(YOUNGEST, max(end, 1), 150)])
    values = functions(ages)
    sizes = abs(values).max(axis=1, keepdims=True)
    best = Sums(matrices, np.zeros((len(values), level.pairs, 2)), np.inf)
    if end * top > 3 * MOST_PANELS or not (np.isfinite(sizes) & (sizes > 0)).all():
        return best
    s = 1j * np.concatenate([np.geomspace(1e-2, 1, 20), np.linspace(1, top, 61)[1:]])
    exact, values, young = _transforms(functions, end, top, s) / sizes, values / sizes, ages < YOUNGEST
    falling = values[:, :1] >= values.max(axis=1, keepdims=True)
    for weight in (np.ones(len(s)), 1 / (1 - (s / CORNER) ** 2).real):
        for _ in range(ITERATIONS):
            matrices = _relocated(matrices, s, weight, exact[leading], FASTEST * top)
        weights = _weights(matrices, s, weight, exact, values[:, 0])
        found = weights @ _terms(matrices, ages).T
        if (error := np.where(young, falling * (found - values[:, :1]), abs(found - values)).max()) < best.error:
            best = Sums(matrices, (weights * sizes).reshape(len(values), -1, 2), float(error))
    return best
