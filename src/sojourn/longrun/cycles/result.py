"""The result of `cycles`, and what `bifurcations` says of cycles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.model.model import Model
from sojourn.model.result import Columns, Result


@dataclass(frozen=True, eq=False)
class Cycle:
    """`orbit` is a table of one period, with `t` and the compartments."""

    period: float
    stability: str
    multipliers: tuple[complex, ...]
    min: Mapping[str, float]
    max: Mapping[str, float]
    orbit: Columns


@dataclass(frozen=True)
class CyclePoint:
    """A homoclinic orbit has no `period`."""

    kind: str
    at: Mapping[str, float]
    period: float | None
    min: Mapping[str, float]
    max: Mapping[str, float]


@dataclass(frozen=True)
class Range:
    low: float
    high: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Cycles(Result):
    """`period` is that of the forcing, if there is one."""

    _verb = "cycles"
    _model: Model
    _links: frozenset[str]
    cycles: tuple[Cycle, ...]
    period: float | None
    left_out: tuple[str, ...]

    def _json(self) -> dict[str, Any]:
        def listed(x: Cycle) -> dict[str, Any]:
            pairs = [[z.real, z.imag] for z in x.multipliers]
            return {"period": x.period, "stability": x.stability, "multipliers": pairs, "min": x.min, "max": x.max}

        return {"cycles": [*map(listed, self.cycles)], "period": self.period, "left_out": self.left_out}

    def _columns(self) -> Columns:
        keys = ["t", *(key for key in self._model.names if key not in self.left_out)]
        numbers = np.repeat(np.arange(len(self.cycles)) + 1, [len(x.orbit["t"]) for x in self.cycles])
        columns = {key: np.concatenate([[], *(x.orbit[key] for x in self.cycles)]) for key in keys}
        return {"cycle" + "_" * ("cycle" in keys): numbers, **columns}
