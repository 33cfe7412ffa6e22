"""Observed durations: a row for each stay, with its length or its two dates, or for each length with its count."""

import math
import re
from dataclasses import dataclass, replace
from datetime import date, time

from sojourn.io.datecolumns import Hints, as_dates, read_stamps
from sojourn.io.grid import Source
from sojourn.io.headings import MOST_QUOTED, folded, is_unnamed, listed
from sojourn.io.layout import read_table
from sojourn.io.numerals import is_missing, plain, spelled
from sojourn.io.series import filled_rows
from sojourn.io.summaries import without_summaries
from sojourn.io.table import Table, Where, read_conditions
from sojourn.io.timeline import tick
from sojourn.model.calendar import SECONDS_PER_DAY
from sojourn.model.errors import Notice, suggest

_FLAGS = dict.fromkeys(("1", "true", "yes", "t", "y"), True) | dict.fromkeys(("0", "false", "no", "f", "n"), False)
_MEANS_ENDED = re.compile(r"event|status|observed|ended|uncensored|died|dead|death|recovered|discharged")
_MEANS_COUNT = re.compile(r"n|counts?|freq(uency)?|number|weights?|cases|patients|households")
_SECOND = 1 / SECONDS_PER_DAY
_NEGATIVE = (
    "If it is a mistake, correct it. A serial interval can be negative, and a fit without those rows is biased "
    "upwards: give a family that allows it, such as --family normal or pearson3."
)


@dataclass(frozen=True)
class Stays:
    """`between_dates` says that the values are differences of whole days.

    `windows` holds, for each stay that has two ends, the most that it could have lasted and still be listed.
    """

    file: str
    heading: str
    values: list[float]
    counts: list[float]
    censored: list[bool]
    notices: list[Notice]
    between_dates: bool
    windows: list[float] | None = None


def read_stays(
    source: Source,
    column: str | None,
    counts: str | None,
    censored: str | None,
    where: Where,
    ends: tuple[str, str] | None = None,
    dates: str | None = None,
    summarised: bool = True,
    as_of: date | float | None = None,
    signed: bool = False,
) -> Stays:
    """`censored` is the heading of a column of flags, or `heading=value` for the stays that had not ended.

    `ends` head the two dates of each stay, in place of `column`. `summarised` says that rows may hold a sum or a mean.
    The list was closed at the end of the day `as_of`, or else of its last. Only `signed` values may be negative.
    """
    flag, _, mark = (part.strip() for part in (censored or "").partition("="))
    whole = read_table(source, [column or "", counts or "", flag, *(ends or ()), *read_conditions(where)])
    table, hints = whole.where(where), Hints(dates).checked()
    taken = [table.find(heading) for heading in (counts, flag) if heading]
    places = [*map(table.find, ends)] if ends else [table.find(column) if column else _only_column(table, taken)]
    for place in places:
        if [*places, *taken].count(place) > 1:
            raise table.error("E720", f"`{table.headings[place]}` is named twice", "Give each option its own column.")
    name = " to ".join(table.headings[place] for place in places)
    if ends:
        table, values, between_dates, windows = _differences(table, places, hints, as_of)
    else:
        table, values = _lengths(without_summaries(whole, place).where(where) if summarised else table, place)
        between_dates, windows = False, None
    weights = table.numbers(table.find(counts), counts=True) if counts else [1.0] * len(values)
    for row, (value, weight) in enumerate(zip(values, weights, strict=True)):
        if value < 0 and not signed:
            raise table.error("E720", f"`{name}` has the negative duration {value:.6g}", _NEGATIVE, row)
        if not (weight >= 0 and weight % 1 == 0):
            cause = f"`{counts}` has " + ("no value" if math.isnan(weight) else f"the count {weight:.6g}")
            raise table.error("E421", cause, "Give how many had this duration: a whole number, 0 or more.", row)
        if as_of is not None and windows and min(windows[row], windows[row] - value) < -_SECOND:
            remedy = "Give the day on which the list was closed, or remove the rows that were not known by then."
            raise table.error("E720", f"`{name}` has a date after that of --as-of", remedy, row)
    if negative := [line for line, x, weight in zip(table.lines, values, weights, strict=True) if x < 0 < weight]:
        cause = f"`{name}` is negative in line {listed(negative)}, so the fits are not cut off at 0"
        table.warn("W722", f"{cause}, and are no durations for a model. If that is a mistake, correct it")
    if not counts and len(set(values)) == len(values):
        for heading in table.headings:
            if heading != name and _MEANS_COUNT.fullmatch(folded(heading)):
                table.warn("W720", f"each row counts once; if `{heading}` says how many, add --counts '{heading}'")
    flags = _flags(table, flag, mark) if flag else [False] * len(values)
    return Stays(table.file, name, values, weights, flags, table.notices, between_dates, windows)


