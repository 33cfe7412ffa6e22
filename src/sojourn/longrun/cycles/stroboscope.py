"""The states of long runs at the start of each period of the forcing. Chaos shows only here."""

import numpy as np

from sojourn.longrun.cycles.propagator import Propagator, Starts
from sojourn.longrun.cycles.settling import MOST_LOOPS, ROUGH_RTOL, starts_around
from sojourn.longrun.tape import TINY, Array

VALUES, STARTS = 120, 2
ROUNDS, PERIODS, SHOWN = 6, 160, 48  # the last two in each round
REPEATS, SHRINKS = 0.01, 0.7  # a change in the log of a compartment; the ratio of two spreads


def stroboscope(propagator: Propagator, ends: tuple[float, float]) -> tuple[Array, Array]:
    """Values of the parameter, and the compartments there. A run that is still on its way to a cycle is left out."""
    each = [starts_around(propagator, x, [], STARTS) for x in np.linspace(*ends, VALUES + 2)[1:-1, None]]
    starts = Starts(*(np.vstack([getattr(x, key) for x in each]) for key in ("states", "values", "latches")))
    count, infected = len(propagator.compartments), np.isin(propagator.compartments, propagator.flows.model.infected)
    rows, before = np.arange(PERIODS - SHOWN + 1, PERIODS + 1) / PERIODS, np.full(len(starts.states), np.inf)
    values, states = [np.zeros(0)], [np.zeros((0, count))]
    for left in reversed(range(ROUNDS)):
        periods = propagator.period(starts.values)
        with np.errstate(all="ignore"):
            runs = propagator.run(starts, 1e-9 * periods, PERIODS * periods, rows, ROUGH_RTOL)
            logs = np.log(abs(seen := runs.contents[..., :count]) + TINY)
        # One whose infected fell out of the range of floats shows no attractor.
        is_sound = np.isfinite(logs).all(axis=(1, 2)) & (seen[:, -1, infected] != 0).all(axis=1)
        gaps = np.min([abs(logs[:, k:] - logs[:, :-k]).max(axis=(1, 2)) for k in range(1, MOST_LOOPS + 1)], axis=0)
        drifts = (logs[:, -1] < logs[:, : SHOWN // 2].min(axis=1) - 5).any(axis=1)  # as infection dies out
        is_shown = is_sound & ((gaps < REPEATS) | ((gaps > SHRINKS * before) & ~drifts & (not left)))
        values.append(starts.values[is_shown, 0].repeat(SHOWN))
        states.append(seen[is_shown].reshape(-1, count))
        if not (going := is_sound & ~is_shown).any():
            break
        before = gaps[going]
        starts = Starts(runs.states[:, -1], starts.values, runs.marks[:, -1, : starts.latches.shape[1]])[going]
    return np.concatenate(values), np.concatenate(states)
