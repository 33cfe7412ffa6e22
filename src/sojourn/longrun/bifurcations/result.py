"""The result of `bifurcations`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.longrun.bifurcations.explore import Ranges
from sojourn.longrun.bifurcations.view import View
from sojourn.longrun.cycles.result import CyclePoint, Range
from sojourn.longrun.equations import Equations
from sojourn.model.result import Columns, Result

if TYPE_CHECKING:
    from sojourn.longrun.cycles.diagram import CycleDiagram

_LISTS = ("points", "regimes", "cycle_points", "stable_cycles")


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
    cycle_branches: tuple[Columns, ...] = ()
    cycle_points: tuple[CyclePoint, ...] = ()
    stable_cycles: tuple[Range, ...] = ()
    _cycles: "CycleDiagram | None" = None
    _view_of: View = field(default_factory=View)

    def _label(self, key: str) -> str:
        return label(self._system, key)

    def _json(self) -> dict[str, Any]:
        lists = {key: [asdict(x) for x in getattr(self, key)] for key in _LISTS}
        return {**lists, "branches": self.branches, "cycle_branches": self.cycle_branches, "left_out": self.left_out}

    def _columns(self) -> Columns:
        branches = self.branches or self.cycle_branches
        sizes = [len(next(iter(branch.values()))) for branch in branches]
        columns = {key: [x for branch in branches for x in branch[key]] for key in (*branches, {})[0]}
        return {self._label("branch"): np.repeat(np.arange(len(sizes)) + 1, sizes), **columns}


def with_cycles(result: Bifurcations, cycles: "CycleDiagram") -> Bifurcations:
    (key,) = result._ranges
    return replace(
        result,
        _cycles=cycles,
        cycle_branches=tuple(cycles.tables(key)),
        cycle_points=tuple(cycles.points(key)),
        stable_cycles=tuple(cycles.stable_ranges()),
        warnings=tuple(dict.fromkeys([*result.warnings, *cycles.notices])),
    )


def label(system: Equations, key: str) -> str:
    """The heading of a column of ours, kept apart from the model's names."""
    return key + "_" * (key in (*system.parameters, *system.compartments))


def present(system: Equations, table: Columns, row: int) -> tuple[str, ...]:
    """The infected compartments that hold anyone, in one row of a branch."""
    return tuple(key for key in system.infected_compartments if table[key][row] > 0)
