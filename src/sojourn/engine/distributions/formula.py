"""A duration that is given by its log survival function alone. All else follows numerically.

Its block holds the two arguments, and in SCALE the address of a compiled `Formula`.
"""

import math
from collections.abc import Callable

from sojourn.engine.distributions.fields import LOW_POWER, MEAN, SCALE, SD, A, B
from sojourn.jit import Floats, stack, view

Formula = Callable[[Floats, Floats], None]
"""From an age and the two arguments, to the cumulative hazard and its first ORDERS derivatives."""

ORDERS = 5
YOUNGEST = 1e-100  # the formula may have no value at 0 itself
LOG_AGES = 230.0  # ages are sought between exp(±this)
NODES, SPACING = 96, 1 / 16  # to each side, of the tanh-sinh rule


def cumulative_hazard(block: Floats, x: float, order: int) -> float:
    """Or a derivative of it."""
    given, found = stack(Floats, 3), stack(Floats, ORDERS + 1)
    given[0], given[1], given[2] = max(x, YOUNGEST), block[A], block[B]
    view(Formula, int(block[SCALE]))(given, found)  # type: ignore[arg-type]
    return found[order] if order <= ORDERS else math.nan


def age_where(block: Floats, cumulative: float) -> float:
    """Newton's method on logarithms, where the curve is nearly straight, kept within a bracket."""
    low, high, at = -LOG_AGES, LOG_AGES, 0.0
    for _ in range(200):
        age = math.exp(at)
        reached = cumulative_hazard(block, age, 0)
        low, high = (at if reached < cumulative else low), (high if reached < cumulative else at)
        step = math.log(cumulative / reached) * reached / (age * cumulative_hazard(block, age, 1))
        if abs(step) < 1e-10:
            return age * math.exp(step)
        at = at + step if low < at + step < high else (low + high) / 2
    return math.exp(at) if at < LOG_AGES - 1 else math.inf


def moment(block: Floats, x: float, centre: float, power: int) -> float:
    """The mean of (age - centre)^power among those who last to `x`, by tanh-sinh (Takahasi and Mori, 1974)."""
    before, total, last = cumulative_hazard(block, x, 0), 0.0, 0.0
    for k in range(-NODES, NODES + 1):
        bend = math.pi * math.sinh(k * SPACING)
        weight = SPACING * math.pi * math.cosh(k * SPACING) / (2 + 2 * math.cosh(bend))
        age = age_where(block, before + max(bend, 0.0) + math.log1p(math.exp(-abs(bend))))
        if age < math.inf:
            last = weight * math.pow(age - centre, power)
            total += last
    return total if last < 1e-9 * total else math.inf


def fill(block: Floats, a: float, b: float, function: float) -> bool:
    block[A], block[B], block[SCALE] = a, b, function
    block[MEAN] = moment(block, 0.0, 0.0, 1)
    block[SD] = math.sqrt(moment(block, 0.0, block[MEAN], 2))
    early = age_where(block, 1e-12)
    block[LOW_POWER] = early * cumulative_hazard(block, early, 1) / 1e-12
    return True
