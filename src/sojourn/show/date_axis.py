"""Dates as the ticks of an axis whose coordinates are the model's time, so that users can draw on it in that time."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, date2num, num2date
from matplotlib.ticker import Formatter, Locator, MaxNLocator

from sojourn.model.calendar import SECONDS_PER_DAY, Calendar, as_moment

FEWEST_TICKS, MOST_TICKS = 3, 8


class _Dates(Locator):
    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar

    def covers(self, low: float, high: float) -> bool:
        """Whether there are dates for the view, with room for a tick beyond each end."""
        return all(self.calendar.moment(t) for t in (2 * low - high, 2 * high - low))

    def __call__(self) -> Sequence[float]:
        assert self.axis
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        if not self.covers(vmin, vmax):
            return MaxNLocator(MOST_TICKS).tick_values(vmin, vmax)
        room = self.axis.get_tick_space() if isinstance(self.axis, Axis) else MOST_TICKS
        most = min(MOST_TICKS, max(room * 2 // 3, 5))  # a date is half as wide again as the numbers that room counts
        dates: Any = AutoDateLocator(minticks=min(FEWEST_TICKS, most // 2), maxticks=most)  # type: ignore[no-untyped-call]
        origin, days = _day_number(as_moment(self.calendar.start)), self.calendar.seconds_per_unit / SECONDS_PER_DAY
        ends = (num2date(origin + t * days) for t in (vmin, vmax))  # type: ignore[no-untyped-call]
        ticks: Sequence[float] = (dates.tick_values(*ends) - origin) / days
        return ticks


def _day_number(moment: object) -> float:
    return float(date2num(moment))  # type: ignore[no-untyped-call]


class _Labels(Formatter):
    """Each tick says the least that tells it apart, and the first of each year, or day, says that too."""

    def __init__(self, locator: _Dates) -> None:
        self._locator, self._calendar = locator, locator.calendar

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._calendar.day(x) or f"t = {x:g}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        assert self.axis
        low, high = sorted(self.axis.get_view_interval())
        moments = [moment for moment in map(self._calendar.moment, values) if moment]
        if not self._locator.covers(low, high) or len(moments) < len(values):
            return [f"t = {value:g}" for value in values]
        if any(x.hour or x.minute for x in moments):
            fine, coarse = [f"{x:%H:%M}" for x in moments], [f"{x.day} {x:%b}" for x in moments]
        elif any(x.day > 1 for x in moments):
            fine, coarse = [f"{x.day} {x:%b}" for x in moments], [str(x.year) for x in moments]
        elif any(x.month > 1 for x in moments):
            fine, coarse = [f"{x:%b}" for x in moments], [str(x.year) for x in moments]
        else:
            return [str(x.year) for x in moments]
        labels, said = [], ""
        for value, first, second in zip(values, fine, coarse, strict=True):
            labels.append(first if second == said else f"{first}\n{second}")
            said = second if value >= low else said
        return labels


def mark_dates(axis: Axis, calendar: Calendar) -> None:
    locator = _Dates(calendar)
    axis.set_major_locator(locator)
    axis.set_major_formatter(_Labels(locator))
