"""The result of `final-size`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sojourn.language import format_expression
from sojourn.longrun.final_size.relation import Relation
from sojourn.model.errors import InputError
from sojourn.model.result import Columns, Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FinalSize(Result):
    """A share in `by_compartment` is None if its members mix with those of another before they are infected."""

    _verb = "final_size"
    _relation: Relation | None
    _sizes: Mapping[str, float]
    _in_latex: bool = False
    share: float
    by_compartment: Mapping[str, float | None]

    @property
    def relation(self) -> str | dict[str, str] | None:
        """A formula in `z` that is 0 at the share, or one for each of several susceptible compartments."""
        if self._relation is None or self._relation.formulas is None:
            return None
        texts = {key: format_expression(x) for key, x in self._relation.formulas.items()}
        return texts if len(texts) > 1 else next(iter(texts.values()))

    @property
    def latex(self) -> str:
        """The relation as an `align*` environment, for amsmath."""
        if self.relation is None:
            cause = f"there is no relation to write as LaTeX. The share is {self.share:.6g}"
            raise InputError("E607", cause, "Leave out --latex, and the result says why.")
        return str(self._view().as_latex(self))

    def _json(self) -> dict[str, Any]:
        return {"share": self.share, "by_compartment": self.by_compartment, "relation": self.relation}

    def _columns(self) -> Columns:
        shares = [float("nan") if x is None else x for x in self.by_compartment.values()]
        return {"compartment": [*self.by_compartment], "susceptible": [*self._sizes.values()], "share": shares}
