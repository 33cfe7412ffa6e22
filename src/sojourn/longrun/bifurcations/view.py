"""What the plot of a diagram has along its axes, where the user chooses that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.tape import Array, Tape
from sojourn.model.errors import InputError
from sojourn.model.expr import Expr, names_in, ops_in
from sojourn.model.model import Model


class Measure:
    """An expression of the compartments, the `varied` parameters and `r0()`. The `flag` gave it as `text`."""

    def __init__(self, model: Model, varied: Sequence[str], root: Expr, text: str, flag: str) -> None:
        from sojourn.longrun.r0.hooks import R0_INPUT, with_reproduction_numbers

        self.text, self._varied, self._flag = text, varied, flag
        model, self._r0 = with_reproduction_numbers(model, ops_in(root), varied)
        flows = Autonomous(model, [*varied, *[R0_INPUT] * bool(self._r0)], timed=True)
        written = flows.read(root)
        self._needs_rest = flows.resting(written) is not written
        written = flows.resting(written)
        if other := sorted(ops_in(written) & {"latch", "cumulative", "new", "series"}):
            raise InputError("E356", f"`{other[0]}` does not work in {flag}", "Give an expression of the state.")
        self.reads = sorted(names_in(written) - {"pi", R0_INPUT})
        self._tape = Tape([written], [*self.reads, R0_INPUT])

    def require(self, known: Sequence[str], *, on_cycles: bool) -> None:
        if on_cycles and self._needs_rest:
            cause = f"the rate of an `after` flow, a `lag` or a `weighted` sum does not work in {self._flag} on a cycle"
            raise InputError("E356", cause, "Give an expression of the compartments, or add --no-cycles.")
        for key in (key for key in self.reads if key not in known):
            what = "time" if key == "t" else f"`{key}`, a tally that is left out"
            raise InputError("E604", f"{self._flag} reads {what}", "Give an expression of the compartments at rest.")

    def __call__(self, columns: Mapping[str, Any]) -> Array:
        given = np.broadcast_arrays(*(np.atleast_1d(columns[key]) for key in (*self._varied, *self.reads)))
        values, read = np.hsplit(np.array(given, float).T, [len(self._varied)])
        r0 = np.zeros(len(values))
        if self._r0:
            distinct, back = np.unique(values, axis=0, return_inverse=True)
            r0 = self._r0(distinct)[0][back.ravel()]
        return self._tape.rows(np.column_stack([read, r0]))[:, 0]


@dataclass(frozen=True)
class View:
    x: Measure | None = None
    y: Measure | None = None
    log: bool = False
