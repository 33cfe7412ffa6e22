"""The dates in a column. What one cell leaves open, such as the century, is decided for the whole column."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from sojourn.io import dates as calendar
from sojourn.io.dates import Convention, Stamp
from sojourn.io.grid import SAMPLE_ROWS
from sojourn.io.headings import MOST_QUOTED, is_fluview, meanings, stated_calendar, stated_unit
from sojourn.io.numerals import plain, spelled
from sojourn.io.table import Table
from sojourn.model.calendar import SECONDS_PER_DAY
from sojourn.model.errors import InputError

FIRST_WEEK_OF_SEASON = 40
MID_YEAR_WEEK = 26
_EPOCHS = {"1900": datetime(1899, 12, 30), "1904": datetime(1904, 1, 1)}
_SEASON = re.compile(r"(\d{4}) ?[-/–_] ?(\d\d)?(\d\d)")
_WEEK_NUMBER = r"0?\d|[1-4]\d|5[0-3]"
MOST_WEEKS = 53


class Hints(NamedTuple):
    """What is known of dates from outside their file: the option `--dates`, and the model's start."""

    dates: str | None = None
    start: date | None = None

    def checked(self) -> "Hints":
        if self.dates not in (None, *calendar.CHOICES):
            raise InputError("E415", f"--dates cannot be `{self.dates}`", f"Give one of {', '.join(calendar.CHOICES)}.")
        return self


def holds_seasons(table: Table, column: int) -> bool:
    """Whether these are seasons such as 2019-20, which look like months."""
    if not {"season", "years"}.intersection(meanings(table.headings[column])):
        return False
    found = [_SEASON.fullmatch(spelled(row[column])) for row in table.rows[:SAMPLE_ROWS] if row[column] != ""]
    return bool(found) and all(match and (int(match[1]) + 1) % 100 == int(match[3]) for match in found)


def _whole(text: str) -> str:
    return str(calendar.month_number(text) or text) if text.isalpha() else plain(text)


def _texts(table: Table, column: int) -> list[str]:
    cells = table.cells(column)
    known = {cell: _whole(spelled(cell)) for cell in set(cells)}
    return [known[cell] for cell in cells]


def _beside(table: Table, column: int, unit: str) -> list[str] | None:
    """The cells of a column that holds the year, or the month, of dates that are spread over several columns."""
    found = [k for k, heading in enumerate(table.headings) if k != column and meanings(heading) == [unit]]
    found = [k for k in found if not holds_seasons(table, k)]
    if len(found) > 1:  # `MMWR year` goes with `MMWR week`
        found = [k for k in found if stated_calendar(table.headings[k]) == stated_calendar(table.headings[column])]
    return _texts(table.filled(found[0]), found[0]) if len(found) == 1 else None


def _years_of_seasons(table: Table, column: int, weeks: Sequence[int]) -> list[str] | None:
    place = next((k for k in range(len(table.headings)) if k != column and holds_seasons(table, k)), None)
    if place is None:
        return None
    years, orders = [], dict[int, dict[int, None]]()
    for row, (text, week) in enumerate(zip(_texts(table.filled(place), place), weeks, strict=True)):
        if not (season := _SEASON.fullmatch(text)):
            raise table.error("E415", f"`{text}` in `{table.headings[place]}` is no season", "Write 2019-20.", row)
        years.append(int(season[1]))
        orders.setdefault(years[-1], {})[week] = None
    first = _first_week([list(order) for order in orders.values()])
    rule = f"week {first} and later are read as in the first year of `{table.headings[place]}`"
    table.warn("W414", f"{rule}, and the others as in the second; a column `year` changes that")
    return [str(year + (week < first)) for year, week in zip(years, weeks, strict=True)]


def _first_week(seasons: list[list[int]]) -> int:
    """Week 40, unless the order of the rows shows that seasons begin in another."""
    earliest, latest = 1, MOST_WEEKS
    for weeks in seasons:
        if sum(a - b == 1 for a, b in pairwise(weeks)) > sum(b - a == 1 for a, b in pairwise(weeks)):
            weeks = weeks[::-1]
        drops = sum(b < a for a, b in pairwise(weeks))
        if drops == 1 and weeks[-1] < weeks[0]:
            earliest, latest = max(earliest, weeks[-1] + 1), min(latest, weeks[0])
        elif not drops and MID_YEAR_WEEK < weeks[0] < FIRST_WEEK_OF_SEASON <= weeks[-1]:
            latest = min(latest, weeks[0])
    return min(max(FIRST_WEEK_OF_SEASON, earliest), latest)


