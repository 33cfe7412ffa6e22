"""The mean of a log of values over a delay: the present value, less each step times the share of the delay that is
longer than the step's age. That share is the profile of the sum, and never rises with age.
"""

import math

from sojourn.engine.jump.logs import block, entry, fitted, profile
from sojourn.engine.jump.state import Bag, Run
from sojourn.jit import Floats, stack, unrolled

_DEGREE = 16
_COSINES = tuple(math.cos(math.pi * k / _DEGREE) for k in range(2 * _DEGREE))
_FEWEST_INTERPOLATED = 2 * _DEGREE  # steps
_TOLERANCE = 1e-14  # of a share
_FLAT = 1e-17


def mean_bounds(s: Run, k: int, log: Bag, size: int, start: float, end: float) -> tuple[float, float]:
    """The means of the least and of the greatest values of blocks of this size."""
    size = fitted(log, 0, size)
    under, over = block(log, 0, size)
    low, high, first = 0.0, 0.0, size
    while first < log.size:
        size, time = fitted(log, first, size), entry(log, first).time
        next_under, next_over = block(log, first, size)
        fewest, most = profile(s, k, start - time, end - time)
        low -= (next_under - under) * (most if next_under > under else fewest)
        high -= (next_over - over) * (fewest if next_over > over else most)
        under, over = next_under, next_over
        first += size
    return _among_values(log, low + under), _among_values(log, high + over)


def mean(s: Run, k: int, log: Bag, t: float) -> float:
    return _among_values(log, entry(log, log.size - 1).value - _awaited(s, k, log, 1, log.size, t))


def _among_values(log: Bag, value: float) -> float:
    """So that rounding cannot make the mean of counts negative."""
    least, most, first, size = math.inf, -math.inf, 0, 1
    while 2 * size <= log.size:
        size *= 2
    while first < log.size:
        size = fitted(log, first, size)
        low, high = block(log, first, size)
        least, most, first = min(least, low), max(most, high), first + size
    return least if value < least else most if value > most else value


def _share(s: Run, k: int, age: float) -> float:
    share, _ = profile(s, k, age, age)
    return share


def _awaited(s: Run, k: int, log: Bag, first: int, end: int, t: float) -> float:
    """What these steps have still to pass on. The ages are split until a polynomial gives their shares."""
    total = 0.0
    if end - first < _FEWEST_INTERPOLATED:
        for j in range(first, end):
            total += (entry(log, j).value - entry(log, j - 1).value) * _share(s, k, t - entry(log, j).time)
        return total
    youngest, oldest = t - entry(log, end - 1).time, t - entry(log, first).time
    least = _share(s, k, oldest)
    if _share(s, k, youngest) - least <= _FLAT:
        return (entry(log, end - 1).value - entry(log, first - 1).value) * least
    middle, half, terms = (oldest + youngest) / 2, (oldest - youngest) / 2, stack(Floats, _DEGREE + 1)
    if not _interpolate(s, k, middle, half, terms):
        return _awaited(s, k, log, first, (first + end) >> 1, t) + _awaited(s, k, log, (first + end) >> 1, end, t)
    for j in range(first, end):  # by Clenshaw's recurrence
        x, later, last = (t - entry(log, j).time - middle) / half, 0.0, 0.0
        for degree in unrolled(_DEGREE, 0, -1):
            later, last = 2 * x * later + (terms[degree] - last), later
        total += (entry(log, j).value - entry(log, j - 1).value) * (x * later + terms[0] - last)
    return total


def _interpolate(s: Run, k: int, middle: float, half: float, terms: Floats) -> bool:
    """In Chebyshev points (Clenshaw and Curtis, Numer. Math. 2, 1960). Says whether the last terms are negligible."""
    for degree in range(_DEGREE + 1):
        terms[degree] = 0.0
    for j in range(_DEGREE + 1):
        share = _share(s, k, middle + half * _COSINES[j]) * (1 if j % _DEGREE == 0 else 2) / _DEGREE
        for degree in range(_DEGREE + 1):
            terms[degree] += share * _COSINES[j * degree % (2 * _DEGREE)]
    terms[0] /= 2
    terms[_DEGREE] /= 2
    return abs(terms[_DEGREE - 2]) + abs(terms[_DEGREE - 1]) + abs(terms[_DEGREE]) <= _TOLERANCE
