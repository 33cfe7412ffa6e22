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
LEAST_WAVE = 1e-3  # of the largest swing, for a rise to count as a wave
MARGIN = 1.2  # how far the run goes past the time when it settles
MOST_TRIES, ROWS, RTOL = 8, 501, 1e-6
RESOLVED = 10  # a run up to this many times too long still shows when it settles
_ROUND_NUMBERS = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)
_ROUNDING = 1e-12


def rounded(time: float) -> float:
    """Up to a round number."""
    unit = 10.0 ** math.floor(math.log10(time))
    return next(float(f"{x * unit:.3g}") for x in _ROUND_NUMBERS if x * unit >= time * (1 - _ROUNDING))


def horizon(model: Model) -> tuple[float, RunError | None]:
    """A little past the time when the infected settle, and the error that rules out a longer run if there is one."""
    core = model._form
    ends = [x.data.times[-1] for x in walk(*expressions_of(core)) if x.op in _FROM_FILES and not x.data.hold]
    until, fault = float(min(ends, default=LONGEST[core.time_unit])), None
    for _ in range(MOST_TRIES):
        try:
            table = solve(model, at=np.linspace(0, until, ROWS), rtol=RTOL)._table
        except RunError as error:
            until, fault = rounded(until / 4), fault or error
            continue
        curves = np.array([table[x] for key in core.infected or core.names for x in core.elements(key)] or [table["t"]])
        centred = curves - curves.mean(axis=1, keepdims=True)
        rising = np.diff(curves) > LEAST_WAVE * abs(centred).max()
        waves = ((centred[:, :-1] < 0) & (centred[:, 1:] > 0) & rising).sum(axis=1).max()
        if waves > MOST_WAVES:
            until = rounded(until * MOST_WAVES / waves / 2)
            continue
        moving = (abs(curves - curves[:, -1:]) > SETTLED * np.ptp(curves, axis=1, keepdims=True)).any(axis=0)
        if not moving.any():
            break
        settled = rounded(MARGIN * table["t"][np.flatnonzero(moving)[-1] + 1])
        if settled > until / RESOLVED:
            return min(settled, until), fault
        until = settled
    return until, fault
