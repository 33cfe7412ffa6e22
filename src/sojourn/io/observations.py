"""Observations over time, as a likelihood needs them: sorted, on the model's clock, each with its interval."""

import calendar
import datetime
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn.io.datecolumns import Hints
from sojourn.io.dates import MONTHS_IN, month_end
from sojourn.io.grid import Source
from sojourn.io.headings import listed
from sojourn.io.layout import read_table
from sojourn.io.numerals import spelled
from sojourn.io.table import Table, Where, read_conditions
from sojourn.io.tally import counted, tallied
from sojourn.io.timeline import Timeline, elapsed, moment_of, read_timeline, tick
from sojourn.io.wide import lengthened
from sojourn.model.errors import InputError, Notice

Between: TypeAlias = str | Sequence[object] | None

# Times are often rounded, as 15.219 for half a month: gaps this near to a multiple of the spacing count as one.
SPACING_TOLERANCE = 0.02
WHOLE_INTERVAL = 1 - 1e-6  # a share of it, within rounding


@dataclass(frozen=True, eq=False)
class Observed:
    """Row `k` of the file's `lines[k]` stands at `times[k]`, and `new(flow)` covers the time since `starts[k]`."""

    file: str
    times: NDArray[np.float64]
    starts: NDArray[np.float64]
    values: Mapping[str, NDArray[np.float64]]
    lines: tuple[int, ...]
    start_date: datetime.date | None
    time_heading: str
    notices: tuple[Notice, ...]


def observation_table(source: Source, headings: Iterable[str], where: Where, time: str | None) -> Table:
    """The rows that `where` picks. `headings` are those that will be looked for, or sums of them."""
    return read_table(source, [*_with_terms(headings), *read_conditions(where), time or ""]).where(where)


def _with_terms(headings: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(part.strip() for text in headings for part in (text, *text.split("+"))))


def read_observations(
    source: "Source | Table",
    columns: Mapping[str, str],
    *,
    start_date: datetime.date | None,
    time_unit: str | None,
    time: str | None = None,
    dates: str | None = None,
    where: Where = (),
    cumulative: str | Iterable[str] = (),
    between: Between = None,
    counts: Collection[str] = frozenset(),
    intervals: bool = True,
    negative: str | None = None,
    sum: bool = False,
    count: str | None = None,
    group: Mapping[str, str] | None = None,
) -> Observed:
    """`columns` maps each observed name to a heading, or to a sum of them. Missing values are NaN.

    The names in `counts` must be whole and not negative. `intervals=False` says that `starts` will not be used, which
    spares the warnings about them. With no `time_unit`, numbers keep the file's unit and dates count in days.
    With `count`, the file is a line list, and each name is the number of rows. `group` maps headings to the labels of
    the rows to read; unlike `where`, it keeps the times of the other rows.
    """
    _check_options(negative, sum, count, cumulative)
    table = source if isinstance(source, Table) else observation_table(source, columns.values(), where, time)
    if count is None and time is None:
        table = lengthened(table, [*columns.values()], _with_terms(columns.values()), [*(group or ())])
    parts = {name: _parts(table, name, text) if count is None else [] for name, text in columns.items()}
    totals = _running_totals(table, parts, [cumulative] if isinstance(cumulative, str) else cumulative)
    taken = frozenset(place for places in parts.values() for place in places)
    hints = Hints(dates, start_date)
    timeline = read_timeline(table, time_unit, time=time, hints=hints, taken=taken, line_list=count is not None)
    if count is None:
        tally = tallied(timeline, group or {}, add_up=sum, intervals=intervals or bool(totals))
    else:
        tally = counted(timeline, group or {}, _ends(timeline, between))
        parts = {name: [tally.timeline.column + 1] for name in parts}
    timeline = tally.timeline
    table, rows = timeline.table, _period(timeline, between)
    reach = range(max(rows.start - bool(totals), 0), rows.stop)
    timeline.refuse_repeats(reach)
    starts = _starts(timeline, rows, intervals or bool(totals))
    ticks = timeline.ticks[rows.start : rows.stop]
    origin = 0.0 if not timeline.dated else tick(start_date) if start_date else starts[0]
    if ticks[0] < origin:
        cause = f"`{spelled(table.rows[rows[0]][timeline.column])}` lies before t = 0"
        cause += f", which is {start_date}" if timeline.dated else ""
        raise table.error("E419", cause, "Cut the early rows off with --between, or start the model earlier.", rows[0])
    due = starts[0]
    starts = [max(start, origin) for start in starts] if len(timeline.ticks) > 1 else [origin]

    values = {}
    for name, places in parts.items():
        values[name] = np.zeros(len(rows))
        for place in places:
            part = tally.numbers(place, name in counts, reach if place in totals else rows)
            if place in totals:
                part = _differenced(timeline, place, part, rows, starts)
            else:
                part = _without_negatives(timeline, table.headings[place], part, rows) if negative else part
                if name in counts:
                    _check_counts(timeline, table.headings[place], part, rows, False)
            values[name] += part
        if negative:
            values[name] = _without_negatives(timeline, columns[name], values[name], rows)
        if name in counts:
            _check_counts(timeline, columns[name], values[name], rows, True)
        _check_presence(table, columns[name], values[name], intervals, differenced=bool(totals & {*places}))

    share = (ticks[0] - origin) / (ticks[0] - due) if due < ticks[0] else 1.0
    if (
        intervals
        and len(timeline.ticks) > 1
        and 0 < share < WHOLE_INTERVAL
        and not np.isnan([*values.values()])[:, 0].all()
    ):
        remedy = f"write `time: … from {moment_of(due).date()}`" if timeline.dated else "shift the times"
        cause = f"the first row's interval starts before t = 0, so the model covers only {share:.0%} of it"
        table.warn("W417", f"{cause}. If the row counts it all, {remedy}")
    if timeline.dated:
        first = moment_of(origin)
        if intervals and not timeline.period and len(ticks) > 1 and all(moment_of(x).day == 1 for x in ticks):
            cause = "each row counts the time before its date, which is the first of a month"
            table.warn(
                "W414", f"{cause}. If the date names the period that it opens, head the column `month` or `year`"
            )
        if start_date is None:
            start_date = first if origin % 1 else first.date()
            table.warn("W414", f"t = 0 is {start_date}, one reporting interval before the first row")
        elif timeline.period:
            kind = f"{timeline.convention.weeks.upper()} week".strip() if timeline.period == "week" else timeline.period
            table.warn("W414", f"each {kind} stands at its last day, and the first is {moment_of(ticks[0]).date()}")
        ticks, starts = ([elapsed(origin, day, time_unit or "days") for day in days] for days in (ticks, starts))
    lines, heading = tuple(table.lines[rows.start : rows.stop]), table.headings[timeline.column]
    return Observed(
        table.file, np.array(ticks), np.array(starts), values, lines, start_date, heading, (*table.notices,)
    )


