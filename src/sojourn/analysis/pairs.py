"""The closed pair equations of a network model."""

from dataclasses import dataclass, replace
from typing import Any

from sojourn.analysis.equations import Equations, equations
from sojourn.language import format_model
from sojourn.model.model import Model
from sojourn.model.result import Columns, Result
from sojourn.transforms.pairs import closure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Pairs(Result):
    """`model` is the text of a model file, which `sojourn.parse` reads."""

    _verb = "pairs"
    _closed: Model
    _in_latex: bool
    model: str

    @property
    def latex(self) -> str:
        """The equations as an `align*` environment, for amsmath."""
        return self._equations().latex

    def _equations(self) -> Equations:
        return equations(self._closed)

    def _json(self) -> dict[str, Any]:
        return {"model": self.model} | ({"latex": self.latex} if self._in_latex else {})

    def _columns(self) -> Columns:
        return self._equations()._columns()


def pairs(model: Model, latex: bool = False) -> Pairs:
    title = f"Pair equations: {model.title}" if model.title else "Pair equations."
    closed = replace(closure(model), title=title)
    return Pairs(_closed=closed, _in_latex=latex, model=format_model(closed), warnings=model.notices)
