"""A vector or a matrix over strata, as `table(…)` reads it: by its labels, in long form, or else by position."""

import math
import re
from collections.abc import Callable, Hashable, Sequence
from itertools import combinations, permutations, product

from sojourn.io import numerals
from sojourn.io.grid import Grid, Source, read_grids
from sojourn.io.headings import as_r_name, folded, is_counter, is_unnamed, listed
from sojourn.io.layout import extent_of, find_header, table_of
from sojourn.io.numerals import is_missing, is_number, spelled
from sojourn.io.table import Table
from sojourn.model.errors import InputError, Notice, suggest

Labels = Sequence[str]

_IN_ORDER = "W418"
_LONG_CELLS = 3  # in a row of a long table, which may thus hold all the labels of a small stratum


def read_entries(
    source: Source, axes: Sequence[Labels], column: str | None, sheet: str | None, notices: list[Notice]
) -> list[float]:
    """The entries for the labels of one or two `axes`, row by row, whatever the order of a labelled file."""
    grid, header, rivals = _located(read_grids(source, sheet), axes, column)
    table = table_of(grid, header)
    entries = _vector(table, axes[0], column) if len(axes) == 1 else _matrix(table, axes[0], axes[1], column)
    if rivals:
        remedy = f'add `sheet="{rivals[0]}"` for another'
        if any(notice.code == _IN_ORDER for notice in table.notices):
            cause = f"`{table.file}` has the sheets {listed([grid.sheet, *rivals], 5)}, and nothing says which to read"
            raise InputError("E420", cause, f'Name one, as in `table("…", sheet="{grid.sheet}")`.')
        table.warn("W410", f"the sheet `{grid.sheet}` is read, and not {listed(rivals)}; {remedy}")
    table.report(notices)
    return entries


def _ages(label: str) -> tuple[float, float] | None:
    """The whole years of an age group: `[5,10)`, `5-9` and `5 to 9` are one."""
    text = re.sub(r"\s", "", label.lower())
    if found := re.fullmatch(r"\[(\d+),(\d+|inf)\)", text):
        return float(found[1]), float(found[2])
    if found := re.fullmatch(r"(\d+)(?:-|–|to)(\d+)", text):
        return float(found[1]), float(found[2]) + 1
    return (float(text[:-1]), math.inf) if re.fullmatch(r"\d+\+", text) else None


# From the strictest way of comparing labels to the loosest.
_KEYS: tuple[Callable[[str], Hashable], ...] = (str, folded, numerals.parse, _ages, as_r_name)


def _places(names: Labels, labels: Labels) -> list[list[int]]:
    """Where each label stands among the names."""
    found: list[list[int]] = [[] for _ in labels]
    for key in _KEYS:
        index: dict[Hashable, list[int]] = {}
        claimed = {k for places in found for k in places}
        for k, name in enumerate(names):
            if name and k not in claimed and (key is not as_r_name or re.fullmatch(r"[\w.]+", name)):
                index.setdefault(key(name), []).append(k)
        index.pop(None, None)
        found = [places or index.get(key(label), []) for places, label in zip(found, labels, strict=True)]
        if all(found):
            return found
    groups = [_ages(label) for label in labels]
    limits = [numerals.parse(name) for name in names]
    if all(groups) and sorted(x for x in limits if x is not None) == sorted(group[0] for group in groups if group):
        return [[limits.index(group[0])] for group in groups if group]  # each group by its lower limit
    return found


