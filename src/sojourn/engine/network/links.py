"""Draws a link of a given kind, such as S-I, at a cost that does not grow with the network.

A pool holds every link of its kind once, among stale entries. A node that changes adds its links to their new pools
and takes none out: an entry is stale if either end has changed since it was made. Events come at the propensity of all
entries, and one that draws a stale entry only removes it. This is thinning, so the process stays exact.

An entry is two words: the link as its maker has it, then the stamp and the maker. A label is a stamp and a compartment.
"""

from sojourn.engine.jump.heap import TAG_BITS
from sojourn.engine.jump.members import FAR, FEW, NEAR, draw, draw_member, join, remove, upcoming
from sojourn.engine.jump.random import below, uniform
from sojourn.engine.jump.state import FIRST, NODE, Bag, Net, Run, bag_at, reserve
from sojourn.engine.network.adjacency import (
    BIN,
    NUMBER_SHIFT,
    around,
    attach,
    detach,
    find,
    links_between,
    prefetch_links,
)
from sojourn.jit import inline, prefetch, unrolled

_PURGE_RATIO = 16  # about how many entries can be checked in a row for the cost of drawing one
_UNCHECKED_TRIES = 3  # at a new partner, before making sure that there is one


@inline
def _state(net: Net, node: int) -> int:
    bit = node << net.state_bits
    return net.states[bit >> 6] >> (bit & 63) & ((1 << (1 << net.state_bits)) - 1)


@inline
def _set_state(net: Net, node: int, state: int) -> None:
    bit = node << net.state_bits
    net.states[bit >> 6] ^= (_state(net, node) ^ state) << (bit & 63)


@inline
def reads_links(net: Net, compartment: int) -> bool:
    """Whether a node that enters it has its links looked at."""
    return net.counts_at > 0 or net.first_watch[compartment + 1] > net.first_watch[compartment]


@inline
def _resize(s: Run, pool: Bag, size: int) -> None:
    pool.size = size
    s.x[pool.slot] = size


@inline
def _is_fresh(net: Net, link: int, made: int) -> bool:
    return max(net.labels[link & NODE], net.labels[made & NODE]) <= made | NODE


def _purge(s: Run, pool: Bag) -> None:
    items, net, kept = pool.items, s.net, 0
    for k in range(pool.size):
        link, made = items[2 * k], items[2 * k + 1]
        items[2 * kept], items[2 * kept + 1] = link, made
        kept += _is_fresh(net, link, made)
    pool.misses = 0
    _resize(s, pool, kept)


@inline
def _count(s: Run, a: int, b: int, link: int, change: float) -> None:
    """The links between two compartments are the sum of both orders in this table."""
    net, cell = s.net, a * (s.compartments + 1) + b
    s.x[net.counts_at + cell] += change
    if net.weighted:
        s.x[net.sums_at + cell] += change * net.weights[link >> NUMBER_SHIFT]


def relabel(s: Run, node: int, new: int) -> None:
    net = s.net
    old = _state(net, node)
    _set_state(net, node, new)
    s.state.stamp += NODE + 1
    net.labels[node] = s.state.stamp | new
    if net.counts_at:
        links, degree = around(net, node)
        for j in range(degree):
            _count(s, old, _state(net, links[j] & NODE), links[j], -1.0)
            _count(s, new, _state(net, links[j] & NODE), links[j], 1.0)
    for watch in range(net.first_watch[new], net.first_watch[new + 1]):
        links, degree = around(net, node)
        pool, key, made = bag_at(net.pools, net.watched_pools[watch]), net.watched_keys[watch], s.state.stamp | node
        if pool.size + degree > pool.limit:
            _purge(s, pool)
            pool.limit = 2 * (pool.size + degree)
            if not reserve(s, pool, 2 * pool.limit):
                return
        items, size = pool.items, pool.size
        for j in range(degree):
            link = links[j]
            items[2 * size], items[2 * size + 1] = link, made
            size += _state(net, link & NODE) | (link & BIN) == key
        _resize(s, pool, size)


@inline
def _register(s: Run, node: int, link: int) -> None:
    """Enter a link that is new."""
    net = s.net
    own, other = _state(net, node), _state(net, link & NODE)
    if net.counts_at:
        _count(s, own, other, link, 1.0)
    for watch in range(net.first_watch[own], net.first_watch[own + 1]):
        if net.watched_keys[watch] == other | (link & BIN):
            pool = bag_at(net.pools, net.watched_pools[watch])
            if reserve(s, pool, 2 * pool.size + 2):
                pool.items[2 * pool.size], pool.items[2 * pool.size + 1] = link, s.state.stamp | node
                _resize(s, pool, pool.size + 1)


def place_nodes(s: Run) -> None:
    """All start in the compartment that most belong to, and the others are then moved out of it."""
    net, labels, filler = s.net, s.net.labels, s.net.filler
    s.state.stamp = 0
    for k in range(net.pool_count):
        pool = bag_at(net.pools, k)
        pool.size = pool.misses = pool.limit = pool.reach = pool.turn = 0
    for node in range(net.nodes):
        labels[node] = filler
        _set_state(net, node, filler)
    needed = net.counts_at > 0
    for watch in range(net.first_watch[filler], net.first_watch[filler + 1]):
        needed = needed or net.watched_keys[watch] & NODE == filler
    for node in range(net.nodes if needed else 0):
        links, degree = around(net, node)
        for j in range(degree):
            if links[j] & NODE > node:
                _register(s, node, links[j])
    for k in range(net.pinned_count):
        relabel(s, net.pinned[2 * k], net.pinned[2 * k + 1])
    for compartment in range(s.compartments):
        left = 0 if compartment == filler else net.unpinned[compartment]
        while left > 0:
            node = below(s.random, net.nodes)
            if labels[node] == filler:  # no stamp, so not yet placed
                relabel(s, node, compartment)
                left -= 1
    for node in range(net.nodes):
        join(s, labels[node] & NODE, node)


