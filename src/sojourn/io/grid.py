"""From a file or a DataFrame to rows of cells, before anything is known about what they mean."""

from __future__ import annotations

import csv
import datetime
import functools
import io
import numbers
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from sojourn.io.dates import is_date
from sojourn.io.headings import folded, listed
from sojourn.io.numerals import Cell, is_number
from sojourn.io.text import MAX_FILE_BYTES, decode, read_bytes
from sojourn.model.calendar import SECONDS_PER_DAY
from sojourn.model.errors import InputError, Span, suggest

if TYPE_CHECKING:
    import pandas

Source: TypeAlias = "str | os.PathLike[str] | pandas.DataFrame"

MAX_CELLS = 20_000_000
SAMPLE_ROWS = 200
_INVISIBLE = re.compile(r"[\u200b-\u200f\u2060]")
MOSTLY = 0.8  # the share of lines that are numbers, in a lone column
SHORTEST_DAY = datetime.timedelta(hours=23)  # when the clocks go forward


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, each with its line.

    `framed` says that the first is known to be the header. `epoch` is the year from which a workbook counts its days.
    """

    file: str
    rows: list[list[Cell]]
    lines: list[int]
    separator: str = ""
    framed: bool = False
    sheet: str = ""
    epoch: str = ""


@functools.lru_cache(maxsize=1024)  # a large matrix is mostly the same few cells
def is_value(cell: Cell) -> bool:
    return not isinstance(cell, str) or is_number(cell) or is_date(cell)


def read_grids(source: Source, sheet: str | None = None) -> list[Grid]:
    """One grid, or one for each visible sheet of a workbook, or that of the `sheet` named."""
    grids = _grids(source, sheet)
    if sheet is not None and not grids[0].sheet:
        cause = f"`{grids[0].file}` is no workbook, so it has no sheet `{sheet}`"
        raise InputError("E412", cause, "Leave the sheet out.", Span(grids[0].file))
    return grids


def _grids(source: Source, sheet: str | None) -> list[Grid]:
    if not isinstance(source, str | os.PathLike):
        return [_from_frame(source, "<DataFrame>")]
    file, content = str(source), read_bytes(source)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        cause = f"`{file}` is an old (.xls) or password-protected workbook"
        raise InputError("E410", cause, "Save it as .xlsx or CSV.", Span(file))
    if not content.startswith((b"PK\x03\x04", b"PAR1\x15")):
        return [_from_text(decode(content, file), file)]
    try:
        return _from_workbook(content, file, sheet) if content.startswith(b"PK") else [_from_parquet(content, file)]
    except InputError:
        raise
    except Exception as fault:  # the readers raise whatever their parsers do
        cause = f"`{file}` is damaged, or is no {Path(file).suffix or 'table'} that can be read ({fault})"
        raise InputError("E410", cause, "Save it again as .xlsx or CSV.", Span(file)) from None


def _gathered(file: str, numbered: Iterable[tuple[int, list[Cell]]], **more: Any) -> Grid:
    rows, lines, size = [], [], 0
    for line, row in numbered:
        size += len(row) + 1
        if size > MAX_CELLS:
            cause = f"`{file}` has more than the limit of {MAX_CELLS:,} cells"
            raise InputError("E401", cause, "Keep only the rows and columns that are needed.", Span(file))
        if row.count("") < len(row):
            rows.append(row)
            lines.append(line)
    return Grid(file, rows, lines, **more)


def _from_text(text: str, file: str) -> Grid:
    text = _INVISIBLE.sub("", text)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator([line for line in text.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS] if line.strip()])
    grid = _gathered(file, _split(text, separator, file), separator=separator)
    if _has_row_names(grid, text):
        grid.rows[0].insert(0, "")
    return grid


def _has_row_names(grid: Grid, text: str) -> bool:
    """R's `write.table` starts each row with its name, in quotation marks, and gives that column no heading."""
    lines = text.split("\n", SAMPLE_ROWS)[: min(SAMPLE_ROWS, len(grid.rows))]
    if len(lines) < 2 or not all(line.startswith('"') for line in lines):
        return False
    header, *body = grid.rows[:SAMPLE_ROWS]
    wider = all(len(row) == len(header) + 1 and row[-1] != "" for row in body)
    bare_value = any(is_value(cell) and f'"{cell}"' not in lines[1] for cell in body[0][1:])
    return wider and bare_value and len({row[0] for row in body}) == len(body)


