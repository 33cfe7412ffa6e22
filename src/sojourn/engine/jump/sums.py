"""Sums over a log, which move with time: `weighted`, and `lag` with a distribution.

Blocks of entries give bounds on a sum. The blocks are made finer only while the bounds leave a decision open, down to
single entries and the sum itself. This is the squeeze of Devroye (Non-Uniform Random Variate Generation, 1986, IV.5).
Each sum has three slots: a value within its bounds, and those bounds.
"""

import math

from sojourn.engine.jump.logs import SHORTEST_COMPACTED, append, block, block_size, entry, fitted, profile, strike
from sojourn.engine.jump.means import mean, mean_bounds
from sojourn.engine.jump.state import END, PICK, TIME, Bag, Run, bag_at, reserve

_FEWEST_BLOCKS = 8.0
_REFINEMENT = 4


def log_entry(s: Run, compartment: int, member: int) -> None:
    if s.rosters[compartment]:
        log, places = bag_at(s.bags, s.rosters[compartment]), bag_at(s.bags, s.rosters[compartment] + 1)
        if reserve(s, places, member + 1):
            places.items[member] = log.size
            append(s, log, s.x[TIME], 1.0, member)


def log_exit(s: Run, compartment: int, member: int, last: int) -> None:
    """The last member takes the number of the one that leaves."""
    if not s.rosters[compartment]:
        return
    log, places = bag_at(s.bags, s.rosters[compartment]), bag_at(s.bags, s.rosters[compartment] + 1).items
    strike(log, places[member])
    places[member] = places[last]
    entry(log, places[member]).member = member
    if log.size > 2 * last + SHORTEST_COMPACTED or last == 0:
        size, log.size = log.size, 0
        for k in range(size):
            old = entry(log, k)
            if old.value > 0:
                places[old.member] = log.size
                append(s, log, old.time, 1.0, old.member)


def _weighted(s: Run, k: int, log: Bag, size: int, start: float, end: float) -> tuple[float, float]:
    low, high, first = 0.0, 0.0, 0
    while first < log.size:
        size = fitted(log, first, size)
        count, _ = block(log, first, size)
        if count > 0:
            least, most = profile(s, k, start - entry(log, first + size - 1).time, end - entry(log, first).time)
            low, high = low + count * least, high + count * most
        first += size
    return low, high


def _bound(s: Run, k: int, start: float, end: float, blocks: float) -> bool:
    """Says whether the blocks were single entries."""
    log, slots = bag_at(s.bags, s.sum_logs[k]), s.x + (s.sums_at + 3 * k)
    size = block_size(log, blocks)
    if s.sum_logs[k] < s.lags_at:
        low, high = _weighted(s, k, log, size, start, end)
    elif size == 1 and start == end:
        low = high = mean(s, k, log, start)
    else:
        low, high = mean_bounds(s, k, log, size, start, end)
    slots[0], slots[1], slots[2] = low if low == high else (low + high) / 2, low, high
    return size == 1


def exact_sums(s: Run, t: float) -> None:
    for k in range(s.sum_count):
        if not s.only_bounds[k]:
            _bound(s, k, t, t, math.inf)


def bound_sums(s: Run, start: float, end: float) -> None:
    """Over a window. A block is about as long as the window is meant to be, so both narrow together."""
    for j in range(s.watched_count):
        log = bag_at(s.bags, s.sum_logs[s.watched_sums[j]])
        span = start - entry(log, 1).time if log.size > 1 else 0.0
        _bound(s, s.watched_sums[j], start, end, max(span / s.state.width, _FEWEST_BLOCKS))


def squeeze(s: Run, t: float, pick: float) -> None:
    """Narrow the sums at a time until they decide each condition, and which channel the candidate at `pick` is.

    In place of a candidate, `pick` may be NO_PICK, or FOR_PEAKS to make exact any value that may be a new peak.
    """
    s.x[TIME] = s.x[END] = min(t, s.until)
    s.x[PICK], blocks = pick, _FEWEST_BLOCKS
    while True:
        blocks *= _REFINEMENT
        exact = True
        for j in range(s.watched_count):
            if not s.only_bounds[s.watched_sums[j]]:
                exact = _bound(s, s.watched_sums[j], s.x[TIME], s.x[TIME], blocks) & exact
        s.undecided(s.x, s.scratch)
        if exact or s.scratch[0] == 0:
            return
