"""Many runs at once, one in each vector lane, for a well-mixed model whose propensities change only at events.

The step has no branch: every lane draws a time and a channel, and adds that channel's change. Only a row or the end
of a run takes a lane aside, and a finished lane starts the next run. Each run equals that of `loop`, bit for bit.
"""

import math

from sojourn.engine.jump.loop import finish, restart, write_rows
from sojourn.engine.jump.random import lane_exponential, lane_uniform
from sojourn.engine.jump.state import (
    END,
    IDLE,
    JUST_AFTER,
    NEXT_ROW,
    PICK,
    SPAN,
    STOPPED,
    TIME,
    TOO_MANY_EVENTS,
    WRONG_RATE,
    Run,
    select,
)
from sojourn.jit import Floats, Ints, LaneArray, any_lane, from_bits, lane_count, load_fresh, stack, view, where

_STEPS_BETWEEN_CHECKS = 4096


def lane_propensities(x: LaneArray, sums: LaneArray) -> None:
    """This and the next two stand for the model's own code."""
    raise NotImplementedError


def lane_record(x: LaneArray, sums: LaneArray) -> None:
    raise NotImplementedError


def lane_fire(x: LaneArray, sums: LaneArray) -> None:
    raise NotImplementedError


def simulate_in_lanes(s: Run, first: int, count: int, x: LaneArray, sums: LaneArray) -> None:
    select(s, 0)
    state, parts = stack(LaneArray, 4), stack(LaneArray, 2)
    runs, rows = stack(Ints, lane_count()), stack(Ints, lane_count())
    started, finished, steps, until, channels = 0, 0, 0, s.until, s.channels
    for lane in range(lane_count()):
        runs[lane], rows[lane] = started, 0
        _start(s, first + started, started < count, view(Floats, x) + lane, view(Floats, state) + lane)
        started += 1
    while finished < count and s.fault == 0:
        lane_propensities(x, sums)
        total = sums[channels]
        due = x[TIME] + lane_exponential(state, parts) / total
        x[PICK] = lane_uniform(state) * total + x[IDLE]
        x[SPAN] = where(due < until, due, until) - x[TIME]
        lane_record(x, sums)
        x[END] = due
        steps += 1
        checking = steps % _STEPS_BETWEEN_CHECKS == 0
        if checking or any_lane(~(due <= x[NEXT_ROW])):
            for lane in range(lane_count()):
                own, k = view(Floats, x) + lane, runs[lane]
                if k >= count or (not checking and own[END * lane_count()] <= own[NEXT_ROW * lane_count()]):
                    continue
                rows[lane] = _attend(s, first + k, k, rows[lane], own)
                if s.fault:
                    break
                if rows[lane] == s.row_count:
                    finish(s, k)
                    runs[lane], rows[lane] = started, 0
                    _start(s, first + started, started < count, own, view(Floats, state) + lane)
                    started, finished = started + 1, finished + 1
        x[TIME] = x[END]
        lane_fire(x, sums)


def _start(s: Run, run: int, wanted: bool, own: Floats, state: Floats) -> None:
    """The lane sits out the step in hand, or all steps if its run is not wanted."""
    restart(s, run)
    s.x[PICK], s.x[IDLE] = math.inf, 0.0 if wanted else math.inf
    s.x[NEXT_ROW] = s.row_times[0] * JUST_AFTER if wanted else math.inf
    _scatter(s, own)
    state[0], state[lane_count()] = from_bits(s.random.a), from_bits(s.random.b)
    state[2 * lane_count()], state[3 * lane_count()] = from_bits(s.random.c), from_bits(s.random.d)


def _scatter(s: Run, own: Floats) -> None:
    for slot in range(s.slots):
        own[slot * lane_count()] = s.x[slot]


def _attend(s: Run, run: int, k: int, row: int, own: Floats) -> int:
    """Check a lane and write the rows that its next event passes. Leaves its numbers in `s.x`."""
    for slot in range(s.slots):
        s.x[slot] = own[slot * lane_count()]
    s.run, events = run, 0.0
    for route in range(s.routes):
        events += s.x[s.moved_at + route]
    if math.isnan(s.x[END]):
        s.fault = WRONG_RATE
    elif events >= s.most_steps:
        s.fault = TOO_MANY_EVENTS
    elif load_fresh(s.stop, 0):
        s.fault = STOPPED
    else:
        row = write_rows(s, k, row, s.x[END])
        s.x[NEXT_ROW] = s.row_times[row] * JUST_AFTER
        _scatter(s, own)
    return row
