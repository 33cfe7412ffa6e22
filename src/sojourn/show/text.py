"""Numbers and tables for a terminal."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from sojourn.model.calendar import Calendar
from sojourn.model.result import Columns

UNDEFINED = "-"
FEWEST_COLUMNS = 3
WIDTH = 120  # characters
WIDE_RANGE = 300  # the ratio of its ends past which a range of parameters is logarithmic
MOST_WHOLE_DIGITS = 9  # a larger number gets an exponent


def number(value: Any, digits: int = 6) -> str:
    """Rounded to significant digits. Counts are not rounded, and what is not a number is shown as it is."""
    value = value.item() if hasattr(value, "item") else value
    if value is None or value != value:
        return UNDEFINED
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, complex):
        imaginary = f" {'-' if value.imag < 0 else '+'} {number(abs(value.imag), digits)}i" if value.imag else ""
        return number(value.real, digits) + imaginary
    if not isinstance(value, float) or math.isinf(value):
        return str(value)
    text = f"{value + 0.0:.{digits}g}"
    mantissa, _, exponent = text.partition("e")
    if not exponent:
        return text
    return f"{float(text):.0f}" if 0 < int(exponent) < MOST_WHOLE_DIGITS else f"{mantissa}e{int(exponent)}"


def table(
    columns: Columns,
    rows: int | None = 20,
    digits: int = 6,
    width: int | None = WIDTH,
    indent: str = "",
    first: Iterable[str] = (),
) -> str:
    """Aligned columns: text to the left, numbers to the right.

    Beyond `rows` rows or `width` characters some are left out, and a last line says so. None is no limit. The columns
    named in `first` are the last to go.
    """
    size = max(map(len, columns.values()), default=0)
    shown: list[int | None] = list(range(size)) if rows is None or size <= rows + 1 else []
    if rows is not None and size and not shown:
        shown = [*range((rows + 1) // 2), None, *range(size - rows // 2, size)]
    blocks = _fitted(columns, shown, digits, width, first)
    sizes = [f"{size:,} rows"] * (None in shown) + [f"{len(columns):,} columns"] * (len(blocks) < len(columns))
    gap = ["…"] * (len(shown) + 1)
    parts = [blocks.get(key, gap) for key in columns]
    parts = [part for k, part in enumerate(parts) if not (k and part is gap is parts[k - 1])]
    lines = ["  ".join(cells).rstrip() for cells in zip(*parts, strict=True)]
    if sizes:
        lines.append(f"({' and '.join(sizes)} in all)")
    return "\n".join(indent + line for line in lines)


def _fitted(
    columns: Columns, shown: list[int | None], digits: int, width: int | None, first: Iterable[str]
) -> dict[str, list[str]]:
    """The columns that there is room for: those wanted `first`, then both ends, then from the left."""
    headings, blocks = [*columns], dict[str, list[str]]()
    room = math.inf if width is None else width + 2
    for key in dict.fromkeys([*(x for x in first if x in columns), *headings[:2], *headings[-1:], *headings]):
        block = _block(key, columns[key], shown, digits)
        room -= len(block[0]) + 2
        if room < len("  …") * (len(blocks) + 1 < len(headings)) and len(blocks) >= FEWEST_COLUMNS:
            break
        blocks[key] = block
    return blocks


def _block(heading: str, column: Any, shown: list[int | None], digits: int) -> list[str]:
    cells = [heading, *("…" if k is None else number(column[k], digits) for k in shown)]
    pad = str.ljust if any(k is not None and isinstance(column[k], str) for k in shown) else str.rjust
    width = max(map(len, cells))
    return [pad(cell, width) for cell in cells]


class _Days:
    """The dates of a column of times, worked out only for the rows that are shown."""

    def __init__(self, times: Any, calendar: Calendar) -> None:
        self._times, self._calendar = times, calendar

    def __len__(self) -> int:
        return len(self._times)

    def __getitem__(self, row: int) -> str | None:
        return self._calendar.day(float(self._times[row]))


def dated(columns: Columns, calendar: Calendar | None, times: Collection[str] = ("t",)) -> Columns:
    """With a calendar, the table gains dates beside each of its columns of `times`."""
    found: dict[str, Any] = {}
    for key, column in columns.items():
        found[key] = column
        if calendar and key in times and (heading := date_heading(key)) not in columns:
            found[heading] = _Days(column, calendar)
    return found


def date_heading(time: str) -> str:
    return "date" if time == "t" else f"date of {time}"


def instant(time: float, calendar: Calendar | None, digits: int = 6) -> str:
    """`45.3`, or with a calendar `45.3 (2020-04-09)`."""
    day = calendar and calendar.day(time)
    return number(time, digits) + (f" ({day})" if day else "")


def pairs(values: Mapping[str, Any], digits: int = 6, indent: str = "") -> str:
    """A name and its value on each line."""
    width = max(map(len, values), default=0)
    return "\n".join(f"{indent}{name:<{width}}  {number(value, digits)}" for name, value in values.items())


def inline(values: Mapping[str, Any], digits: int = 6) -> str:
    """`S = 990, I = 10`."""
    return ", ".join(f"{name} = {number(value, digits)}" for name, value in values.items())


def interval(ends: Iterable[Any], digits: int = 4) -> str:
    return "[" + ", ".join(number(end, digits) for end in ends) + "]"


def counted(count: int, noun: str, plural: str = "") -> str:
    """`1 run`, `2,000 runs`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
