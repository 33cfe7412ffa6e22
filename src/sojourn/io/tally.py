"""From the rows of a table to one value for each time: those of one group, added up, or counted."""

import math
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sojourn.io.dates import MONTHS_IN
from sojourn.io.headings import listed, stated_unit
from sojourn.io.layout import TOTAL
from sojourn.io.numerals import Cell, spelled
from sojourn.io.table import Table, alike
from sojourn.io.timeline import Timeline, moment_of

MAX_COUNTED_TIMES = 100_000
_EVERYONE = re.compile(r"all( ages| regions| groups)?|overall|world|global|national|both( sexes)?", re.I)
STEP_TOLERANCE = 1e-9  # of a step, by which a time may miss the grid


@dataclass(frozen=True)
class Tally:
    """Row `k` of the `timeline` stands for the rows `members[k]` of `source`. With none, its value is missing."""

    timeline: Timeline
    source: Table
    members: Sequence[Sequence[int]]

    def numbers(self, column: int, counts: bool, rows: range) -> NDArray[np.float64]:
        members = self.members[rows.start : rows.stop]
        sizes = np.array([len(part) for part in members])
        terms = np.array(self.source.numbers(column, counts, [row for part in members for row in part]))
        owners = np.repeat(np.arange(len(members)), sizes)
        sums = np.where(sizes > 0, np.bincount(owners, terms, len(members)), np.nan)
        if sizes.max() > 1:
            self._doubt_sums(column, rows, sizes, owners, terms, sums)
        return sums

    def _doubt_sums(
        self,
        column: int,
        rows: range,
        sizes: NDArray[np.int64],
        owners: NDArray[np.int64],
        terms: NDArray[np.float64],
        sums: NDArray[np.float64],
    ) -> None:
        table, heading = self.timeline.table, self.source.headings[column]

        def times(chosen: NDArray[np.bool_]) -> str:
            return listed((spelled(table.rows[rows[k]][self.timeline.column]) for k in np.flatnonzero(chosen)), 3)

        def having(marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
            return np.bincount(owners, marked, len(sums)) > 0

        if (fewer := (sizes > 0) & (sizes < sizes.max())).any():
            table.warn(
                "W415", f"--sum adds up to {sizes.max():,} rows, and fewer at {times(fewer)}; the absent count as 0"
            )
        if (partial := np.isnan(sums) & having(~np.isnan(terms))).any():
            table.warn("W411", f"the sum of `{heading}` is missing where one of its cells is empty: {times(partial)}")
        if (lowered := having(terms < 0) & (sums >= 0)).any():
            table.warn("W411", f"the sum of `{heading}` includes negative values at {times(lowered)}")
        telling = (sizes > 2) & (sums > 0)
        if telling.sum() > 1 and having(2 * terms == sums[owners])[telling].all():
            remedy = "If it is their total, it counts twice: pick the rows with --where"
            table.warn("W415", f"at each time one value of `{heading}` equals the sum of the others. {remedy}")


def _group_rows(table: Table, group: Mapping[str, str]) -> Sequence[int]:
    rows: Sequence[int] = range(len(table.rows))
    for heading, label in group.items():
        cells = table.cells(table.find(heading))
        same = {cell for cell in set(cells) if spelled(cell) == label or alike(cell, label)}
        rows = [k for k in rows if cells[k] in same]
    return rows


def _named(group: Mapping[str, str]) -> str:
    return " and ".join(f"`{heading}` equal to `{label}`" for heading, label in group.items())


def tallied(timeline: Timeline, group: Mapping[str, str], *, add_up: bool, intervals: bool) -> Tally:
    """The rows of `group`, with those of one time together if `add_up`. A time that only others have is missing."""
    table, ticks = timeline.table, timeline.ticks
    rows = _group_rows(table, group)
    if not rows:
        raise table.error("E416", f"no row has {_named(group)}", "Add its rows, or observe only the other groups.")
    members: list[list[int]] = []
    for row in rows:
        if add_up and members and ticks[members[-1][0]] == ticks[row]:
            members[-1].append(row)
        else:
            members.append([row])
    if add_up and len(members) < len(rows):
        _doubt_totals(table.select(rows), timeline.column)
    absent = _absent_rows(ticks, rows, intervals) if group else []
    if absent:
        times = listed((spelled(table.rows[k][timeline.column]) for k in absent), 3)
        table.warn("W411", f"no row has {_named(group)} at {times}, which is read as missing; write 0 if it means none")
    shown = sorted([(part[0], part) for part in members] + [(row, []) for row in absent])
    return Tally(timeline.select([row for row, _ in shown]), table, [part for _, part in shown])


def _absent_rows(ticks: Sequence[float], rows: Sequence[int], intervals: bool) -> list[int]:
    """A row for each time that the group lacks; none if it has a schedule of its own, such as weeks among days."""
    firsts = {time: row for row, time in reversed(list(enumerate(ticks)))}
    times, own, inside = sorted(firsts), {ticks[row] for row in rows}, set(rows)
    steps = [b - a for a, b in pairwise(sorted(bisect_left(times, time) for time in own))]
    staggered = own.isdisjoint(time for row, time in enumerate(ticks) if row not in inside)
    if staggered or (intervals and len(steps) > 1 and min(steps) > 1):
        return []
    return [firsts[time] for time in times if time not in own]


def _doubt_totals(table: Table, time_column: int) -> None:
    for column, heading in enumerate(table.headings):
        labels = set() if column == time_column or table.is_numeric(column) else set(map(str, table.cells(column)))
        totals = sorted(label for label in labels if TOTAL.match(label) or _EVERYONE.fullmatch(label))
        if totals and len(labels) > 1:
            remedy = "If they are totals, they count twice: pick the rows with --where"
            table.warn("W415", f"--sum adds the rows with `{totals[0]}` in `{heading}` to the others. {remedy}")


def counted(timeline: Timeline, group: Mapping[str, str], between: tuple[float, float]) -> Tally:
    """A line list as a table of the time and the number of the `group`'s rows, with 0 where there are none.

    It runs from the first row to the last, or over all of `between`, which then says when cases were looked for.
    """
    table, ticks, heading = timeline.table, timeline.ticks, timeline.table.headings[timeline.column]
    if not timeline.dated:
        for row in (
            k for k, time in enumerate(ticks) if abs(math.remainder(time / timeline.scale, 1)) > STEP_TOLERANCE
        ):
            cell = spelled(table.rows[row][timeline.column])
            cause = f"--count needs dates or whole numbers, and `{heading}` has `{cell}`"
            raise table.error("E415", cause, "Round each time up to the end of its reporting interval.", row)
    low, high = (
        given if math.isfinite(given) else seen for given, seen in zip(between, (ticks[0], ticks[-1]), strict=True)
    )
    step = _step(timeline)
    if (high - low) / step > MAX_COUNTED_TIMES:
        cause = f"`{heading}` spans more than the limit of {MAX_COUNTED_TIMES:,} times to count"
        raise table.error("E401", cause, "Look for a mistyped date, or give --between.")
    times = _every_time(timeline, low, high, step) or [ticks[0]]
    number = Counter(ticks[row] for row in _group_rows(table, group))
    shown = [str(moment_of(time).date()) if timeline.dated else f"{time / timeline.scale:.12g}" for time in times]
    if not all(map(math.isfinite, between)):
        message = f"the rows are counted from {shown[0]} to {shown[-1]}, with 0 where there is none"
        table.warn("W414", f"{message}; if cases were looked for over a longer time, give it with --between")
    if timeline.dated and not timeline.period and step == 1 and _weekly(ticks):
        remedy = "If they stand for weeks, head the column `week beginning` or `week ending`"
        table.warn(
            "W415", f"all dates in `{heading}` fall on one day of the week, and the other days count 0. {remedy}"
        )
    rows: list[list[Cell]] = [[text, float(number[time])] for text, time in zip(shown, times, strict=True)]
    lines = [table.lines[min(bisect_left(ticks, time), len(ticks) - 1)] for time in times]
    counts = replace(table, headings=[heading, "rows"], rows=rows, lines=lines)
    return Tally(replace(timeline, table=counts, column=0, ticks=times), counts, [[k] for k in range(len(times))])


def _weekly(ticks: Sequence[float]) -> bool:
    return len(set(ticks)) > 2 and len({time % 7 for time in ticks}) == 1


def _step(timeline: Timeline) -> float:
    if not timeline.dated:
        return timeline.scale
    heading = timeline.table.headings[timeline.column]
    weeks = timeline.period == "week" or (stated_unit(heading) == "weeks" and len({x % 7 for x in timeline.ticks}) == 1)
    return 7.0 if weeks else 1.0


def _every_time(timeline: Timeline, low: float, high: float, step: float) -> list[float]:
    """The ticks from `low` to `high` that are in step with those of the timeline."""
    if not timeline.dated:
        first, last = math.ceil(low / step - STEP_TOLERANCE), math.floor(high / step + STEP_TOLERANCE)
        return [k * step for k in range(first, last + 1)]
    anchor = timeline.ticks[0]
    days = [anchor + k * step for k in range(math.ceil((low - anchor) / step), math.floor((high - anchor) / step) + 1)]
    if timeline.period not in MONTHS_IN:
        return days
    months, last = MONTHS_IN[timeline.period], moment_of(anchor).month
    return [day for day in days if moment_of(day + 1).day == 1 and (moment_of(day).month - last) % months == 0]
