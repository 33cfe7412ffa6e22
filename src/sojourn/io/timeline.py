"""The time of each row of a table: which column holds it, and what that column means."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from statistics import median_low

from sojourn.io import dates as calendar
from sojourn.io.datecolumns import Hints, as_dates, holds_seasons, read_stamps
from sojourn.io.dates import Convention, Stamp
from sojourn.io.grid import SAMPLE_ROWS
from sojourn.io.headings import is_unnamed, listed, meanings, stated_unit
from sojourn.io.numerals import is_missing, is_time_delta, spelled
from sojourn.io.table import Table
from sojourn.model.calendar import DAYS_PER_UNIT, SECONDS_PER_DAY
from sojourn.model.errors import InputError

_DAYS = DAYS_PER_UNIT | {"months": 365.25 / 12}
WHOLE_TIMES = 2**52  # up to here, a float can tell one time from the next
LARGEST_TIME = 1e300
_ASK = "Name the time column with --time."
INSTANT = 1e-6  # days, by which the end of a day lies before the next
SHORTEST_DAILY_GAP = timedelta(hours=20)  # reports that come closer are not daily


@dataclass(frozen=True)
class Timeline:
    """A table sorted by time. `ticks` are numbers in the model's unit or, if `dated`, days on the calendar."""

    table: Table
    column: int
    ticks: list[float]
    dated: bool = False
    convention: Convention = calendar.USUAL
    period: str = ""
    scale: float = 1.0

    def bound(self, given: object, last: bool) -> float:
        """The tick of an end of `--between`. An end that is left out is open."""
        text = "" if given is None else str(given).strip()
        if not text:
            return math.inf if last else -math.inf
        if self.dated:
            if re.fullmatch(r"\d{4}", text):
                text += "-12-31" if last else "-01-01"
            stamp = (
                calendar.parse(text, self.convention) if self.convention.order or not calendar.fields(text) else None
            )
            if stamp:
                whole_day = last and stamp.moment.time() == datetime.min.time()
                return tick(stamp.last_day) + 1 - INSTANT if whole_day else tick(stamp.moment - stamp.offset)
        elif re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", text):
            return float(text) * self.scale
        form = "dates, as in 2020-03-01,2020-06-30" if self.dated else "numbers, as in 10,60"
        heading = self.table.headings[self.column]
        raise InputError("E416", f"--between cannot take `{text}`", f"`{heading}` holds {form}.")

    def select(self, rows: Sequence[int]) -> "Timeline":
        return replace(self, table=self.table.select(rows), ticks=[self.ticks[k] for k in rows])

    def refuse_repeats(self, rows: range) -> None:
        table = self.table
        for a, b in pairwise(rows):
            if self.ticks[a] == self.ticks[b]:
                remedy = "Keep one row for each time: pick a series with --where, or add them up with --sum."
                pairs = zip(table.headings, table.rows[a], table.rows[b], strict=True)
                groups = [(h, x) for k, (h, x, y) in enumerate(pairs) if x != y and not table.is_numeric(k)]
                if groups and groups[0][0] != table.headings[self.column]:
                    remedy = f"Pick one series, as with --where '{groups[0][0]}={spelled(groups[0][1])}', or add --sum."
                cause = f"the time `{spelled(table.rows[b][self.column])}` of line {table.lines[a]} is repeated"
                raise table.error("E417", cause, remedy, b)


def tick(moment: date) -> float:
    seconds = moment.hour * 3600 + moment.minute * 60 + moment.second if isinstance(moment, datetime) else 0
    return moment.toordinal() + seconds / SECONDS_PER_DAY


def moment_of(ticks: float) -> datetime:
    return datetime.fromordinal(math.floor(ticks)) + timedelta(seconds=round(ticks % 1 * SECONDS_PER_DAY))


def elapsed(start: float, end: float, unit: str) -> float:
    """The time between two dates, by way of whole seconds, so that 6 hours are exactly 6."""
    return round((end - start) * SECONDS_PER_DAY) / round(DAYS_PER_UNIT[unit] * SECONDS_PER_DAY)


