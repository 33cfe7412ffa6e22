"""Chooses how long a run to show."""

import math

import numpy as np

from sojourn.api.model import Model
from sojourn.api.solve import solve
from sojourn.language.dependencies import expressions_of
from sojourn.model.errors import RunError
from sojourn.model.expr import walk

LONGEST = {"hours": 2000.0, "days": 1500.0, "weeks": 500.0, "years": 100.0}
MOST_WAVES = 20  # more would blur together
_FROM_FILES = ("series", "residual_rate")
SETTLED = 0.01  # of a curve's whole range


def rounded(time: float) -> float:
    """Up to a round number."""
    unit = 10.0 ** math.floor(math.log10(time))
    return next(float(f"{x * unit:.3g}") for x in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if x * unit >= time * (1 - 1e-12))


def horizon(model: Model) -> tuple[float, RunError | None]:
    """A little past the time when the infected settle, and the error that rules out a longer run if there is one."""
    core = model._core
    ends = [x.data.times[-1] for x in walk(*expressions_of(core)) if x.op in _FROM_FILES and not x.data.hold]
    until, fault = float(min(ends, default=LONGEST[core.time_unit])), None
    for _ in range(8):
        try:
            table = solve(model, at=np.linspace(0, until, 501), rtol=1e-6)._table
        except RunError as error:
            until, fault = rounded(until / 4), fault or error
            continue
        curves = np.array(
            [table[key] for key in core.names if key in core.infected or not core.infected] or [table["t"]]
        )
        centred = curves - curves.mean(axis=1, keepdims=True)
        waves = (
            ((centred[:, :-1] < 0) & (centred[:, 1:] > 0) & (np.diff(curves) > 1e-3 * abs(centred).max())).sum(1).max()
        )
        if waves > MOST_WAVES:
            until = rounded(until * MOST_WAVES / waves / 2)
            continue
        moving = (abs(curves - curves[:, -1:]) > SETTLED * np.ptp(curves, axis=1, keepdims=True)).any(axis=0)
        if not moving.any():
            break
        settled = rounded(1.2 * table["t"][np.flatnonzero(moving)[-1] + 1])
        if settled > until / 10:
            return min(settled, until), fault
        until = settled
    return until, fault
