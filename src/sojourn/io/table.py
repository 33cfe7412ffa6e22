"""The one reader of tables: finds the header and the body among titles and notes, and reads columns of numbers."""

import math
import re
import unicodedata
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from sojourn.io import numerals
from sojourn.io.grid import SAMPLE_ROWS, Grid, Source, is_value, read_grids
from sojourn.io.numerals import Cell, is_missing, is_number, spelled
from sojourn.model.errors import InputError, Notice, Span, suggest

Where: TypeAlias = str | Iterable[str] | Mapping[str, object]

_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|totaal|sum|summe|somme|gesamt|insgesamt|mean|average)\b", re.I)


def folded(text: str) -> str:
    """What is left of a heading or a label without its case and spacing."""
    return re.sub(
        r"[\s_]|(?<!\d)[.-]|[.-](?!\d)|^#", "", unicodedata.normalize("NFKC", text).casefold().replace("–", "-")
    )


def is_unnamed(heading: str) -> bool:
    """Whether this is no heading, or what pandas and R's readr put in place of none."""
    return re.fullmatch(r"(Unnamed: \d+|\.\.\.\d+)?", heading) is not None


def listed(names: Iterable[object], most: int = 12) -> str:
    items = [f"`{name}`" if isinstance(name, str) else str(name) for name in names]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


@dataclass(frozen=True)
class Table:
    """Rows as wide as the header. `notices` grows as columns are read, and is shared with the table's selections."""

    file: str
    headings: list[str]
    header_line: int
    rows: list[list[Cell]]
    lines: list[int]
    separator: str = ""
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

    def matches(self, heading: str) -> list[int]:
        exact = [k for k, other in enumerate(self.headings) if other == heading]
        return exact or [k for k, other in enumerate(self.headings) if other and folded(other) == folded(heading)]

    def find(self, heading: str, remedy: str = "") -> int:
        found = self.matches(heading)
        if len(found) > 1:
            raise self.error("E412", f"{len(found)} columns are headed `{heading}`", "Rename all but one.")
        if not found:
            known = [other for other in self.headings if other]
            hints = [suggest(heading, known), f"Its columns are {listed(known, 30)}.", remedy]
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
        values = []
        for row in range(len(cells)) if rows is None else rows:
            value = known[cells[row]]
            if value is None:
                raise self._not_a_number(column, row, decimal)
            values.append(value)
        if dashes := sorted(numerals.PLACEHOLDERS.intersection(known)):
            self.warn("W411", f"{listed(dashes)} in `{heading}` is read as missing; write 0 if it means none")
        return values

    def complete_numbers(self, column: int) -> list[float]:
        values = self.numbers(column)
        for row, value in enumerate(values):
            if math.isnan(value):
                raise self.error("E413", f"`{self.headings[column]}` has no value", "Fill in the cell.", row)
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
        return self.error("E413", f"`{text[:40]}` in `{self.headings[column]}` is not a number", remedy, row)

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
        grouped = min(marked) < max(plain, default=0) / 20 and 100 <= max(plain) < 1000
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


def read_table(source: Source, wanted: Iterable[str] = ()) -> Table:
    """`wanted` holds headings that the caller will look for. They help to tell the header from a title."""
    keys = {folded(heading) for heading in wanted} - {""}
    grids = read_grids(source)
    ranked = [(*_header(grid, keys), grid) for grid in grids if grid.rows]
    if not ranked:
        file = grids[0].file if grids else str(source)
        raise InputError("E411", f"`{file}` is empty", "Give a row of headings, then the data.", Span(file))
    score, header, grid = max(ranked, key=lambda entry: entry[0][:2])
    table = _without_notes(_body(grid, header), grid.framed)
    if rivals := [other.sheet for found, _, other in ranked if found[:2] == score[:2] and other is not grid]:
        table.warn("W410", f"the sheet `{grid.sheet}` is read, and not {listed(rivals)}")
    if not table.rows:
        raise table.error("E411", f"`{table.file}` has no rows of data", "Give a row of headings, then the data.")
    return table


def _extent(row: list[Cell]) -> int:
    return next(k + 1 for k in reversed(range(len(row))) if row[k] != "")


