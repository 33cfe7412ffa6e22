"""Who is in a compartment, where that matters: on a network, or with clocks.

The list of a compartment with clocks is a binary heap. Any place in it is a member, so a competing exit can take one
at random, whatever its age. An item is a node, and the clock that will run out first.
The list of a followed compartment is in no order, and `timers` and `sums` know a member by its place in it.
"""

import math

from sojourn.engine.jump.heap import TAG_BITS, put, sift
from sojourn.engine.jump.random import below, uniform
from sojourn.engine.jump.state import (
    AHEAD,
    FIRST,
    MAX_CLOCKS,
    TIME,
    TOO_MANY_CLOCKS,
    WRONG_SHARE,
    Bag,
    Run,
    bag_at,
    drawn_ahead,
    reserve,
)
from sojourn.engine.jump.sums import log_entry, log_exit
from sojourn.engine.jump.timers import start_timers, stop_timers
from sojourn.engine.network.adjacency import prefetch_links
from sojourn.jit import inline, prefetch

FEW = 128  # a smaller bag draws nothing ahead
FAR, NEAR = 5, 2  # turns ahead at which a node, and then its links, are prefetched


@inline
def _post_expiry(s: Run, bag: Bag) -> None:
    expiries, place, due = s.expiries, bag.slot, bag.due[0] if bag.size > 0 else math.inf
    while place > 0 and expiries[place] != due:
        expiries[place] = due
        due = min(due, expiries[place ^ 1])
        place >>= 1


@inline
def next_to_expire(s: Run) -> int:
    """The compartment whose clock runs out first; of several, the last."""
    place = 1
    while place < s.clock_leaves:
        place = 2 * place + (s.expiries[2 * place + 1] <= s.expiries[2 * place])
    return s.clocked[place - s.clock_leaves]


def _start_clocks(s: Run, compartment: int, node: int) -> None:
    bag, first, due = bag_at(s.bags, compartment), s.first_clock[compartment], math.inf
    if bag.size > MAX_CLOCKS:
        s.fault, s.culprit = TOO_MANY_CLOCKS, compartment
    for clock in range(first, s.first_clock[compartment + 1]):
        end = s.x[TIME] + s.age_at(s.x + s.blocks[clock], uniform(s.random))
        if end < due:
            first, due = clock, end
    sift(bag, s.net.places, bag.size - 1, node << TAG_BITS | first, due)
    _post_expiry(s, bag)


def follow(s: Run, compartment: int, member: int) -> None:
    if member >= MAX_CLOCKS:
        s.fault, s.culprit = TOO_MANY_CLOCKS, compartment
    start_timers(s, compartment, member)
    log_entry(s, compartment, member)


def unfollow(s: Run, compartment: int, member: int, last: int) -> None:
    if s.fault == 0:  # else there may have been no memory to follow it
        stop_timers(s, compartment, member, last)
        log_exit(s, compartment, member, last)


@inline
def join(s: Run, compartment: int, node: int) -> None:
    s.x[FIRST + compartment] += 1
    bag = bag_at(s.bags, compartment)
    if bag.listed and (bag.size < bag.room or reserve(s, bag, bag.size + 1)):
        bag.size += 1
        if bag.clocked:
            _start_clocks(s, compartment, node)
        else:
            put(bag, s.net.places, bag.size - 1, node << TAG_BITS)
            if bag.followed:
                follow(s, compartment, bag.size - 1)


@inline
def leave(s: Run, compartment: int, place: int) -> int:
    """Take out the member at this place of a listed compartment, and give its node."""
    s.x[FIRST + compartment] -= 1
    bag = bag_at(s.bags, compartment)
    item = bag.items[place]
    bag.size -= 1
    if place < bag.size:
        if bag.clocked:
            sift(bag, s.net.places, place, bag.items[bag.size], bag.due[bag.size])
        else:
            put(bag, s.net.places, place, bag.items[bag.size])
    if bag.clocked:
        _post_expiry(s, bag)
    elif bag.followed:
        unfollow(s, compartment, place, bag.size)
    return item >> TAG_BITS


@inline
def remove(s: Run, compartment: int, node: int) -> None:
    if bag_at(s.bags, compartment).listed:
        leave(s, compartment, s.net.places[node])
    else:
        s.x[FIRST + compartment] -= 1


@inline
def draw(s: Run, bag: Bag, words: int) -> int:
    """A place in a bag whose entries have this many words, all places being equally likely.

    In a large network most time goes to waiting for memory. So places are drawn some turns ahead, and what they will
    need is fetched meanwhile. They are drawn from a little more than the size, and one that misses the bag is passed
    over, so the draw stays uniform while the size changes.
    """
    size = bag.size
    if size < FEW:
        return below(s.random, size)
    if not bag.reach - (bag.reach >> 3) <= size <= bag.reach:
        bag.reach = size + (size >> 4)
        for k in range(AHEAD):
            drawn_ahead(bag)[k] = below(s.random, bag.reach)
    while True:
        bag.turn = (bag.turn + 1) % AHEAD
        place = drawn_ahead(bag)[bag.turn]
        drawn_ahead(bag)[bag.turn] = below(s.random, bag.reach)
        prefetch(bag.items + words * min(drawn_ahead(bag)[bag.turn], size - 1))
        if place < size:
            return place


@inline
def upcoming(bag: Bag, turns: int) -> int:
    """The place that will likely be drawn after this many turns."""
    return min(drawn_ahead(bag)[(bag.turn + turns) % AHEAD], bag.size - 1)


@inline
def draw_member(s: Run, bag: Bag, with_links: bool) -> int:
    place = draw(s, bag, 1)
    if s.networked and bag.size >= FEW:
        node = bag.items[upcoming(bag, FAR)] >> TAG_BITS
        prefetch(s.net.labels + node)
        if with_links:
            prefetch(s.net.heads + node)
            prefetch_links(s.net, bag.items[upcoming(bag, NEAR)] >> TAG_BITS)
    return place


@inline
def take_any(s: Run, compartment: int, with_links: bool) -> int:
    """Take out a member at random. `with_links` says that its links will be needed."""
    bag = bag_at(s.bags, compartment)
    if bag.listed:
        return leave(s, compartment, draw_member(s, bag, with_links))
    s.x[FIRST + compartment] -= 1
    return 0


def branch(s: Run, flow: int) -> int:
    """Draw a route of a clock or a pulse, by the shares that `amounts` gave."""
    first, last = s.first_route[flow], s.first_route[flow + 1] - 1
    if first == last:
        return first
    left, chosen = uniform(s.random), first
    for route in range(first, last + 1):
        share = s.shares[route - s.channels]
        if not 0 <= share < math.inf:
            s.fault, s.culprit = WRONG_SHARE, route
        if left > 0 and share > 0:
            chosen = route
        left -= share
    return chosen