def _located(grids: list[Grid], axes: Sequence[Labels], column: str | None) -> tuple[Grid, int | None, list[str]]:
    """As `find_header`, which would take a labelled row of numbers for a header, and a header of numbers for data."""
    size, across = len(axes[0]), axes[-1]
    grid, header, rivals = find_header(grids, across)
    if header is None or not _heads(grid, header, across, size if len(axes) == 2 else 1):
        grid, header, rivals = find_header(grids, [column or ""])
    if grid.framed:
        return grid, header, rivals
    is_sure = header is not None and _heads(grid, header, across, 1)
    texts = [] if is_sure else [[*map(spelled, row)] for row in grid.rows]
    if header is not None and not is_sure:
        words = [text for text in texts[header] if not is_number(text)]
        title = len(axes) == 1 == extent_of(texts[header]) < extent_of(texts[min(header + 1, len(texts) - 1)])
        if title or (any(map(is_number, texts[header])) and any(_places(words, axes[0]))):
            header = None
    if header is None:
        first = next((k for k, row in enumerate(texts) if any(map(is_number, row))), 0)
        names = [text for text in texts[first] if text]
        numbered = len(axes) == 2 and (is_counter(names) or all(_places(names, across)))
        if len(texts) - first > size and (numbered or (texts[first][0] == "" and is_counter(names))):
            header = first
        elif first and axes[1:] and extent_of(texts[first - 1]) == extent_of(texts[first]) - 1 >= len(across):
            header = first - 1
    if header is not None and header + 1 < len(grid.rows) and len(axes) == 2:
        row, below = grid.rows[header], grid.rows[header + 1]
        if extent_of(below) == extent_of(row) + 1 and row[0] != "" and extent_of(row) == len(across):
            row.insert(0, "")  # R gives the row names no heading
    return grid, header, rivals


def _heads(grid: Grid, row: int, labels: Labels, rows_below: int) -> bool:
    names = [spelled(cell) for cell in grid.rows[row]]
    if not (len(labels) > 1 and len(grid.rows) - row > rows_below and all(found := _places(names, labels))):
        return False
    return len(labels) > _LONG_CELLS or not _lists_pairs(grid, [places[0] for places in found], names)


def _lists_pairs(grid: Grid, columns: Sequence[int], names: Labels) -> bool:
    """Whether two of these columns hold every pair of their names, as those of a long table do."""
    rows = [[spelled(cell) for cell in row] for row in grid.rows if len(row) > max(columns)]
    pairs = {*product((names[k] for k in columns), repeat=2)}
    return any(pairs <= {(row[a], row[b]) for row in rows} for a, b in combinations(columns, 2))


def _texts(table: Table, column: int) -> list[str]:
    return [spelled(cell) for cell in table.cells(column)]


def _filled(table: Table) -> list[int]:
    return [k for k in range(len(table.headings)) if not all(map(is_missing, table.cells(k)))]


def _in_order(table: Table, what: str, labels: Labels, order: str = "the stratum's order") -> None:
    table.warn(
        _IN_ORDER, f"{what} have no labels, and are read in {order}: {listed(labels, 4)}. Label them to change it"
    )


def _rows(table: Table, candidates: Sequence[int], labels: Labels) -> tuple[int | None, list[int] | None]:
    """The column that labels or numbers the rows, if one does, and each label's row, if it labels them."""
    found = {k: _places(_texts(table, k), labels) for k in candidates}
    best = max(candidates, key=lambda k: sum(map(bool, found[k])), default=None)
    if best is None:
        return None, None
    if not all(found[best]):
        if (counter := next((k for k in candidates if is_counter(_texts(table, k))), None)) is not None and (
            len(table.rows) == len(labels) and all(map(table.is_numeric, candidates))
        ):
            return counter, None
        best = best if any(found[best]) else next((k for k in candidates if not table.is_numeric(k)), best)
    names = _texts(table, best)
    for label, rows in zip(labels, found[best], strict=True):
        if len(rows) > 1:
            raise table.error("E420", f"the label `{label}` is repeated", "Keep one row for each label.", rows[1])
        if not rows:
            remedy = suggest(label, names, f"Its rows are {listed(names)}.")
            raise table.error("E420", f"`{table.file}` has no row `{label}`", remedy)
    kept = [rows[0] for rows in found[best]]
    _leave_out(table, [names[k] for k in sorted({*range(len(names))} - {*kept})])
    return best, kept


def _leave_out(table: Table, names: Sequence[str]) -> None:
    if names:
        table.warn("W410", f"{listed(dict.fromkeys(names))} is not among the model's labels, and is left out")