def as_dates(table: Table, column: int, hints: Hints) -> list[str] | None:
    """The column's cells in a form that `dates.parse` reads, or None if they are plain numbers."""
    heading = table.headings[column]
    unit, texts = stated_unit(heading), _texts(table, column)
    distinct = set(texts)

    def all_are(pattern: str) -> bool:
        return all(re.fullmatch(pattern, text) for text in distinct)

    years, months = _beside(table, column, "years"), _beside(table, column, "months")
    if years and not all(re.fullmatch(r"\d{4}", year) for year in years):
        years = None
    if unit == "weeks" and all_are(r"(1[89]|20)\d\d[.,]\d\d"):
        return [f"{text[:4]}-W{text[5:]}" for text in texts]
    if unit == "weeks" and all_are(r"(1[89]|20)\d\d[.,]\d\d?"):
        raise table.error("E415", f"in `{heading}`, 2020.1 could be week 1 or week 10", "Write weeks as 2020-W01.")
    if unit is None and heading != "t" and all_are(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])"):
        remedy = "Head the column `week` or `month`, or `t` if these are plain times."
        raise table.error("E415", f"`{texts[0]}` in `{heading}` looks like a year with a week or a month", remedy, 0)
    if unit == "months" and all_are(r"[^\W\d_]{3,}[-/ ']\d\d"):
        return [f"{text[:-3]} '{text[-2:]}" for text in texts]
    if unit == "weeks" and all_are(r"(1[89]|20)\d\d([-/_ ]\d)?[-/_ ]?\d\d?") and not all_are(r"\d{5}"):
        return [f"{text[:4]}-W{text[4:].lstrip('-/_ ')}" for text in texts]
    if unit == "weeks" and all_are(_WEEK_NUMBER):
        years = years or _years_of_seasons(table, column, [*map(int, texts)])
        return years and [f"{year}-W{week}" for year, week in zip(years, texts, strict=True)]
    if years and unit == "months" and all_are(r"0?\d|1[0-2]"):
        return [f"{year}-{month}" for year, month in zip(years, texts, strict=True)]
    if years and months and unit == "days" and all_are(r"[0-2]?\d|3[01]"):
        return ["-".join(parts) for parts in zip(years, months, texts, strict=True)]
    if all_are(r"(1[89]|20)\d\d[01]\d[0-3]\d"):
        return [f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in texts]
    if unit == "months" and all_are(r"(1[89]|20)\d\d[01]\d"):
        return [f"{text[:4]}-{text[4:]}" for text in texts]
    if unit == "years" and all_are(r"(1[5-9]|20)\d\d"):
        return texts
    if unit == "years" and all_are(r"(1[5-9]|20)\d\d([.,]\d+)?"):
        remedy = "Write dates, or subtract the year of t = 0."
        raise table.error("E415", f"`{heading}` holds calendar years with fractions", remedy)
    if all_are(r"[2-6]\d{4}(\.\d+)?") and (
        hints.dates in _EPOCHS or "date" in meanings(heading) or (unit != "hours" and all_are(r"4.*"))
    ):
        return _day_numbers(table, heading, texts, hints)
    if all_are(r"1\d{9}(000)?") and {"date", "time"}.intersection(meanings(heading)):
        stamps = [datetime(1970, 1, 1) + timedelta(seconds=int(text[:10])) for text in texts]
        table.warn("W413", f"`{heading}` is read as Unix time, in UTC: {texts[0]} is {stamps[0]}")
        return [stamp.isoformat() for stamp in stamps]
    if table.is_numeric(column) and "date" in meanings(heading) and all_are(r"\d\d?\.\d\d?\.?") and not all_are(r"\d+"):
        raise table.error("E415", f"the dates in `{heading}` have no year", "Write them as 2020-03-31.", 0)
    return None if table.is_numeric(column) else texts


def _day_numbers(table: Table, heading: str, texts: list[str], hints: Hints) -> list[str]:
    """Spreadsheets count days from 1900, or from 1904 as Excel for the Mac did. Only a workbook says which."""
    days = [timedelta(seconds=round(float(text) * SECONDS_PER_DAY)) for text in texts]
    system = hints.dates if hints.dates in _EPOCHS else table.epoch
    if not system:
        last_1900, last_1904 = ((epoch + max(days)).toordinal() for epoch in _EPOCHS.values())
        system = "1904" if hints.start and last_1900 < hints.start.toordinal() <= last_1904 else "1900"
    other = "1900" if system == "1904" else "1904"
    read, rival = ((_EPOCHS[key] + days[0]).date() for key in (system, other))
    message = f"`{heading}` is read as a spreadsheet's day numbers from {system}: {texts[0]} is {read}"
    table.warn("W413", f"{message}. With --dates {other} it is {rival}")
    return [(_EPOCHS[system] + day).isoformat() for day in days]


