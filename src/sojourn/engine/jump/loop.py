"""One run, event by event: the direct method (Gillespie, J. Phys. Chem. 81, 1977), cut short by clocks and pulses.

Propensities that vary in time are thinned (Lewis and Shedler, Nav. Res. Logist. Q. 26, 1979): candidates come at a
bound on their total over a window of time, and each is an event with the chance of the true total over the bound.
A large model takes its candidates from `rejection` instead.
"""

import math

from sojourn.engine.jump.heap import TAG, TAG_BITS
from sojourn.engine.jump.lags import next_arrival, note_steps, start_lags, take_arrivals
from sojourn.engine.jump.members import branch, join, leave, next_to_expire, take_any
from sojourn.engine.jump.pulses import apply_pulses, pull_triggers
from sojourn.engine.jump.random import exponential, reseed, uniform
from sojourn.engine.jump.rejection import accepted_channel, note_event, recount, total_bound
from sojourn.engine.jump.state import (
    BOUND_SLACK,
    END,
    FIRST,
    FOR_PEAKS,
    FOR_SUMMARIES,
    JUST_AFTER,
    NO_PICK,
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
from sojourn.engine.jump.sums import bound_sums, exact_sums, squeeze
from sojourn.engine.jump.timers import due_timer, first_expiry, heap_of, run_timers
from sojourn.engine.network.drawing import new_graph
from sojourn.engine.network.links import act_on_link, place_nodes, reads_links, relabel
from sojourn.jit import inline

_FIRST_WIDTH = 1.0  # of a window; it then doubles and halves
_CLOSE_BOUNDS = 0.75  # the lower over the upper
_GROWTH = 1.05  # of the width at each step, where a narrow window is costly


def restart(s: Run, run: int) -> None:
    state = s.state
    s.run = run
    state.t, state.row, state.stop, state.steps, state.waiting = 0.0, 0, 0, 0, False
    state.width = state.horizon_width = _FIRST_WIDTH
    state.triggered_at = -math.inf
    reseed(s.random, s.key, run)
    own = s.own_values + (min(run, s.last_own) - s.first_own) * s.own_count  # an idle lane stands past the last run
    for k in range(s.own_count):
        s.start[s.own_slots[k]] = own[k]
    for k in range(s.slots):
        s.x[k] = s.start[k]


def resume(s: Run, t: float, row: int, stop: int, steps: int) -> None:
    """Go on from the counts alone, which are all the state of a plain model that is not extended."""
    state = s.state
    state.t, state.row, state.stop, state.steps, state.waiting, state.width = t, row, stop, steps, False, _FIRST_WIDTH


def populate(s: Run) -> None:
    """Give the individuals of a run that has been restarted their clocks and their nodes."""
    for place in range(2 * s.clock_leaves):
        s.expiries[place] = math.inf
    for k in range(s.timers_at, s.own_bags):
        bag_at(s.bags, k).size = 0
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
    if s.lag_count > 0 and s.fault == 0:
        start_lags(s)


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
        if s.sum_count > 0:
            exact_sums(s, s.x[TIME])
        s.columns(s.x, s.unshown if place < 0 else shown)
        row += 1
    return row


def advance(s: Run, k: int, to: float) -> None:
    """Run to a time, or to the end. A candidate that lies beyond it is kept, so a pause changes nothing."""
    state, pause = s.state, to * JUST_AFTER if to * JUST_AFTER < s.until * JUST_AFTER else math.inf
    t, row, waiting, extended = state.t, state.row, state.waiting, s.extended
    due, pick, end, bound = state.due, state.pick, state.end, state.bound
    while row < s.row_count and (waiting or tick(s)):
        if extended and not waiting and settle(s, t):
            continue
        planned = min(s.stop_times[state.stop], s.expiries[1])
        if planned > t:
            if not waiting:
                end, total, bound = _candidate_rate(s, t, planned)
                if s.fault:
                    break
                due = t + exponential(s.random) / total
                pick = uniform(s.random) * total
                if extended:
                    end = cut_short(s, t, due, end)
                    if s.fault:
                        break
            waiting = min(due, end) > pause
            if waiting:
                row = write_rows(s, k, row, math.nextafter(pause, math.inf))
                s.x[TIME] = to
                break
            if extended:
                elapse(s, t, min(due, end))
            row = _pass_time(s, k, row, t, min(due, end))
            if row == s.row_count:
                break
            t = min(due, end)
            s.x[TIME] = min(t, s.until)
            if due < end:
                _try_candidate(s, t, pick, bound)
                continue
            if extended:
                continue
            if end < planned:
                state.width *= 2
                continue
        if s.expiries[1] <= planned:
            _expire_first(s)
        else:
            _pulse(s, t)
    state.t, state.row, state.waiting = t, row, waiting
    state.due, state.pick, state.end, state.bound = due, pick, end, bound


def settle(s: Run, t: float) -> bool:
    """Do one thing that is due now, if there is any. Clocks come first; triggers and lags see what they leave."""
    s.x[TIME] = min(t, s.until)
    take_arrivals(s, t)
    if s.expiries[1] <= t:
        _expire_first(s)
        return True
    timer = due_timer(s)
    if timer >= 0:
        _expire(s, s.timer_clocks[timer], heap_of(s, timer).items[0] >> TAG_BITS)
        return True
    planned = s.stop_times[s.state.stop] <= t
    if s.sums_in_conditions:
        squeeze(s, t, NO_PICK)
    if s.latched and (s.triggered or not planned):
        s.update_latches(s.x, s.out)
    triggered = s.triggered and pull_triggers(s, t)
    if triggered and s.recorded and s.state.rounds == 0 and t > 0:  # a peak that sets off a pulse lasts no time
        s.x[SPAN] = 0.0
        _record(s)
    if triggered or planned:
        _pulse(s, t)
        return True
    if s.lag_count > 0:
        note_steps(s, t)
    return next_arrival(s) <= t


def cut_short(s: Run, t: float, due: float, end: float) -> float:
    return first_expiry(s, t, due, min(end, next_arrival(s)))


def elapse(s: Run, start: float, end: float) -> None:
    state = s.state
    run_timers(s, start, min(end, window_limit(s)))
    state.width = min(state.width * (2 if end >= start + state.width else _GROWTH), window_limit(s))


def _pulse(s: Run, t: float) -> None:
    if s.sums_in_amounts:
        exact_sums(s, s.x[TIME])
    apply_pulses(s, t)
    if s.by_rejection:
        recount(s)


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
        if s.watched_count > 0:
            bound_sums(s, s.x[TIME], s.x[END])
        s.bounds(s.x, s.out)
        low, high, unsure = s.out[0], s.out[1], s.out[2]
        if unsure == 0 and high < math.inf and (low >= _CLOSE_BOUNDS * high or (high - low) * (end - t) <= 1):
            return end, high, True
        if is_shortest(t, end):
            return end, high, False
        state.width = (state.width if s.watched_count > 0 else end - t) / 2


@inline
def _candidate_rate(s: Run, t: float, planned: float) -> tuple[float, float, float]:
    """Until when candidates come at one rate, that rate, and the same again if it bounds a total that varies, or 0."""
    s.x[TIME] = min(t, s.until)
    if s.latched and not s.extended:
        s.update_latches(s.x, s.out)
    if s.by_rejection:
        total = total_bound(s, t)
        end = min(planned, s.state.horizon)
        if s.timed and s.fault == 0:
            end, _, _ = _window(s, t, end)
        return end, total, 0.0
    # A hazard may be infinite at 0 alone, and a sum is known only by its bounds.
    total = _total_propensity(s, t) if (t > 0 and s.watched_count == 0) or not s.timed else 0.0
    if not s.timed or s.fault:
        return planned, total, 0.0
    end, total, thinned = _window(s, t, planned)
    if thinned:
        return end, total, total
    return end, steady_total(s, s.x[END] if t == 0 else t), 0.0


def steady_total(s: Run, t: float) -> float:
    """The total propensity, where it is taken as constant until the next step."""
    if s.watched_count > 0:
        exact_sums(s, min(t, s.until))
    return _total_propensity(s, t)


@inline
def _record(s: Run) -> None:
    if s.sums_in_records:
        squeeze(s, s.x[TIME], FOR_PEAKS)
    s.record(s.x, s.out)


@inline
def _pass_time(s: Run, k: int, row: int, start: float, end: float) -> int:
    """Record the state that holds from `start` to `end`, and write the rows in between."""
    x = s.x
    if s.recorded:
        x[TIME], x[SPAN] = min(start, s.until), max(min(end, s.until) - start, 0.0)
        _record(s)
        if s.timed:
            x[TIME], x[SPAN] = min(math.nextafter(end, start), s.until), 0.0
            _record(s)
    return write_rows(s, k, row, end) if s.row_times[row] * JUST_AFTER < end else row


@inline
def _try_candidate(s: Run, t: float, pick: float, bound: float) -> None:
    channel = 0
    if s.by_rejection:
        channel = accepted_channel(s, pick)
    else:
        if bound > 0 and s.watched_count > 0:
            squeeze(s, t, pick)
        if bound > 0 and _total_propensity(s, t) > bound * BOUND_SLACK and _passes(s, t, bound):
            s.fault = UNBOUNDED
        for j in range(s.channels):
            channel += s.out[j] <= pick
    if s.fault == 0 and channel < s.channels:
        _fire(s, channel)


def _passes(s: Run, t: float, bound: float) -> bool:
    """Whether the total is truly over its bound, and not only with the sums as they were squeezed."""
    return steady_total(s, t) > bound * BOUND_SLACK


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


def _expire_first(s: Run) -> None:
    _expire(s, bag_at(s.bags, next_to_expire(s)).items[0] & TAG, 0)


@inline
def _expire(s: Run, clock: int, place: int) -> None:
    if s.shares_vary and s.first_route[clock + 1] > s.first_route[clock] + 1:
        if s.sums_in_amounts:
            exact_sums(s, s.x[TIME])
        s.amounts(s.x, s.shares)
    route = branch(s, clock)
    _arrive(s, route, leave(s, s.sources[route], place))
    if s.by_rejection:
        note_event(s, route)
