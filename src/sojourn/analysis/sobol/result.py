"""What `sobol` answers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sojourn.model.result import Columns, Result

NO_INTERVAL = (math.nan, math.nan)


@dataclass(frozen=True)
class Index:
    """Shares of the variance and the partial rank correlation, with 95% intervals. What cannot be estimated is NaN."""

    first: float = math.nan
    total: float = math.nan
    first_interval: tuple[float, float] = NO_INTERVAL
    total_interval: tuple[float, float] = NO_INTERVAL
    prcc: float = math.nan
    prcc_interval: tuple[float, float] = NO_INTERVAL


@dataclass(frozen=True)
class Failure:
    """`row` counts runs from 0, and `at` holds that run's inputs."""

    row: int
    message: str
    at: Mapping[str, float]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sobol(Result):
    _verb = "sobol"
    indices: Mapping[str, Mapping[str, Index]]
    mean: Mapping[str, float]
    sd: Mapping[str, float]
    samples: int
    runs: int
    failed: tuple[Failure, ...]
    given: str | None
    seed: int

    def _json(self) -> dict[str, Any]:
        def entry(index: Index) -> dict[str, Any]:
            return {key: None if value is NO_INTERVAL else value for key, value in vars(index).items()}

        return {
            "indices": {of: {key: entry(x) for key, x in found.items()} for of, found in self.indices.items()},
            **{key: getattr(self, key) for key in ("mean", "sd", "samples", "runs", "given", "seed")},
            "failed": [vars(failure) for failure in self.failed],
        }

    def _columns(self) -> Columns:
        headings = ("summary", "parameter", "first", "first_low", "first_high", "total", "total_low", "total_high")
        rows = [
            (of, key, x.first, *x.first_interval, x.total, *x.total_interval)
            for of, found in self.indices.items()
            for key, x in found.items()
        ]
        return dict(zip(headings, map(list, zip(*rows, strict=True)), strict=True))
