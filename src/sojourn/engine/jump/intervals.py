"""Keeps each node of the dependency graph within an interval, and tells its readers only when that must move.

A count has a fluctuation interval around it, as in Thanh, Priami and Zunino (J. Chem. Phys. 141, 2014). Here each long
sum has one too, so that a change which is small beside the sum goes no further. Bounds that are NaN say that the value
may be undefined somewhere within the intervals of the operands.
"""

import math

from sojourn.engine.jump.state import (
    INTERVAL_WORDS,
    SUM,
    TIME,
    Functions,
    Graph,
    Interval,
    Run,
    functions_at,
)
from sojourn.jit import inline, view

# Half the width of an interval. Wider ones move less often, and have more candidates rejected. These were measured.
COUNT_MARGIN = 1 / 8  # of the count
ROOT_MARGIN = 1 / 2  # of its square root, if that is less
SUM_MARGIN = 1 / 32  # of the sum
EXACT_MOVES = 16  # for which a node that was narrowed gets no margin


@inline
def interval(g: Graph, node: int) -> Interval:
    return view(Interval, g.intervals + node * INTERVAL_WORDS)


@inline
def _functions(g: Graph, node: int) -> Functions:
    return functions_at(g.functions, g.formulas[node])


@inline
def moves_with_time(g: Graph, node: int) -> bool:
    return g.timed[node] != 0 and interval(g, TIME).low < interval(g, TIME).high


def _evaluate(s: Run, node: int, t: float) -> float:
    g, x, value = s.graph, s.x, 0.0
    first, last, first_node = g.first_operand[node], g.first_operand[node + 1], g.first_node
    operands, weights = g.operands, g.weights
    if g.formulas[node] == SUM:
        for k in range(first, last):
            operand = operands[k]
            value += weights[k] * (x[operand] if operand < first_node else _operand(s, operand, t))
        return value
    for k in range(first, last):  # all of them first, since each may use `arguments`
        if operands[k] >= first_node:
            g.values[operands[k]] = _operand(s, operands[k], t)
    arguments = g.arguments
    arguments[0] = t
    for k in range(first, last):
        value = weights[k] * (x[operands[k]] if operands[k] < first_node else g.values[operands[k]])
        arguments[2 * (k - first) + 2] = arguments[2 * (k - first) + 3] = value
    _functions(g, node).value(x, arguments)
    return arguments[0]


@inline
def _operand(s: Run, node: int, t: float) -> float:
    g = s.graph
    if interval(g, node).low == interval(g, node).high:
        return interval(g, node).low
    if g.evaluated[node] != g.visit:
        g.values[node], g.evaluated[node] = _evaluate(s, node, t), g.visit
    return g.values[node]


@inline
def exact(s: Run, node: int, t: float) -> float:
    """A node's value in the present state. The time is taken as the nearest within its interval."""
    g = s.graph
    g.visit += 1
    return _evaluate(s, node, min(max(t, interval(g, TIME).low), interval(g, TIME).high))


@inline
def formula_bounds(s: Run, node: int) -> tuple[float, float]:
    g, arguments = s.graph, s.graph.arguments
    first, points = g.first_operand[node], not moves_with_time(g, node)
    arguments[0], arguments[1] = interval(g, TIME).low, interval(g, TIME).high
    for k in range(first, g.first_operand[node + 1]):
        operand, place = interval(g, g.operands[k]), 2 * (k - first) + 2
        arguments[place], arguments[place + 1] = g.weights[k] * operand.low, g.weights[k] * operand.high
        points = points & (operand.low == operand.high)
    if points:
        _functions(g, node).value(s.x, arguments)
        return arguments[0], arguments[0]
    _functions(g, node).bounds(s.x, arguments)
    return arguments[0], arguments[1]


@inline
def _margin(own: Interval, usual: float) -> float:
    own.exact_moves = max(own.exact_moves - 1, 0.0)
    return 0.0 if own.exact_moves > 0 else usual