def _wrong_size(table: Table, found: str, wanted: str) -> InputError:
    cause = f"`{table.file}` has {found} with no labels, and the model needs {wanted}"
    return table.error("E420", cause, "Give one for each label of the stratum, or label them as the model does.")


def _value_column(table: Table, free: Sequence[int], column: str | None) -> int:
    if column is not None:
        return table.find(column)
    numeric = [k for k in free if table.is_numeric(k)]
    if len(numeric) > 1:
        numeric = [k for k in numeric if not is_unnamed(table.headings[k])]
    if len(numeric) != 1:
        remedy = "Give a column of labels and one of values."
        if numeric:
            headings = [table.headings[k] for k in numeric]
            remedy = f'Name one of {listed(headings)}, as in `table("…", "{headings[-1]}")`.'
        raise table.error("E420", f"`{table.file}` has {len(numeric)} columns of numbers beside its labels", remedy)
    return numeric[0]


def _vector(table: Table, labels: Labels, column: str | None) -> list[float]:
    filled = _filled(table)
    if len(table.rows) == 1 < len(labels) and column is None:
        return [table.complete_numbers(k)[0] for k in _columns(table, filled, labels)]
    alone = len(filled) == 1 and (len(table.headings) == 1 or not is_counter(_texts(table, filled[0])))
    taken = [table.find(column)] if column is not None else filled * alone
    candidates = [k for k in filled if k not in taken]
    if column is not None:  # other columns of values are no labels
        candidates = [k for k in candidates if not table.is_numeric(k) or any(_places(_texts(table, k), labels))]
    place, rows = _rows(table, candidates, labels)
    values = _value_column(table, [k for k in filled if k != place], column)
    if rows is None:
        if len(table.rows) != len(labels):
            raise _wrong_size(table, f"{len(table.rows)} rows", str(len(labels)))
        _in_order(table, "the rows", labels)
    return (table if rows is None else table.select(rows)).complete_numbers(values)


def _labelled_columns(table: Table, labels: Labels) -> list[int] | None:
    found = _places(table.headings, labels)
    for label, places in zip(labels, found, strict=True):
        if len(places) > 1 and all(found):
            raise table.error("E412", f"{len(places)} columns are headed `{label}`", "Rename all but one.")
    return [places[0] for places in found] if all(found) else None


def _unlabelled_columns(table: Table, filled: Sequence[int], labels: Labels) -> list[int]:
    """The columns of numbers, whose headings must say nothing but their order."""
    places = [k for k in filled if table.is_numeric(k)]
    if len(places) > len(labels) and not is_counter(table.headings[k] for k in places) and places[0] == filled[0]:
        places = places[1:]
    if not is_counter(table.headings[k] for k in places) and table.headings[0] != "column 1":
        table.find(next(x for x, found in zip(labels, _places(table.headings, labels), strict=True) if not found))
    names = _texts(table, filled[0])
    if len(places) == len(labels) + 1 and (is_counter(names) or all(_places(names, labels))):
        places = places[1:]
    if len(places) != len(labels):
        raise _wrong_size(table, f"{len(places)} columns", str(len(labels)))
    return places


def _columns(table: Table, filled: Sequence[int], labels: Labels) -> list[int]:
    if places := _labelled_columns(table, labels):
        return places
    _in_order(table, "the columns", labels)
    return _unlabelled_columns(table, filled, labels)


