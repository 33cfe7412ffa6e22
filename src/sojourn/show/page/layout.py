"""Places a directed graph in rows, top to bottom (Sugiyama, Tagawa and Toda, IEEE Trans. SMC 11, 1981).

Boxes stand in every other row, and the edges' labels in the rows between, so no label can cover anything.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean

ACROSS, DOWN = 16.0, 26.0  # gaps
SWEEPS = 12


@dataclass(eq=False)
class Cell:
    """A box, a label, or a point where an edge passes a row. `x` and `y` are its centre."""

    width: float = 0.0
    height: float = 0.0
    row: int = 0
    x: float = 0.0
    y: float = 0.0
    row_height: float = 0.0
    above: list["Cell"] = field(default_factory=list)
    below: list["Cell"] = field(default_factory=list)


@dataclass(eq=False)
class Edge:
    """An end that is None is the outside. `path` gets the cells that it visits, from the top down."""

    source: Cell | None
    target: Cell | None
    label: Cell
    path: list[Cell] = field(default_factory=list)


def lay_out(boxes: Sequence[Cell], edges: Sequence[Edge]) -> tuple[float, float]:
    """Gives every cell its place, and returns the width and the height."""
    _rank(boxes, edges)
    for edge in edges:
        _route(edge)
    cells = dict.fromkeys([*boxes, *(cell for edge in edges for cell in edge.path)])
    rows = [[x for x in cells if x.row == k] for k in sorted({x.row for x in cells})]
    _order(rows)
    _spread(rows)
    for edge in edges:
        _straighten(edge.path[1:-1], rows)
    top = 0.0
    for row in rows:
        height = max(cell.height for cell in row)
        for cell in row:
            cell.y, cell.row_height = top + height / 2, height
        top += height + DOWN
    left = min(cell.x - cell.width / 2 for cell in cells)
    for cell in cells:
        cell.x -= left
    return max(cell.x + cell.width / 2 for cell in cells), top - DOWN


def _rank(boxes: Sequence[Cell], edges: Sequence[Edge]) -> None:
    """Each edge leads down, unless earlier ones already lead from its target to its source."""
    reach = {box: {box} for box in boxes}
    place = {box: k for k, box in enumerate(boxes)}
    pairs = [(x.source, x.target) for x in edges if x.source and x.target]
    downward = []
    for source, target in sorted(pairs, key=lambda pair: place[pair[0]] > place[pair[1]]):
        if source not in reach[target]:
            downward.append((source, target))
            for reached in reach.values():
                reached |= reach[target] if source in reached else set()
    for _, (source, target) in itertools.product(boxes, downward):
        target.row = max(target.row, source.row + 2)


def _route(edge: Edge) -> None:
    ends = sorted({*filter(None, [edge.source, edge.target])}, key=lambda cell: cell.row)
    top, label = ends[0], edge.label
    label.row = top.row + (1 if edge.source else -1)
    passes = [Cell(row=k) for k in range(top.row + 2, ends[-1].row)]
    edge.path = [top, label, *passes, *ends[1:]] if edge.source else [label, top]
    for upper, lower in itertools.pairwise(edge.path):
        upper.below.append(lower)
        lower.above.append(upper)


def _order(rows: list[list[Cell]]) -> None:
    """Sorts each row by the mean place of its neighbours, and keeps the order with the fewest crossings."""
    best, fewest = [[*row] for row in rows], _crossings(rows)
    for sweep in range(SWEEPS):
        for row in rows[:: -1 if sweep % 2 else 1]:
            row.sort(key=lambda cell: _mean_x(cell.below if sweep % 2 else cell.above, cell))
            _number(row)
        if (count := _crossings(rows)) < fewest:
            best, fewest = [[*row] for row in rows], count
    rows[:] = best


def _mean_x(neighbours: Iterable[Cell], otherwise: Cell) -> float:
    return fmean([cell.x for cell in neighbours] or [otherwise.x])


def _number(row: Sequence[Cell]) -> None:
    for k, cell in enumerate(row):
        cell.x = (k + 0.5) / len(row)


def _crossings(rows: Sequence[Sequence[Cell]]) -> int:
    for row in rows:
        _number(row)
    layers = ([(cell.x, lower.x) for cell in row for lower in cell.below] for row in rows)
    return sum((a - c) * (b - d) < 0 for links in layers for (a, b), (c, d) in itertools.combinations(links, 2))


def _straighten(cells: Sequence[Cell], rows: Sequence[Sequence[Cell]]) -> None:
    """Puts a long edge on one vertical line, if each row leaves room for that."""
    if len(cells) < 2:
        return
    low, high = -math.inf, math.inf
    for left, right in (pair for row in rows for pair in itertools.pairwise(row)):
        gap = (left.width + right.width + ACROSS) / 2
        low = max(low, left.x + gap) if right in cells else low
        high = min(high, right.x - gap) if left in cells else high
    if low <= high:
        x = min(max(cells[0].x, low), high)
        for cell in cells:
            cell.x = x


def _spread(rows: Sequence[Sequence[Cell]]) -> None:
    """Moves each cell as near its neighbours as its row allows. Edges between boxes pull hardest."""
    from scipy.optimize import isotonic_regression

    def pull(cell: Cell) -> float:
        return 1.0 if cell.above and cell.below else 0.1

    for row in itertools.chain.from_iterable([*rows, *rows[::-1]] for _ in range(4 * SWEEPS)):
        gaps = ((a.width + b.width) / 2 + ACROSS for a, b in itertools.pairwise(row))
        offsets, wanted = [*itertools.accumulate(gaps, initial=0.0)], []
        for cell, offset in zip(row, offsets, strict=True):
            near = [*cell.above, *cell.below] or [cell]
            wanted.append(fmean([x.x for x in near], [*map(pull, near)]) - offset)
        found = isotonic_regression(wanted, weights=[*map(pull, row)]).x
        for cell, offset, x in zip(row, offsets, found.tolist(), strict=True):
            cell.x = x + offset