@inline
def count_bounds(s: Run, slot: int) -> tuple[float, float]:
    """A count that is small has no margin, so one that is 0 has no candidates and no other is taken for 0."""
    count = s.x[slot]
    margin = float(int(min(count * _margin(interval(s.graph, slot), COUNT_MARGIN), ROOT_MARGIN * math.sqrt(count))))
    return count - margin, count + margin


def node_bounds(s: Run, node: int) -> tuple[float, float]:
    """A sum is added up afresh, so the rounding of its running bounds never outlasts a change of its size."""
    g = s.graph
    if g.formulas[node] != SUM:
        return formula_bounds(s, node)
    own, low, high = interval(g, node), 0.0, 0.0
    for k in range(g.first_operand[node], g.first_operand[node + 1]):
        operand, weight = interval(g, g.operands[k]), g.weights[k]
        low += weight * (operand.low if weight > 0 else operand.high)
        high += weight * (operand.high if weight > 0 else operand.low)
    own.terms_low, own.terms_high = low, high
    margin = _margin(own, SUM_MARGIN)
    if margin == 0:
        return low, high
    return low - margin * abs(low), high + margin * abs(high)


@inline
def enqueue(g: Graph, node: int) -> None:
    if g.queued[node]:
        return
    g.queued[node] = 1
    if node >= g.first_channel:
        g.stale_channels[g.stale_count] = node
        g.stale_count += 1
    else:
        g.queue[g.tail] = node
        g.tail = g.tail + 1 if g.tail < g.node_count else 0


def move(g: Graph, node: int, low: float, high: float, narrowing: bool) -> None:
    """Set a node's interval, and enqueue the readers whose own may no longer hold. After `narrowing`, all still do."""
    own = interval(g, node)
    if low == own.low and high == own.high:
        return
    low_step, high_step = low - own.low, high - own.high
    own.low, own.high = low, high
    readers, weights, formulas = g.readers, g.reader_weights, g.formulas
    for k in range(g.first_reader[node], g.first_reader[node + 1]):
        reader, weight = readers[k], weights[k]
        if formulas[reader] == SUM:
            other = interval(g, reader)
            other.terms_low += weight * (low_step if weight > 0 else high_step)
            other.terms_high += weight * (high_step if weight > 0 else low_step)
            if (other.low <= other.terms_low) & (other.terms_high <= other.high):
                continue
        if not narrowing:
            enqueue(g, reader)


@inline
def check_count(s: Run, slot: int) -> None:
    own = interval(s.graph, slot)
    if (s.x[slot] < own.low) | (s.x[slot] > own.high):
        low, high = count_bounds(s, slot)
        move(s.graph, slot, low, high, False)


@inline
def propagate(s: Run) -> None:
    """Make every interval hold again, but for those of the propensities, which are left in `stale_channels`."""
    g = s.graph
    while g.head != g.tail:
        node = g.queue[g.head]
        g.head = g.head + 1 if g.head < g.node_count else 0
        g.queued[node] = 0
        low, high = node_bounds(s, node)
        move(g, node, low, high, False)


def narrow_operands(s: Run, node: int) -> None:
    """Take the margins from all that a node reads, so that only the time leaves its value open."""
    s.graph.narrowing += 1
    _narrow_operands(s, node)


def _narrow_operands(s: Run, reader: int) -> None:
    g = s.graph
    for k in range(g.first_operand[reader], g.first_operand[reader + 1]):
        node = g.operands[k]
        own = interval(g, node)
        if own.low == own.high or g.narrowed[node] == g.narrowing:
            continue
        g.narrowed[node], own.exact_moves = g.narrowing, EXACT_MOVES
        _narrow_operands(s, node)
        if moves_with_time(g, node):
            low, high = node_bounds(s, node)
        else:
            low = high = s.x[node] if node < g.first_node else exact(s, node, s.x[TIME])
            own.terms_low = own.terms_high = low
        move(g, node, low, high, True)
