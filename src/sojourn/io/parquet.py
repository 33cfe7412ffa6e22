"""A table too large for memory: written to Parquet block by block, and read back only as far as it is looked at."""

import bisect
import itertools
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pyarrow
import pyarrow.parquet

from sojourn.io.writing import refused, write_files
from sojourn.model.errors import InputError
from sojourn.model.result import Columns


def stream(blocks: Iterable[Columns], path: Path) -> "Stored":
    """The blocks gather in a file with no name, so even a killed process leaves nothing behind."""
    try:
        with tempfile.TemporaryFile(dir=path.resolve().parent) as spool:
            tables = (pyarrow.table({k: pyarrow.array(x, from_pandas=True) for k, x in b.items()}) for b in blocks)
            first = next(tables)
            with pyarrow.parquet.ParquetWriter(spool, first.schema) as writer:
                for table in itertools.chain([first], tables):
                    writer.write_table(table)
            spool.seek(0)
            write_files({path: lambda file: shutil.copyfileobj(spool, file)})
    except OSError as fault:
        raise refused(path, fault) from None
    return Stored(path.resolve())


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


class Stored(Mapping[str, Any]):
    """The columns of a Parquet file, each read when it is asked for."""

    def __init__(self, path: Path) -> None:
        self.path, self._stamp = path, _stamp(path)
        with self.opened() as file:
            self._headings: list[str] = file.schema_arrow.names
            sizes = (file.metadata.row_group(k).num_rows for k in range(file.num_row_groups))
            self.starts = [*itertools.accumulate(sizes, initial=0)]

    def opened(self) -> Any:
        if _stamp(self.path) != self._stamp:
            cause = f"`{self.path}` held this result's table, and has since been replaced or removed"
            raise InputError("E407", cause, "Give each sweep its own `out`, or read its `table` before the next.")
        return pyarrow.parquet.ParquetFile(self.path)

    def __iter__(self) -> Iterator[str]:
        return iter(self._headings)

    def __len__(self) -> int:
        return len(self._headings)

    def __getitem__(self, heading: str) -> Any:
        if heading not in self._headings:
            raise KeyError(heading)
        with self.opened() as file:
            return file.read([heading])[heading].to_numpy()

    def by_cell(self) -> Columns:
        """Columns that give their length and single cells, at the cost of one block."""
        return {heading: _Cells(self, heading) for heading in self._headings}


class _Cells:
    def __init__(self, table: Stored, heading: str) -> None:
        self._table, self._heading = table, heading
        self._group = -1
        self._values: Any = None

    def __len__(self) -> int:
        return self._table.starts[-1]

    def __getitem__(self, row: int) -> Any:
        group = bisect.bisect_right(self._table.starts, row) - 1
        if group != self._group:
            with self._table.opened() as file:
                self._group, self._values = group, file.read_row_group(group, [self._heading])[self._heading]
        return self._values[row - self._table.starts[group]].as_py()