def read_stamps(table: Table, column: int, texts: list[str], hints: Hints) -> tuple[list[Stamp], Convention]:
    """Each row's date, and how it was read. The order of day and month is empty if the column does not show it."""
    heading, distinct = table.headings[column], list(dict.fromkeys(texts))
    if all(re.fullmatch(r"\d{4}", text) for text in distinct):
        return [Stamp(datetime(int(text), 1, 1), "year") for text in texts], Convention("")
    given = hints.dates if hints.dates in calendar.CALENDARS else stated_calendar(heading)
    weeks = given or ("mmwr" if re.search(r"epi.?w", heading, re.I) or is_fluview(table.headings) else "iso")
    other_weeks = "mmwr" if weeks == "iso" else "iso"
    open_dates = [found for found in map(calendar.fields, distinct) if found]
    orders = [hints.dates] if hints.dates in calendar.ORDERS else ["dmy", "mdy"] if open_dates else [""]
    if len(orders) > 1 and all(len(found[2]) <= 2 for found in open_dates):
        first, second, third = (len(set(values)) for values in zip(*open_dates, strict=True))
        orders += ["ymd"] * (third > max(first, second))  # 20-03-11, 20-03-12 may be days, and not years, apart
    conventions = [_with_century(Convention(order, weeks), distinct, hints.start) for order in orders]
    readings = {each: {text: calendar.parse(text, each) for text in distinct} for each in conventions}
    convention = min(conventions, key=lambda each: list(readings[each].values()).count(None))
    reading = readings[convention]
    stamps: list[Stamp] = []
    for row, text in enumerate(texts):
        if (stamp := reading[text]) is None:
            remedy = "Write all times alike: as numbers, as dates such as 2020-03-31, or as weeks such as 2020-W09."
            if calendar.parse(text, replace(convention, weeks=other_weeks)):
                remedy = f"The {weeks.upper()} calendar has no such week. If these are {other_weeks.upper()} weeks, "
                remedy += f"add --dates {other_weeks}."
            raise table.error("E415", f"`{text[:MOST_QUOTED]}` in `{heading}` is not a date", remedy, row)
        if stamps and stamp.period != stamps[0].period:
            cause = f"`{text}` in `{heading}` is not of the same kind as `{texts[0]}`"
            raise table.error("E415", cause, "Give dates throughout, or weeks, or months.", row)
        stamps.append(stamp)
    for other, rival in readings.items():
        if None not in rival.values() and rival != reading:
            row = next(k for k, text in enumerate(texts) if rival[text] != reading[text])
            one, two = (f"{stamp.moment:%d %B %Y}".lstrip("0") for stamp in (stamps[row], rival[texts[row]]) if stamp)
            remedy = f"Add --dates {convention.order} or --dates {other.order}, or write the dates as 2020-03-31."
            raise table.error("E418", f"`{texts[row]}` could be {one} or {two}", remedy, row)
    if short := next(((text, stamp) for text, stamp in reading.items() if stamp and stamp.short_year), None):
        remedy = "they follow the model's start date" if hints.start else "a model's `time: … from` sets the century"
        message = f"the years in `{heading}` have two digits, and `{short[0]}` is read as in {short[1].moment.year}"
        table.warn("W414", f"{message}; {remedy}, unless written with four")
    if not calendar.is_numbered_week(texts[0]):
        return stamps, replace(convention, weeks="") if stamps[0].period else convention
    if not given:
        span = "Monday to Sunday" if weeks == "iso" else "Sunday to Saturday"
        remedy = f"add --dates {other_weeks}, or head the column `{other_weeks.upper()} week`"
        table.warn("W414", f"`{heading}` is read as {weeks.upper()} weeks, from {span}; if they are not, {remedy}")
    return stamps, convention


def _with_century(convention: Convention, texts: list[str], start: date | None) -> Convention:
    """Two-digit years are read as one unbroken run, which begins nearest to the model's start or else ends by 2068."""
    stamps = (calendar.parse(text, convention) for text in texts)
    years = sorted({stamp.moment.year for stamp in stamps if stamp and stamp.short_year})
    if not years:
        return convention
    before, first = max(pairwise([years[-1] - 100, *years]), key=lambda gap: gap[1] - gap[0])
    span = before + 100 - first
    if start:
        first += 100 * round((start.year - first) / 100)
    elif first + span >= convention.earliest_year + 100:
        first -= 100
    return replace(convention, earliest_year=first - (99 - span) // 2)
