"""Between a model's time and the dates of a model that has `time: … from`."""

import datetime
from dataclasses import dataclass

DAYS_PER_UNIT = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "years": 365.25}
SECONDS_PER_DAY = 86_400


def as_moment(day: datetime.date) -> datetime.datetime:
    if isinstance(day, datetime.datetime):
        return day.replace(tzinfo=None)
    return datetime.datetime(day.year, day.month, day.day)


@dataclass(frozen=True)
class Calendar:
    """`start` is the date of t = 0."""

    start: datetime.date
    unit: str = "days"

    @property
    def seconds_per_unit(self) -> int:
        return round(DAYS_PER_UNIT[self.unit] * SECONDS_PER_DAY)

    def time(self, day: datetime.date) -> float:
        return (as_moment(day) - as_moment(self.start)).total_seconds() / self.seconds_per_unit

    def moment(self, time: float) -> datetime.datetime | None:
        """To the second; None outside the years 1 to 9999."""
        try:
            return as_moment(self.start) + datetime.timedelta(seconds=round(time * self.seconds_per_unit))
        except (OverflowError, ValueError):
            return None

    def day(self, time: float) -> str | None:
        """The day in which a time falls, with the hour if the model counts in hours."""
        if (moment := self.moment(time)) is None:
            return None
        return moment.isoformat(" ", "minutes") if self.unit == "hours" else moment.date().isoformat()


def when(time: float, calendar: Calendar | None) -> str:
    """For a message: `t = 14`, with its date if there is one."""
    day = calendar and calendar.day(time)
    return f"t = {time:.6g}" + (f" ({day})" if day else "")
