"""From the text of a flag to the value that its argument takes."""

import datetime
import math
import re
from collections.abc import Iterable
from typing import Any

from sojourn.model.calendar import as_moment
from sojourn.model.errors import InputError

MAX_GRID_POINTS = 10_000_000

Time = float | str
"""A number, or the text of a date, which only the model can turn into a number."""
_DATE = r"(?:\d{4}([-/.])\d\d?\1\d\d?(?:[T ]\d\d:\d\d(?::\d\d)?)?|\d\d?([-/.])\d\d?\2\d{2,4})"


def _bad(flag: str, text: str, wanted: str) -> InputError:
    return InputError("E303", f"{flag} cannot take `{text}`", f"Give {wanted}.")


def number(text: str, flag: str) -> float:
    """A finite number, or a fraction such as `1/7`."""
    above, slash, below = text.replace("−", "-").partition("/")
    try:
        value = float(above) / float(below) if slash else float(above)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise _bad(flag, text, "a finite number, such as 2.5, 1e-3 or 1/7")
    return value


def count(text: str, flag: str, least: int = 1) -> int:
    try:
        value: float = int(text)
    except ValueError:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
    if not (value >= least and value % 1 == 0):
        raise _bad(flag, text, f"a whole number, {least} or more")
    return int(value)


def numbers(text: str, flag: str) -> list[float]:
    """`1,5,9`, or `low:high:n` for n evenly spaced values."""
    if text.count(":") == 2:
        low, high, size = text.split(":")
        return _spaced(number(low, flag), number(high, flag), count(size, flag), flag, text)
    if ":" in text or not all(part.strip() for part in text.split(",")):
        raise _bad(flag, text, "values such as 1,5,9, or low:high:n for n evenly spaced ones")
    return [number(part, flag) for part in text.split(",")]


def time(text: str, flag: str) -> Time:
    """A number or a date."""
    return text.strip() if re.fullmatch(_DATE, text.strip()) else number(text, flag)


def times(text: str, flag: str) -> list[Time]:
    """As `numbers`, with dates."""
    if re.fullmatch(r"[^:,T]+:[^:,T]+", text.strip()) and not re.fullmatch(_DATE, text.strip()):
        daily = ", or --step with --until for a row each day" if flag == "--at" else ""
        cause = f"{flag} cannot take `{text}`: the count of values is missing"
        raise InputError("E303", cause, f"Give low:high:n for n evenly spaced values{daily}.")
    if not re.search(_DATE, text):
        return [*numbers(text, flag)]
    if not (spaced := re.fullmatch(r"([^:,]+):([^:,T]+):(\d+)", text)) or re.fullmatch(_DATE, text):
        return [time(part, flag) for part in text.split(",")]
    try:
        first, last = (datetime.date.fromisoformat(end.strip()) for end in spaced.groups()[:2])
    except ValueError:
        raise _bad(flag, text, "two dates and a count, such as 2020-03-01:2020-03-29:5") from None
    days = _spaced(0, (last - first).days, count(spaced[3], flag), flag, text)
    return [(as_moment(first) + datetime.timedelta(day)).isoformat() for day in days]


def _spaced(low: float, high: float, size: int, flag: str, text: str) -> list[float]:
    from fractions import Fraction

    if size > MAX_GRID_POINTS:
        raise _bad(flag, text, f"at most {MAX_GRID_POINTS:,} values")
    if size == 1:
        if low != high:
            raise _bad(flag, text, "at least 2 values for a range")
        return [low]
    # Exact arithmetic on the decimals as typed, so that 0.1:0.5:5 holds 0.3 and not 0.30000000000000004.
    (a, b), (c, d) = (Fraction(repr(end)).as_integer_ratio() for end in (low, high))
    last = size - 1
    return [(a * d * (last - k) + c * b * k) / (b * d * last) for k in range(size)]


def assignments(texts: Iterable[str], flag: str) -> dict[str, str]:
    """Each `NAME=EXPR`, in order."""
    from sojourn.model.names import split_outside_labels

    found: dict[str, str] = {}
    for text in texts:
        name, value = (part.strip() for part in [*split_outside_labels(text, "=", 1), ""][:2])
        if not name or not value:
            raise _bad(flag, text, "a name, `=` and a value, with quotes around it all if it has spaces or brackets")
        if name in found:
            raise InputError("E304", f"{flag} names `{name}` twice", "Give it once.")
        found[name] = value
    return found


def settings(text: str, flag: str) -> dict[str, str]:
    """`a=1; b=2`."""
    from sojourn.model.names import split_outside_labels

    return assignments(filter(str.strip, split_outside_labels(text, ";")), flag)


def scenarios(texts: Iterable[str], flag: str) -> dict[str, dict[str, str]]:
    """Each `NAME: a=1; b=2`."""
    found: dict[str, dict[str, str]] = {}
    for text in texts:
        name, colon, rest = (part.strip() for part in text.partition(":"))
        if not (name and colon and "=" in rest):
            raise _bad(flag, text, "a name, `:` and its settings, as in 'early: beta=0.8*beta; start=10'")
        if name in found:
            raise InputError("E304", f"two scenarios are named `{name}`", "Put `;` between the settings of one.")
        found[name] = settings(rest, flag)
    return found


def bounds(text: str, flag: str) -> tuple[Any, Any]:
    """`low:high`, each a `Time`."""
    if text.count(":") == 1:
        low, high = (time(part, flag) for part in text.split(":"))
        if isinstance(low, str) or isinstance(high, str) or low < high:
            return low, high
    raise _bad(flag, text, "a range low:high, with low below high")


def ranges(texts: Iterable[str], flag: str) -> dict[str, tuple[Any, Any]]:
    """Each `p=low:high`."""
    return {name: bounds(text, flag) for name, text in assignments(texts, flag).items()}


def grids(texts: Iterable[str], flag: str) -> dict[str, list[Time]]:
    """Each `p=low:high:n` or `p=1,2,5`."""
    return {name: times(text, flag) for name, text in assignments(texts, flag).items()}


def ranges_or_grids(texts: Iterable[str], flag: str) -> dict[str, tuple[Any, Any] | list[Time]]:
    given = assignments(texts, flag)
    return {name: (bounds if text.count(":") == 1 else times)(text, flag) for name, text in given.items()}


def spreads(texts: Iterable[str], flag: str) -> dict[str, str | tuple[Any, Any]]:
    """Each `p=low:high` or `p~Distribution(…)`."""
    given = assignments([text.replace("~", "=", 1) for text in texts], flag)
    return {key: text if "(" in text else bounds(text, flag) for key, text in given.items()}


def columns(texts: Iterable[str], flag: str) -> dict[str, str]:
    """Each `NAME=EXPR`, or `date`."""
    return assignments(("date=date" if text.strip() == "date" else text for text in texts), flag)


def places(texts: Iterable[str], flag: str) -> dict[str, list[str]]:
    """Each `NAME=Al,Bo`. A label that holds a comma goes in quotation marks."""
    import csv

    rows = {key: " ".join(text.splitlines()) for key, text in assignments(texts, flag).items()}
    return {key: [x.strip() for x in next(csv.reader([row], skipinitialspace=True))] for key, row in rows.items()}