def _check_options(negative: str | None, add_up: object, count: str | None, cumulative: str | Iterable[str]) -> None:
    if negative not in (None, "missing"):
        raise InputError("E303", f"--negative cannot take `{negative}`", "Give `missing`, or leave it out.")
    if not isinstance(add_up, bool | np.bool_):
        raise InputError("E303", f"--sum cannot take {add_up!r}", "Give True or False.")
    if count is not None and cumulative:
        raise InputError("E416", "a line list holds no running total", "Leave out --count or --cumulative.")


def _without_negatives(
    timeline: Timeline, heading: str, values: NDArray[np.float64], rows: range
) -> NDArray[np.float64]:
    if times := [_time_of(timeline, rows[k]) for k in np.flatnonzero(values < 0)]:
        message = f"negative counts of `{heading}` are read as missing, and what they correct stays in the earlier rows"
        timeline.table.warn("W411", f"{message}: {len(times):,} at {listed(times)}")
    return np.where(values < 0, np.nan, values)


def _check_presence(
    table: Table, heading: str, values: NDArray[np.float64], intervals: bool, differenced: bool
) -> None:
    rows = np.flatnonzero(~np.isnan(values))
    remedy = "Give all columns the same rows, such as weeks, or fit it from a file of its own."
    if not len(rows) and differenced:
        raise table.error("E411", f"`{heading}` has no totals in two rows running, so no differences", remedy)
    if not len(rows):
        raise table.error("E411", f"`{heading}` holds no values", "Name another column or another period.")
    if intervals and len(rows) > 1 and np.diff(rows).min() > 1:
        cause = f"`{heading}` is empty in the rows between its values, and each value counts as that of one row"
        table.warn("W415", f"{cause}. If it covers the gap too: {remedy[0].lower()}{remedy[1:-1]}")


def _parts(table: Table, name: str, text: str) -> list[int]:
    """The columns of a sum. A heading may hold a plus itself, as `65+` does."""
    pieces, places = text.split("+"), []
    while pieces:
        size = next((n for n in range(len(pieces), 1, -1) if table.matches("+".join(pieces[:n]).strip())), 1)
        remedy = f"Pick one with --column '{name}=HEADING'." if text == name else ""
        places.append(table.find("+".join(pieces[:size]).strip(), remedy))
        del pieces[:size]
    return places


def _running_totals(table: Table, parts: Mapping[str, list[int]], names: Iterable[str]) -> set[int]:
    used = {place for places in parts.values() for place in places}
    totals: set[int] = set()
    for text in names:
        for name in [text] if text in parts or table.matches(text) else map(str.strip, text.split(",")):
            places = parts[name] if name in parts else _parts(table, "", name)
            if not used.issuperset(places):
                remedy = f"The columns in use are {listed(table.headings[k] for k in sorted(used))}."
                raise table.error("E416", f"--cumulative names `{name}`, which is not observed", remedy)
            totals.update(places)
    return totals


