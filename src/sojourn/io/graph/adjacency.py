"""Adjacency matrices, with labels or none, and the incidence matrices of bipartite graphs."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sojourn.io import numerals
from sojourn.io.graph.columns import SIDES, Row, label_of, named_ends
from sojourn.io.graph.graph import Gatherer
from sojourn.io.grid import MAX_CELLS
from sojourn.io.headings import as_r_name, folded, is_counter, is_unnamed
from sojourn.io.layout import extent_of
from sojourn.model.errors import InputError, Span

Places = NDArray[np.intp]
Array = NDArray[np.float64]

WIDEST_EDGE_LIST = 3  # with nothing to say which columns are the ends
_REMEDY = "If it is a list of links, name its columns with --graph-columns"
SYMMETRY_RTOL = 1e-12


def add_entries(
    found: Gatherer, down: Sequence[str], across: Sequence[str], rows: Places, columns: Places, values: Array
) -> None:
    """The entries of a matrix that are not 0. A symmetric one gives each link twice."""
    for label in (*down, *across):
        found.node(label)
    if down == across:
        there, back = np.lexsort((columns, rows)), np.lexsort((rows, columns))
        mirrored = (rows[there] == columns[back]).all() and (columns[there] == rows[back]).all()
        if mirrored and np.allclose(values[there], values[back], rtol=SYMMETRY_RTOL, atol=0):
            upper = rows <= columns
            rows, columns, values = rows[upper], columns[upper], values[upper]
        found.directed = bool((rows < columns).any() and (rows > columns).any())
    for a, b, weight in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
        found.link(down[a], across[b], weight)


def looks_adjacent(matrix: Array) -> bool:
    """Whether square numbers have a shape that a list of links would have only by chance."""
    if not matrix.diagonal().any() or np.isin(matrix, (0, 1)).all():
        return True
    return bool((matrix == matrix.T).all() and (len(matrix) > WIDEST_EDGE_LIST or (matrix[:, :2] % 1).any()))


def could_be_matrix(sample: Sequence[Row], whole: bool) -> bool:
    """From the first rows alone, so that a long list of links need not be held in memory."""
    cells = {cell for _, row in sample[len(sample) // 2 :] for cell in row[1:]}
    if not all(numerals.is_number(cell) or numerals.is_missing(cell) for cell in cells):
        return False
    width = max(len(row) for _, row in sample)
    return width > 2 and (whole or width > len(sample) // 2 or cells <= {"0", "1", ""} or not sample[0][1][0])


def at_most(rows: Iterable[Row], file: str) -> Iterator[Row]:
    size = 0
    for row in rows:
        size += len(row[1])
        if size > MAX_CELLS:
            cause = f"`{file}` has more than the limit of {MAX_CELLS:,} cells"
            raise InputError("E401", cause, "Give one link a line, and name the ends with --graph-columns.", Span(file))
        yield row


def read_matrix(numbered: Sequence[Row], found: Gatherer, headed: bool) -> bool:
    """False, with nothing read, if the rows are no matrix."""
    numbered = [(line, row) for line, row in numbered if set(row) != {"-"}]  # a rule below the header
    rows = [row for _, row in numbered] or [["-"]]
    while len(rows) > 1 and extent_of(rows[-1]) == 1 and _is_text(rows[-1][0]) and rows[-1][0] not in rows[0]:
        rows.pop()  # a note
    width = max(map(extent_of, rows))
    top = next((k for k, row in enumerate(rows) if extent_of(row) > 1 and 2 * len(row) > width), 0)
    first, lines = rows[top], [line for line, _ in numbered[top:]]
    labels = {row[0] for row in rows[top + 1 :]}
    if named_ends(first) and not is_counter(filter(None, first)) and not labels.issuperset(first[1:]):
        return False
    worded = headed or any(map(_is_text, first[1:])) or (is_unnamed(first[0]) and all(first[1:width]))
    for has_header in [True] if worded else [False, True]:
        body = [[*row, *[""] * (width - len(row))][:width] for row in rows[top + has_header :]]
        for has_labels in [True] if any(_is_text(row[0]) for row in body) else [False, True]:
            across = [*map(label_of, first[: extent_of(first)])][has_labels - width :] if has_header else None
            down = [label_of(row[0]) for row in body] if has_labels else None
            cells = [row[has_labels:] for row in body]
            if body and _read(found, down, across, cells, lines[has_header:], corner=is_unnamed(first[0])):
                return True
    down, across = [row[0] for row in rows[top + 1 :]], [cell for cell in first[1:] if cell]
    if worded and len({*down} & {*across}) > max(len(across) / 2, 2) and (odd := sorted({*down} ^ {*across})):
        cause = f"`{odd[0]}` heads a {'row but no column' if odd[0] in down else 'column but no row'} of this matrix"
        remedy = "Give each node a row and a column, and remove any other."
        raise InputError("E810", cause, remedy, Span(found.file, lines[0]))
    return False


def _is_text(cell: str) -> bool:
    return not numerals.is_number(cell) and not numerals.is_missing(cell)


def _read(
    found: Gatherer,
    down: list[str] | None,
    across: list[str] | None,
    cells: list[list[str]],
    lines: Sequence[int],
    corner: bool,
) -> bool:
    height, width = len(cells), len(cells[0])
    if any(side is not None and len(set(side) - {""}) != size for side, size in ((down, height), (across, width))):
        return False
    distinct = {cell for row in cells for cell in row}
    decimal = numerals.evident_mark(distinct) or ("," if any("," in cell for cell in distinct) else ".")
    known = {cell: 0.0 if numerals.is_missing(cell) else numerals.parse(cell, decimal) for cell in distinct}
    matrix = np.array([[known[cell] for cell in row] for row in cells], float)
    order = _same_nodes(down, across) if down and across else None
    if order is not None:
        matrix = matrix[:, order]
    named = [side for side in (down, across) if side and not is_counter(side)]
    if order is not None and named:
        square = True  # the labels alone show it
    else:
        square = height == width > 2 - (order is not None) and len(named) < 2 and looks_adjacent(matrix)
        if not square and not _is_incidence(matrix, down, across, named, corner):
            return False
    for row, column in np.argwhere(~(matrix >= 0))[:1]:
        cause = f"a link has the weight `{cells[row][column if order is None else order[column]]}`"
        raise InputError("E811", cause, "Give it a number, 0 or more.", Span(found.file, lines[row]))
    if square:
        labels = down if order is not None else named[0] if named else down or across
        if labels and not named and not labels[0].isdecimal():  # R's V1, V2, … only count
            found.name_nodes((label, str(k)) for k, label in enumerate(labels, 1))
            labels = None
        down = across = labels or [str(k) for k in range(1, height + 1)]
        naming = "" if labels else ", whose nodes are numbered from 1"
        if order is None or not named:
            found.warn("W812", f"the table is read as an adjacency matrix{naming}. {_REMEDY}")
    else:
        numbers = [down or map(str, range(1, height + 1)), across or map(str, range(1, width + 1))]
        apart = len(named) == 2
        down, across = ([x if apart else side + x for x in names] for side, names in zip(SIDES, numbers, strict=True))
        example = f"such as `{down[0]}` and `{across[0]}`"
        found.warn("W812", f"the table is read as a bipartite graph between its rows and columns, {example}. {_REMEDY}")
    if any(map(numerals.is_missing, distinct)):
        found.warn("W812", "an empty cell of the matrix is read as no link")
    rows, columns = np.nonzero(matrix)
    add_entries(found, down, across, rows, columns, matrix[rows, columns])
    return True


def _same_nodes(down: Sequence[str], across: Sequence[str]) -> list[int] | None:
    """The column of each row's node, if the two sides have the same labels, perhaps as R has respelled them."""
    for key in (str, folded, as_r_name):
        places = {key(label): k for k, label in enumerate(across)}
        if len(places) == len(down) == len(across) and set(map(key, down)) == places.keys():
            return [places[key(label)] for label in down]
    return None


def _is_incidence(
    matrix: Array, down: list[str] | None, across: list[str] | None, named: list[list[str]], corner: bool
) -> bool:
    if np.isnan(matrix).any() or min(matrix.shape) < 2 or (len(named) == 2 and not {*named[0]}.isdisjoint(named[1])):
        return False
    if across and not any(re.search(r"[^\W\d]", label) for label in across) and not corner:
        return False  # a first row of numbers is no header
    binary, wide = np.isin(matrix, (0, 1)).all(), matrix.shape[1] >= WIDEST_EDGE_LIST
    if len(named) == 2:
        return bool((binary and (wide or corner)) or (corner and matrix.shape[1] > WIDEST_EDGE_LIST))
    return bool(binary and wide and len(matrix) > 2 and (down is None or across is not None))
