"""What `durations` answers."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from sojourn.engine.distributions import Duration
from sojourn.inference.durations.sample import Sample
from sojourn.model.result import Columns, Result


@dataclass(frozen=True)
class Fit:
    """`distribution` is text for a model, and the other figures are those of that very text."""

    family: str
    distribution: str
    mean: float
    sd: float
    log_likelihood: float
    aic: float
    squares: float
    arguments: Mapping[str, float]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Durations(Result):
    _verb = "durations"
    _sample: Sample
    _heading: str
    _curves: Mapping[str, Duration]
    moments: Mapping[str, float]
    fits: tuple[Fit, ...]
    skipped: Mapping[str, str]
    method: str
    rounding: str
    observations: float
    censored: float

    def _json(self) -> dict[str, Any]:
        rest = ("skipped", "method", "rounding", "observations", "censored")
        return {"moments": self.moments, "fits": [*map(vars, self.fits)], **{key: getattr(self, key) for key in rest}}

    def _columns(self) -> Columns:
        return {x.name: [getattr(fit, x.name) for fit in self.fits] for x in fields(Fit) if x.name != "arguments"}
