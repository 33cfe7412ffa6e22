"""Interval arithmetic on arrays of boxes, rounded outwards. An interval is a pair of arrays: its two ends."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sojourn.longrun.algebra import OutOfReach
from sojourn.longrun.tape import floats
from sojourn.model.expr import Expr
from sojourn.model.operations import ANY, OPERATIONS, UNIT

Interval = tuple[Any, Any]

SLACK = 2.0**-48  # 16 units in the last place; NumPy's elementary functions are within 4
_FROM_ZERO = ("log", "log10", "sqrt")


def outward(low: Any, high: Any) -> Interval:
    """An end with no value becomes infinite."""
    return np.fmax(np.nextafter(low, -np.inf), -np.inf), np.fmin(np.nextafter(high, np.inf), np.inf)


def _widened(low: Any, high: Any) -> Interval:
    low = np.minimum(low, 1e308)
    return outward(low - abs(low) * SLACK, high + abs(high) * SLACK)


def add(a: Interval, b: Interval) -> Interval:
    return outward(a[0] + b[0], a[1] + b[1])


def neg(a: Interval) -> Interval:
    return -a[1], -a[0]


def mul(a: Interval, b: Interval) -> Interval:
    # 0 times an infinite end is NaN, which is passed over: the other products then bound the result.
    products = [x * y for x in a for y in b]
    return outward(functools.reduce(np.fmin, products), functools.reduce(np.fmax, products))


def _inverse(a: Interval) -> Interval:
    pole = (a[0] <= 0) & (a[1] >= 0)
    return outward(np.where(pole, -np.inf, 1 / a[1]), np.where(pole, np.inf, 1 / a[0]))


def _increasing(op: str) -> Callable[[Interval], Interval]:
    """From the values at the ends, within the table's range. One that has no value below 0 starts there."""
    operation, start = OPERATIONS[op], 0 if op in _FROM_ZERO else -np.inf
    least, most = ANY if callable(operation.bounds) else operation.bounds

    def enclose(a: Interval) -> Interval:
        low, high = _widened(*(operation.of_arrays(np.maximum(end, start)) for end in a))
        return np.maximum(low, least), np.minimum(high, most)

    return enclose


_exp, _log = _increasing("exp"), _increasing("log")


def _power(a: Interval, b: Interval) -> Interval:
    """A base below 0 has powers too, where the exponent is whole."""
    (low, high), whole = _exp(mul(b, _log(a))), (a[0] < 0) & (np.ceil(b[0]) <= b[1])
    return np.where(whole, -np.inf, low), np.where(whole, np.inf, high)


def _whole_power(a: Interval, n: int) -> Interval:
    if n < 0:
        return _whole_power(_inverse(a), -n)
    if n % 2 == 0:
        a = np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])
    return _widened(a[0] ** n, a[1] ** n)


def _wave(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    def enclose(a: Interval) -> Interval:
        middle = (a[0] + a[1]) / 2
        reach = np.maximum(a[1] - middle, middle - a[0]) * (1 + SLACK) + SLACK  # the slope is at most 1
        return np.fmax(function(middle) - reach, -1), np.fmin(function(middle) + reach, 1)

    return enclose


_INTERVALS: dict[str, Callable[..., Interval]] = {
    "add": add,
    "sub": lambda a, b: add(a, neg(b)),
    "neg": neg,
    "mul": mul,
    "div": lambda a, b: mul(a, _inverse(b)),
    "dot": lambda *x: functools.reduce(add, map(mul, x[::2], x[1::2])),
    "pow": _power,
    "sin": _wave(np.sin),
    "cos": _wave(np.cos),
    "tan": lambda a: mul(_wave(np.sin)(a), _inverse(_wave(np.cos)(a))),
    "if": lambda _, a, b: (np.minimum(a[0], b[0]), np.maximum(a[1], b[1])),
    "eq": lambda *_: UNIT,
}


def intervals(node: Expr) -> Any:
    if node.op in ("num", "ratio", "name"):
        value = np.float64(floats(node))
        return (value, value) if node.op == "num" and value.is_integer() else outward(value, value)
    if node.op == "pow" and node.args[1].op == "num" and node.args[1].data.is_integer():
        return lambda a, _: _whole_power(a, int(node.args[1].data))
    if node.op in ("dist", "empirical"):
        return lambda *_: None  # the function that takes it is refused
    if node.op in _INTERVALS:
        return _INTERVALS[node.op]
    if (operation := OPERATIONS.get(node.op)) and operation.increasing and isinstance(operation.array, str):
        return _increasing(node.op)  # SLACK holds for NumPy's own functions only
    what = "an `after` flow whose competing exits follow the state" if node.op == "clock" else f"`{node.op}`"
    raise OutOfReach(f"there are no rigorous bounds for {what}")
