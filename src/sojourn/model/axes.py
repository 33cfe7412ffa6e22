"""Expressions over strata. Each has a set of named axes, and the usual operations broadcast by name.

| op | args | data | value |
|---|---|---|---|
| `gather` | an array | a `Place` | the array at other indices. A position past an end is clamped to it |
| `sum` | the term | an `Axis` | the sum along that axis, which the term need not have |
| `least` | an array | | the minimum over all its axes |
| `mask` | | a `Band` | 1 or 0 |
| `position` | | `Axes` | the number of each element over them; compiled code only |
| `table` | | a `Block` | numbers, from a list or a file |

`engine/products.py` adds `contract` and `compressed`. A name's axes are those of its declaration, so `S[a, r]`
in a statement about `I[a, r]` is the bare name `S`.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from sojourn.model.expr import ONE, Expr, fold, make


class Axis(NamedTuple):
    """`repeat` tells apart the uses of one stratum, as in `C[age, age]`. Axes sort by `rank`, outermost first."""

    rank: int
    repeat: int
    size: int
    stratum: str


Axes = tuple[Axis, ...]


class Index(NamedTuple):
    """The position along `axis` is that along `by`, if any, plus `offset`."""

    axis: Axis
    by: Axis | None
    offset: int = 0


Place = tuple[Index, ...]


class Band(NamedTuple):
    """Where the position along `axis`, less that along `other` if any, is at least `low` and below `high`."""

    axis: Axis
    other: Axis | None
    low: int
    high: int


def size_of(axes: Iterable[Axis]) -> int:
    return math.prod(axis.size for axis in axes)


def is_identity(place: Place) -> bool:
    return all(index.by == index.axis and not index.offset for index in place)


def all_of(masks: Iterable[Expr]) -> Expr:
    return functools.reduce(operator.mul, masks, ONE)


def band(axis: Axis, low: int, high: int, other: Axis | None = None) -> Expr:
    whole = other is None and low <= 0 and high >= axis.size
    return ONE if whole else Expr("mask", (), Band(axis, other, low, high))


def gather(array: Expr, place: Place) -> Expr:
    moved = tuple(index for index in place if not is_identity((index,)))
    return make("gather", array, data=moved) if moved else array


def inside(place: Place) -> Expr:
    """1 where no position of a place lies past an end."""
    return all_of(band(x.by, -x.offset, x.axis.size - x.offset) for x in place if x.by)


def summed(term: Expr, axes: Iterable[Axis]) -> Expr:
    for axis in sorted(axes):
        term = make("sum", term, data=axis)
    return term


def region(place: Place) -> tuple[Expr, Place]:
    """Which elements of an array a place reaches, and for each the indices that reach it."""
    masks, inverse = [], dict[Axis, Index]()
    for axis, by, offset in place:
        if by is None:
            masks.append(band(axis, offset, offset + 1))
        elif by in inverse:
            shift = offset + inverse[by].offset
            masks.append(band(axis, shift, shift + 1, inverse[by].by))
        else:
            inverse[by] = Index(by, axis, -offset)
            masks.append(band(axis, offset, by.size + offset))
    return all_of(masks), tuple(inverse.values())


def scatter(value: Expr, axes: Axes, place: Place) -> Expr:
    """The adjoint of `gather`: each element of a value over `axes` is added to an array at its place."""
    mask, inverse = region(place)
    kept = {index.axis for index in inverse}
    return make("if", mask, gather(summed(value, {*axes} - kept), inverse), 0)


class Shapes:
    """The axes of expressions, from those of the names. A name that is not `declared` has none."""

    def __init__(self, declared: Mapping[str, Axes]) -> None:
        self.declared = declared
        self._found: dict[Expr, frozenset[Axis]] = {}

    def of(self, root: Expr) -> Axes:
        """A name's in their declared order, and any other's sorted."""
        if not self.declared:
            return ()
        if root.op in ("name", "old"):
            return self.declared.get(root.data, ())
        return tuple(sorted(fold(root, self._visit, self._found)))

    def _visit(self, node: Expr, args: list[frozenset[Axis]]) -> frozenset[Axis]:
        match node.op:
            case "name" | "old":
                return frozenset(self.declared.get(node.data, ()))
            case "gather":
                moved = {index.axis: index.by for index in node.data}
                return frozenset(filter(None, (moved.get(axis, axis) for axis in args[0])))
            case "sum":
                return args[0] - {node.data}
            case "contract":
                return args[1] - {node.data[0]} | {*node.data[1]}
            case "compressed":
                return frozenset(node.data[:1])
            case "least":
                return frozenset()
            case "mask":
                return frozenset(filter(None, node.data[:2]))
            case "position":
                return frozenset(node.data)
            case "table":
                return frozenset(node.data.axes)
        return frozenset().union(*args)


def factors(root: Expr) -> list[tuple[Expr, bool]]:
    """What is multiplied at the top of an expression, in order, each with whether it divides instead."""
    found, waiting = [], [(root, False)]
    while waiting:
        node, divides = waiting.pop()
        if node.op in ("mul", "div"):
            waiting += [(node.args[1], divides != (node.op == "div")), (node.args[0], divides)]
        else:
            found.append((node, divides))
    return found


def product(parts: Iterable[tuple[Expr, bool]]) -> Expr:
    result = ONE
    for factor, divides in parts:
        result = result / factor if divides else result * factor
    return result


def split_sum(term: Expr, axis: Axis, shapes: Shapes, varies: Callable[[Expr], bool]) -> tuple[Expr, Expr, Expr]:
    """A term as three factors: one without the axis; a matrix that never `varies`, or else 1; and the rest.

    The matrix shares no other axis with the rest, so the sum along this one is a product of a matrix and vectors.
    """
    parts = factors(term)
    along = [part for part in parts if axis in shapes.of(part[0])]
    outside = product(part for part in parts if part not in along)
    spanned = {other for factor, _ in along if varies(factor) for other in shapes.of(factor)}
    matrix = product(part for part in along if not {*shapes.of(part[0])} <= spanned)
    if {*shapes.of(matrix)} & spanned != {axis}:
        return outside, ONE, product(along)
    return outside, matrix, product(part for part in along if {*shapes.of(part[0])} <= spanned)


def inferred(declared: Mapping[str, Axes], assignments: Sequence[tuple[str, Expr]]) -> dict[str, Axes]:
    """The axes of every name. One that is not `declared` has just those of all that is assigned to it."""
    found = dict(declared)
    while found:
        shapes, before = Shapes(found), dict(found)
        for key, value in assignments:
            if key not in declared and (axes := tuple(sorted({*found.get(key, ()), *shapes.of(value)}))):
                found[key] = axes
        if found == before:
            break
    return found
