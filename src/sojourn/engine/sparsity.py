"""Where a system's Jacobian is not zero, and from that a cheap way to find it and to factorise it.

Columns are coloured greedily (Curtis, Powell and Reid, 1974), and eliminated by minimum degree (Tinney and Walker,
1967). A set of variables is the bits of an integer.
"""

import functools
import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.ode.linear import Pattern
from sojourn.jit import Ints, Library
from sojourn.model.expr import Expr, readers

Indices = NDArray[np.int64]


class Rows(NamedTuple):
    """The columns of a matrix's entries, row after row, and where each row starts."""

    starts: Indices
    columns: Indices

    @staticmethod
    def of(rows: Sequence[Indices]) -> "Rows":
        return Rows(np.cumsum([0, *map(len, rows)], dtype=np.int64), np.concatenate(rows))

    @property
    def rows(self) -> Indices:
        """That of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int64), np.diff(self.starts))


def _members(bits: int) -> Indices:
    digits = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(digits, bitorder="little")).astype(np.int64)


def colour(starts: Ints, columns: Ints, column_starts: Ints, rows: Ints, n: int, taken: Ints, colours: Ints) -> None:
    """Each column gets the first colour that no earlier one with which it shares a row has."""
    for j in range(n):
        for k in range(column_starts[j], column_starts[j + 1]):
            for m in range(starts[rows[k]], starts[rows[k] + 1]):
                if columns[m] < j:
                    taken[colours[columns[m]]] = j + 1
        while taken[colours[j]] == j + 1:
            colours[j] += 1


@functools.cache
def _colour() -> Callable[..., None]:
    return Library([colour]).function(colour)


def _colours(jacobian: Rows) -> Indices:
    n = len(jacobian.starts) - 1
    starts = np.append(0, np.cumsum(np.bincount(jacobian.columns, minlength=n))).astype(np.int64)
    rows, (taken, colours) = jacobian.rows[np.argsort(jacobian.columns)], np.zeros((2, n + 1), np.int64)
    _colour()(*jacobian, starts, rows, n, taken, colours)
    return np.asarray(colours[:n])


def _eliminate(rows: Sequence[int]) -> tuple[list[int], list[int]]:
    """The order, and each variable's neighbours once all fill is in."""
    filled = [row | 1 << i for i, row in enumerate(rows)]
    for i, row in enumerate(rows):
        for j in _members(row).tolist():
            filled[j] |= 1 << i
    left, order = (1 << len(rows)) - 1, []
    queue = sorted((row.bit_count(), i) for i, row in enumerate(filled))
    while queue:
        degree, i = heapq.heappop(queue)
        neighbours = filled[i] & left
        if neighbours.bit_count() > degree:
            heapq.heappush(queue, (neighbours.bit_count(), i))
            continue
        order.append(i)
        left ^= 1 << i
        for j in _members(neighbours & left).tolist():
            filled[j] |= neighbours
    return order, filled


def pattern_of(variables: Sequence[str], derivatives: Sequence[Expr]) -> Pattern:
    """Of a system with no arrays."""
    masks = readers(derivatives, variables)
    rows = [masks[derivative] for derivative in derivatives]
    order, filled = _eliminate(rows)
    rank = np.argsort(order).astype(np.int64)
    factors = Rows.of([np.sort(rank[_members(filled[i])]) for i in order])
    return pattern_from(Rows.of([*map(_members, rows)]), factors, np.array(order, np.int64))


def pattern_from(jacobian: Rows, factors: Rows, order: Indices) -> Pattern:
    """The `factors` have their rows and sorted columns in the `order` of elimination."""
    n, rank, colour_of = len(order), np.argsort(order), _colours(jacobian)
    keys = factors.rows * n + factors.columns
    places = np.searchsorted(keys, rank[jacobian.rows] * n + rank[jacobian.columns])
    colours, count = colour_of[jacobian.columns], int(colour_of.max()) + 1
    return Pattern(
        count=len(keys),
        order=order,
        starts=factors.starts,
        diagonals=np.searchsorted(keys, np.arange(n) * (n + 1)).astype(np.int64),
        columns=order[factors.columns],
        pivots=factors.columns,
        colours=count,
        colour_of=colour_of,
        colour_starts=np.cumsum([0, *np.bincount(colours, minlength=count)], dtype=np.int64),
        entries=np.column_stack([jacobian.rows, places]).astype(np.int64)[np.argsort(colours, kind="stable")],
    )
