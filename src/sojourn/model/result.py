"""What all results share: warnings, JSON, a table, and the one hook into `show`."""

from __future__ import annotations

import datetime
import importlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from sojourn.model.errors import InputError, Notice
from sojourn.model.version import VERSION

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = 1

Columns = Mapping[str, Any]
"""A table without pandas: heading to an array or a list, all equally long."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """The answer of a verb. Subclasses take the same dataclass options, and give `_json` and `_columns`.

    `show/<_verb>.py` has `describe(result) -> str` and, if there is a plot, `draw(result, ax) -> Figure`.
    """

    _verb: ClassVar[str]
    warnings: tuple[Notice, ...] = ()

    def _json(self) -> dict[str, Any]:
        raise NotImplementedError

    def _columns(self) -> Columns | None:
        return None

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        warnings = [{"code": notice.code, "message": notice.message} for notice in self.warnings]
        return {"format": FORMAT, "version": VERSION, **plain(self._json()), "warnings": warnings}

    @property
    def table(self) -> pandas.DataFrame:
        """What `--out` writes."""
        import numpy
        import pandas

        columns = self._columns()
        if columns is None:
            raise InputError("E390", f"the result of `{self._verb}` has no table", "Save it as .json.")
        values = [*columns.values()]
        if values and all(type(x) is numpy.ndarray and x.dtype == float and x.ndim == 1 for x in values):
            # As one block, since pandas takes longer over a thousand columns than the solver does.
            return pandas.DataFrame(numpy.array(values).T, columns=[*columns], copy=False)
        return pandas.DataFrame(dict(columns))

    def plot(self, ax: Axes | None = None) -> Figure:
        """What `--plot` draws, in a new figure or on `ax`."""
        draw = getattr(self._view(), "draw", None)
        if draw is None:
            raise InputError("E391", f"the result of `{self._verb}` has no plot", "Leave out --plot.")
        figure: Figure = draw(self, ax)
        return figure

    def _view(self) -> Any:
        return importlib.import_module(f"sojourn.show.{self._verb}")

    def _repr_html_(self) -> str:
        return str(importlib.import_module("sojourn.show.page.notebook").of_result(self))

    def __repr__(self) -> str:
        return "\n".join([self._view().describe(self), *map(str, self.warnings)])


def plain(value: Any) -> Any:
    """Data as JSON can hold it: infinities as text, and NaN as None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else "inf" if value > 0 else "-inf"
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value