def _separator(lines: list[str]) -> str:
    """A comma may be a decimal mark, so any other separator that runs through the rows goes first."""
    bare = [re.sub(r'"([^"]*)"', lambda quoted: "0" if is_value(quoted[1]) else "x", line) for line in lines]
    numeric = [line for line in bare if re.search(r"\d", line)] or bare
    for mark in "\t;|":
        split = [line.split(mark) for line in numeric if mark in line]
        commas_too = mark == "\t" and all(line.count(",\t") == line.count("\t") for line in numeric)
        if split and not commas_too and _tabular(split, len(numeric)):
            return mark
    last_words = next((k for k in reversed(range(len(lines) // 2 + 1)) if lines and not is_number(lines[k].strip())), 0)
    body = [line.strip() for line in lines[last_words + 1 :]]
    if body and "," not in lines[last_words] and sum(map(is_number, body)) > MOSTLY * len(body):
        return ""  # a lone column, perhaps with decimal commas
    if _tabular([line.split(",") for line in numeric if "," in line], len(numeric)):
        return ","
    spaced = [line.split() for line in numeric if len(line.split()) > 1 and not is_value(line.strip())]
    return " " if 2 * len(spaced) > len(numeric) and _tabular(spaced, len(numeric)) else ","


def _tabular(rows: list[list[str]], total: int) -> bool:
    widths = Counter(len(row) for row in rows if any(is_value(cell.strip()) for cell in row))
    return bool(widths) and 3 * widths.total() >= total


def _split(text: str, separator: str, file: str) -> Iterator[tuple[int, list[Cell]]]:
    if separator == " ":
        text = re.sub(r"(?m) +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text + "\n"), delimiter=separator or "\x1f", skipinitialspace=True)
    line, last = 1, text.count("\n") + 1
    try:
        for row in reader:
            if reader.line_num >= last and row and row[-1].endswith("\n") and text.count('"') % 2:
                raise csv.Error
            if reader.line_num > line + 1 and separator and _swallows_rows(row, separator):
                raise csv.Error
            yield line, [*map(str.strip, row)]
            line = reader.line_num + 1
    except csv.Error:
        cause = "a quotation mark opens a cell that does not end"
        raise InputError("E410", cause, "Close it, or remove it.", Span(file, line)) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what look like rows of the table, as between two stray quotation marks."""
    inner = [line.split(separator) for cell in row for line in cell.split("\n")[1:-1]]
    return any(len(cells) == len(row) > 1 and any(map(is_value, cells)) for cells in inner)


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value) if value == value else ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds() / SECONDS_PER_DAY!r} days"
    if hasattr(value, "end_time"):
        return _period(value)
    return _INVISIBLE.sub("", str(value)).strip()


def _period(period: Any) -> str:
    """A pandas period: a week, month, quarter or year as such, and any other by its end."""
    first, last = period.start_time, period.end_time
    if last - first < SHORTEST_DAY:
        return str(last.ceil("s").isoformat())
    if period.freqstr == "M":
        return str(period)
    days = f"{first.date()}/{last.date()}"
    return days if is_date(days) else str(last.date())


def _from_workbook(content: bytes, file: str, sheet: str | None) -> list[Grid]:
    import zipfile

    from openpyxl import load_workbook

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_FILE_BYTES:
        cause = f"`{file}` unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB"
        raise InputError("E401", cause, "Save the sheet that is needed as CSV.", Span(file))

    def rows(values: Any, formulas: Any) -> Iterator[tuple[int, list[Cell]]]:
        values.reset_dimensions()  # some programs record a wrong size
        formulas.reset_dimensions()
        pairs = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
        for line, (row, written) in enumerate(pairs, 1):
            # A formula that was never calculated has no value, which must not pass for an empty cell.
            cells = zip(row, written, strict=True)
            yield line, [_cell(text if c.value is None and c.data_type == "n" else c.value) for c, text in cells]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles, which are not read
        books = [load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)]
        sheets = {a.title: (a, b) for a, b in zip(books[0].worksheets, books[1].worksheets, strict=True)}
        titles = [title for title, (a, _) in sheets.items() if a.sheet_state == "visible"]
        if sheet is not None:
            titles = [sheet] if sheet in sheets else [title for title in sheets if folded(title) == folded(sheet)]
            if len(titles) != 1:
                remedy = f"{suggest(sheet, sheets)} Its sheets are {listed(sheets)}.".strip()
                raise InputError("E412", f"`{file}` has no sheet `{sheet}`", remedy, Span(file))
        epoch = "1904" if books[0].epoch.year == 1904 else ""  # numbers pasted into the usual kind may be of either
        return [_gathered(file, rows(*sheets[title]), sheet=title, epoch=epoch) for title in titles]


def _from_parquet(content: bytes, file: str) -> Grid:
    import pandas

    return _from_frame(pandas.read_parquet(io.BytesIO(content)), file)


def _from_frame(frame: Any, file: str) -> Grid:
    """Rows are numbered as in the frame saved as CSV. An index that says something becomes a column."""
    import pandas

    if isinstance(frame, pandas.Series):
        frame = frame.to_frame()
    if not isinstance(frame, pandas.DataFrame):
        raise InputError("E410", f"data cannot be a {type(frame).__name__}", "Give a path or a pandas DataFrame.")
    named = [name for name in frame.index.names if name is not None]
    if not set(named) & set(frame.columns) and (named or frame.index.dtype.kind not in "iu"):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).to_numpy(copy=True)
    cells[pandas.isna(cells)] = None
    values = cells.tolist()
    rows = [[str(heading) for heading in frame.columns], *values]
    return _gathered(file, enumerate(([_cell(value) for value in row] for row in rows), 1), framed=True)
