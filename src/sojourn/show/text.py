"""Numbers and tables for a terminal."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from sojourn.model.result import Columns

UNDEFINED = "-"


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
    return f"{float(text):.0f}" if 0 < int(exponent) < 9 else f"{mantissa}e{int(exponent)}"


def table(columns: Columns, rows: int | None = 20, digits: int = 6, width: int | None = 120, indent: str = "") -> str:
    """Aligned columns: text to the left, numbers to the right.

    Beyond `rows` rows or `width` characters the middle is left out, and a last line says so. None is no limit.
    """
    size = max(map(len, columns.values()), default=0)
    shown: list[int | None] = list(range(size)) if rows is None or size <= rows + 1 else []
    if rows is not None and size and not shown:
        shown = [*range((rows + 1) // 2), None, *range(size - rows // 2, size)]
    blocks = [_block(heading, column, shown, digits) for heading, column in columns.items()]
    sizes = [f"{size:,} rows"] if None in shown else []
    if width is not None and len(blocks) > 3 and sum(len(block[0]) + 2 for block in blocks) > width + 2:
        room, kept = width - len(blocks[-1][0]) - 3, 0
        while kept < 2 or room >= len(blocks[kept][0]) + 2:
            room -= len(blocks[kept][0]) + 2
            kept += 1
        if kept < len(blocks) - 1:
            sizes.append(f"{len(blocks):,} columns")
            blocks = [*blocks[:kept], ["…"] * (len(shown) + 1), blocks[-1]]
    lines = ["  ".join(cells).rstrip() for cells in zip(*blocks, strict=True)]
    if sizes:
        lines.append(f"({' and '.join(sizes)} in all)")
    return "\n".join(indent + line for line in lines)


def _block(heading: str, column: Any, shown: list[int | None], digits: int) -> list[str]:
    cells = [heading, *("…" if k is None else number(column[k], digits) for k in shown)]
    pad = str.ljust if any(k is not None and isinstance(column[k], str) for k in shown) else str.rjust
    width = max(map(len, cells))
    return [pad(cell, width) for cell in cells]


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
