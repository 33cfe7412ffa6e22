"""The data files that a model names. Their values are copied in, so a Model never reads a file again."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sojourn.model.errors import InputError, Notice, Span
from sojourn.model.expr import Series


@dataclass
class Files:
    """`given` maps a file's name to a DataFrame or a path; other names are looked up in `folder`."""

    given: Mapping[str, Any]
    folder: Path
    start_date: datetime.date | None = None
    time_unit: str = "days"
    notices: list[Notice] = field(default_factory=list)
    _read: dict[tuple[str, str], tuple[tuple[float, ...], ...]] = field(default_factory=dict)

    def series(self, file: str, column: str, span: Span, steps: bool = False, hold: bool = False) -> Series:
        from sojourn.io.series import read_series

        if (file, column) not in self._read:
            with self._source(file, span) as source:
                found = read_series(source, column, self.start_date, self.time_unit, self.notices)
            self._read[file, column] = tuple(tuple(map(float, part)) for part in found)
        times, values = self._read[file, column]
        return Series(file, column, times, values, steps, hold)

    def sample(self, file: str, column: str, span: Span) -> Series:
        from sojourn.io.series import read_column

        with self._source(file, span) as source:
            return Series(file, column, (), tuple(map(float, read_column(source, column, self.notices))))

    def table(
        self, file: str, labels: Sequence[Sequence[str]], span: Span, column: str | None, sheet: str | None
    ) -> list[float]:
        """The entries of a vector or a matrix, row by row."""
        from sojourn.io.matrix import read_entries

        with self._source(file, span) as source:
            return read_entries(source, labels, column, sheet, self.notices)

    @contextmanager
    def _source(self, file: str, span: Span) -> Iterator[Any]:
        """A fault with no line of its own in the data is shown at the line of the model that asks for it."""
        source = self.given.get(file, self.folder / file)
        try:
            yield Path(source) if isinstance(source, str) else source
        except InputError as error:
            if error.span and error.span.line:
                raise
            cause = error.cause if file in error.cause else f"{file}: {error.cause}"
            raise InputError(error.code, cause, error.remedy, span) from None
