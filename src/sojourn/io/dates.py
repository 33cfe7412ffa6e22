"""Dates, weeks and months as people write them."""

import calendar
import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

ORDERS = ("dmy", "mdy", "ymd")
CALENDARS = ("iso", "mmwr")
CHOICES = (*ORDERS, *CALENDARS, "1900", "1904")
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}

_MONTH_NAMES = (
    "january januar janvier gennaio enero janeiro januari jänner",
    "february februar février fevrier febbraio febrero fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril aprile abril",
    "may mai maggio mayo maio mei",
    "june juni juin giugno junio junho",
    "july juli juillet luglio julio julho",
    "august août aout agosto augustus",
    "september septembre settembre septiembre setembro",
    "october oktober octobre ottobre octubre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre dicembre diciembre dezembro",
)
_CLOCK = re.compile(
    r"(?:t|,? +)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|([+-])(\d\d):?(\d\d)?)?$",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_WEEK = re.compile(r"(\d{4})[-/ _]?(?:w|kw|ew|wk|week) ?(\d\d?)(?:-([1-7]))?")
_WEEK_FIRST = re.compile(r"(?:w|kw|ew|wk|week) ?(\d\d?)[-/ ,]+(\d{4})")
_FIELDS = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_MONTH = re.compile(r"(\d{4})[-/m](\d\d?)|(\d\d?)[-/](\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[- ](\d{4})")
_RANGE = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")  # as pandas writes a period
SHORTEST_DATE, LONGEST_DATE = 6, 49  # characters
FIRST_YEAR, LAST_YEAR = 1000, 9000


@dataclass(frozen=True)
class Convention:
    """What a date does not say itself. Two-digit years lie in the century from `earliest_year`, by default POSIX's."""

    order: str = "dmy"
    weeks: str = "iso"
    earliest_year: int = 1969


USUAL = Convention()


class Stamp(NamedTuple):
    """A moment on the local clock, or the first day of a `period`: a week, a month, a quarter or a year."""

    moment: datetime
    period: str = ""
    offset: timedelta = timedelta()
    short_year: bool = False

    @property
    def last_day(self) -> datetime:
        if self.period == "week":
            return self.moment + timedelta(6)
        if self.period:
            years, month = divmod(self.moment.month + MONTHS_IN[self.period] - 2, 12)
            return month_end(datetime(self.moment.year + years, month + 1, 1))
        return self.moment


def month_end(moment: datetime) -> datetime:
    return moment.replace(day=calendar.monthrange(moment.year, moment.month)[1])


def month_number(word: str) -> int | None:
    word = word.lower().rstrip(".")
    found = [k for k, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def is_date(text: str) -> bool:
    """Whether this is a date under some reading, or is shaped like one."""
    if not SHORTEST_DATE <= len(text) <= LONGEST_DATE:
        return False
    bare = _CLOCK.sub("", text.lower())
    return any(shape.fullmatch(bare) for shape in (_FIELDS, _WEEK, _MONTH)) or parse(text) is not None


def is_numbered_week(text: str) -> bool:
    text = " ".join(text.lower().split())
    return bool(_WEEK.fullmatch(text) or _WEEK_FIRST.fullmatch(text))


def fields(text: str) -> tuple[str, str, str] | None:
    """The three numbers of a date such as 01/02/20, whose order is open."""
    found = _FIELDS.fullmatch(_WEEKDAY.sub("", _CLOCK.sub("", text.lower())))
    return (found[1], found[3], found[4]) if found and len(found[1]) <= 2 else None


def parse(text: str, convention: Convention = USUAL) -> Stamp | None:
    text = _WEEKDAY.sub("", " ".join(text.lower().split()))
    clock = _CLOCK.search(text)
    try:
        stamp = _day(text[: clock.start()] if clock else text, convention)
        if stamp is None or not FIRST_YEAR <= stamp.moment.year <= LAST_YEAR:
            return None
        if clock is None:
            return stamp
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        moment = stamp.moment.replace(hour=hour, minute=int(clock[2])) + timedelta(seconds=float(clock[3] or 0))
    except (ValueError, OverflowError):
        return None
    offset = timedelta(hours=int(clock[6] or 0), minutes=int(clock[7] or 0))
    return Stamp(moment, "", -offset if clock[5] == "-" else offset, stamp.short_year)


def _day(text: str, convention: Convention) -> Stamp | None:
    order, weeks = convention.order, convention.weeks

    def stamp(year: str, month: int, day: int, period: str = "") -> Stamp:
        if len(year) not in (2, 4):
            raise ValueError(year)
        short, earliest = len(year) == 2, convention.earliest_year
        full = (int(year) - earliest) % 100 + earliest if short else int(year)
        return Stamp(datetime(full, month, day), period, short_year=short)

    if found := _FIELDS.fullmatch(text) or re.fullmatch(r"(\d{4})(年) ?(\d\d?)月 ?(\d\d?)日", text):
        parts = dict(zip("ymd" if len(found[1]) == 4 else order, (found[1], found[3], found[4]), strict=True))
        return stamp(parts["y"], int(parts["m"]), int(parts["d"]))
    if found := _WEEK.fullmatch(text):
        first = _week_start(int(found[1]), int(found[2]), weeks)
        return Stamp(first + timedelta(int(found[3]) - 1)) if found[3] else Stamp(first, "week")
    if found := _WEEK_FIRST.fullmatch(text):
        return Stamp(_week_start(int(found[2]), int(found[1]), weeks), "week")
    if found := _MONTH.fullmatch(text):
        return Stamp(datetime(int(found[1] or found[4]), int(found[2] or found[3]), 1), "month")
    if found := _QUARTER.fullmatch(text):
        return stamp(found[1] or found[4], 3 * int(found[2] or found[3]) - 2, 1, "quarter")
    if found := _RANGE.fullmatch(text):
        first, last = map(datetime.fromisoformat, found.groups())
        periods = ["week", *MONTHS_IN] if first.day == 1 else ["week"]
        return next((Stamp(first, period) for period in periods if Stamp(first, period).last_day == last), None)
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b", "", text)
    words, digits = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    month = month_number(words[0]) if len(words) == 1 else None
    if month and len(digits) == 2:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        return stamp(year, month, int(day))
    if month and len(digits) == 1 and (len(digits[0]) == 4 or "'" in text):
        return stamp(digits[0], month, 1, "month")
    return None


def _week_start(year: int, week: int, weeks: str) -> datetime:
    """Week 1 holds 4 January. ISO weeks start on Monday, and MMWR weeks on Sunday."""

    def first(year: int) -> date:
        fourth = date(year, 1, 4)
        return fourth - timedelta((fourth.weekday() + (weeks == "mmwr")) % 7)

    start = first(year) + timedelta(weeks=week - 1)
    if week < 1 or start >= first(year + 1):
        raise ValueError(week)
    return datetime(start.year, start.month, start.day)
