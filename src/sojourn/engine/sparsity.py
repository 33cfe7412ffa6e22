"""Where a system's Jacobian is not zero, and from that a cheap way to find it and to factorise it.

Columns are coloured greedily (Curtis, Powell and Reid, 1974), and eliminated by minimum degree (Tinney and Walker,
1967). A set of variables is the bits of an integer.
"""

import heapq
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.ode.linear import Pattern
from sojourn.model.expr import Expr, readers

Indices = NDArray[np.int64]


def _members(bits: int) -> Indices:
    digits = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(digits, bitorder="little")).astype(np.int64)


def _colours(rows: Sequence[int], n: int) -> list[int]:
    rivals = [0] * n
    for row in set(rows):
        for j in _members(row).tolist():
            rivals[j] |= row
    classes: list[int] = []
    colours = []
    for j, rival in enumerate(rivals):
        colour = next((k for k, members in enumerate(classes) if not members & rival), len(classes))
        classes[colour : colour + 1] = [(classes[colour] if colour < len(classes) else 0) | 1 << j]
        colours.append(colour)
    return colours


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
    n, masks = len(variables), readers(derivatives, variables)
    rows = [masks[derivative] for derivative in derivatives]
    colour_of = np.array(_colours(rows, n), np.int64)
    order, filled = _eliminate(rows)
    variable = np.array(order, np.int64)
    rank = np.argsort(variable).astype(np.int64)
    pivots = [np.sort(rank[_members(filled[i])]) for i in order]
    starts = np.cumsum([0, *map(len, pivots)], dtype=np.int64)
    places = [starts[k] + np.searchsorted(pivots[k], rank[_members(rows[i])]) for k, i in enumerate(order)]
    entries = np.column_stack([np.repeat(variable, [*map(len, places)]), np.concatenate(places)]).astype(np.int64)
    columns = variable[np.concatenate(pivots)]
    colours, count = colour_of[columns[entries[:, 1]]], int(colour_of.max()) + 1
    return Pattern(
        count=int(starts[-1]),
        order=variable,
        starts=starts,
        diagonals=starts[:-1] + np.array([np.searchsorted(row, k) for k, row in enumerate(pivots)], np.int64),
        columns=columns,
        pivots=np.concatenate(pivots),
        colours=count,
        colour_of=colour_of,
        colour_starts=np.cumsum([0, *np.bincount(colours, minlength=count)], dtype=np.int64),
        entries=entries[np.argsort(colours, kind="stable")],
    )
