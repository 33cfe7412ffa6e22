"""One run, event by event: the direct method (Gillespie, J. Phys. Chem. 81, 1977), cut short by clocks and pulses.

Rates that vary in time are thinned (Lewis and Shedler, Nav. Res. Logist. Q. 26, 1979): candidates come at a bound on
the total rate over a window of time, and each is an event with the chance of the true rate over the bound.
"""

import math

from sojourn.engine.jit import inline, release
from sojourn.engine.jump.members import TAG, anyone, branch, join, leave
from sojourn.engine.jump.pulses import apply_pulses
from sojourn.engine.jump.random import exponential, reseed, uniform
from sojourn.engine.jump.state import (
    END,
    FIRST,
    FOR_SUMMARIES,
    JUST_AFTER,
    OVERDRAWN,
    SPAN,
    TIME,
    UNBOUNDED,
    WRONG_RATE,
    Bag,
    Run,
    bag_at,
    tick,
)
from sojourn.engine.network.drawing import new_graph
from sojourn.engine.network.links import act_on_link, place_nodes, reads_links, relabel

_SHORTEST_WINDOW = 4e-15  # relative to the time; a rate that has no bound even there is taken as constant in it


def simulate_runs(s: Run, first: int, count: int) -> None:
    """Stops at the first fault."""
    for k in range(count):
        restart(s, first + k)
        _populate(s)
        _run(s, k)
        if s.fault:
            break
        finish(s, k)
    for k in range(s.compartments + 1):
        _empty(bag_at(s.bags, k))
    _empty(s.transit)
    if s.networked:
        for k in range(s.net.pool_count):
            _empty(bag_at(s.net.pools, k))
        _empty(s.net.edges)
        if s.net.links.room:
            _empty(s.net.links)


def _empty(bag: Bag) -> None:
    release(bag.items)
    release(bag.due)


def restart(s: Run, run: int) -> None:
    s.run, s.steps, s.width = run, 0, 1.0
    reseed(s.random, s.key, run)
    for k in range(s.slots):
        s.x[k] = s.start[k]


def finish(s: Run, k: int) -> None:
    s.summaries(s.x, s.answers + k * s.summary_count)
    for route in range(s.routes):
        s.events += int(s.x[s.moved_at + route])


def _populate(s: Run) -> None:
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


def write_rows(s: Run, k: int, row: int, before: float) -> int:
    """Write the rows of run `k` from this one on that come before a time, and give the next."""
    while s.row_times[row] * JUST_AFTER < before:
        place = s.row_places[row]
        s.x[TIME], s.x[SPAN] = s.row_times[row], float(place != FOR_SUMMARIES)
        s.columns(s.x, s.unshown if place < 0 else s.tables + k * s.table_size + place * s.column_count)
        row += 1
    return row


@inline
def _total_rate(s: Run, t: float) -> float:
    """Leaves the running sums of the rates in `out`."""
    s.x[TIME] = min(t, s.until)
    s.rates(s.x, s.out)
    if math.isnan(s.out[s.channels]):
        s.fault = WRONG_RATE
    return s.out[s.channels]


def _window(s: Run, t: float, planned: float) -> tuple[float, float, bool]:
    """A time up to which a bound is close and no watched condition changes, that bound, and whether it is one."""
    last = min(planned, s.until * JUST_AFTER * JUST_AFTER + 1e-300)
    while True:
        end = min(t + s.width, last)
        s.x[END] = min(max(math.nextafter(end, 0.0), t), s.until)
        s.bounds(s.x, s.out)
        low, high, unsure = s.out[0], s.out[1], s.out[2]
        if unsure == 0 and high < math.inf and (low >= 0.75 * high or (high - low) * (end - t) <= 1):
            return end, high, True
        if end - t <= max(t * _SHORTEST_WINDOW, 1e-40):
            return end, _total_rate(s, s.x[END] if t == 0 else t), False
        s.width = (end - t) / 2


def _run(s: Run, k: int) -> None:
    x, t, row, stop = s.x, 0.0, 0, 0
    while tick(s):
        planned, ringing = s.stop_times[stop], -1
        for j in range(s.clocked_count):
            bag = bag_at(s.bags, s.clocked[j])
            if bag.size > 0 and bag.due[0] <= planned:
                planned, ringing = bag.due[0], s.clocked[j]
        if planned > t:
            x[TIME] = min(t, s.until)
            if s.latched:
                s.settle(x, s.out)
            total = _total_rate(s, t) if t > 0 or not s.timed else 0.0  # a hazard may be infinite at 0 alone
            end, thinned = planned, False
            if s.timed and s.fault == 0:
                end, total, thinned = _window(s, t, planned)
            if s.fault:
                return
            due = t + exponential(s.random) / total
            pick = uniform(s.random) * total
            row = _pass_time(s, k, row, t, min(due, end))
            if row == s.row_count:
                return
            t = min(due, end)
            x[TIME] = min(t, s.until)
            if due < end:
                if s.timed and thinned and _total_rate(s, t) > total * (1 + 1e-9):
                    s.fault = UNBOUNDED
                if s.fault == 0:
                    _fire(s, pick)
                continue
            if end < planned:
                s.width *= 2
                continue
        if ringing >= 0:
            _ring(s, ringing)
        else:
            stop = apply_pulses(s, stop)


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
def _arrive(s: Run, route: int, node: int) -> None:
    s.x[s.moved_at + route] += 1
    join(s, s.targets[route], node)
    if s.networked:
        relabel(s, node, s.targets[route])


@inline
def _fire(s: Run, pick: float) -> None:
    route = 0
    for j in range(s.channels):
        route += s.out[j] <= pick
    if route == s.channels:  # thinned away
        return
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
        _arrive(s, route, anyone(s, source, s.networked and reads_links(s.net, s.targets[route])))


def _ring(s: Run, compartment: int) -> None:
    clock = bag_at(s.bags, compartment).items[0] & TAG
    if s.first_route[clock + 1] > s.first_route[clock] + 1:
        s.amounts(s.x, s.out)
    _arrive(s, branch(s, clock), leave(s, compartment, 0))
