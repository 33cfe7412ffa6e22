"""Pulses. All that come together act on the state before them.

An amount is rounded up or down at random, which keeps its mean. Pulses from one source share one random number, so
that amounts which fit in the source still do once rounded.
"""

import math

from sojourn.engine.jump.heap import TAG, TAG_BITS
from sojourn.engine.jump.members import branch, join, take_any
from sojourn.engine.jump.random import uniform
from sojourn.engine.jump.state import (
    ENDLESS,
    FIRST,
    JUST_AFTER,
    OVERDRAWN,
    PAST_ZERO,
    TIME,
    WRONG_PULSE,
    Run,
    bag_at,
    reserve,
    tick,
)
from sojourn.engine.network.links import relabel

_MOST = 2.0**53  # whole numbers are exact below this
_ROUNDING = 1 + 1e-12  # by which amounts may exceed their source
_MOST_ROUNDS = 1000  # of triggers in one instant, beyond one for each pulse
_INSTANT = 1e-10  # relative to the time


def pull_triggers(s: Run, t: float) -> bool:
    """Mark the pulses whose conditions have become true, and say whether there are any.

    The conditions are read just after the time, so that `t > 2` comes together with a pulse at 2.
    """
    state, now, first = s.state, s.x[TIME], -1
    s.x[TIME] = now * JUST_AFTER + PAST_ZERO
    s.triggers(s.x, s.firing)
    s.x[TIME] = now
    for pulse in range(s.pulse_count):
        if first < 0 and s.firing[pulse] > 0:
            first = pulse
    if first < 0:
        return False
    state.rounds = state.rounds + 1 if t - state.triggered_at <= _INSTANT * t else 0
    state.triggered_at = t
    if state.rounds > _MOST_ROUNDS + s.pulse_count:
        s.fault, s.culprit = ENDLESS, s.first_route[s.first_clock[s.compartments] + first]
    return True


def apply_pulses(s: Run, t: float) -> None:
    """Apply those that are marked and those that are planned for this time. They come in order of source."""
    state, outside, clocks = s.state, s.compartments, s.first_clock[s.compartments]
    while s.stop_times[state.stop] <= t:
        if s.stop_pulses[state.stop] >= 0:
            s.firing[s.stop_pulses[state.stop]] += 1
        state.stop += 1
    source, held, wanted, offset, taken = -1, 0.0, 0.0, 0.0, 0
    s.amounts(s.x, s.shares)
    for pulse in range(s.pulse_count):
        while s.firing[pulse] > 0 and s.fault == 0:
            s.firing[pulse] -= 1
            route = s.first_route[clocks + pulse]
            if s.sources[route] != source:
                source = s.sources[route]
                held = _MOST if source == outside else s.x[FIRST + source]
                wanted, offset, taken = 0.0, uniform(s.random), 0
            amount = s.shares[s.routes - s.channels + pulse]
            wanted += amount
            if not 0 <= amount < _MOST:
                s.fault, s.culprit = WRONG_PULSE, route
            elif wanted > held * _ROUNDING:
                s.fault, s.culprit = OVERDRAWN, route
            else:
                whole = math.floor(wanted)
                count = min(whole + (offset < wanted - whole), int(held)) - taken
                taken += count
                _take(s, clocks + pulse, source, count)
    _deliver(s)


def _take(s: Run, flow: int, source: int, count: int) -> None:
    first = s.first_route[flow]
    if s.first_route[flow + 1] == first + 1 and not bag_at(s.bags, source).listed:
        s.x[FIRST + source] -= count
        s.pending[first] += count
        return
    for _ in range(count):
        node, route = take_any(s, source, True), branch(s, flow)
        if not s.networked:
            s.pending[route] += 1
        elif reserve(s, s.transit, s.transit.size + 1):
            s.transit.items[s.transit.size] = node << TAG_BITS | route
            s.transit.size += 1
        if not tick(s):
            return


def _deliver(s: Run) -> None:
    for k in range(s.transit.size):
        node, route = s.transit.items[k] >> TAG_BITS, s.transit.items[k] & TAG
        s.x[s.moved_at + route] += 1
        join(s, s.targets[route], node)
        relabel(s, node, s.targets[route])
    s.transit.size = 0
    for route in range(s.channels, s.routes):
        count, target = s.pending[route], s.targets[route]
        s.pending[route] = 0
        s.x[s.moved_at + route] += count
        if not bag_at(s.bags, target).listed:
            s.x[FIRST + target] += count
            continue
        while count > 0 and tick(s):
            join(s, target, 0)
            count -= 1
