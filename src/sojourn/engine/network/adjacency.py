"""A graph that can change: each node's links lie side by side in one array, after a word that says how many fit.

| word | from its high bits to its low |
|---|---|
| a node's head | where its links start, its degree |
| a link | its number, its range of weights, the node at its other end |
| an edge, in a list of them | its range of weights, one node, the other |
"""

from sojourn.engine.jump.state import NODE, NODE_BITS, Net, Run, reserve
from sojourn.jit import Ints, inline, prefetch

NUMBER_SHIFT = 32
BIN = 15 << NODE_BITS


def words_needed(nodes: int, edges: int, slack: int) -> int:
    return 2 * edges + nodes * (1 + slack)


def lay_out(edges: Ints, count: int, nodes: int, slack: int, heads: Ints, links: Ints) -> None:
    for node in range(nodes):
        heads[node] = 0
    for k in range(count):
        heads[edges[k] & NODE] += 1
        heads[edges[k] >> NODE_BITS & NODE] += 1
    start = 1
    for node in range(nodes):
        links[start - 1] = heads[node] + slack
        heads[node] = start << NODE_BITS
        start += links[start - 1] + 1
    for k in range(count):
        a, b = edges[k] & NODE, edges[k] >> NODE_BITS & NODE
        tag = k << NUMBER_SHIFT | (edges[k] >> NODE_BITS & BIN)
        links[(heads[a] >> NODE_BITS) + (heads[a] & NODE)] = tag | b
        heads[a] += 1
        links[(heads[b] >> NODE_BITS) + (heads[b] & NODE)] = tag | a
        heads[b] += 1


@inline
def around(net: Net, node: int) -> tuple[Ints, int]:
    """A node's links, and how many they are."""
    head = net.heads[node]
    return net.links.items + (head >> NODE_BITS), head & NODE


@inline
def prefetch_links(net: Net, node: int) -> None:
    links, degree = around(net, node)
    prefetch(links + -1)
    prefetch(links + min(degree, 7))
    prefetch(links + degree)


@inline
def links_between(net: Net, node: int, other: int) -> int:
    links, degree = around(net, node)
    count = 0
    for j in range(degree):
        count += links[j] & NODE == other
    return count


@inline
def find(net: Net, node: int, other: int) -> Ints:
    """The node's word for its link to the other, which must exist."""
    links, degree = around(net, node)
    place = 0
    for j in range(degree):
        place = j if links[j] & NODE == other else place
    return links + place


@inline
def detach(net: Net, node: int, other: int) -> None:
    links, degree = around(net, node)
    find(net, node, other)[0] = links[degree - 1]
    net.heads[node] -= 1


@inline
def attach(s: Run, node: int, link: int) -> None:
    net, store = s.net, s.net.links
    start, degree = net.heads[node] >> NODE_BITS, net.heads[node] & NODE
    if degree == store.items[start - 1]:  # full: move to the end, with twice the room
        room = 2 * degree + 2
        if not reserve(s, store, store.size + 1 + room):
            return
        store.items[store.size] = room
        for j in range(degree):
            store.items[store.size + 1 + j] = store.items[start + j]
        start = store.size + 1
        store.size = start + room
    store.items[start + degree] = link
    net.heads[node] = start << NODE_BITS | (degree + 1)
