"""How far apart two solutions of the same runs are, column by column."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sojourn.jit import Floats, Library, inline
from sojourn.jit.ir import Module

Array = NDArray[np.float64]

RISEN = 1e-38  # of the population: nothing is promised of what has never yet been more than this
UNDERFLOWING = 1e-100  # a column that has been positive below this only fades, and does not empty
NEAR_EMPTY, NEAR_ZERO, TINY = 1e-2, 1e-6, 1e-270  # floors of a relative error, the first two of the largest size
TRAITS = 5  # numbers that are kept for each column


@inline
def _larger(new: float, old: float) -> float:
    """Passes over a NaN."""
    return new if new > old else old


def compare(
    a: Floats, b: Floats, runs: int, rows: int, n: int, risen: float, least: float, work: Floats, out: Floats
) -> None:
    """Near a zero, whether crossed or reached, only the error beside the usual size means anything."""
    largest, lowest, highest, fading, reached = work, work + n, work + 2 * n, work + 3 * n, work + 4 * n
    for run in range(runs):
        for k in range(TRAITS * n):
            work[k] = 0.0
        for row in range(run * rows, (run + 1) * rows):
            for k in range(n):
                x, y = a[row * n + k], b[row * n + k]
                largest[k] = _larger(abs(x), _larger(abs(y), largest[k]))
                lowest[k], highest[k] = _larger(-y, lowest[k]), _larger(y, highest[k])
                fading[k] = _larger(float((y > 0) & (y < UNDERFLOWING)), fading[k])
        for k in range(n if rows else 0):
            empties = b[((run + 1) * rows - 1) * n + k] == 0 and not fading[k]
            lowest[k] = TINY + largest[k] * (1.0 if lowest[k] and highest[k] else max(NEAR_EMPTY * empties, least))
        for row in range(run * rows, (run + 1) * rows):
            for k in range(n):
                x, y = a[row * n + k], b[row * n + k]
                size, gap = _larger(abs(x), abs(y)), abs(x - y)
                floor = _larger(NEAR_ZERO * largest[k] if (x == 0) | (y == 0) else 0.0, lowest[k])
                reached[k] = _larger(size, reached[k])
                error = gap / _larger(size, floor)
                out[k] = _larger(error if reached[k] > risen else 0.0, out[k])
                out[n + k] = _larger(gap, out[n + k])


@functools.cache
def _compare() -> Callable[..., None]:
    return Library([compare], Module(long_loops=True)).function(compare)


def differences(a: Array, b: Array, population: float, least: float = 0.0) -> tuple[Array, Array]:
    """The largest relative and absolute difference in each column of two arrays by run, row and column.

    A value below the share `least` of its column's largest counts as that large.
    """
    runs, rows, count = a.shape
    out = np.zeros((2, count))
    if a.size:
        pair = map(np.ascontiguousarray, (a, b))
        _compare()(*pair, runs, rows, count, RISEN * population, least, np.empty(TRAITS * count), out)
    return out[0], out[1]
