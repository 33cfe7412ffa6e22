"""One run, event by event: the direct method (Gillespie, J. Phys. Chem. 81, 1977), cut short by clocks and pulses.

Propensities that vary in time are thinned (Lewis and Shedler, Nav. Res. Logist. Q. 26, 1979): candidates come at a
bound on their total over a window of time, and each is an event with the chance of the true total over the bound.
A large model takes its candidates from `rejection` instead.
"""

import math

from sojourn.engine.jump.members import TAG, branch, join, leave, next_to_expire, take_any
from sojourn.engine.jump.pulses import apply_pulses
from sojourn.engine.jump.random import exponential, reseed, uniform
from sojourn.engine.jump.rejection import accepted_channel, note_event, recount, total_bound
from sojourn.engine.jump.state import (
    BOUND_SLACK,
    END,
    FIRST,
    FOR_SUMMARIES,
    JUST_AFTER,
    OVERDRAWN,
    SPAN,
    TIME,
    UNBOUNDED,
    WRONG_RATE,
    Run,
    bag_at,
    is_shortest,
    last_instant,
    tick,
    window_limit,
)
from sojourn.engine.network.drawing import new_graph
from sojourn.engine.network.links import act_on_link, place_nodes, reads_links, relabel
from sojourn.jit import inline

_FIRST_WIDTH = 1.0  # of a window; it then doubles and halves
_CLOSE_BOUNDS = 0.75  # the lower over the upper


def restart(s: Run, run: int) -> None:
    state = s.state
    s.run = run
    state.t, state.row, state.stop, state.steps, state.waiting = 0.0, 0, 0, 0, False
    state.width = state.horizon_width = _FIRST_WIDTH
    reseed(s.random, s.key, run)
    for k in range(s.slots):
        s.x[k] = s.start[k]


def populate(s: Run) -> None:
    """Give the individuals of a run that has been restarted their clocks and their nodes."""
    for place in range(2 * s.clock_leaves):
        s.expiries[place] = math.inf
    for compartment in range(s.compartments):
        bag = bag_at(s.bags, compartment)
        bag.size = bag.reach = bag.turn = 0
        if s.networked or bag.listed:
            s.x[FIRST + compartment] = 0
        if bag.listed and not s.networked:
            while bag.size < s.start[FIRST + compartment] and tick(s):
                join(s, compartment, 0)
    if s.networked:
        new_graph(s)
        if s.fault == 0:
            place_nodes(s)
    if s.by_rejection:
        recount(s)


def finish(s: Run, k: int) -> None:
    s.summaries(s.x, s.answers + k * s.summary_count)
    for route in range(s.routes):
        s.events += int(s.x[s.moved_at + route])


def write_rows(s: Run, k: int, row: int, before: float) -> int:
    """Write the rows of run `k` from this one on that come before a time, and give the next."""
    while s.row_times[row] * JUST_AFTER < before:
        place = s.row_places[row]
        s.x[TIME], s.x[SPAN] = s.row_times[row], float(place != FOR_SUMMARIES)
        shown = s.tables + k * s.table_size + (place - s.first_place) * s.column_count
        s.columns(s.x, s.unshown if place < 0 else shown)
        row += 1
    return row


def advance(s: Run, k: int, to: float) -> None:
    """Run to a time, or to the end. A candidate that lies beyond it is kept, so a pause changes nothing."""
    state, pause = s.state, to * JUST_AFTER if to * JUST_AFTER < s.until * JUST_AFTER else math.inf
    t, row, waiting = state.t, state.row, state.waiting
    due, pick, end, bound = state.due, state.pick, state.end, state.bound
    while row < s.row_count and (waiting or tick(s)):
        planned = min(s.stop_times[state.stop], s.expiries[1])
        if planned > t:
            if not waiting:
                end, total, bound = _candidate_rate(s, t, planned)
                if s.fault:
                    break
                due = t + exponential(s.random) / total
                pick = uniform(s.random) * total
            waiting = min(due, end) > pause
            if waiting:
                row = write_rows(s, k, row, math.nextafter(pause, math.inf))
                s.x[TIME] = to
                break
            row = _pass_time(s, k, row, t, min(due, end))
            if row == s.row_count:
                break
            t = min(due, end)
            s.x[TIME] = min(t, s.until)
            if due < end:
                _try_candidate(s, t, pick, bound)
                continue
            if end < planned:
                state.width *= 2
                continue
        if s.expiries[1] <= planned:
            _expire(s)
        else:
            state.stop = apply_pulses(s, state.stop)
            if s.by_rejection:
                recount(s)
    state.t, state.row, state.waiting = t, row, waiting
    state.due, state.pick, state.end, state.bound = due, pick, end, bound


