"""Observed durations: a row for each stay, or for each length with its count."""

import math
import re
from dataclasses import dataclass

from sojourn.io.grid import Source
from sojourn.io.numerals import spelled
from sojourn.io.series import filled_rows
from sojourn.io.table import Table, Where, folded, listed, read_conditions, read_table
from sojourn.model.errors import Notice, suggest

_FLAGS = dict.fromkeys(("1", "true", "yes", "t", "y"), True) | dict.fromkeys(("0", "false", "no", "f", "n"), False)
_MEANS_ENDED = re.compile(r"event|status|observed|ended|uncensored|died|dead|death|recovered|discharged")
_MEANS_COUNT = re.compile(r"n|counts?|freq(uency)?|number|weights?|cases|patients|households")


@dataclass(frozen=True)
class Stays:
    file: str
    heading: str
    values: list[float]
    counts: list[float]
    censored: list[bool]
    notices: list[Notice]


def read_stays(source: Source, column: str | None, counts: str | None, censored: str | None, where: Where) -> Stays:
    """`censored` is the heading of a column of flags, or `heading=value` for the stays that had not ended."""
    flag, _, mark = (part.strip() for part in (censored or "").partition("="))
    table = read_table(source, [column or "", counts or "", flag, *read_conditions(where)]).where(where)
    taken = [table.find(heading) for heading in (counts, flag) if heading]
    place = table.find(column) if column else _only_column(table, taken)
    if place in taken:
        raise table.error("E720", f"`{table.headings[place]}` is named twice", "Give each option its own column.")
    values = table.numbers(place)
    rows = filled_rows(table, place, values)
    table, values = table.select(rows), [values[k] for k in rows]
    weights = table.numbers(table.find(counts), counts=True) if counts else [1.0] * len(rows)
    for row, (value, weight) in enumerate(zip(values, weights, strict=True)):
        if value < 0:
            cause = f"`{table.headings[place]}` has the negative duration {value:.6g}"
            raise table.error("E720", cause, "Durations are 0 or more. Mend the cell, or leave it empty.", row)
        if not (weight >= 0 and weight % 1 == 0):
            cause = f"`{counts}` has " + ("no value" if math.isnan(weight) else f"the count {weight:.6g}")
            raise table.error("E421", cause, "Give how many had this duration: a whole number, 0 or more.", row)
    if not counts and len(set(values)) == len(values):
        for heading in table.headings:
            if heading != table.headings[place] and _MEANS_COUNT.fullmatch(folded(heading)):
                table.warn("W720", f"each row counts once; if `{heading}` says how many, add --counts '{heading}'")
    flags = _flags(table, flag, mark) if flag else [False] * len(rows)
    return Stays(table.file, table.headings[place], values, weights, flags, table.notices)


def _only_column(table: Table, taken: list[int]) -> int:
    found = [k for k, heading in enumerate(table.headings) if heading and k not in taken and table.is_numeric(k)]
    if len(found) != 1:
        remedy = f"Name it with --column. The columns are {listed(filter(None, table.headings))}."
        raise table.error("E412", f"no one column of `{table.file}` is plainly the duration", remedy)
    return found[0]


def _flags(table: Table, heading: str, mark: str) -> list[bool]:
    cells = [re.sub(r"^(\d+)[.,]0+$", r"\1", spelled(cell)).casefold() for cell in table.cells(table.find(heading))]
    for row, cell in enumerate(cells):
        if not cell or not (mark or cell in _FLAGS):
            remedy = (
                f"Write 1 for a stay that had not ended and 0 for one that had, or use --censored '{heading}=VALUE'."
            )
            raise table.error("E720", f"`{cell}` in `{heading}` does not say whether the stay ended", remedy, row)
    if not mark:
        if _MEANS_ENDED.search(folded(heading)):
            table.warn(
                "W720", f"1 in `{heading}` is read as not ended; if it means ended, use --censored '{heading}=0'"
            )
        return [_FLAGS[cell] for cell in cells]
    key = mark.casefold()
    flags = [_FLAGS.get(cell, cell) == _FLAGS.get(key, key) for cell in cells]
    if not any(flags):
        remedy = suggest(key, cells, f"The column holds {listed(dict.fromkeys(cells))}.")
        raise table.error("E416", f"no row has `{heading}` equal to `{mark}`", remedy)
    return flags
