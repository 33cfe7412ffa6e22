"""The time of each row of a table: which column holds it, and what that column means."""

import math
import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise
from statistics import median_low

from sojourn.io import dates as calendar
from sojourn.io.dates import Stamp
from sojourn.io.grid import SAMPLE_ROWS
from sojourn.io.numerals import is_missing, spelled
from sojourn.io.table import Table, listed
from sojourn.model.errors import InputError
from sojourn.model.model import DAYS_PER_UNIT

_WORDS = {
    "time": "t time times zeit tempo tiempo temps",
    "date": "date dates datum data fecha datetime timestamp",
    "days": "day days tag tage jour jours giorno giorni dia día dias días dag",
    "weeks": "week weeks wk woche kw meldewoche kalenderwoche semaine settimana semana "
    "epiweek isoweek yearweek mmwrweek",
    "hours": "hour hours stunde heure hora",
    "months": "month months monat mois mese mes",
    "years": "year years jahr meldejahr année annee anno año ano epiyear isoyear mmwryear",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_FILLERS = frozenset(
    {"epi", "iso", "mmwr", "calendar", "number", "no", "nr", "of", "in", "report", "reporting", "elapsed"}
)
_DAYS = DAYS_PER_UNIT | {"months": 365.25 / 12}
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_ASK = "Name the time column with --time."


@dataclass(frozen=True)
class Timeline:
    """A table sorted by time. `ticks` are numbers in the model's unit or, if `dated`, days on the calendar."""

    table: Table
    column: int
    ticks: list[float]
    dated: bool = False
    order: str = "dmy"
    weeks: str = "iso"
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
            stamp = calendar.parse(text, self.order, self.weeks) if self.order or not calendar.fields(text) else None
            if stamp:
                whole_day = last and stamp.moment.time() == datetime.min.time()
                return tick(stamp.last_day) + 1 - 1e-6 if whole_day else tick(stamp.moment - stamp.offset)
        elif re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", text):
            return float(text) * self.scale
        form = "dates, as in 2020-03-01,2020-06-30" if self.dated else "numbers, as in 10,60"
        heading = self.table.headings[self.column]
        raise InputError("E416", f"--between cannot take `{text}`", f"`{heading}` holds {form}.")

    def refuse_repeats(self, rows: range) -> None:
        table = self.table
        for a, b in pairwise(rows):
            if self.ticks[a] == self.ticks[b]:
                remedy = "Keep one row for each time: add them up, or pick a series with --where."
                pairs = zip(table.headings, table.rows[a], table.rows[b], strict=True)
                groups = [(h, x) for k, (h, x, y) in enumerate(pairs) if x != y and not table.is_numeric(k)]
                if groups and groups[0][0] != table.headings[self.column]:
                    remedy = f"Pick one series, as with --where '{groups[0][0]}={spelled(groups[0][1])}'."
                cause = f"the time `{spelled(table.rows[b][self.column])}` of line {table.lines[a]} is repeated"
                raise table.error("E417", cause, remedy, b)


def tick(moment: date) -> float:
    seconds = moment.hour * 3600 + moment.minute * 60 + moment.second if isinstance(moment, datetime) else 0
    return moment.toordinal() + seconds / 86400


def moment_of(ticks: float) -> datetime:
    return datetime.fromordinal(math.floor(ticks)) + timedelta(seconds=round(ticks % 1 * 86400))


def elapsed(start: float, end: float, unit: str) -> float:
    """The time between two dates, by way of whole seconds, so that 6 hours are exactly 6."""
    return round((end - start) * 86400) / round(DAYS_PER_UNIT[unit] * 86400)


def read_timeline(
    table: Table,
    time_unit: str | None,
    *,
    time: str | None = None,
    dates: str | None = None,
    taken: frozenset[int] = frozenset(),
    period_start: bool = False,
) -> Timeline:
    """`taken` columns hold data. A week or a month stands at its last day, or with `period_start` at its first.

    With no `time_unit`, numbers stay in the file's own unit.
    """
    if dates not in (None, *calendar.ORDERS, *calendar.CALENDARS):
        raise InputError("E415", f"--dates cannot be `{dates}`", "Give dmy, mdy, ymd, iso or mmwr.")
    column = table.find(time) if time is not None else _time_column(table, taken)
    table = _timed_rows(table, column, taken)
    heading = table.headings[column]
    texts = _as_dates(table, column)
    if texts is None:
        scale = _scale(table, column, time_unit)
        numbers = table.complete_numbers(column)
        _refuse_wrapping(table, column, numbers)
        ticks = [value * scale for value in numbers]
        rows = sorted(range(len(ticks)), key=ticks.__getitem__)
        return Timeline(table.select(rows), column, [ticks[k] for k in rows], scale=scale)
    weeks = dates if dates in calendar.CALENDARS else "mmwr" if re.search(r"mmwr|epi.?w", heading, re.I) else "iso"
    stamps, order = _stamps(table, column, texts, dates, weeks)
    if not stamps[0].period and (period := _opened(heading, stamps)):
        stamps, weeks = [stamp._replace(period=period) for stamp in stamps], ""
    _refuse_stray_week(table, column, stamps)
    moments = [stamp.moment if period_start else stamp.last_day for stamp in stamps]
    gaps = [b - a for a, b in pairwise(sorted(set(moments)))]
    share_days = len({moment.date() for moment in moments}) <= len(gaps)
    if share_days and median_low(gaps) < timedelta(hours=20):
        ticks = [tick(moment - stamp.offset) for moment, stamp in zip(moments, stamps, strict=True)]
    else:
        ticks = [tick(moment.date()) for moment in moments]
    rows = sorted(range(len(ticks)), key=ticks.__getitem__)
    return Timeline(table.select(rows), column, [ticks[k] for k in rows], True, order, weeks, stamps[0].period)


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


def _meanings(heading: str) -> list[str]:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    return [_MEANINGS.get(word, "") for word in words if word not in _FILLERS]


def stated_unit(heading: str) -> str | None:
    """The unit that a heading such as `week`, `time (days)` or `days since onset` states."""
    meanings = _meanings(heading)
    return next((unit for unit in ("hours", "days", "weeks", "months", "years") if unit in meanings), None)


def _holds_dates(table: Table, column: int) -> bool:
    cells = [row[column] for row in table.rows[:SAMPLE_ROWS] if row[column] != ""]
    return 2 * sum(isinstance(cell, str) and calendar.is_date(cell) for cell in cells) > len(cells)


def _time_column(table: Table, taken: frozenset[int]) -> int:
    free = [k for k in range(len(table.headings)) if k not in taken]
    meanings = {k: _meanings(table.headings[k]) for k in free}
    dated = [k for k in free if _holds_dates(table, k)]
    numeric = [k for k in free if table.is_numeric(k)]
    named = [
        k
        for k in numeric
        if meanings[k] and (all(meanings[k]) or re.search(r"since|after|from", table.headings[k], re.I))
    ]
    if len(dated) > 1:  # a constant one is the date of the export
        dated = [k for k in dated if len(set(table.cells(k))) > 1] or dated
    ranks = [
        [k for k in numeric if table.headings[k] == "t"],
        [k for k in dated if meanings[k] == ["date"]],
        dated,
        [k for k in named if "time" in meanings[k]],
        [k for k in numeric if "date" in meanings[k] and _as_dates(table, k)],
        *([k for k in named if stated_unit(table.headings[k]) == unit] for unit in ("days", "weeks", "hours")),
        [k for k in free if meanings[k] == ["months"]],
        [k for k in named if stated_unit(table.headings[k]) == "years"],
        [k for k in free if meanings[k] in (["date"], ["time"])],
    ]
    for found in filter(None, ranks):
        if len(found) > 1:
            raise table.error("E415", f"the time could be in {listed(table.headings[k] for k in found)}", _ASK)
        return found[0]
    for k in [k for k in numeric if table.headings[k] and not table.headings[k].startswith("Unnamed: ")][:1]:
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


def _beside(table: Table, column: int, unit: str) -> list[str] | None:
    """The cells of a column that holds the year, or the month, of dates that are spread over several columns."""
    found = [k for k, heading in enumerate(table.headings) if k != column and _meanings(heading) == [unit]]
    return [_whole(spelled(cell)) for cell in table.filled(found[0]).cells(found[0])] if len(found) == 1 else None


def _whole(text: str) -> str:
    return str(calendar.month_number(text) or text) if text.isalpha() else re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _as_dates(table: Table, column: int) -> list[str] | None:
    """The column's cells in a form that `dates.parse` reads, or None if they are plain numbers."""
    heading = table.headings[column]
    unit, texts = stated_unit(heading), [_whole(spelled(cell)) for cell in table.cells(column)]

    def all_are(pattern: str) -> bool:
        return all(re.fullmatch(pattern, text) for text in texts)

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
        return [f"{text[:-3]} {calendar.year_of(text[-2:])}" for text in texts]
    if unit == "weeks" and all_are(r"(1[89]|20)\d\d([-/_ ]\d)?[-/_ ]?\d\d?") and not all_are(r"\d{5}"):
        return [f"{text[:4]}-W{text[4:].lstrip('-/_ ')}" for text in texts]
    if years and unit == "weeks" and all_are(r"0?\d|[1-4]\d|5[0-3]"):
        return [f"{year}-W{week}" for year, week in zip(years, texts, strict=True)]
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
    if all_are(r"[2-6]\d{4}(\.\d+)?") and ("date" in _meanings(heading) or (unit != "hours" and all_are(r"4.*"))):
        stamps = [_SPREADSHEET_EPOCH + timedelta(seconds=round(float(text) * 86400)) for text in texts]
        table.warn("W413", f"`{heading}` is read as a spreadsheet's day numbers: {texts[0]} is {stamps[0].date()}")
        return [stamp.isoformat() for stamp in stamps]
    if all_are(r"1\d{9}(000)?") and {"date", "time"}.intersection(_meanings(heading)):
        stamps = [datetime(1970, 1, 1) + timedelta(seconds=int(text[:10])) for text in texts]
        table.warn("W413", f"`{heading}` is read as Unix time, in UTC: {texts[0]} is {stamps[0]}")
        return [stamp.isoformat() for stamp in stamps]
    if (
        table.is_numeric(column)
        and "date" in _meanings(heading)
        and all_are(r"\d\d?\.\d\d?\.?")
        and not all_are(r"\d+")
    ):
        raise table.error("E415", f"the dates in `{heading}` have no year", "Write them as 2020-03-31.", 0)
    return None if table.is_numeric(column) else texts


def _scale(table: Table, column: int, time_unit: str | None) -> float:
    heading = table.headings[column]
    unit = stated_unit(heading)
    if unit is None or time_unit is None or unit == time_unit:
        return 1.0
    table.warn("W413", f"`{heading}` is converted from {unit} to the model's {time_unit}; head it `t` to prevent that")
    return _DAYS[unit] / _DAYS[time_unit]


def _stamps(table: Table, column: int, texts: list[str], dates: str | None, weeks: str) -> tuple[list[Stamp], str]:
    """Each row's date, and the order of day and month, which is empty if the column does not show it."""
    heading, distinct = table.headings[column], list(dict.fromkeys(texts))
    if all(re.fullmatch(r"\d{4}", text) for text in distinct):
        return [Stamp(datetime(int(text), 1, 1), "year") for text in texts], ""
    open_dates = [found for found in map(calendar.fields, distinct) if found]
    orders = [dates] if dates in calendar.ORDERS else ["dmy", "mdy"] if open_dates else [""]
    if len(orders) > 1 and all(len(found[2]) <= 2 for found in open_dates):
        first, second, third = (len(set(values)) for values in zip(*open_dates, strict=True))
        orders += ["ymd"] * (third > max(first, second))  # 20-03-11, 20-03-12 may be days, and not years, apart
    readings = {order: {text: calendar.parse(text, order, weeks) for text in distinct} for order in orders}
    order = min(orders, key=lambda order: list(readings[order].values()).count(None))
    reading = readings[order]
    stamps: list[Stamp] = []
    for row, text in enumerate(texts):
        if (stamp := reading[text]) is None:
            remedy = "Write all times alike: as numbers, as dates such as 2020-03-31, or as weeks such as 2020-W09."
            if calendar.parse(text, order, "mmwr"):
                remedy = "The ISO calendar has no such week. If these are MMWR weeks, add --dates mmwr."
            raise table.error("E415", f"`{text[:40]}` in `{heading}` is not a date", remedy, row)
        if stamp.period != (stamps or [stamp])[0].period:
            cause = f"`{text}` in `{heading}` is not of the same kind as `{texts[0]}`"
            raise table.error("E415", cause, "Give dates throughout, or weeks, or months.", row)
        stamps.append(stamp)
    for other, rival in readings.items():
        if None not in rival.values() and rival != reading:
            row = next(k for k, text in enumerate(texts) if rival[text] != reading[text])
            one, two = (f"{stamp.moment:%d %B %Y}".lstrip("0") for stamp in (stamps[row], rival[texts[row]]) if stamp)
            remedy = f"Add --dates {order} or --dates {other}, or write the dates as 2020-03-31."
            raise table.error("E418", f"`{texts[row]}` could be {one} or {two}", remedy, row)
    return stamps, order
