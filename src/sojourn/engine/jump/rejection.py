"""The rejection method for large models (RSSA: Thanh, Priami and Zunino, J. Chem. Phys. 141, 2014).

Each propensity has bounds that hold while its operands stay in their intervals. Candidates come at the sum of the
upper bounds, are drawn from a sum tree, and are accepted with the chance of the propensity over its upper bound. This
is thinning, so the process stays exact. The propensity itself is needed only for a draw between its two bounds.

The time is one more operand, whose interval reaches to `State.horizon` (Thanh and Priami, J. Chem. Phys. 143, 2015).
"""

import math

from sojourn.engine.jump.intervals import (
    check_count,
    count_bounds,
    enqueue,
    exact,
    formula_bounds,
    interval,
    move,
    moves_with_time,
    narrow_operands,
    node_bounds,
    propagate,
)
from sojourn.engine.jump.state import (
    BOUND_SLACK,
    TIME,
    UNBOUNDED,
    WRONG_RATE,
    Graph,
    Run,
    is_shortest,
    last_instant,
    window_limit,
)
from sojourn.jit import inline

MOST_WASTED = 64  # rejections beyond the acceptances, after which bounds are made closer


def recount(s: Run) -> None:
    """For when any count may have changed: at the start, and after pulses."""
    g = s.graph
    for k in range(g.total_count):
        total = 0.0
        for j in range(g.first_member[k], g.first_member[k + 1]):
            total += s.x[g.members[j]]
        s.x[g.first_total + k] = total
    s.state.bounded = False


def note_event(s: Run, route: int) -> None:
    g = s.graph
    for k in range(g.first_change[route], g.first_change[route + 1]):
        s.x[g.changed[k]] += g.steps[k]
        check_count(s, g.changed[k])


def total_bound(s: Run, t: float) -> float:
    """Bring the bounds up to date. Gives the sum of the upper ones, which holds until the horizon or an event."""
    g, state = s.graph, s.state
    for slot in range(g.first_latch, g.first_latch + g.latch_count):
        check_count(s, slot)
    if not state.bounded:
        _bound_all(s, t)
    elif t >= state.horizon:
        state.horizon_width *= 2
        _open_window(s, t)
    elif state.wasted > MOST_WASTED:
        _tighten(s, t)
    propagate(s)
    while g.stale_count > 0 and s.fault == 0:
        g.stale_count -= 1
        node = g.stale_channels[g.stale_count]
        g.queued[node] = 0
        low, high = formula_bounds(s, node)
        if (low >= 0) & (high < math.inf):
            _set_bounds(g, node, low, high)
        else:
            _resolve(s, node, t)
    return g.tree[1]


def _bound_all(s: Run, t: float) -> None:
    g = s.graph
    for node in range(g.node_count):
        own = interval(g, node)
        own.low = own.high = own.exact_moves = 0.0
    _open_window(s, t)
    g.head = g.tail = g.stale_count = 0
    for node in range(TIME + 1, g.node_count):
        own, g.queued[node] = interval(g, node), 0
        if node < g.first_node:
            own.low, own.high = count_bounds(s, node)
        elif node < g.first_channel:
            own.low, own.high = node_bounds(s, node)
        else:
            enqueue(g, node)
    s.state.bounded = True


def _open_window(s: Run, t: float) -> None:
    """In the shortest window the time stands still: at its end if it starts at 0, where a hazard may be infinite."""
    state = s.state
    state.wasted = 0
    if not s.graph.any_timed:
        state.horizon = math.inf
        return
    state.horizon = min(t + state.horizon_width, s.stop_times[state.stop], window_limit(s))
    state.horizon = max(state.horizon, math.nextafter(t, math.inf))
    first, last = min(t, s.until), last_instant(s, t, state.horizon)
    if is_shortest(t, state.horizon):
        first = last = last if t == 0 else first
    move(s.graph, TIME, first, last, False)


def _halve_window(s: Run, t: float) -> None:
    s.state.horizon_width = (s.state.horizon - t) / 2
    _open_window(s, t)


def _tighten(s: Run, t: float) -> None:
    """Bounds can be far apart, as beside a threshold or a spike. Make those of the last rejection closer."""
    g, node = s.graph, s.state.rejected
    s.state.wasted = 0
    propagate(s)
    narrow_operands(s, node)
    low, high = formula_bounds(s, node)
    if moves_with_time(g, node) and not 2 * low >= high:
        _halve_window(s, t)
    enqueue(g, node)


def _resolve(s: Run, node: int, t: float) -> None:
    """Its bounds do not show the propensity to be finite and not negative. If it is, find bounds that can be used."""
    g = s.graph
    narrow_operands(s, node)
    now, timed = exact(s, node, t), moves_with_time(g, node)
    if not 0 <= now < math.inf and (t > 0 or not timed):
        s.fault, s.culprit = WRONG_RATE, node - g.first_channel
    elif not timed:
        _set_bounds(g, node, now, now)
    else:
        low, high = formula_bounds(s, node)
        # A propensity that turns negative has no events to show it, so the window must stop short of that.
        if 0 <= high < math.inf and now >= 0 and exact(s, node, math.inf) >= 0:
            _set_bounds(g, node, low if low > 0 else 0.0, high)
        else:
            _halve_window(s, t)
            propagate(s)
            enqueue(g, node)


@inline
def _set_bounds(g: Graph, node: int, low: float, high: float) -> None:
    """Each sum in the tree is made afresh from its two parts, so no rounding builds up."""
    own, tree, place = interval(g, node), g.tree, g.leaves + node - g.first_channel
    own.low, own.high = low, high
    tree[place] = high
    while place > 1:
        high += tree[place ^ 1]
        place >>= 1
        tree[place] = high


def accepted_channel(s: Run, pick: float) -> int:
    """The channel that a point below the total bound falls on, or `s.channels` if the candidate is rejected."""
    g, state, place = s.graph, s.state, 1
    tree, leaves = g.tree, g.leaves
    while place < leaves:
        left = tree[2 * place]
        right = pick >= left
        pick -= left * right
        place = 2 * place + right
    channel = min(place - leaves, s.channels - 1)  # rounding may lead to a leaf past the last
    node = g.first_channel + channel
    own = interval(g, node)
    if pick >= own.low:
        propensity = exact(s, node, s.x[TIME])
        if not propensity >= 0:
            s.fault, s.culprit = WRONG_RATE, channel
        elif moves_with_time(g, node) and propensity > own.high * BOUND_SLACK:
            s.fault = UNBOUNDED
        if not pick < propensity:
            state.wasted, state.rejected = state.wasted + 1, node
            state.steps -= 1  # the limit is on events
            return s.channels
    state.wasted = max(state.wasted - 1, 0)
    return channel
