"""The result of `equilibria`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sojourn.longrun.equations import Equations
from sojourn.longrun.equilibria.classify import Equilibrium
from sojourn.longrun.equilibria.symbolic import Solution, Symbolic
from sojourn.longrun.equilibria.written import written
from sojourn.longrun.formulas import text
from sojourn.longrun.paper import Section
from sojourn.model.errors import InputError
from sojourn.model.expr import ZERO, Expr
from sojourn.model.result import Columns, Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Equilibria(Result):
    """`left_out` names the tallies. The attributes that hold formulas are None without `symbolic`."""

    _verb = "equilibria"
    _system: Equations
    _within: Mapping[str, tuple[float, float]]
    _symbolic: Symbolic | None
    _in_latex: bool = False
    equilibria: tuple[Equilibrium, ...]
    complete: bool
    left_out: tuple[str, ...]

    @property
    def conditions(self) -> list[str | None] | None:
        """What is 0 at an equilibrium, once all that is linear is solved for."""
        return _texts(self._symbolic.conditions) if self._symbolic else None

    @property
    def jacobian(self) -> list[list[str | None] | None] | None:
        rows = self._symbolic and self._symbolic.jacobian
        return [_texts(row) for row in rows] if rows else None

    @property
    def stable_if(self) -> list[str | None] | None:
        """Formulas in the state that must all be positive at an isolated equilibrium; None if none can meet them."""
        return _texts(self._symbolic.stable_if) if self._symbolic else None

    @property
    def solutions(self) -> list[dict[str, Any]] | None:
        """Each equilibrium in terms of the parameters."""
        return [*map(self._solution, self._symbolic.solutions)] if self._symbolic else None

    @property
    def latex(self) -> str:
        """The formulas as paragraphs and `align*` environments, for amsmath."""
        if self._symbolic is None:
            raise InputError("E607", "only formulas can be written as LaTeX", "Add --symbolic.")
        return str(self._view().as_latex(self))

    @cached_property
    def _sections(self) -> tuple[Section, ...]:
        return written(self._system.model, self._symbolic) if self._symbolic else ()

    def _kind(self, solution: Solution) -> str | None:
        infected = [solution.state[key] for key in self._system.model.infected]
        return None if not infected else "disease-free" if all(x is ZERO for x in infected) else "endemic"

    def _solution(self, solution: Solution) -> dict[str, Any]:
        found = {"kind": self._kind(solution), "state": {key: text(x) for key, x in solution.state.items()}}
        lists = {key: _texts(getattr(solution, key)) for key in ("conditions", "valid_if", "stable_if")}
        matrix = solution.jacobian and [_texts(row) for row in solution.jacobian]
        return {**found, "free": solution.free, **lists, "jacobian": matrix}

    def _json(self) -> dict[str, Any]:
        listed = [_plain(one) for one in self.equilibria]
        found: dict[str, Any] = {"equilibria": listed, "complete": self.complete, "left_out": self.left_out}
        if self._symbolic:
            found |= {key: getattr(self, key) for key in ("solutions", "conditions", "jacobian", "stable_if", "latex")}
            found["variables"] = self._symbolic.variables
        return found

    def _columns(self) -> Columns:
        states = {key: [x.state[key] for x in self.equilibria] for key in self._system.compartments}
        labels = ("kind", "stability", "type", "continuum")
        return states | {key + "_" * (key in states): [getattr(x, key) for x in self.equilibria] for key in labels}


def _plain(one: Equilibrium) -> dict[str, Any]:
    family = one.family and {key: value for key, value in vars(one.family).items() if key != "_formulas"}
    return vars(one) | {"eigenvalues": [[z.real, z.imag] for z in one.eigenvalues], "family": family}


def _texts(formulas: Iterable[Expr] | None) -> list[str | None] | None:
    return None if formulas is None else [text(formula) for formula in formulas]