def read_timeline(
    table: Table,
    time_unit: str | None,
    *,
    time: str | None = None,
    hints: Hints,
    taken: frozenset[int] = frozenset(),
    period_start: bool = False,
    line_list: bool = False,
) -> Timeline:
    """`taken` columns hold data. A week or a month stands at its last day, or with `period_start` at its first.

    With no `time_unit`, numbers stay in the file's own unit. In a `line_list` only the day counts, and not the hour.
    """
    hints = hints.checked()
    column = table.find(time) if time is not None else _time_column(table, taken, hints, guess=not line_list)
    table = _dated_cases(table, column) if line_list else _timed_rows(table, column, taken)
    heading = table.headings[column]
    texts = as_dates(table, column, hints)
    if texts is None:
        scale = _scale(table, column, time_unit)
        numbers = table.complete_numbers(column)
        _refuse_wrapping(table, column, numbers)
        ticks = [value * scale for value in numbers]
        for row in (k for k, time in enumerate(ticks) if abs(time) > (WHOLE_TIMES if line_list else LARGEST_TIME)):
            raise table.error("E415", f"`{heading}` has a time too large to count with", "Count from the start.", row)
        rows = sorted(range(len(ticks)), key=ticks.__getitem__)
        return Timeline(table.select(rows), column, [ticks[k] for k in rows], scale=scale)
    stamps, convention = read_stamps(table, column, texts, hints)
    if not stamps[0].period and (period := _opened(heading, stamps)):
        stamps, convention = [stamp._replace(period=period) for stamp in stamps], replace(convention, weeks="")
    _refuse_stray_week(table, column, stamps)
    moments = [stamp.moment if period_start else stamp.last_day for stamp in stamps]
    gaps = [b - a for a, b in pairwise(sorted(set(moments)))]
    share_days = len({moment.date() for moment in moments}) <= len(gaps)
    if share_days and not line_list and median_low(gaps) < SHORTEST_DAILY_GAP:
        ticks = [tick(moment - stamp.offset) for moment, stamp in zip(moments, stamps, strict=True)]
    else:
        ticks = [tick(moment.date()) for moment in moments]
    rows = sorted(range(len(ticks)), key=ticks.__getitem__)
    return Timeline(table.select(rows), column, [ticks[k] for k in rows], True, convention, stamps[0].period)


def _opened(heading: str, stamps: list[Stamp]) -> str:
    """The period that these dates name by its first day, as a spreadsheet's months do."""
    unit, days = stated_unit(heading), [stamp.moment for stamp in stamps]
    if unit == "weeks" and re.search(r"start|begin|commenc|\bof$", heading, re.I):
        return "week" * (len({day.weekday() for day in days}) == 1)
    if unit == "months" and all(day.day == 1 for day in days):
        return "month"
    return "year" * (unit == "years" and all(day.day == day.month == 1 for day in days))


