"""Runs of a model with stays by sums of exponentials, checked against more terms at a tighter tolerance.

What that check does not bear out is left to the solver of integral equations.
"""

from __future__ import annotations

import operator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sojourn.analysis.runs import AIM, Outcome, Runs, Solve
from sojourn.engine.solver import MOST_STEPS, RTOL, Array

if TYPE_CHECKING:
    from sojourn.engine.expansions import Expanded

TIGHTEST = 1e-10  # rtol: one that is tighter asks for the integral equations
# Times the aim: the error of the fits to start from. A summary errs far less than the fits do.
OF_ROWS, OF_SUMMARIES = 0.2, 10.0
MOST_TRIES, MOST_COLUMNS = 3, 12
FEWEST_INTEGRALS = 8  # runs times clocks: fewer take less time than the fits do
MANY_INTEGRALS = 400  # from here on, values far below their column's largest need not keep the aim
SMALL = 1e-2  # of that largest
MOST_SPANS = 1_000_000  # of quadrature, a second or two: past that, the sums stand even so
NOISE = 1e-17  # of the population


def quickly(runs: Runs, expanded: Expanded, solve: Solve, values: Array, rtol: float, in_all: int) -> Outcome | None:
    """None if the integral equations are to be used for all."""
    exact, count, aim = runs.exact, len(values), AIM * max(1, rtol / RTOL)
    work = in_all * len(exact.system.clocks) if exact else np.inf
    if exact and (rtol < TIGHTEST or (work < FEWEST_INTEGRALS and not exact.system.by_quadrature)):
        return None
    allowed = aim * (OF_ROWS if runs.columns else OF_SUMMARIES)
    if (levels := expanded.levels(allowed) or (None if exact else runs.levels)) is None:
        return None
    own = np.flatnonzero(expanded.errors(levels, values) <= allowed) if exact else np.arange(count)
    if not len(own):
        return None
    for tries in range(1, MOST_TRIES + 1):
        first, finer = solve(values[own], levels, rtol), expanded.finer(levels)
        if not len(done := np.flatnonzero(~first.failed)):
            return None if exact else first
        picked = np.union1d(first.sample(done), _smallest(first, done))
        # Far down a tail the sums are all error, and following that would cost an array most of its time.
        for settings in [{"atol": NOISE * runs.population}] * (not exact) + [{}]:
            second = solve(values[own[picked]], finer, rtol / 3, **settings)
            strict = runs.disagreement(first.of(picked), second, 0.0)
            loose = runs.disagreement(first.of(picked), second, SMALL) if strict[0] > aim else strict
            if loose[0] <= aim:
                break
        if loose[0] <= aim or tries == MOST_TRIES or any(map(operator.eq, finer, expanded.finer(finer))):
            break
        levels = finer
    rough = loose[0] <= aim < strict[0]
    if exact and loose[0] > aim:
        return None
    if exact and rough and work < MANY_INTEGRALS:
        if not exact.system.by_quadrature:
            return None
        tried = solve(values, None, rtol, most_spans=MOST_SPANS) if count == 1 else None
        if tried and tried.batch and not tried.failed[0] and tried.batch.steps[0] <= MOST_STEPS:
            return tried
    first = second if count == 1 and not second.failed[0] else first
    rest = np.setdiff1d(np.arange(count), own[done])
    if exact and len(rest):
        first = first.of(done).joined(solve(values[rest], None, rtol)).of(np.argsort([*own[done], *rest]))
    return replace(first, checked=(loose[0], strict[1] if rough else loose[1], rough))


def _smallest(outcome: Outcome, done: NDArray[np.intp]) -> NDArray[np.intp]:
    """The runs with the least of each summary and of some columns' last values: the sums fail first far down a tail."""
    last = outcome.table[done, -1, :MOST_COLUMNS] if outcome.table.shape[1] else np.zeros((len(done), 0))
    return np.asarray(
        done[np.argmin(np.nan_to_num(abs(np.hstack([outcome.summaries[done], last])), nan=np.inf), axis=0)]
    )
