"""`lag` of a value that changes only in steps. Each step is logged, and forgotten once the delay no longer reaches it.

With a fixed delay the log is a queue, whose head is at `turn`. With a distribution, `means` takes the mean over it.
"""

import math

from sojourn.engine.jump.logs import SHORTEST_COMPACTED, append, drop_before, entry
from sojourn.engine.jump.state import JUST_AFTER, Bag, Run, bag_at
from sojourn.jit import inline

_NEGLIGIBLE = 1e-17  # the share of a delay that is left where its past is forgotten


@inline
def _log(s: Run, lag: int) -> Bag:
    return bag_at(s.bags, s.lags_at + lag)


def start_lags(s: Run) -> None:
    s.before_start(s.x, s.scratch)
    for lag in range(s.lag_count):
        log = _log(s, lag)
        s.x[s.lagged_at + lag], log.turn, log.limit = s.scratch[lag], 1, SHORTEST_COMPACTED
        append(s, log, -math.inf, s.scratch[lag], -1)


def note_steps(s: Run, t: float) -> None:
    s.lag_subjects(s.x, s.scratch)
    for lag in range(s.lag_count):
        log, value = _log(s, lag), s.scratch[lag]
        last = entry(log, log.size - 1).value
        if value != last and not (math.isnan(value) and math.isnan(last)):
            if log.size >= log.limit:
                _forget(s, lag, t)
            append(s, log, t, value, -1)


def _forget(s: Run, lag: int, t: float) -> None:
    log = _log(s, lag)
    if s.lag_blocks[lag] >= 0:
        oldest = t - s.age_at(s.x + s.lag_blocks[lag], _NEGLIGIBLE)
        while log.turn < log.size and entry(log, log.turn).time < oldest:
            log.turn += 1
    drop_before(s, log, log.turn - 1)
    log.turn, log.limit = 1, max(2 * log.size, SHORTEST_COMPACTED)


@inline
def _arrival(s: Run, lag: int) -> float:
    log = _log(s, lag)
    return entry(log, log.turn).time + s.delays[lag] if log.turn < log.size else math.inf


def next_arrival(s: Run) -> float:
    """When the value of a fixed lag next changes."""
    first = math.inf
    for lag in range(s.lag_count):
        first = min(first, _arrival(s, lag))
    return first


def take_arrivals(s: Run, t: float) -> None:
    for lag in range(s.lag_count):
        log = _log(s, lag)
        while _arrival(s, lag) <= t * JUST_AFTER:
            s.x[s.lagged_at + lag] = entry(log, log.turn).value
            log.turn += 1