def _lengths(table: Table, column: int) -> tuple[Table, list[float]]:
    for row, cell in enumerate(table.cells(column)):
        if isinstance(cell, str) and (cell.startswith((">", "≥", "<", "≤")) or re.fullmatch(r"\d+\+", cell)):
            remedy = "If the stay had not ended, write the number alone, and mark the row in a column for --censored."
            remedy = "Write the likeliest value." if cell.startswith(("<", "≤")) else remedy
            cause = f"`{cell[:MOST_QUOTED]}` in `{table.headings[column]}` is a bound, not a number"
            raise table.error("E413", cause, f"{remedy} Leaving it out would bias the estimate.", row)
    values = table.numbers(column)
    rows = filled_rows(table, column, values)
    return table.select(rows), [values[k] for k in rows]


def _differences(
    table: Table, columns: list[int], hints: Hints, as_of: date | float | None
) -> tuple[Table, list[float], bool, list[float]]:
    """The rows that have both dates, the days between them, whether these are whole days, and their windows."""
    first, last = (table.headings[k] for k in columns)
    for column in columns:
        rows = filled_rows(table, column, [math.nan if is_missing(cell) else 0 for cell in table.cells(column)])
        if column == columns[1] and len(rows) < len(table.rows) and as_of is None:
            remedy = "give each the last date on which it was going on, and mark it for --censored"
            table.warn("W720", f"if the stays with no `{last}` had not ended, the estimate is too short: {remedy}")
        table = table.select(rows)
    starts, ends = (as_dates(table, column, hints) for column in columns)
    if as_of is not None and isinstance(as_of, date) == (starts is None and ends is None):
        held, wanted = ("numbers", "a number") if starts is None else ("dates", "a date, such as 2020-03-31")
        raise table.error("E415", f"`{first}` holds {held}, and --as-of does not", f"Give --as-of {wanted}.")
    if starts is None and ends is None:  # numbers of days
        begun, ended = map(table.numbers, columns)
        whole, close = not any(x % 1 for x in (*begun, *ended)), max(*begun, *ended) if as_of is None else as_of
        assert not isinstance(close, date)
        close = math.floor(close) if whole else close
        return table, [b - a for a, b in zip(begun, ended, strict=True)], whole, [close - a for a in begun]
    if starts is None or ends is None:
        raise table.error("E415", f"only one of `{first}` and `{last}` holds dates", "Give dates in both.")
    # Both columns are read as one, so that either can show the order of day and month.
    headings = [f"{first}` or `{last}" if k == columns[0] else x for k, x in enumerate(table.headings)]
    both = replace(table, headings=headings, rows=2 * table.rows, lines=2 * table.lines)
    stamps, size = read_stamps(both, columns[0], starts + ends, hints)[0], len(starts)
    if stamps[0].period:
        raise table.error("E415", f"`{first}` names a {stamps[0].period}, not a day", "Give dates such as 2020-03-31.")
    timed = [any(stamp.moment.time() != time() for stamp in part) for part in (stamps[:size], stamps[size:])]
    if any(timed) and not all(timed):
        table.warn("W720", f"only `{first if timed[0] else last}` has times of day, so they are not used")
    days = [tick(stamp.moment - stamp.offset if all(timed) else stamp.moment.date()) for stamp in stamps]
    seconds = [round((b - a) * SECONDS_PER_DAY) for a, b in zip(days[:size], days[size:], strict=True)]
    lengths = [x / SECONDS_PER_DAY for x in seconds]
    closed = as_of if isinstance(as_of, date) else max(stamp.moment.date() for stamp in stamps)
    begun = [tick(stamp.moment if all(timed) else stamp.moment.date()) for stamp in stamps[:size]]
    return table, lengths, not all(timed), [tick(closed) + all(timed) - a for a in begun]


def _only_column(table: Table, taken: list[int]) -> int:
    found = [
        k
        for k, heading in enumerate(table.headings)
        if not is_unnamed(heading) and k not in taken and table.is_numeric(k)
    ]
    if len(found) != 1:
        remedy = f"Give --column, or --from and --to. The columns are {listed(filter(None, table.headings))}."
        raise table.error("E412", f"no one column of `{table.file}` is plainly the duration", remedy)
    return found[0]


def _flags(table: Table, heading: str, mark: str) -> list[bool]:
    cells = [plain(spelled(cell)).casefold() for cell in table.cells(table.find(heading))]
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