@inline
def _pool_of(s: Run, kind: int, by_weight: bool) -> int:
    """Draw one of a kind's pools, by its share of the propensity."""
    net, first = s.net, kind * s.net.bins
    if net.bins == 1:
        return first
    total, chosen = 0.0, first
    for k in range(net.bins):
        total += bag_at(net.pools, first + k).size * (net.caps[k] if by_weight else 1.0)
    left = uniform(s.random) * total
    for k in range(net.bins):
        share = bag_at(net.pools, first + k).size * (net.caps[k] if by_weight else 1.0)
        if left > 0 and share > 0:
            chosen = first + k
        left -= share
    return chosen


@inline
def _look_ahead(s: Run, pool: Bag, source: int, contact: bool) -> None:
    net, later, sooner = s.net, pool.items + 2 * upcoming(pool, FAR), pool.items + 2 * upcoming(pool, NEAR)
    for end in unrolled(2):
        prefetch(net.labels + (later[end] & NODE))
        prefetch(net.heads + (later[end] & NODE))
    first = int(_state(net, sooner[0] & NODE) != source)
    prefetch_links(net, sooner[first] & NODE)
    if not contact:
        prefetch_links(net, sooner[1 - first] & NODE)
    elif bag_at(s.bags, source).listed:
        prefetch(net.places + (sooner[first] & NODE))


@inline
def act_on_link(s: Run, route: int) -> int:
    """Draw a link for a contact flow or a rule. Gives the node that a contact took out of its compartment, or -1."""
    net, source, contact = s.net, s.sources[route], s.targets[route] >= 0
    number = _pool_of(s, s.kinds[route], contact)
    pool = bag_at(net.pools, number)
    place = draw(s, pool, 2)
    if pool.size >= FEW:
        _look_ahead(s, pool, source, contact)
    link, made = pool.items[2 * place], pool.items[2 * place + 1]
    if not _is_fresh(net, link, made):
        _drop(s, pool, place)
        pool.misses += 1
        if pool.misses * _PURGE_RATIO > pool.size:
            _purge(s, pool)
        return -1
    a, b = made & NODE, link & NODE
    flipped = net.labels[a] & NODE != source
    if (net.labels[a] ^ net.labels[b]) & NODE == 0:
        flipped = uniform(s.random) < 0.5
    node = b if flipped else a
    if not contact:
        _rewire(s, route, pool, place, node, link & ~NODE | (a if flipped else b))
        return -1
    if net.weighted and uniform(s.random) * net.caps[number % net.bins] > net.weights[link >> NUMBER_SHIFT]:
        return -1
    _drop(s, pool, place)
    remove(s, source, node)
    return node


@inline
def _drop(s: Run, pool: Bag, place: int) -> None:
    items, last = pool.items, pool.size - 1
    items[2 * place], items[2 * place + 1] = items[2 * last], items[2 * last + 1]
    _resize(s, pool, last)


def _rewire(s: Run, route: int, pool: Bag, place: int, keeper: int, link: int) -> None:
    net, dropped = s.net, link & NODE
    moves = s.first_choice[route + 1] > s.first_choice[route]
    partner = _new_partner(s, route, keeper) if moves else -1
    if moves and partner < 0:
        return
    s.x[s.moved_at + route] += 1
    _drop(s, pool, place)
    if net.counts_at:
        _count(s, net.labels[keeper] & NODE, net.labels[dropped] & NODE, link, -1.0)
    detach(net, dropped, keeper)
    if moves:
        find(net, keeper, dropped)[0] = link ^ dropped ^ partner
        attach(s, partner, link ^ dropped ^ keeper)
        _register(s, keeper, link ^ dropped ^ partner)
    else:
        detach(net, keeper, dropped)


@inline
def _new_partner(s: Run, route: int, keeper: int) -> int:
    """A node from the rule's compartments that is neither the keeper nor its neighbour, or -1 if there is none."""
    first, last, candidates = s.first_choice[route], s.first_choice[route + 1], 0
    for k in range(first, last):
        candidates += int(s.x[FIRST + s.choices[k]])
    tries = 0
    while candidates > 0 and (tries != _UNCHECKED_TRIES or _excluded(s, route, keeper) < candidates):
        tries += 1
        place, k = below(s.random, candidates) if last > first + 1 else 0, first
        while place >= bag_at(s.bags, s.choices[k]).size:
            place -= bag_at(s.bags, s.choices[k]).size
            k += 1
        bag = bag_at(s.bags, s.choices[k])
        node = bag.items[draw_member(s, bag, True)] >> TAG_BITS
        if node != keeper and links_between(s.net, keeper, node) == 0:
            return node
    return -1


def _excluded(s: Run, route: int, keeper: int) -> int:
    """How many of the keeper and its neighbours are in the rule's compartments."""
    links, degree = around(s.net, keeper)
    net, count = s.net, 0
    for k in range(s.first_choice[route], s.first_choice[route + 1]):
        count += _state(net, keeper) == s.choices[k]
        for j in range(degree):
            count += _state(net, links[j] & NODE) == s.choices[k]
    return count
