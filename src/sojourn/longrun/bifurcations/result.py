"""The result of `bifurcations`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sojourn.longrun.bifurcations.explore import Ranges
from sojourn.longrun.equations import Equations
from sojourn.model.result import Columns, Result


@dataclass(frozen=True)
class Bifurcation:
    """`period` and `lyapunov` belong to Hopf points, and the coefficients of a `normal_form` to those of a plane."""

    kind: str
    at: Mapping[str, float]
    state: Mapping[str, float]
    direction: str | None = None
    period: float | None = None
    lyapunov: float | None = None
    normal_form: Mapping[str, float | None] | None = None


@dataclass(frozen=True)
class Regime:
    """The kinds of the stable equilibria, over a stretch of the parameter, and the infected `present` in each."""

    low: float
    high: float
    stable: tuple[str | None, ...]
    present: tuple[tuple[str, ...], ...]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Bifurcations(Result):
    """Each of `branches` is a table of columns. In a row, the labels hold for the stretch up to the next row."""

    _verb = "bifurcations"
    _system: Equations
    _ranges: Ranges
    _links: frozenset[str]
    _dated: tuple[str, ...]  # the parameters whose ranges were given as dates
    points: tuple[Bifurcation, ...]
    branches: tuple[Columns, ...]
    regimes: tuple[Regime, ...]
    left_out: tuple[str, ...]

    def _label(self, key: str) -> str:
        return label(self._system, key)

    def _json(self) -> dict[str, Any]:
        lists = {key: [asdict(x) for x in getattr(self, key)] for key in ("points", "regimes")}
        return {**lists, "branches": self.branches, "left_out": self.left_out}

    def _columns(self) -> Columns:
        sizes = [len(next(iter(branch.values()))) for branch in self.branches]
        columns = {key: [x for branch in self.branches for x in branch[key]] for key in (*self.branches, {})[0]}
        return {self._label("branch"): np.repeat(np.arange(len(sizes)) + 1, sizes), **columns}


def label(system: Equations, key: str) -> str:
    """The heading of a column of ours, kept apart from the model's names."""
    return key + "_" * (key in (*system.parameters, *system.compartments))


def present(system: Equations, table: Columns, row: int) -> tuple[str, ...]:
    """The infected compartments that hold anyone, in one row of a branch."""
    return tuple(key for key in system.infected_compartments if table[key][row] > 0)