def _matrix(table: Table, down: Labels, across: Labels, column: str | None) -> list[float]:
    filled, labelled = _filled(table), _labelled_columns(table, across)
    if column is not None or (labelled is None and len(table.rows) > len(down)):
        if (entries := _long(table, filled, down, across, column)) is not None:
            return entries
        if column is not None:
            remedy = f"Give two columns with the labels ({listed(down, 4)}) beside it, or leave its name out."
            raise table.error("E420", f"`{column}` can fill a matrix only from a row for each pair of labels", remedy)
    places = labelled or _unlabelled_columns(table, filled, across)
    place, rows = _rows(table, [k for k in filled if k not in places], down)
    if rows is None and len(table.rows) != len(down):
        raise _wrong_size(table, f"{len(table.rows)} rows", str(len(down)))
    # The labelled side of a square matrix gives the order of the other.
    if rows is None and labelled and down == across:
        rows = _ranks(labelled)
        _in_order(table, "the rows", [table.headings[k] for k in sorted(labelled)], "the order of the columns")
    elif rows and not labelled and down == across:
        if len(rows) != len(table.rows):
            raise _wrong_size(table, f"{len(places)} columns for {len(table.rows)} rows,", "a square")
        places = [places[rank] for rank in _ranks(rows)]
        _in_order(table, "the columns", _texts(table, place or 0), "the order of the rows")
    elif rows is None or not labelled:
        what = "the rows" if labelled else "the columns" if rows else "the rows and columns"
        _in_order(table, what, across if rows else down)
    spare = [k for k in filled if k not in (*places, place) and table.is_numeric(k) and table.headings[k]]
    _leave_out(table, [table.headings[k] for k in spare])
    body = table if rows is None else table.select(rows)
    return [x for row in zip(*map(body.complete_numbers, places), strict=True) for x in row]


def _ranks(places: Sequence[int]) -> list[int]:
    ranks = {place: rank for rank, place in enumerate(sorted(places))}
    return [ranks[place] for place in places]


def _spellings(table: Table, column: int, labels: Labels) -> tuple[list[str], bool] | None:
    """How a column of a long table spells each label, and whether it only numbers them."""
    names = list(dict.fromkeys(_texts(table, column)))
    if len(names) == len(table.rows):
        return None
    if all(found := _places(names, labels)):
        return [names[places[0]] for places in found], False
    names.sort(key=lambda name: (len(name), name))
    return (names, True) if len(names) == len(labels) and is_counter(names) else None


def _long(table: Table, filled: Sequence[int], down: Labels, across: Labels, column: str | None) -> list[float] | None:
    """A row for each pair of labels. Of two columns that could be either, the first is the first index."""
    free = [k for k in filled if column is None or k != table.find(column)]
    sides = [{k: found for k in free if (found := _spellings(table, k, labels))} for labels in (down, across)]
    pairs = [(a, b) for a, b in permutations(free, 2) if a in sides[0] and b in sides[1]]
    if not pairs:
        return None
    a, b = min(pairs, key=lambda pair: sides[0][pair[0]][1] + sides[1][pair[1]][1])
    values = _value_column(table, [k for k in free if k not in (a, b)], column)
    wanted = dict.fromkeys(product(sides[0][a][0], sides[1][b][0]), -1)
    for row, pair in enumerate(zip(_texts(table, a), _texts(table, b), strict=True)):
        if wanted.get(pair, -1) >= 0:
            earlier = table.rows[wanted[pair]]
            differing = [
                k for k in free if k != values and earlier[k] != table.rows[row][k] and not table.is_numeric(k)
            ]
            remedy = (
                f"Keep the rows of one `{table.headings[differing[0]]}`." if differing else "Keep one row for each."
            )
            raise table.error("E420", f"the pair {listed(pair)} is repeated", remedy, row)
        if pair in wanted:
            wanted[pair] = row
    for pair in (pair for pair, row in wanted.items() if row < 0):
        raise table.error("E420", f"`{table.file}` has no row for {listed(pair)}", "Add it, with 0 if it is none.")
    for k, side, labels in ((a, sides[0], down), (b, sides[1], across)):
        _leave_out(table, [name for name in dict.fromkeys(_texts(table, k)) if name not in side[k][0]])
        if side[k][1]:
            _in_order(table, f"the numbers in `{table.headings[k]}`", labels)
    if (b, a) in pairs:
        order = f"`{table.headings[a]}` is read as the first index and `{table.headings[b]}` as the second"
        table.warn("W419", f"{order}; swap the two columns to transpose the matrix")
    return table.select(list(wanted.values())).complete_numbers(values)