def _header(grid: Grid, keys: set[str]) -> tuple[tuple[int, ...], int | None]:
    """The likeliest header's score and its row, which is None if the file starts with data."""
    sample = grid.rows[:SAMPLE_ROWS]
    valued = [any(map(is_value, row)) for row in sample]
    body = [row for row, has in zip(sample, valued, strict=True) if has] or sample
    extent = Counter(map(_extent, reversed(body))).most_common(1)[0][0]
    width = max(map(len, body))

    def score(k: int) -> tuple[int, ...]:
        row = sample[k]
        hits = len(keys.intersection(folded(spelled(cell)) for cell in row))
        words = sum(not is_value(cell) and cell != "" for cell in row)
        fits = _extent(row) >= extent and (len(row) <= width or not grid.separator)
        return hits, any(valued[k + 1 :]), fits, words, any(valued[k + 1 : k + 2])

    best = 0 if grid.framed else max(range(len(sample)), key=score)
    hits, _, _, words, _ = found = score(best)
    # A row of words below the first rows of numbers is a bad row, not the header.
    bare = [all(is_value(cell) or is_missing(cell) for cell in row) for row in sample[: best + 1]]
    headless = not grid.framed and not hits and (not words or (bare[0] and valued[0] and _extent(sample[0]) >= extent))
    return found, None if headless else best


def _body(grid: Grid, header: int | None) -> Table:
    if header is None:
        first = next((k for k, row in enumerate(grid.rows) if any(map(is_value, row))), 0)
        names: list[Cell] = [f"column {k + 1}" for k in range(len(grid.rows[first]))]
    else:
        first, names = header + 1, grid.rows[header]
    headings = [" ".join(spelled(cell).split()) for cell in names]
    kept = [k for k in range(first, len(grid.rows)) if grid.rows[k] != names and not _is_comment(grid.rows[k])]
    line = grid.lines[max(first - 1, 0)]
    return Table(grid.file, headings, line, [grid.rows[k] for k in kept], [grid.lines[k] for k in kept], grid.separator)


def _is_comment(row: list[Cell]) -> bool:
    """Also a row of the hashtags that humanitarian data have below the header."""
    tags = len(row) > 1 and all(re.fullmatch(r"(#[a-z][a-z_]+( ?\+\w+)*)?", str(cell)) for cell in row)
    return tags or (isinstance(row[0], str) and row[0].startswith(("# ", "##", "```")))


def _without_notes(table: Table, framed: bool) -> Table:
    """Drop units below the header and notes below the data, and bring the rows to one width."""
    width, rows = len(table.headings), table.rows
    sample = rows[:SAMPLE_ROWS]
    valued = [3 * sum(k < len(row) and is_value(row[k]) for row in sample) > len(sample) for k in range(width)]

    def is_words(cell: Cell) -> bool:
        return not is_value(cell) and not is_missing(cell) and not re.match(r"[<>≤≥~=+\-(]? ?\d|[=#]\S", str(cell))

    def is_note(row: list[Cell]) -> bool:
        filled = [k for k, cell in enumerate(row) if cell != ""]
        if is_words(row[filled[0]]) and (filled[0] >= width or valued[filled[0]] or (len(filled) == 1 < width)):
            return True
        totals = [k for k in filled if _TOTAL.match(str(row[k]))]
        return any(sum(other[k : k + 1] == [row[k]] for other in rows) == 1 for k in totals)

    first, end = 0, len(rows)
    if not framed:
        while end and is_note(rows[end - 1]):
            end -= 1
        if end > 1 and not any(map(is_value, rows[0])) and any(valued):
            first = int(any(map(is_words, rows[0])) or set(rows[0]) == {"-"})
    doubtful = [
        k for k in range(end, len(rows)) if any(map(is_value, rows[k])) or (width == 1 and " " not in str(rows[k][0]))
    ]
    if skipped := [table.lines[k] for k in [*range(first), *doubtful]]:
        table.warn("W410", f"left out as units, totals or notes: line {listed(skipped)}")
    table = table.select(range(first, end))
    short = []
    for k, row in enumerate(table.rows):
        if len(row) == width:
            continue
        if table.separator and (_extent(row) > width or table.separator == " "):
            remedy = "Put quotes around a cell that holds the separator, and give each column a heading."
            raise table.error("E410", f"a row has {_extent(row)} cells under {width} headings", remedy, k)
        if table.separator and any(table.headings[len(row) :]):
            short.append(table.lines[k])
        table.rows[k] = [*row, *[""] * (width - len(row))][:width]
    if short:
        table.warn("W411", f"rows end early, and their last cells are read as missing: line {listed(short)}")
    return table
