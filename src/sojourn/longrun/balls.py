"""Ball arithmetic to any precision (Johansson's Arb), and limits where a rate has no value."""

import functools
import math
import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq

from sojourn.longrun.clocks import Form, form_of, is_endless
from sojourn.longrun.intervals import Interval, intervals, outward
from sojourn.longrun.rewriting import fraction
from sojourn.longrun.tape import Array, Tape, floats
from sojourn.model.expr import COMPARISONS, LOGIC, Expr
from sojourn.model.operations import OPERATIONS

Ball = Any

YOUNG = 1e-30  # an age
BELOW_FLOATS = 10_000  # halvings of 1
_PRECISION = threading.RLock()
SETTLED = 1e-11  # the relative change of a value that has reached its limit


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """FLINT keeps one precision for the whole process, so threads take turns, and each puts back what it found."""
    with _PRECISION:
        before = ctx.prec
        try:
            ctx.prec = bits
            yield
        finally:
            ctx.prec = before


def ball(value: float | Fraction) -> Ball:
    """The decimal that a float was typed as."""
    if not math.isfinite(value):
        return arb(value)
    return arb(fmpq(*(Fraction(repr(float(value))) if isinstance(value, float) else value).as_integer_ratio()))


def _power(a: Ball, b: Ball) -> Ball:
    return a ** int(b.unique_fmpz()) if b.is_exact() and b.is_integer() else a**b


def _on_midpoints(test: Callable[..., Any]) -> Callable[..., Ball]:
    return lambda *x: arb(int(test(*(value.mid() for value in x))))


def _on_truths(test: Callable[..., Any]) -> Callable[..., Ball]:
    return lambda *x: arb(int(test(*(not value.is_zero() for value in x))))


def _mod(a: Ball, b: Ball) -> Ball:
    """The number of whole periods is that in floats, as a test's side is that of the midpoints."""
    return a - b * arb(OPERATIONS["floor"].of_floats(OPERATIONS["div"].of_floats(float(a), float(b))))


def _by_intervals(enclose: Callable[..., Interval], *x: Ball) -> Ball:
    with np.errstate(all="ignore"):
        low, high = enclose(*(outward(float(value.lower()), float(value.upper())) for value in x))
    return arb(float(low)).union(arb(float(high)))


_BALLS: dict[str, Callable[..., Any]] = {
    **{op: OPERATIONS[op].value for op in ("add", "sub", "mul", "neg", "dot", "abs")},
    **{op: _on_midpoints(OPERATIONS[op].value) for op in COMPARISONS},
    **{op: _on_truths(OPERATIONS[op].value) for op in LOGIC - COMPARISONS},
    "div": operator.truediv,
    "pow": _power,
    "mod": _mod,
    "min": arb.min,
    "max": arb.max,
    "log10": lambda a: a.log() / arb(10).log(),
    "lambertw": lambda x, branch: x.lambertw(int(float(branch))),
    "if": lambda test, yes, no: no if test.is_zero() else yes,
    "pick": lambda index, *items: OPERATIONS["pick"].value(float(index), *items),
    "dist": lambda *x: tuple(map(float, x)),
}


def balls(node: Expr) -> Any:
    """A function of one argument is Arb's of that name. Those of durations are known in floats only."""
    if node.op in _BALLS:
        return _BALLS[node.op]
    if node.op in OPERATIONS:
        own = getattr(arb, node.op, None) if len(node.args) == 1 else None
        return own or functools.partial(_by_intervals, intervals(node))
    if not node.args:
        with precision(8192):  # a tape keeps its constants
            if node.op == "name":
                return arb.pi()
            return () if node.op == "empirical" else ball(fraction(node) if node.op == "ratio" else node.data)
    rough = floats(node)
    if node.op in ("hazard", "hazard_slope"):
        return lambda given, age: _from_age_zero(functools.partial(rough, given), age)
    if node.op == "state_rate":
        return functools.partial(_state_rate, rough, form_of(node.args[0]))
    return lambda *x: arb(float(rough(*(value if isinstance(value, tuple) else float(value) for value in x))))


def _from_age_zero(function: Callable[[float], float], age: Ball) -> Ball:
    """A hazard and its derivatives start as powers of the age, which carries them below the range of floats."""
    if not 0 < age < YOUNG:
        return arb(function(float(age)))
    near, nearer = function(YOUNG), function(YOUNG**2)
    if not (nearer and 0 < near / nearer < math.inf):
        return arb(function(float(age)))
    return arb(near) * (age / YOUNG) ** ball(round(math.log(nearer / near) / math.log(YOUNG), 10))


def _state_rate(rough: Callable[..., float], form: Form, given: tuple[float, ...], share: Ball) -> Ball:
    """A hazard that tends to 0 or infinity without end of age does so more slowly than any power of the share.

    Far below the floats a power of the logarithm stands for it. That wavers, so that a ratio of two has no limit.
    """
    value = rough(given, float(share))
    if not (value in (0, math.inf) and 0 < share < arb(2) ** -BELOW_FLOATS and is_endless(form, given)):
        return arb(value)
    depth = -share.log()
    return depth ** (3 if value else -3) * (1 + math.sin(float(depth) * rough(given, 0.5)) / 8)


def limits(function: Callable[[Ball], Sequence[Ball]]) -> Array:
    """The limit of each value as the argument falls to 0: a number, an infinity, or NaN if none shows.

    Two arguments far below any float settle it. The second pair is for values that come from a cancellation, and
    the third for the functions of durations, which are known in floats only.
    """
    found: Array | None = None
    for bits, powers in ((128, (2**50, 2**60)), (8000, (700, 1400)), (2000, (150, 300))):
        with precision(bits):
            near, nearer = (function(arb(2) ** -power) for power in powers)
            new = np.array([_limit(a, b) for a, b in zip(near, nearer, strict=True)])
        found = new if found is None else np.where(np.isnan(found), new, found)
        if not np.isnan(found).any():
            break
    assert found is not None
    return found


def _limit(a: Ball, b: Ball) -> float:
    if abs(b) < 1e-300 and not abs(b) > abs(a):
        return 0.0
    if not (a.is_finite() and b.is_finite()) or min(a.rel_accuracy_bits(), b.rel_accuracy_bits()) < 50:
        return math.nan
    if abs(a - b) < SETTLED * abs(b):
        return float(b)
    return 0.0 if abs(b) < abs(a) / 1.9 else (math.inf if b > 0 else -math.inf) if abs(b) > 1.9 * abs(a) else math.nan


def approached(values: Array, zeros: Sequence[int], small: Ball, tilt: float = 0.0) -> list[Ball]:
    """A point, with `small` in place of some zeros. `tilt` chooses the direction from which it comes."""
    point = [ball(value) for value in values.tolist()]
    for order, k in enumerate(zeros):
        point[k] = small * (1 + tilt * order)
    return point


def limit_at(tape: Tape, values: Array, zeros: Sequence[int], tilt: float = 0.0) -> Array:
    return limits(lambda small: tape.run(approached(values, zeros, small, tilt), balls))