def _refuse_stray_week(table: Table, column: int, stamps: list[Stamp]) -> None:
    """With a column of calendar years, a week that spans New Year may land a whole year from its neighbours."""
    steps = [(b.moment - a.moment).days // 7 for a, b in pairwise(stamps)] if stamps[0].period == "week" else []
    way = median_low(steps or [0])
    for k, step in enumerate(steps):
        if abs(way) == 1 and step * way in (-52, -51) and len(set(stamps)) == len(stamps):
            cause = f"`{table.headings[column]}` jumps by a year, to the week of {stamps[k + 1].moment.date()}"
            remedy = "Give a week at New Year the year that holds most of its days. If it is meant, sort the rows."
            raise table.error("E415", cause, remedy, k + 1)


def _refuse_wrapping(table: Table, column: int, values: list[float]) -> None:
    """Weeks 51, 52, 1, 2 are in order as they stand, and sorting them would move a year's start before its end."""
    unit = stated_unit(table.headings[column]) or ""
    lasts = {"weeks": (52, 53), "months": (12,), "days": (28, 29, 30, 31, 365, 366), "": (52, 53)}.get(unit, ())
    for sign in (1, -1):
        breaks = [k for k in range(1, len(values)) if sign * (values[k] - values[k - 1]) < 0]
        ends = [sorted(values[k - 1 : k + 1]) for k in breaks]
        if (
            len(breaks) == 1 < len(values) - 1
            and ends[0][0] == 1
            and ends[0][1] in lasts
            and len({*values}) == len(values)
        ):
            cause = f"`{table.headings[column]}` goes from {values[breaks[0] - 1]:g} to {values[breaks[0]]:g}"
            remedy = "Add a `year` column (and `month`, for days), or write dates. If these are plain times, sort them."
            raise table.error("E415", f"{cause}, as on a calendar", remedy, breaks[0])


def _holds_dates(table: Table, column: int) -> bool:
    cells = [row[column] for row in table.rows[:SAMPLE_ROWS] if row[column] != ""]
    return 2 * sum(isinstance(cell, str) and calendar.is_date(cell) for cell in cells) > len(cells)


def _holds_time_deltas(table: Table, column: int) -> bool:
    return any(is_time_delta(row[column]) for row in table.rows[:SAMPLE_ROWS])


def _time_column(table: Table, taken: frozenset[int], hints: Hints, guess: bool) -> int:
    """With `guess`, a first column that only rises or falls will do."""
    free = [k for k in range(len(table.headings)) if k not in taken]
    meant = {k: meanings(table.headings[k]) for k in free}
    weekly = any("weeks" in words for words in meant.values())
    dated = [k for k in free if _holds_dates(table, k) and not (weekly and holds_seasons(table, k))]
    numeric = [k for k in free if table.is_numeric(k)]
    named = [
        k for k in numeric if meant[k] and (all(meant[k]) or re.search(r"since|after|from", table.headings[k], re.I))
    ]
    if len(dated) > 1:  # a constant one is the date of the export
        dated = [k for k in dated if len(set(table.cells(k))) > 1] or dated
    ranks = [
        [k for k in numeric if table.headings[k] == "t"],
        [k for k in dated if meant[k] == ["date"]],
        dated,
        [k for k in named if "time" in meant[k]],
        [k for k in numeric if "date" in meant[k] and as_dates(table, k, hints)],
        *([k for k in named if stated_unit(table.headings[k]) == unit] for unit in ("days", "weeks", "hours")),
        [k for k in numeric if _holds_time_deltas(table, k)],
        [k for k in free if meant[k] == ["months"]],
        [k for k in named if stated_unit(table.headings[k]) == "years"],
        [k for k in free if meant[k] in (["date"], ["time"])],
    ]
    for found in filter(None, ranks):
        if len(found) > 1:
            raise table.error("E415", f"the time could be in {listed(table.headings[k] for k in found)}", _ASK)
        return found[0]
    for k in [k for k in numeric if guess and not is_unnamed(table.headings[k])][:1]:
        values = [value for value in table.numbers(k) if not math.isnan(value)]
        if k == min(j for j, h in enumerate(table.headings) if h) and len({b > a for a, b in pairwise(values)}) <= 1:
            table.warn("W413", f"`{table.headings[k]}` is taken as the time; name another column with --time")
            return k
    raise table.error("E415", f"no column of {listed(table.headings)} is plainly the time", _ASK)


def _timed_rows(table: Table, column: int, taken: frozenset[int]) -> Table:
    """Leave out rows with neither a time nor data, and a last one with no time, which is a total."""
    rows = [k for k, row in enumerate(table.rows) if not all(is_missing(row[j]) for j in (column, *taken))]
    if len(rows) > 1 and is_missing(table.rows[rows[-1]][column]):
        table.warn("W410", f"line {table.lines[rows.pop()]} has no time, and is left out")
    for k in rows:
        if is_missing(table.rows[k][column]):
            raise table.error("E415", f"`{table.headings[column]}` has no value", "Give the row its time.", k)
    if not rows:
        raise table.error("E411", f"`{table.file}` has no rows of data", "Fill in the times and the values.")
    return table.select(rows)


def _dated_cases(table: Table, column: int) -> Table:
    heading, cells = table.headings[column], table.cells(column)
    undated = [line for line, cell in zip(table.lines, cells, strict=True) if is_missing(cell)]
    if len(undated) == len(cells):
        raise table.error("E411", f"`{heading}` holds no values", _ASK)
    if undated:
        share = f"{len(undated):,} of {len(cells):,} rows have no `{heading}`"
        table.warn("W411", f"{share} and are not counted, so the counts are too low: line {listed(undated)}")
    return table.select([k for k, cell in enumerate(cells) if not is_missing(cell)])


def _scale(table: Table, column: int, time_unit: str | None) -> float:
    heading = table.headings[column]
    deltas = _holds_time_deltas(table, column)
    unit = "days" if deltas else stated_unit(heading)
    if unit is None or time_unit is None or unit == time_unit:
        return 1.0
    remedy = "" if deltas else "; head it `t` to prevent that"
    table.warn("W413", f"`{heading}` is converted from {unit} to the model's {time_unit}{remedy}")
    return _DAYS[unit] / _DAYS[time_unit]