def _ends(timeline: Timeline, between: Between) -> tuple[float, float]:
    ends = between.split(",") if isinstance(between, str) else (None, None) if between is None else between
    if len(ends) != 2:
        raise InputError("E416", f"--between cannot take `{between}`", "Give two ends: 2020-03-01,2020-06-30.")
    return timeline.bound(ends[0], last=False), timeline.bound(ends[1], last=True)


def _period(timeline: Timeline, between: Between) -> range:
    low, high = _ends(timeline, between)
    rows = [k for k, value in enumerate(timeline.ticks) if low <= value <= high]
    if not rows:
        first, last = (spelled(timeline.table.rows[k][timeline.column]) for k in (0, -1))
        ends = between.split(",") if isinstance(between, str) else between or ()
        cause = f"no row lies between {' and '.join(map(str, ends))}"
        raise timeline.table.error("E416", cause, f"The rows run from {first} to {last}.")
    return range(rows[0], rows[-1] + 1)


def _starts(timeline: Timeline, rows: range, warn: bool) -> list[float]:
    """Where each row's interval starts: at the row before, unless rows are missing from a regular series."""
    table, ticks = timeline.table, timeline.ticks[rows.start : rows.stop]
    spaced = ticks if len(ticks) > 1 else sorted(set(timeline.ticks[max(rows.start - 1, 0) : rows.stop + 1]))
    moments = [moment_of(day) for day in spaced] if timeline.dated else []
    at_ends = all(moment == month_end(moment) for moment in moments)
    months = len({(moment.year, moment.month) for moment in moments})
    monthly = bool(moments) and (at_ends or len({moment.day for moment in moments}) == 1)
    monthly &= timeline.period in MONTHS_IN or (not timeline.period and months == len(spaced) > 1)
    places = [12.0 * moment.year + moment.month for moment in moments] if monthly else spaced
    gaps = [b - a for a, b in pairwise(places)]
    step = float({"week": 7, **MONTHS_IN}.get(timeline.period) or min(gaps, default=1))

    def back(day: float, length: float) -> float:
        if not monthly:
            return day - length
        moment = moment_of(day)
        year, month = divmod(12 * moment.year + moment.month - 1 - int(length), 12)
        last = calendar.monthrange(year, month + 1)[1]
        return tick(datetime.date(year, month + 1, last if at_ends else min(moment.day, last)))

    multiples = [round(gap / step) for gap in gaps]
    whole = all(abs(gap / step - n) <= SPACING_TOLERANCE * n for gap, n in zip(gaps, multiples, strict=True))
    if not gaps or timeline.period or (whole and 3 * multiples.count(1) > len(gaps)):
        after_gap = [k for k in range(1, len(ticks)) if multiples[k - 1] > 1]
        if after_gap and warn:
            lines = listed(table.lines[rows[k]] for k in after_gap)
            table.warn("W415", f"rows are missing before line {lines}; each row still covers one interval")
        starts = [back(ticks[0], gaps[0] if multiples[:1] == [1] else step), *ticks[:-1]]
        for k in after_gap:
            starts[k] = back(ticks[k], step)
        return starts
    if warn:
        table.warn("W415", "the rows are unevenly spaced; each covers the time since the row before")
    return [timeline.ticks[rows.start - 1] if rows.start else back(ticks[0], gaps[0]), *ticks[:-1]]


def _differenced(
    timeline: Timeline, column: int, totals: NDArray[np.float64], rows: range, starts: list[float]
) -> NDArray[np.float64]:
    """A difference counts only where the total is known at both ends of the row's interval."""
    table = timeline.table
    steps = np.diff(totals, prepend=np.nan)[-len(rows) :]
    for k, row in enumerate(rows):
        length = timeline.ticks[row] - starts[k]
        if row and abs(timeline.ticks[row - 1] - starts[k]) > SPACING_TOLERANCE * length:
            steps[k] = np.nan
    if lost := [table.lines[rows[k]] for k in np.flatnonzero(np.isnan(steps) & ~np.isnan(totals[-len(rows) :]))]:
        heading = table.headings[column]
        table.warn("W416", f"`{heading}` has no total one interval before line {listed(lost)}, so no difference there")
    return steps


def _time_of(timeline: Timeline, row: int) -> str:
    """A value may be the sum of many lines, so messages name its time."""
    return spelled(timeline.table.rows[row][timeline.column])


def _check_counts(
    timeline: Timeline, heading: str, values: NDArray[np.float64], rows: range, differenced: bool
) -> None:
    table = timeline.table
    for k in np.flatnonzero((values < 0) | (values % 1 > 0))[:1]:
        if values[k] > 0:
            remedy = "Counts are whole numbers. For other data, observe them with Normal or LogNormal."
            raise table.error("E421", f"`{heading}` has the count {values[k]:.10g}", remedy, rows[k])
        cause = f"`{heading}` has the negative count {values[k]:.10g}"
        if differenced:
            cause = f"the running total `{heading}` falls by {-values[k]:.10g}, a negative count"
        cause += f", at {_time_of(timeline, rows[k])}"
        remedy = "If it is a correction, add --negative missing, or avoid the row with --between."
        raise table.error("E421", cause, remedy, rows[k])
