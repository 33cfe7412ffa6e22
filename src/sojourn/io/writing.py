"""Writing results. A file appears whole or not at all."""

import contextlib
import csv
import errno
import io
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from sojourn.io import shell
from sojourn.io.locks import held_open
from sojourn.model.errors import InputError, Span
from sojourn.model.result import Columns, Result

MAX_SHEET_ROWS = 1_048_575
MAX_SHEET_COLUMNS = 16_384
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_output(path: Path, suffixes: Iterable[str], flag: str = "--out") -> None:
    """Refuse now what could not be written after the work."""
    allowed = tuple(suffixes)
    if path.suffix.lower() not in allowed:
        raise InputError("E404", f"{flag} cannot write `{path}`", f"End its name in one of {', '.join(allowed)}.")
    try:
        real = path.resolve()
        if not real.parent.is_dir():
            raise unwritable(path, f"there is no folder `{path.parent}`")
        if real.exists() and not real.is_file():
            raise unwritable(path, "it is a folder" if real.is_dir() else "it is not an ordinary file")
        if not os.access(real.parent, os.W_OK | os.X_OK) or (real.exists() and not os.access(real, os.W_OK)):
            raise unwritable(path, "permission denied")
        if shell.WINDOWS:  # where `os.access` allows every folder, and `tempfile` retries a refused one for ever
            (draft := _draft_beside(real)).touch()
            draft.unlink()
        if real.exists():
            real.open("r+b").close()  # Windows lets a program lock a file, which only opening it shows
    except OSError as fault:
        raise refused(path, fault) from None


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".sojourn-{os.urandom(6).hex()}.tmp")


def unwritable(path: Path, why: str, remedy: str = "") -> InputError:
    remedy = remedy or "Name a file in a folder that exists and that you may write to."
    return InputError("E405", f"`{path}` cannot be written: {why}", remedy, Span(str(path)))


def refused(path: Path, fault: OSError, *, temporary: bool = False) -> InputError:
    """What the system's refusal means. `temporary` says that it came from a library's temporary file."""
    why = str(fault.strerror or fault).lower()
    if temporary:
        remedy = "Free some space there, or name another folder in the environment variable TMPDIR."
        return unwritable(path, f"{why}, in the folder for temporary files", remedy)
    if fault.errno in _NO_ROOM:
        return unwritable(path, why, "Free some space, or write to another disk.")
    if held_open(path, fault):
        return unwritable(path, "another program, such as Excel, has it open", "Close it there, or give another name.")
    return unwritable(path, why)


def write_files(contents: Mapping[Path, bytes | Callable[[BinaryIO], None]]) -> None:
    """Write every file beside its place, and only then move them all in. A function writes its own content."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            real = path.resolve()
            draft = _draft_beside(real)
            with draft.open("xb") as file:
                drafts[path] = draft
                if isinstance(content, bytes):
                    file.write(content)
                else:
                    content(file)
            if real.exists():
                draft.chmod(real.stat().st_mode)
        for path, draft in drafts.items():
            draft.replace(path.resolve())
    except OSError as fault:
        raise refused(path, fault) from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def result_bytes(result: Result, suffix: str) -> bytes:
    if suffix.lower() == ".json":
        return json.dumps(result.to_dict(), allow_nan=False).encode() + b"\n"
    columns = result._columns()
    if columns is None:
        raise InputError("E390", f"the result of `{result._verb}` has no table", "Save it as .json.")
    return table_bytes(columns, suffix)


def table_bytes(columns: Columns, suffix: str) -> bytes:
    """A table as `.csv`, `.xlsx` or `.parquet`. Numbers keep every digit, and an undefined one is an empty cell."""
    return {".csv": _csv, ".xlsx": _xlsx, ".parquet": _parquet}[suffix.lower()](columns)


def _cells(column: Any) -> list[Any]:
    values = column.tolist() if hasattr(column, "tolist") else column
    return [None if value != value else value for value in values]


def _inert(value: Any) -> Any:
    """Spreadsheets run a CSV cell that starts like a formula; after an apostrophe it is text."""
    return "'" + value if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def _csv(columns: Columns) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows(zip(*(map(_inert, _cells(column)) for column in columns.values()), strict=True))
    return text.getvalue().encode()


def require_sheet_room(rows: int, columns: int = 0) -> None:
    if rows > MAX_SHEET_ROWS or columns > MAX_SHEET_COLUMNS:
        cause = f"a worksheet holds at most {MAX_SHEET_ROWS:,} rows and {MAX_SHEET_COLUMNS:,} columns"
        raise InputError("E404", cause, "Save the table as .csv or .parquet.")


def _xlsx(columns: Columns) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    require_sheet_room(max(map(len, columns.values()), default=0), len(columns))
    book = Workbook(write_only=True)
    sheet = book.create_sheet("sojourn")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if isinstance(value, float) and math.isfinite(value):
            made = WriteOnlyCell(sheet, repr(float(value)))  # openpyxl itself would keep 16 digits of the 17
            made.data_type = "n"
        elif isinstance(value, str | float):
            made = WriteOnlyCell(sheet, re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", str(value)))
            made.data_type = "s"
        else:
            return value
        return made

    content = io.BytesIO()
    try:
        sheet.append([cell(heading) for heading in columns])
        for row in zip(*map(_cells, columns.values()), strict=True):
            sheet.append([cell(value) for value in row])
        book.save(content)
    except Exception as fault:
        # openpyxl spools a sheet to a temporary file. Left open, its generators print tracebacks as they are collected.
        for stream in (sheet._rows, sheet._writer):
            with contextlib.suppress(Exception):
                stream.close()
        if str(fault).startswith("IO_"):  # lxml's way to report it
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from None
        raise
    return content.getvalue()


def _parquet(columns: Columns) -> bytes:
    import pyarrow
    import pyarrow.parquet

    content = io.BytesIO()
    arrays = {heading: pyarrow.array(column, from_pandas=True) for heading, column in columns.items()}
    pyarrow.parquet.write_table(pyarrow.table(arrays), content)
    return content.getvalue()
