"""Wide tables, which have a column for each date, turned into a row for each."""

import re
from collections.abc import Sequence
from dataclasses import replace

from sojourn.io.dates import is_date
from sojourn.io.headings import folded, listed
from sojourn.io.numerals import Cell, spelled
from sojourn.io.table import Table

# Headings that are times, by the heading that their column would have in a long table.
_NUMBERED = {"date": r"(1[89]|20)\d\d[01]\d[0-3]\d|4\d{4}", "year": r"(1[5-9]|20)\d\d"}


def lengthened(table: Table, observed: Sequence[str], terms: Sequence[str], kept: Sequence[str]) -> Table:
    """The table itself, unless its headings are dates and not the `observed` headings or the `terms` of their sums.

    Where a column names rows by those terms, each becomes a column. Otherwise every row is of the one observed name.
    The columns headed `kept` are carried along.
    """
    if any(map(table.matches, terms)) or not (found := _times(table)):
        return table
    time_heading, times = found
    labels = [k for k in range(len(table.headings)) if k not in times]
    series = _named_rows(table, labels, terms)
    if not series and len(observed) > 1:
        remedy = "Give it a column that says which of them each row holds."
        raise table.error("E412", f"`{table.file}` has dates as headings, and no rows named {listed(observed)}", remedy)
    if not series:
        table.warn("W413", f"the headings are read as the times, and the numbers below them as `{observed[0]}`")
        series = {observed[0]: list(range(len(table.rows)))}
    # One more label is enough to say which rows share a time.
    carried = [table.find(heading) for heading in kept]
    first_rows = table.select(max(series.values(), key=len))
    varying = [k for k in labels if k not in carried and len(set(first_rows.cells(k))) > 1 and not table.is_numeric(k)]
    carried += sorted(varying, key=lambda k: first_rows.cells(k).count(""))[:1]
    if len({len(rows) for rows in series.values()}) > 1:
        sizes = ", ".join(f"{len(rows)} of `{name}`" for name, rows in series.items())
        raise table.error("E412", f"the rows do not pair up: there are {sizes}", "Pick the rows with --where.")
    rows: list[list[Cell]] = []
    lines: list[int] = []
    for places in zip(*(sorted(x, key=lambda k: _labels(table, k, kept)) for x in series.values()), strict=True):
        sources = [table.rows[k] for k in places]
        front = [sources[0][k] for k in carried]
        rows += [[*front, time, *(source[k] for source in sources)] for k, time in times.items()]
        lines += [table.lines[places[0]]] * len(times)
    headings = [*(table.headings[k] for k in carried), time_heading, *series]
    return replace(table, headings=headings, rows=rows, lines=lines)


def _labels(table: Table, row: int, headings: Sequence[str]) -> list[str]:
    return [spelled(table.rows[row][table.find(heading)]) for heading in headings]


def _times(table: Table) -> tuple[str, dict[int, str]] | None:
    bare = [re.sub(r"^X(?=\d)", "", heading) for heading in table.headings]  # R puts an X before a digit
    dated = {k: heading for k, heading in enumerate(bare) if is_date(heading)}
    if len(dated) > 1:
        return "date", dated
    for time_heading, pattern in _NUMBERED.items():
        if len(found := {k: heading for k, heading in enumerate(bare) if re.fullmatch(pattern, heading)}) > 1:
            return time_heading, found
    return None


def _named_rows(table: Table, labels: Sequence[int], terms: Sequence[str]) -> dict[str, list[int]]:
    """The rows of each term, by the column that has most of them."""
    keys, best = {folded(term): term for term in terms}, dict[str, list[int]]()
    for column in labels:
        found: dict[str, list[int]] = {}
        for row, cell in enumerate(table.cells(column)):
            if term := keys.get(folded(spelled(cell))):
                found.setdefault(term, []).append(row)
        best = max(best, found, key=len)
    return best
