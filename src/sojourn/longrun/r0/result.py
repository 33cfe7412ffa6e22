"""The result of `r0`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sojourn.longrun.r0.interval import GenerationTime
from sojourn.longrun.r0.threshold import Threshold
from sojourn.model.model import Model
from sojourn.model.result import Columns, Result

if TYPE_CHECKING:
    from sojourn.longrun.r0.section import Workings

DECIMALS = 10  # of an elasticity


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class R0(Result):
    """What does not exist is None, and a warning says why."""

    _verb = "r0"
    _model: Model
    _in_latex: bool = False
    at: float | None = None
    period: float | None = None
    r0: float | None = None
    formula: str | None = None
    disease_free: Mapping[str, float] | None = None
    at_start: float | None = None
    growth_rate: float | None = None
    generation_time: GenerationTime | None = None
    elasticities: Mapping[str, float | None] | None = None
    threshold: Threshold | None = None
    infected: tuple[str, ...]
    new_infections: tuple[str, ...]
    transitions: tuple[str, ...]

    @cached_property
    def _workings(self) -> Workings:
        from sojourn.longrun.r0.section import Workings  # which reads a result

        return Workings(self)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_workings"}

    @property
    def matrices(self) -> dict[str, Any] | None:
        """`F`, `V` and `K` = F V^-1 over `infected`, as formulas, and under `values` as numbers."""
        if (found := self._workings.matrices) is None:
            return None
        return {key: self._workings.texts(x) for key, x in found.formulas.items()} | {"values": found.values}

    @property
    def stability(self) -> dict[str, Any] | None:
        """At the disease-free state: the `jacobian` in some `variables`, and `stable_if`, all to be positive."""
        if (found := self._workings.stability) is None:
            return None
        jacobian = self._workings.texts(found.jacobian)
        return {"variables": [*found.variables], "jacobian": jacobian, "stable_if": self._workings.stable_if()}

    @property
    def direction(self) -> str | None:
        """Of the bifurcation at R0 = 1: `forward` or `backward`."""
        return self._workings.crossing.direction

    @property
    def backward_if(self) -> str | None:
        """A formula that is positive where that bifurcation is backward."""
        return self._workings.backward_if()

    @property
    def bifurcation(self) -> dict[str, Any]:
        """Its `parameter` and `value`, the coefficients `a` and `b`, and the `reason` if it has no direction."""
        return {key: getattr(self._workings.crossing, key) for key in ("parameter", "value", "a", "b", "reason")}

    @property
    def latex(self) -> str:
        """The formulas as paragraphs and `align*` environments, for amsmath."""
        return str(self._view().as_latex(self))

    def _json(self) -> dict[str, Any]:
        keys = "r0 formula disease_free at_start growth_rate elasticities infected new_infections transitions at period"
        keys += " matrices stability direction backward_if bifurcation" + " latex" * self._in_latex
        return {key: getattr(self, key) for key in keys.split()} | {
            "threshold": self.threshold and asdict(self.threshold),
            "generation_time": self.generation_time and asdict(self.generation_time),
        }

    def _columns(self) -> Columns:
        found = self.elasticities or {}
        return {"parameter": [*found], "elasticity": [*found.values()]}
