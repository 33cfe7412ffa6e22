"""The verb `equilibria`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sojourn.analysis.equilibria.classify import Equilibrium, classify, has_jumps
from sojourn.analysis.equilibria.locate import checked_within, locate
from sojourn.analysis.equilibria.symbolic import Solution, Symbolic
from sojourn.analysis.equilibria.symbolic import symbolic as in_symbols
from sojourn.analysis.longrun.autonomous import Autonomous
from sojourn.analysis.longrun.formulas import text
from sojourn.analysis.longrun.system import System
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import ZERO, Expr
from sojourn.model.model import Model
from sojourn.model.result import Columns, Result
from sojourn.transforms.prepare import deterministic

SECONDS = 3.0
SYMBOLIC_SECONDS = 10.0


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Equilibria(Result):
    """`left_out` names the tallies. The attributes that hold formulas are None without `symbolic`."""

    _verb = "equilibria"
    _system: System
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
        """The formulas as `align*` environments, for amsmath."""
        if self._symbolic is None:
            raise InputError("E607", "only formulas can be written as LaTeX", "Add --symbolic.")
        return str(self._view().as_latex(self))

    def _kind(self, solution: Solution) -> str | None:
        infected = [solution.state[key] for key in self._system.model.infected]
        return None if not infected else "disease-free" if all(x is ZERO for x in infected) else "endemic"

    def _solution(self, solution: Solution) -> dict[str, Any]:
        found = {"kind": self._kind(solution), "state": {key: text(x) for key, x in solution.state.items()}}
        lists = {key: _texts(getattr(solution, key)) for key in ("conditions", "valid_if", "stable_if")}
        return {**found, "free": solution.free, **lists}

    def _json(self) -> dict[str, Any]:
        listed = [_plain(one) for one in self.equilibria]
        found: dict[str, Any] = {"equilibria": listed, "complete": self.complete, "left_out": self.left_out}
        if self._symbolic:
            found |= {key: getattr(self, key) for key in ("solutions", "conditions", "jacobian", "stable_if", "latex")}
            found["variables"] = self._symbolic.variables
        return found

    def _columns(self) -> Columns:
        states = {key: [x.state[key] for x in self.equilibria] for key in self._system.names}
        labels = ("kind", "stability", "type", "continuum")
        return states | {key + "_" * (key in states): [getattr(x, key) for x in self.equilibria] for key in labels}


def _plain(one: Equilibrium) -> dict[str, Any]:
    family = one.family and {key: value for key, value in vars(one.family).items() if key != "_formulas"}
    return vars(one) | {"eigenvalues": [[z.real, z.imag] for z in one.eigenvalues], "family": family}


def _texts(formulas: Iterable[Expr] | None) -> list[str | None] | None:
    return None if formulas is None else [text(formula) for formula in formulas]


def equilibria(
    model: Model, symbolic: bool = False, within: object = None, time_limit: float | None = None
) -> Equilibria:
    if time_limit is not None and not (isinstance(time_limit, int | float) and 0 < time_limit < math.inf):
        raise InputError("E604", f"--time-limit cannot be {time_limit}", "Give a number of seconds above 0.")
    model = deterministic(model)
    system, notices = System(Autonomous(model)), list(model.notices)
    bounds = checked_within(system, within)
    found, complete, formulas = [], False, None
    if symbolic and system.flows.has_unknowns:
        notices.append(Notice("W613", "with `unknown` functions there are formulas only, and no numbers"))
    else:
        system.flows.dynamics.require_known(*system.equations)
        located = locate(system, [], bounds, time_limit or SECONDS)
        found, complete = [classify(system, one, notices) for one in located.found], located.gap is None
        if located.gap:
            message = f"these equilibria come from a search, and there may be more. The proof stopped: {located.gap}"
            notices.append(Notice("W612", message))
        if has_jumps(system):
            notices.append(Notice("W611", "a rate jumps, so the state may also come to rest on the switch itself"))
    if symbolic:
        formulas = in_symbols(System(Autonomous(model, generic=True)), time_limit or SYMBOLIC_SECONDS)
        notices += [Notice("W613", gap) for gap in formulas.gaps]
    return Equilibria(
        _system=system,
        _within=bounds,
        _symbolic=formulas,
        equilibria=tuple(found),
        complete=complete,
        left_out=system.tallies,
        warnings=tuple(dict.fromkeys(notices)),
    )