@inline
def _total_propensity(s: Run, t: float) -> float:
    """Leaves the running sums of the propensities in `out`."""
    s.x[TIME] = min(t, s.until)
    s.propensities(s.x, s.out)
    if math.isnan(s.out[s.channels]):
        s.fault = WRONG_RATE
    return s.out[s.channels]


def _window(s: Run, t: float, planned: float) -> tuple[float, float, bool]:
    """A time up to which a bound is close and no watched condition changes, that bound, and whether it is one."""
    state, last = s.state, min(planned, window_limit(s))
    while True:
        end = min(t + state.width, last)
        s.x[END] = last_instant(s, t, end)
        s.bounds(s.x, s.out)
        low, high, unsure = s.out[0], s.out[1], s.out[2]
        if unsure == 0 and high < math.inf and (low >= _CLOSE_BOUNDS * high or (high - low) * (end - t) <= 1):
            return end, high, True
        if is_shortest(t, end):
            return end, high, False
        state.width = (end - t) / 2


@inline
def _candidate_rate(s: Run, t: float, planned: float) -> tuple[float, float, float]:
    """Until when candidates come at one rate, that rate, and the same again if it bounds a total that varies, or 0."""
    s.x[TIME] = min(t, s.until)
    if s.latched:
        s.update_latches(s.x, s.out)
    if s.by_rejection:
        total = total_bound(s, t)
        end = min(planned, s.state.horizon)
        if s.timed and s.fault == 0:
            end, _, _ = _window(s, t, end)
        return end, total, 0.0
    total = _total_propensity(s, t) if t > 0 or not s.timed else 0.0  # a hazard may be infinite at 0 alone
    if not s.timed or s.fault:
        return planned, total, 0.0
    end, total, thinned = _window(s, t, planned)
    if thinned:
        return end, total, total
    return end, _total_propensity(s, s.x[END] if t == 0 else t), 0.0


@inline
def _pass_time(s: Run, k: int, row: int, start: float, end: float) -> int:
    """Record the state that holds from `start` to `end`, and write the rows in between."""
    x = s.x
    if s.recorded:
        x[TIME], x[SPAN] = min(start, s.until), max(min(end, s.until) - start, 0.0)
        s.record(x, s.out)
        if s.timed:
            x[TIME], x[SPAN] = min(math.nextafter(end, start), s.until), 0.0
            s.record(x, s.out)
    return write_rows(s, k, row, end) if s.row_times[row] * JUST_AFTER < end else row


@inline
def _try_candidate(s: Run, t: float, pick: float, bound: float) -> None:
    channel = 0
    if s.by_rejection:
        channel = accepted_channel(s, pick)
    else:
        if bound > 0 and _total_propensity(s, t) > bound * BOUND_SLACK:
            s.fault = UNBOUNDED
        for j in range(s.channels):
            channel += s.out[j] <= pick
    if s.fault == 0 and channel < s.channels:
        _fire(s, channel)


@inline
def _arrive(s: Run, route: int, node: int) -> None:
    s.x[s.moved_at + route] += 1
    join(s, s.targets[route], node)
    if s.networked:
        relabel(s, node, s.targets[route])


@inline
def _fire(s: Run, route: int) -> None:
    source = s.sources[route]
    if s.kinds[route] >= 0:
        node = act_on_link(s, route)
        if node >= 0:
            _arrive(s, route, node)
    elif (s.x[FIRST + source] < 1) & (source != s.compartments):
        s.fault, s.culprit = OVERDRAWN, route
    elif s.plain:
        s.x[FIRST + source] -= 1
        s.x[FIRST + s.targets[route]] += 1
        s.x[s.moved_at + route] += 1
    else:
        _arrive(s, route, take_any(s, source, s.networked and reads_links(s.net, s.targets[route])))
    if s.by_rejection:
        note_event(s, route)


def _expire(s: Run) -> None:
    compartment = next_to_expire(s)
    clock = bag_at(s.bags, compartment).items[0] & TAG
    if s.shares_vary and s.first_route[clock + 1] > s.first_route[clock] + 1:
        s.amounts(s.x, s.shares)
    route = branch(s, clock)
    _arrive(s, route, leave(s, compartment, 0))
    if s.by_rejection:
        note_event(s, route)
