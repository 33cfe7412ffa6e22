"""The result of `r0`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from sojourn.longrun.r0.interval import GenerationTime
from sojourn.longrun.r0.threshold import Threshold
from sojourn.model.model import Model
from sojourn.model.result import Columns, Result

DECIMALS = 10  # of an elasticity


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class R0(Result):
    """What does not exist is None, and a warning says why."""

    _verb = "r0"
    _model: Model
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

    def _json(self) -> dict[str, Any]:
        keys = "r0 formula disease_free at_start growth_rate elasticities infected new_infections transitions at period"
        return {key: getattr(self, key) for key in keys.split()} | {
            "threshold": self.threshold and asdict(self.threshold),
            "generation_time": self.generation_time and asdict(self.generation_time),
        }

    def _columns(self) -> Columns:
        found = self.elasticities or {}
        return {"parameter": [*found], "elasticity": [*found.values()]}
