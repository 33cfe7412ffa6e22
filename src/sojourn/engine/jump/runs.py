"""The kernels that Python calls. Each acts on a range of the runs whose states lie in `Run.numbers` and `Run.words`."""

import math

from sojourn.engine.jump.loop import advance, cut_short, elapse, finish, populate, restart, settle, steady_total
from sojourn.engine.jump.members import follow, unfollow
from sojourn.engine.jump.random import reseed
from sojourn.engine.jump.rejection import accepted_channel, note_event, total_bound
from sojourn.engine.jump.state import NO_MEMORY, TIME, Bag, Run, bag_at, last_instant, select
from sojourn.engine.jump.sums import bound_sums, exact_sums, squeeze
from sojourn.jit import Floats, Ints, address, reallocate, release, view


def simulate_runs(s: Run, first: int, count: int) -> None:
    """Whole runs, one after another in the place of the first state. Like the others, it stops at the first fault."""
    select(s, 0)
    for k in range(count):
        restart(s, first + k)
        populate(s)
        advance(s, k, math.inf)
        if s.fault:
            break
        finish(s, k)


def start_runs(s: Run, first: int, count: int) -> None:
    for k in range(count):
        select(s, k)
        restart(s, first + k)
        populate(s)
        if s.fault:
            break


def advance_runs(s: Run, first: int, count: int, to: float) -> None:
    for k in range(count):
        select(s, k)
        s.run = first + k
        if s.state.waiting and not s.by_rejection and s.state.bound == 0:
            _restore_sums(s)
        advance(s, k, to)
        if s.fault:
            break


def _restore_sums(s: Run) -> None:
    """The candidate in hand is a point among running sums, which are no part of the state."""
    state, paused = s.state, s.x[TIME]
    steady_total(s, last_instant(s, 0.0, state.end) if state.t == 0 and s.timed else state.t)
    s.x[TIME] = paused


def finish_runs(s: Run, count: int) -> None:
    for k in range(count):
        select(s, k)
        finish(s, k)


def reseed_runs(s: Run, first: int, count: int) -> None:
    for k in range(count):
        select(s, k)
        reseed(s.random, s.key, first + k)


def forget_draws(s: Run, count: int) -> None:
    """Drop what was drawn ahead, which two copies would share. The wait for a candidate has no memory."""
    for k in range(count):
        select(s, k)
        forget(s)


def forget(s: Run) -> None:
    if s.state.waiting:
        s.state.due, s.state.end = math.inf, max(s.state.t, s.x[TIME])
    for j in range(s.own_bags):
        bag_at(s.bags, j).reach = 0


def copy_bags(s: Run, count: int) -> None:
    """The states are copies, and still point to the items of their originals. Give each its own."""
    for k in range(count):
        select(s, k)
        own_items(s)


def own_items(s: Run) -> None:
    for j in range(s.own_bags):
        bag = bag_at(s.bags, j)
        if bag.room:  # a member has one word, and a link two
            _copy_items(s, bag, bag.room if j >= s.timers_at else min(2 * bag.size, bag.room))


def _copy_items(s: Run, bag: Bag, words: int) -> None:
    items, due = bag.items, bag.due
    bag.items = reallocate(view(Ints, 0), bag.room)
    bag.due = reallocate(view(Floats, 0), bag.room if bag.clocked else 1)
    if address(bag.items) == 0 or address(bag.due) == 0:
        s.fault = NO_MEMORY
        return
    for k in range(words):
        bag.items[k] = items[k]
    for k in range(bag.size if bag.clocked else 0):
        bag.due[k] = due[k]


def release_runs(s: Run, count: int) -> None:
    for k in range(count):
        select(s, k)
        release_items(s)
    _release(s.transit)
    _release(s.net.edges)


def release_items(s: Run) -> None:
    for j in range(s.own_bags):
        _release(bag_at(s.bags, j))


def _release(bag: Bag) -> None:
    if bag.room:
        release(bag.items)
        release(bag.due)


KERNELS = (simulate_runs, start_runs, advance_runs, finish_runs, reseed_runs, forget_draws, copy_bags, release_runs)
# Written into the loop, these would slow the direct method.
APART = (
    total_bound,
    accepted_channel,
    note_event,
    settle,
    cut_short,
    elapse,
    follow,
    unfollow,
    bound_sums,
    exact_sums,
    squeeze,
)
