"""Derivatives in the arguments of a distribution, and of a clock's rate at rest.

Compiled code takes one central difference for these, which is too rough to be nested. Here a `partial` node stands for
a mixed derivative of any order. Its data is an expression in `place(0)`, `place(1)`, … and the order in each, and its
arguments are their values. It is extrapolated to a step of 0, and has no value unless that converges.
"""

import itertools
import math
from collections.abc import Callable, Sequence

from sojourn.model.calculus import arguments_of, directional, with_arguments
from sojourn.model.expr import ONE, Expr, name

FIRST_STEP, HALVINGS = 0.02, 14  # relative to the argument
AIM, LEAST_ACCURACY = 1e-12, 1e-6
_SIGNED = ("meanlog", "skewness")  # their size says nothing of their scale


def place(k: int) -> str:
    return f"#argument{k}"


def partial(node: Expr, k: int) -> Expr:
    """The derivative of a node in one of its `arguments_of`."""
    if node.op in ("clock", "clock_slope") and k == 0:
        which, forms, *order = node.data
        return Expr("clock_slope", node.args, (which, forms, sum(order) + 1))
    given = arguments_of(node)
    if node.op == "partial":
        inner, orders, floors = node.data
    else:
        inner, orders = with_arguments(node, [name(place(j)) for j in range(len(given))]), (0,) * len(given)
        floors = tuple(None if key is None else float(key in _SIGNED) for key in _argument_names(node))
    if floors[k] is None:
        return Expr("partial", given, (directional(inner, {place(k): ONE}, partial=partial), orders, floors))
    return Expr("partial", given, (inner, tuple(n + (j == k) for j, n in enumerate(orders)), floors))


def _argument_names(node: Expr) -> list[str | None]:
    """None for the argument in which the derivatives are exact."""
    if node.op in ("clock", "clock_slope"):
        return [None, *(key for op, data, _ in node.data[1] if op == "dist" for key in data[1])]
    return [*node.args[0].data[1], None] if node.args[0].op == "dist" else [""] * len(node.args)


def extrapolated(
    function: Callable[[Sequence[float]], float],
    point: Sequence[float],
    orders: Sequence[int],
    floors: Sequence[float | None],
) -> float:
    """A mixed derivative by central differences and Richardson's extrapolation (Ridders, 1982), or NaN."""
    sizes = [abs(x) + (floor or 0.0) or 1e-3 for x, floor in zip(point, floors, strict=True)]
    stencil = [
        (
            [(n / 2 - j) * size for n, j, size in zip(orders, picks, sizes, strict=True)],
            math.prod((-1) ** j * math.comb(n, j) for n, j in zip(orders, picks, strict=True)),
        )
        for picks in itertools.product(*(range(n + 1) for n in orders))
    ]
    best, error, size = math.nan, math.inf, abs(function(point))
    above: list[float] = []
    for step in (FIRST_STEP / 2**k for k in range(HALVINGS)):
        moved = ([x + step * shift for x, shift in zip(point, shifts, strict=True)] for shifts, _ in stencil)
        row = [sum(weight * function(x) for x, (_, weight) in zip(moved, stencil, strict=True)) / step ** sum(orders)]
        rounding = 1e-15 * size / step ** sum(orders)
        if rounding > error:
            break
        for k, coarse in enumerate(above, 1):
            row.append(row[-1] + (row[-1] - coarse) / (4**k - 1))
            if (gap := max(abs(row[-1] - row[-2]), abs(row[-1] - coarse), rounding)) < error:
                best, error = row[-1], gap
        if error <= AIM * abs(best):
            break
        above = row if math.isfinite(row[0]) else []  # a long step may leave the arguments' range
    if not error <= LEAST_ACCURACY * (abs(best) + size):
        return math.nan
    return best / math.prod(size**n for size, n in zip(sizes, orders, strict=True))
