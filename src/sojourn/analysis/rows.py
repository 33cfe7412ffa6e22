"""The times of a table's rows, from `until`, `step` and `at`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.model.calendar import SECONDS_PER_DAY, Calendar, as_moment
from sojourn.model.errors import InputError

MOST_ROWS = 10_000_000
LONGEST_RUN = 1e15


@dataclass(frozen=True, eq=False)
class Rows:
    """A run to `until` with a row at each of `times`, where `new(flow)` counts from the matching one of `starts`."""

    until: float
    times: NDArray[np.float64]
    starts: NDArray[np.float64]


def rows_at(times: Sequence[float] | NDArray[np.float64], until: float | None = None) -> Rows:
    """Each row follows the one before. The first covers one spacing, cut off at 0, and a lone row all time since 0."""
    at = np.asarray(times, float)
    first = max(2 * at[0] - at[1], 0.0) if len(at) > 1 else 0.0
    return Rows(float(at[-1]) if until is None else until, at, np.concatenate([[first], at[:-1]])[: len(at)])


def rows_of(until: float | None, step: float | None, at: Sequence[float] | None, *, needed: bool = True) -> Rows:
    """With neither `step` nor `at` there are rows only if they are `needed`."""
    if until is not None and not 0 < until <= LONGEST_RUN:
        raise InputError(
            "E350", f"--until cannot be {until:g}", f"A run starts at 0, and ends above 0 and by {LONGEST_RUN:g}."
        )
    if at is not None:
        if step is not None:
            raise InputError("E350", "--step and --at both give the rows", "Leave one out.")
        times = sorted(set(at))
        if not times or times[0] < 0 or times[-1] > (until or LONGEST_RUN):
            raise InputError("E350", "--at has no times, or one outside the run", "Give times from 0 to --until.")
        return rows_at(times, until)
    if until is None:
        raise InputError("E350", "the run has no end", "Give --until T, or the times of the rows with --at.")
    if step is None and not needed:
        return rows_at((), until)
    if step is None:
        step = 1.0 if 10 <= until <= 2000 else 10.0 ** math.ceil(math.log10(until / 500))
    if not step > 0:
        raise InputError("E350", f"--step cannot be {step:g}", "Give a step above 0.")
    if until / step > MOST_ROWS:
        raise InputError("E353", f"the table would have over {MOST_ROWS:,} rows, the limit", "Give a larger --step.")
    return rows_at(np.append(_multiples(step, math.ceil(until / step * (1 - 1e-12))), until))


def with_dates(table: Mapping[str, Any], calendar: Calendar | None, heading: str | None) -> Mapping[str, Any]:
    """Given a `heading`, the table with its dates after `t`. They have times of day only if a row needs one."""
    if heading is None or calendar is None or "t" not in table:
        return table
    times = np.asarray(table["t"])
    if calendar.moment(float(times.max(initial=0))) is None:
        raise InputError("E350", "the run goes on past the year 9999, so it has no dates", "Leave out --add date.")
    seconds = np.rint(times * calendar.seconds_per_unit).astype("timedelta64[s]")
    dates = np.datetime64(as_moment(calendar.start), "s") + seconds
    if not (dates.astype(np.int64) % SECONDS_PER_DAY).any():
        dates = dates.astype("datetime64[D]")
    items = [*table.items()]
    after = [*table].index("t") + 1
    return dict([*items[:after], (heading, dates), *items[after:]])


def _multiples(step: float, count: int) -> NDArray[np.float64]:
    """Counted in decimals where the step is one, so that a step of 0.1 gives 0.3 and not 0.30000000000000004."""
    for scale in (10.0**digits for digits in range(9)):
        if round(step * scale) / scale == step:
            return np.arange(count) * float(round(step * scale)) / scale
    return np.arange(count, dtype=np.float64) * step
