"""The graph of a run: a copy of the given one, or a new one with the model's degrees and no self-links or repeats."""

import math

from sojourn.engine.jump.random import below, exponential, uniform
from sojourn.engine.jump.state import NO_GRAPH, NODE, NODE_BITS, STOPPED, Net, Run, reserve
from sojourn.engine.network.adjacency import around, find, lay_out, links_between, words_needed
from sojourn.jit import load_fresh

_SMALL = 200  # links; a graph this small is paired again and again, which makes all simple graphs equally likely
_PAIRINGS, _DRAWS = 200, 50


def new_graph(s: Run) -> None:
    net = s.net
    if net.given_size == 0 and net.chance >= 0:
        _poisson(s)
    elif net.given_size == 0:
        _configuration(s)
        if net.inverted and s.fault == 0:
            _invert(s)
    elif net.changes and reserve(s, net.links, net.given_size):
        heads, links, given = net.heads, net.links.items, net.given_links
        for node in range(net.nodes):
            heads[node] = net.given_heads[node]
        for k in range(net.given_size):
            links[k] = given[k]
        net.links.size = net.given_size


def _lay_out(s: Run) -> bool:
    net = s.net
    net.links.size = words_needed(net.nodes, net.edges.size, net.slack)
    if load_fresh(s.stop, 0):
        s.fault = STOPPED
    if s.fault == 0 and reserve(s, net.links, net.links.size):
        lay_out(net.edges.items, net.edges.size, net.nodes, net.slack, net.heads, net.links.items)
    return s.fault == 0


def _poisson(s: Run) -> None:
    """Each pair is linked by chance; the gaps between links are drawn (Batagelj and Brandes, Phys. Rev. E 71, 2005)."""
    net, edges = s.net, s.net.edges
    scale = -1 / math.log1p(-net.chance) if net.chance > 0 else math.inf
    edges.size, node, other = 0, 1, -1
    while True:
        other += 1 + int(min(exponential(s.random) * scale, 1e18))
        while other >= node and node < net.nodes:
            other -= node
            node += 1
        if node >= net.nodes or not reserve(s, edges, edges.size + 1):
            break
        edges.items[edges.size] = node << NODE_BITS | other
        edges.size += 1
    _lay_out(s)


def _configuration(s: Run) -> None:
    """Each node gets a degree, and the ends of links are paired at random."""
    for _ in range(_DRAWS):
        ends = _draw_degrees(s)
        if not reserve(s, s.net.edges, ends):
            return
        s.net.edges.size = ends // 2
        for _ in range(_PAIRINGS if ends <= 2 * _SMALL else 1):
            _pair_ends(s, ends)
            if not _lay_out(s) or _swap_ends(s, 0):
                return
        if _swap_ends(s, 10_000 + 20 * ends):
            return
        if s.fault or ends > 2 * _SMALL * _SMALL:
            break
    s.fault = s.fault if s.fault else NO_GRAPH


def _invert(s: Run) -> None:
    """Link just those pairs that are not linked."""
    net, edges, marks = s.net, s.net.edges, s.net.labels
    if not reserve(s, edges, net.nodes * (net.nodes - 1) // 2):
        return
    edges.size = 0
    for node in range(net.nodes):
        marks[node] = -1
    for node in range(net.nodes):
        links, degree = around(net, node)
        for j in range(degree):
            marks[links[j] & NODE] = node
        for other in range(node):
            if marks[other] != node:
                edges.items[edges.size] = node << NODE_BITS | other
                edges.size += 1
    _lay_out(s)


def _degree(s: Run) -> int:
    share, first, last = uniform(s.random), 0, s.net.degree_count - 1
    while first < last:
        middle = (first + last) >> 1
        if s.net.degree_table[middle] < share:
            first = middle + 1
        else:
            last = middle
    return first


def _draw_degrees(s: Run) -> int:
    """Into `labels`, which is free for now. Gives their sum, which must be even."""
    degrees, ends = s.net.labels, 0
    for node in range(s.net.nodes):
        degrees[node] = _degree(s)
        ends += degrees[node]
    while ends % 2:
        node = below(s.random, s.net.nodes)
        ends -= degrees[node]
        degrees[node] = _degree(s)
        ends += degrees[node]
    return ends


def _pair_ends(s: Run, ends: int) -> None:
    items, filled = s.net.edges.items, 0
    for node in range(s.net.nodes):
        for _ in range(s.net.labels[node]):
            place = below(s.random, filled + 1)
            items[filled] = items[place]
            items[place] = node
            filled += 1
    for k in range(ends // 2):
        items[k] = items[2 * k] << NODE_BITS | items[2 * k + 1]


def _ends(s: Run, k: int) -> tuple[int, int]:
    """In a random order."""
    a, b = s.net.edges.items[k] >> NODE_BITS, s.net.edges.items[k] & NODE
    if uniform(s.random) < 0.5:
        return a, b
    return b, a


def _is_simple(net: Net, k: int) -> bool:
    """A self-link has two words at its node, like a repeat."""
    return links_between(net, net.edges.items[k] >> NODE_BITS, net.edges.items[k] & NODE) == 1


def _swap_ends(s: Run, tries: int) -> bool:
    """Swap an end of each self-link or repeat with that of a random link, which keeps every degree."""
    net, edges = s.net, s.net.edges
    for k in range(edges.size):
        while not _is_simple(net, k):
            if load_fresh(s.stop, 0):
                s.fault = STOPPED
            if tries == 0 or s.fault:
                return False
            tries -= 1
            other = below(s.random, edges.size)
            a, b = _ends(s, k)
            c, d = _ends(s, other)
            if a != c and links_between(net, a, c) == 0:
                find(net, a, b)[0] = c
                find(net, b, a)[0] = d
                find(net, c, d)[0] = a
                find(net, d, c)[0] = b
                edges.items[k], edges.items[other] = b << NODE_BITS | d, a << NODE_BITS | c
    return True
