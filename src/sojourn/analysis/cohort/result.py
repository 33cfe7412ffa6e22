"""The answer of `cohort`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.runs import Array
from sojourn.model.model import Model
from sojourn.model.result import Columns, Result

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, kw_only=True, eq=False)
class Cohort:
    """Those who enter together. `never` is the share that never leaves, and `exits` the share that takes each flow.

    An `endemic` or `invasion` cohort has the `state` of its equilibrium. `linear_until` is when the linearised infected
    of an invasion are first 5% off the full solution, and `beyond_linear` the share of the mean that is
    spent at later ages.
    """

    enter: float | str
    mean: float
    sd: float
    median: float
    never: float
    exits: Mapping[str, float]
    _table: Mapping[str, Array] = field(repr=False)
    state: Mapping[str, float] | None = None
    linear_until: float | None = None
    beyond_linear: float | None = None

    @property
    def table(self) -> pandas.DataFrame:
        """By age: the share still there, the density of leaving, and the hazard."""
        import pandas

        return pandas.DataFrame(dict(self._table))

    def _json(self) -> dict[str, Any]:
        return {key.lstrip("_"): value for key, value in vars(self).items()}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Cohorts(Result):
    _verb = "cohort"
    _model: Model
    compartment: str
    cohorts: tuple[Cohort, ...]

    def _json(self) -> dict[str, Any]:
        return {"compartment": self.compartment, "cohorts": [cohort._json() for cohort in self.cohorts]}

    def _columns(self) -> Columns:
        entries = [cohort.enter for cohort in self.cohorts for _ in cohort._table["age"]]
        keys = ("age", "survival", "density", "hazard")
        return {"enter": entries} | {key: np.concatenate([[], *(x._table[key] for x in self.cohorts)]) for key in keys}
