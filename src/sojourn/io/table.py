"""A table of cells under headings: picks its rows, and reads its columns of numbers."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from sojourn.io import numerals
from sojourn.io.grid import SAMPLE_ROWS
from sojourn.io.headings import MOST_QUOTED, folded, is_fluview, listed
from sojourn.io.numerals import Cell, is_missing, is_number, spelled
from sojourn.model.errors import InputError, Notice, Span, suggest

Where: TypeAlias = str | Iterable[str] | Mapping[str, object]
MOST_COLUMNS_LISTED = 30
IMPLAUSIBLE_DROP = 20  # a factor between the values of one column


@dataclass(frozen=True)
class Table:
    """Rows as wide as the header. `notices` grows as columns are read, and is shared with the table's selections."""

    file: str
    headings: list[str]
    header_line: int
    rows: list[list[Cell]]
    lines: list[int]
    separator: str = ""
    epoch: str = ""
    notices: list[Notice] = field(default_factory=list)

    def error(self, code: str, cause: str, remedy: str, row: int | None = None) -> InputError:
        if row is None:
            return InputError(code, cause, remedy, Span(self.file, self.header_line))
        text = ((self.separator or ",").strip() + " ").join(map(spelled, self.rows[row])).replace("\n", " ")
        span = Span(self.file, self.lines[row], text=text)
        return InputError(code, f"{cause}, in line {self.lines[row]}", remedy, span)

    def warn(self, code: str, message: str) -> None:
        if (notice := Notice(code, f"{self.file}: {message}")) not in self.notices:
            self.notices.append(notice)

    def report(self, notices: list[Notice] | None) -> None:
        if notices is not None:
            notices += [notice for notice in self.notices if notice not in notices]

    def matches(self, heading: str) -> list[int]:
        exact = [k for k, other in enumerate(self.headings) if other == heading]
        return exact or [k for k, other in enumerate(self.headings) if other and folded(other) == folded(heading)]

    def find(self, heading: str, remedy: str = "") -> int:
        found = self.matches(heading)
        if len(found) > 1:
            raise self.error("E412", f"{len(found)} columns are headed `{heading}`", "Rename all but one.")
        if not found:
            known = [other for other in self.headings if other]
            hints = [suggest(heading, known), f"Its columns are {listed(known, MOST_COLUMNS_LISTED)}.", remedy]
            raise self.error("E412", f"`{self.file}` has no column `{heading}`", " ".join(filter(None, hints)))
        return found[0]

    def cells(self, column: int) -> list[Cell]:
        return [row[column] for row in self.rows]

    def select(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[k] for k in rows], lines=[self.lines[k] for k in rows])

    def filled(self, column: int) -> "Table":
        """With a label repeated down its block, if it stands only at the top, as a merged cell leaves it."""
        cells = self.cells(column)
        heads = [k for k, cell in enumerate(cells) if cell != ""]
        if heads[:1] != [0] or 2 * sum(cells[k + 1 : k + 2] == [""] for k in heads) < len(heads):
            return self
        self.warn("W411", f"an empty cell of `{self.headings[column]}` is read as the value above it")
        labels = [cells[heads[bisect_right(heads, k) - 1]] for k in range(len(cells))]
        rows = [[*row[:column], label, *row[column + 1 :]] for row, label in zip(self.rows, labels, strict=True)]
        return replace(self, rows=rows)

    def where(self, conditions: Where) -> "Table":
        """The rows that have, for each heading, one of the values named for it."""
        table, wanted = self, read_conditions(conditions)
        for heading in wanted:
            table = table.filled(self.find(heading))
        for heading, values in wanted.items():
            cells = table.cells(self.find(heading))
            kept: set[Cell] = set()
            for value in values:
                distinct = dict.fromkeys(cells)
                same = [c for c in distinct if spelled(c) == value] or [c for c in distinct if alike(c, value)]
                if not same:
                    known = [spelled(cell) for cell in distinct]
                    remedy = suggest(value, known, f"The column holds {listed(known)}.")
                    raise self.error("E416", f"no row has `{heading}` equal to `{value}`", remedy)
                kept.update(cell for cell in distinct if cell in same or alike(cell, value))
            table = table.select([k for k, cell in enumerate(cells) if cell in kept])
        return table

    def is_numeric(self, column: int) -> bool:
        cells = [row[column] for row in self.rows[:SAMPLE_ROWS] if not is_missing(row[column])]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def numbers(self, column: int, counts: bool = False, rows: Sequence[int] | None = None) -> list[float]:
        """A column, or some rows of it, with NaN where a cell is empty. `counts` says that whole numbers are due."""
        heading, cells = self.headings[column], self.cells(column)
        decimal = self._decimal_mark(column, counts)
        known = {cell: math.nan if is_missing(cell) else numerals.parse(cell, decimal) for cell in set(cells)}
        placeholders = numerals.PLACEHOLDERS | ({"X"} if is_fluview(self.headings) else set())
        known |= dict.fromkeys(dashes := sorted(placeholders.intersection(known)), math.nan)
        rows = range(len(cells)) if rows is None else rows
        values: list[Any] = [known[cells[row]] for row in rows]
        if None in known.values() and None in values:
            raise self._not_a_number(column, rows[values.index(None)], decimal)
        if dashes:
            self.warn("W411", f"{listed(dashes)} in `{heading}` is read as missing; write 0 if it means none")
        if any(numerals.is_percent(cell) or numerals.is_time_delta(cell) for cell in known):
            self._check_units(column, {row: value for row, value in zip(rows, values, strict=True) if abs(value) > 0})
        return values

    def _check_units(self, column: int, values: Mapping[int, float]) -> None:
        heading, cells = self.headings[column], {row: self.rows[row][column] for row in values}
        if percents := [row for row, cell in cells.items() if numerals.is_percent(cell)]:
            example = f"`{cells[percents[0]]}` is {values[percents[0]]:.10g}"
            if bare := [row for row, cell in cells.items() if not numerals.is_percent(cell)]:
                cause = f"`{spelled(cells[bare[0]])}` in `{heading}` has no percent sign, where {example}"
                raise self.error("E413", cause, "Write the sign in every cell of the column, or in none.", bare[0])
            self.warn(
                "W412", f"the percentages in `{heading}` are read as shares: {example}. Remove the % to keep them"
            )
        if any(map(numerals.is_time_delta, cells.values())):
            self.warn("W412", f"the time deltas in `{heading}` are read as numbers of days")

    def complete_numbers(self, column: int) -> list[float]:
        values = self.numbers(column)
        if any(missing := [*map(math.isnan, values)]):
            cause = f"`{self.headings[column]}` has no value"
            raise self.error("E413", cause, "Fill in the cell.", missing.index(True))
        return values

    def _not_a_number(self, column: int, row: int, decimal: str) -> InputError:
        text = spelled(self.rows[row][column])
        remedy = "Write a plain number, or leave the cell empty if the value is not known."
        if text.startswith(("<", ">", "≤", "≥")):
            remedy = "This is a bound. Put a number in its place, or leave the cell empty to count it as missing."
        elif text.startswith("="):
            remedy = "The formula was never calculated: open the file in a spreadsheet and save it."
        elif is_number(text) and numerals.parse(text, "," if decimal == "." else ".") is not None:
            remedy = f"The rest of the column has `{decimal}` as its decimal mark. Write all its numbers alike."
        return self.error("E413", f"`{text[:MOST_QUOTED]}` in `{self.headings[column]}` is not a number", remedy, row)

    def _decimal_mark(self, column: int, counts: bool) -> str:
        cells = self.cells(column)
        distinct = set(cells)
        if evident := numerals.evident_mark(distinct):
            return evident
        row = next((k for k, cell in enumerate(cells) if numerals.doubtful_mark(cell)), None)
        if row is None:
            return "."
        sample = [[row[k] for row in self.rows[:SAMPLE_ROWS]] for k in range(len(self.headings))]
        others = {numerals.evident_mark(c) for c in sample if all(is_number(x) or is_missing(x) for x in c)} - {None}
        mark = numerals.doubtful_mark(cells[row])
        marked = [numerals.parse(cell, mark or ".") or 0 for cell in distinct if numerals.doubtful_mark(cell)]
        plain = [numerals.parse(cell) or 0 for cell in distinct if not numerals.doubtful_mark(cell)]
        # 870, 990, 1.020: the marks begin just where the numbers would pass a thousand.
        grouped = min(marked) < max(plain, default=0) / IMPLAUSIBLE_DROP and 100 <= max(plain) < 1000
        what = f"`{cells[row]}` in `{self.headings[column]}`"
        if len(others) == 1 and not (grouped and mark in others):
            return others.pop() or "."
        if mark == "." and self.separator != ";" and not grouped and not (counts and self.separator == "\t"):
            return "."
        if mark == "," and self.separator == "," and (counts or grouped):
            return "."
        if (counts and grouped) or (mark == "," and self.separator == ","):
            self.warn("W412", f"the `{mark}` of {what} (line {self.lines[row]}) is read as a thousands mark")
            return "," if mark == "." else "."
        if mark == "." and self.separator == ",":
            self.warn("W412", f"the point of {what} (line {self.lines[row]}) is read as a decimal mark")
            return "."
        remedy = (
            f"Save the file without thousands marks, or as .xlsx. If they are decimals, write one as {cells[row]}0."
        )
        raise self.error("E414", f"the `{mark}` of {what} could mark decimals or thousands", remedy, row)


def alike(cell: Cell, value: str) -> bool:
    number = numerals.parse(value)
    if number is not None:
        return numerals.parse(cell) == number
    return folded(spelled(cell).removesuffix("T00:00:00")) == folded(value)


def read_conditions(conditions: Where) -> dict[str, list[str]]:
    if isinstance(conditions, Mapping):
        many = {key: v if isinstance(v, list | tuple | set) else [v] for key, v in conditions.items()}
        return {key: [str(value) for value in values] for key, values in many.items()}
    found: dict[str, list[str]] = {}
    for text in [conditions] if isinstance(conditions, str) else conditions:
        heading, equals, value = (part.strip() for part in text.replace("==", "=", 1).partition("="))
        if not heading or not equals or heading.endswith(("!", "<", ">")):
            raise InputError("E416", f"--where cannot take `{text}`", "Give a heading and a value: 'region=Lazio'.")
        found.setdefault(heading, []).append(value.strip("\"'"))
    return found
