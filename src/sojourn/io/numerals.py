"""Numbers as people write them. Whether a point or a comma is the decimal mark is decided for a whole column."""

import functools
import math
import re
from collections.abc import Iterable
from typing import TypeAlias

from sojourn.model.calendar import SECONDS_PER_DAY

Cell: TypeAlias = str | float

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "<na>", "missing"})
# Some agencies print these for "not known", and others for zero.
PLACEHOLDERS = frozenset({"-", "--", "–", "—", ".", "..", "...", "…", ":", "?"})

_SIGNS = str.maketrans("−–－＋．，\xa0\u202f\u2009’", "---+.,   '")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# As pandas, Python and R print a difference of times.
_DAYS = re.compile(r"(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?) days?(?:,? \+?(\d\d?):(\d\d):(\d\d(?:\.\d+)?))?")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # The last form is Indian grouping: 12,34,567.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    plain = rf"(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|(?:\d+(?:[{decimal}]\d+)?|[{decimal}]\d+) ?%)")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (cell.lower() in MISSING or cell in PLACEHOLDERS)


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_marks(cell)) or is_time_delta(cell)


def is_percent(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.endswith("%")


def is_time_delta(cell: Cell) -> bool:
    return isinstance(cell, str) and _DAYS.fullmatch(cell) is not None


@functools.lru_cache(maxsize=1024)  # a large matrix is mostly the same few cells
def _marks(text: str) -> tuple[str, ...]:
    """The decimal marks under which this is a number."""
    text = text.translate(_SIGNS)
    return tuple(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text))


def parse(cell: Cell, decimal: str = ".") -> float | None:
    """The finite number in a cell, or None. A percentage gives a share, and a time delta gives days."""
    if isinstance(cell, str):
        text = cell.translate(_SIGNS)
        if _PATTERNS[decimal].fullmatch(text):
            digits = re.sub(r"[ ',]" if decimal == "." else r"[ '.]", "", text)
            cell = float(digits.replace(",", ".").replace("%", "e-2"))
        elif delta := _DAYS.fullmatch(text):
            days, hours, minutes, seconds = (float(part or 0) for part in delta.groups())
            cell = days + (3600 * hours + 60 * minutes + seconds) / SECONDS_PER_DAY
        else:
            return None
    return cell if math.isfinite(cell) else None


def plain(text: str) -> str:
    """A whole number in its plain spelling: `7.0` and `7E+00` are `7`. Other text is left as it is."""
    if found := re.fullmatch(r"([0-9]+)(?:[.,]0+)?", text):
        return found[1]
    value = parse(text) if re.fullmatch(r"[\d.．]+[eE][+-]?\d\d?|\d+(．０+)?", text) else None
    return text if value is None or value % 1 else str(int(value))


def evident_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of most of the cells that can be read in one way only."""
    votes = [marks[0] for cell in cells if isinstance(cell, str) and len(marks := _marks(cell)) == 1]
    return max(".,", key=votes.count) if votes else None


def doubtful_mark(cell: Cell) -> str | None:
    """The mark in a cell such as `1.234`, which could be a thousand times more or less."""
    found = _EITHER.fullmatch(cell.translate(_SIGNS)) if isinstance(cell, str) else None
    return found[1] if found else None


def spelled(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
