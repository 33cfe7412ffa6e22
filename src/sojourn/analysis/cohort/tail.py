"""Closes a survival curve's tail from its slope on log-log axes, `k`: the survival falls as `age^-k`."""

import math
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.runs import Array

ROWS_PER_DOUBLING = 2
_BACK = 6 * ROWS_PER_DOUBLING  # rows between the ages at which the slope is compared


@dataclass(frozen=True)
class Tail:
    """What lies past the last age: of the integrals of the survival and of `2 age survival`, and who never leaves."""

    first: float
    second: float
    never: float
    settled: bool  # whether its slope has stopped changing


NO_TAIL = Tail(0.0, 0.0, 0.0, True)


def ages_up_to(doublings: int) -> Array:
    return np.exp2(np.arange(-20 * ROWS_PER_DOUBLING, doublings * ROWS_PER_DOUBLING + 1) / ROWS_PER_DOUBLING)


def _slope(ages: Array, survival: Array, row: int) -> float:
    return math.log(survival[row - ROWS_PER_DOUBLING] / survival[row]) / math.log(
        ages[row] / ages[row - ROWS_PER_DOUBLING]
    )


def negligible(ages: Array, survival: Array, second_moment: float, least: float) -> bool:
    """Whether at most `least` is left, and falling fast enough to add nothing to the moments."""
    if survival[-1] == 0:
        return True
    small = survival[-1] <= least and survival[-1] * ages[-1] ** 2 < 1e-9 * second_moment
    return bool(small and len(ages) > ROWS_PER_DOUBLING + 1 and _slope(ages, survival, -1) > 3)


def closed(ages: Array, survival: Array) -> Tail:
    age, left = float(ages[-1]), float(survival[-1])
    k, earlier = _slope(ages, survival, -1), _slope(ages, survival, -1 - _BACK)
    if k < 1e-9:
        return Tail(math.inf, math.inf, left, True)
    if k < 0.8 * earlier:
        # The slope itself falls as a power of age, so the hazard has a finite integral.
        power = math.log(earlier / k) / math.log(age / ages[-1 - _BACK])
        return Tail(math.inf, math.inf, left * math.exp(-k / power), k / power < 1e-4)
    drift = abs(k - earlier)
    first = left * age / (k - 1) if k > 1 + drift + 1e-7 else math.inf
    second = 2 * left * age**2 / (k - 2) if k > 2 + drift + 1e-7 else math.inf
    return Tail(first, second, 0.0, drift < 1e-4 * k)
