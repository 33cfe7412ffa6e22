"""Rows that sum up a column of durations, such as its total, mean and sd, and so are no durations themselves."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from sojourn.io import numerals
from sojourn.io.headings import listed
from sojourn.io.numerals import Cell, is_missing, spelled
from sojourn.io.table import Table

MOST_SUMMARIES = 12
FEWEST_SUMMED = 5  # with fewer, the last value too often equals the sum of the others by chance
TELLING_DIGITS = 5
_PLAIN_WORDS = (
    r"(grand |sub ?)?totals?|totale|totaal|sum|summe|somme|gesamt|mean|average|mittelwert|moyenne|mediane?|variance|"
    r"st(an)?d(ard|\.)?[ ._]?(dev(iation|\.)?|err(or)?)|stdev\.?[ps]?|standardabweichung|minimum|maximum|iqr"
)
# These may be the labels of data as well: a state, a name, an answer.
_SHORT_WORDS = r"s\.?d\.?|std|s\.?e\.?m?|avg|var|min|max|n|count|mode|range|media|q[13]|[257][05]%"
_TAIL = r"( \(.*\)| days?| stay| duration| of .*)? ?[:=]?"
_PLAIN_LABEL = re.compile(rf"(.* (?=total))?({_PLAIN_WORDS}){_TAIL}", re.I)
_LABEL = re.compile(rf"(.* (?=total))?({_PLAIN_WORDS}|{_SHORT_WORDS}){_TAIL}", re.I)
FLOAT_RTOL = 1e-12


def without_summaries(table: Table, column: int) -> Table:
    """A row is left out if its value is a statistic of the others and that is no chance, or if its label says so."""
    cells = table.cells(column)
    decimal = numerals.evident_mark(set(cells)) or "."
    known = {cell: numerals.parse(cell, decimal) for cell in set(cells)}
    values = {row: value for row, cell in enumerate(cells) if (value := known[cell]) is not None}
    labels = _labels(table, column, values)
    dropped = _labelled(cells, values, labels)
    rest = [row for row in values if row not in dropped]
    dropped |= _trailing(table, column, {row: values[row] for row in rest}, labels)
    if doubtful := [row for row in labels if row not in dropped and _PLAIN_LABEL.fullmatch(labels[row])]:
        cause = f"`{labels[doubtful[0]]}` reads like a summary, but its row counts as a duration"
        table.warn("W720", f"{cause}; if it is none, delete line {listed(table.lines[row] for row in doubtful)}")
    if not dropped:
        return table
    cause = f"left out as the sum, mean or another summary of `{table.headings[column]}`"
    lines = listed(table.lines[row] for row in sorted(dropped))
    table.warn("W410", f"{cause}: line {lines}. If it is a duration, move it up among the others")
    return table.select([row for row in range(len(cells)) if row not in dropped])


def _labels(table: Table, column: int, values: dict[int, float]) -> dict[int, str]:
    """The rows with the name of a statistic beside them, unless it is a common value of its column, as `N` may be."""
    found: dict[int, str] = {}
    for other in range(len(table.headings)):
        cells = table.cells(other)
        uses = Counter(cells) if other != column else Counter[Cell]()
        named = {cell for cell in uses if isinstance(cell, str) and _LABEL.fullmatch(cell)}
        rare = {x for x in named if uses[x] == 1 or (_PLAIN_LABEL.fullmatch(x) and 3 * uses[x] <= len(cells))}
        found |= {row: str(cells[row]) for row in values if rare and cells[row] in rare}
    return found


def _statistics(data: Sequence[float]) -> dict[str, float]:
    size, total = len(data), math.fsum(data)
    squares = math.fsum((x - total / size) * (x - total / size) for x in data)
    variance = squares / max(size - 1, 1)
    found = {"sum": total, "mean": total / size, "sd": math.sqrt(variance), "population sd": math.sqrt(squares / size)}
    found |= {"variance": variance, "standard error": math.sqrt(variance / size), "median": statistics.median(data)}
    return found | {"count": size, "min": min(data), "max": max(data)}


def _decimals(cell: Cell) -> int:
    found = re.search(r"[.,](\d*[1-9])", spelled(cell))
    return len(found[1]) if found else 0


def _matching(cell: Cell, value: float, figures: dict[str, float]) -> set[str]:
    """The statistics that would be written as this cell."""
    rounding = 0.5 * 10.0 ** -_decimals(cell) + FLOAT_RTOL * abs(value)
    return {name for name, figure in figures.items() if abs(value - figure) <= rounding}


def _labelled(cells: Sequence[Cell], values: dict[int, float], labels: dict[int, str]) -> set[int]:
    """The rows, anywhere, that are plainly named as a statistic and hold one, of all the data or of the block above."""
    data = [value for row, value in values.items() if row not in labels]
    if not labels or len(data) < 2:
        return set()
    overall, of_block, block, matched = _statistics(data), dict[str, float](), list[float](), set[int]()
    for row, value in values.items():
        if row not in labels:
            block.append(value)
            continue
        of_block, block = _statistics(block) if len(block) > 1 else of_block, []
        if any(_matching(cells[row], value, figures) for figures in (overall, of_block)):
            matched.add(row)
    # A label that is repeated, as `average` among `mild` and `severe`, must hold a statistic every time.
    failed = {labels[row] for row in labels if row not in matched}
    plain = {row for row in matched if _PLAIN_LABEL.fullmatch(labels[row]) and labels[row] not in failed}
    rows, found = list(values), set(plain)
    for order in (rows, rows[::-1]):  # `SD` or `n` is a summary when it stands next to one
        for before, row in pairwise(order):
            if before in found and row in labels:
                found.add(row)
    return found


def _trailing(table: Table, column: int, values: dict[int, float], labels: dict[int, str]) -> set[int]:
    """The last rows, if they are statistics of those above and something shows that this is no chance."""
    rows, cells, numbers = list(values), table.cells(column), list(values.values())
    likely: list[int] = []  # a block whose first row shows nothing, so that it may be the last of the data
    for size in range(min(MOST_SUMMARIES, len(rows) - 2), 0, -1):
        above, block, first = rows[:-size], rows[-size:], rows[-size]
        figures = _statistics(numbers[:-size])
        matches = {row: _matching(cells[row], values[row], figures) for row in block}
        if not all(matches[row] or _PLAIN_LABEL.fullmatch(labels.get(row, "")) for row in block):
            continue
        decimals = max(map(_decimals, {cells[row] for row in above}))
        moments = [row for row in block if matches[row] - {"median", "count", "min", "max"}]
        telling = [
            row
            for row in moments
            if ("sum" in matches[row] and (len(above) >= FEWEST_SUMMED or _sums_others(table, column, above, row)))
            or _decimals(cells[row]) > decimals + (size == 1 and decimals > 0)
            or len(re.sub(r"\D", "", spelled(cells[row])).strip("0")) >= TELLING_DIGITS
        ]
        others = [cell for k, cell in enumerate(table.rows[first]) if k != column and not is_missing(cell)]
        named = first in labels and (first in moments or _PLAIN_LABEL.fullmatch(labels[first]))
        sure = first in telling and all(map(numerals.is_number, others)) and values[first] != figures["max"]
        if named or sure or (moments and _set_apart(table, column, above, first)):
            return set(block)
        if size > 1 and first in moments and telling and not others and all(matches.values()):
            likely = block
    if not likely:
        _doubt_last_row(table, column, values)
    return set(likely)


def _sums_others(table: Table, column: int, above: Sequence[int], row: int) -> bool:
    """Whether the row holds the sum of another column too."""
    columns = (
        [numerals.parse(table.rows[k][j]) for k in (*above, row)] for j in range(len(table.headings)) if j != column
    )
    return len(above) > 2 and any(last and sum(filter(None, terms)) == last for *terms, last in columns)


def _set_apart(table: Table, column: int, above: Sequence[int], row: int) -> bool:
    """Whether the only blank line stands before the row, or it lacks a cell that all rows above have."""
    lines = [table.lines[k] for k in range(above[0], row + 1)]
    if lines[-1] > lines[-2] + 1 and all(b == a + 1 for a, b in pairwise(lines[:-1])):
        return True
    empty = [k for k, cell in enumerate(table.rows[row]) if cell == "" and k != column]
    return any(all(table.rows[other][k] != "" for other in above) for k in empty)


def _doubt_last_row(table: Table, column: int, values: dict[int, float]) -> None:
    if len(values) <= 3:
        return
    *above, last = values
    figures = _statistics([values[row] for row in above])
    equal = [name for name in ("sum", "mean") if math.isclose(values[last], figures[name])]
    bare = all(is_missing(cell) for k, cell in enumerate(table.rows[last]) if k != column)
    earlier = _statistics([values[row] for row in above[:-1]])
    mean, sd = (_matching(table.rows[row][column], values[row], earlier) for row in (above[-1], last))
    if bare and "mean" in mean and "sd" in sd and (values[above[-1]] % 1 or values[last] % 1):
        cause = f"lines {table.lines[above[-1]]} and {table.lines[last]} equal the mean and sd of those above"
        table.warn("W720", f"{cause}, and count as durations; if they are none, delete them")
    elif bare and (equal or _set_apart(table, column, above, last)):
        cause = f"equals the {equal[0]} of those above" if equal else "stands apart from those above"
        table.warn("W720", f"line {table.lines[last]} {cause}, and counts as a duration; if it is none, delete it")
