"""A compartment's past inflow, and its integrals against the kernels.

Each step is a leaf of a binary tree, and each node keeps a quadrature rule for its whole span. An integral uses the
widest nodes over which the kernel is a polynomial, so its cost grows with the logarithm of the run's length at most
(the panel clustering of Hackbusch and Nowak, Numer. Math. 54, 1989).
"""

import math

from sojourn.engine.ode.clocks import table
from sojourn.engine.ode.clocks.polynomials import (
    CHEBYSHEV,
    GAUSS,
    GAUSS_WEIGHTS,
    POINTS,
    POWERS,
    TERMS,
    TRANSFORM,
    powers,
)
from sojourn.engine.ode.clocks.store import Pool, append, last_not_above, reserve, row
from sojourn.engine.ode.state import copy, fill
from sojourn.jit import Floats, inline, stack, unrolled

# Nodes are listed children first. SIZE counts a node with all below it. Its numbers are as at the exposure EXPOSURE.
BEGIN, END, SIZE, EXPOSURE, MASS, RULE = range(6)
INFLOW = RULE + TERMS  # of a leaf, in powers of the share of its span
NODE_SIZE = INFLOW + POWERS
# A cohort. NEXT_ATOM is the first that it has not yet met.
ENTERED, PEOPLE, EXPOSED, NEXT_ATOM, COHORT_SIZE = range(5)


@inline
def _add_point(moments: Floats, x: float, weight: float) -> None:
    a, b = weight, weight * x
    for n in range(TERMS):
        moments[n] += a
        a, b = b, 2 * x * b - a


def _set_rule(node: Floats, moments: Floats) -> None:
    for g in range(TERMS):
        node[RULE + g] = 0.0
        for n in range(TERMS):
            node[RULE + g] += TRANSFORM[n * TERMS + g] * moments[n]


def add_step(pool: Pool, begin: float, end: float, share: float) -> bool:
    """Keep the first `share` of `pool.w`, which runs from `begin` to `end`. False means no memory."""
    nodes, moments = pool.nodes, stack(Floats, TERMS)
    if not reserve(nodes, 64):
        return False
    node = append(nodes)
    node[BEGIN], node[END], node[SIZE], node[EXPOSURE], node[MASS] = begin, end, 1.0, pool.exposure, 0.0
    for power in range(POWERS):
        node[INFLOW + power] = pool.w[power] * (1.0 if share == 1 else share**power)
    fill(moments, 0.0, TERMS)
    for g in range(POINTS):
        people = GAUSS_WEIGHTS[g] * (end - begin) * powers(node + INFLOW, GAUSS[g])
        node[MASS] += abs(people)
        _add_point(moments, 2 * GAUSS[g] - 1, people)
    _set_rule(node, moments)
    while nodes.count > node[SIZE] and row(nodes, nodes.count - 1 - int(node[SIZE]))[SIZE] == node[SIZE]:
        older, younger = row(nodes, nodes.count - 1 - int(node[SIZE])), node
        node = append(nodes)
        node[BEGIN], node[END], node[SIZE] = older[BEGIN], younger[END], 2 * younger[SIZE] + 1
        node[EXPOSURE], node[MASS] = younger[EXPOSURE], 0.0
        fill(moments, 0.0, TERMS)
        _merge(node, older, moments)
        _merge(node, younger, moments)
        _set_rule(node, moments)
    _forget(pool, end)
    return True


def _forget(pool: Pool, t: float) -> None:
    """Once half the nodes lie past the end of the kernels, drop those. Children come first, so they are the first."""
    nodes, oldest = pool.nodes, 1.001 * row(pool.pieces, pool.pieces.count - 1)[table.END]
    gone = nodes.count // 2
    if gone and row(nodes, gone - 1)[END] < t - oldest:
        nodes.count -= gone
        copy(nodes.data, row(nodes, gone), nodes.count * nodes.width)


def _merge(parent: Floats, child: Floats, moments: Floats) -> None:
    kept, span = math.exp(child[EXPOSURE] - parent[EXPOSURE]), parent[END] - parent[BEGIN]
    parent[MASS] += kept * child[MASS]
    for g in range(TERMS):
        offset = child[BEGIN] - parent[BEGIN] + (child[END] - child[BEGIN]) * (CHEBYSHEV[g] + 1) / 2
        _add_point(moments, 2 * offset / span - 1, kept * child[RULE + g])


def _over_node(node: Floats, young: Floats, old: Floats, kernel: int, t: float) -> float:
    result, half = 0.0, (node[END] - node[BEGIN]) / 2
    for g in unrolled(TERMS):  # written out, the recurrences run side by side
        age = t - node[END] + half * (1 - CHEBYSHEV[g])
        result += node[RULE + g] * table.value_in(young if age < young[table.END] else old, kernel, age)
    return result


def _over_leaf(leaf: Floats, piece: Floats, kernel: int, t: float) -> float:
    # Distances are taken from the leaf's end, since a leaf may be far shorter than its age can resolve.
    youngest, span = t - leaf[END], leaf[END] - leaf[BEGIN]
    low, high = max(piece[table.BEGIN] - youngest, 0.0), min(piece[table.END] - youngest, span)
    result = 0.0
    if not high > low:
        return 0.0
    for g in unrolled(POINTS):
        back = low + GAUSS[g] * (high - low)
        inflow = powers(leaf + INFLOW, 1 - back / span)
        result += GAUSS_WEIGHTS[g] * inflow * table.value_in(piece, kernel, youngest + back)
    return result * (high - low)


def _reaches(pool: Pool, kernel: int, first: int, oldest: float, least: float) -> bool:
    """Whether a kernel may pass `least` anywhere from the piece `first` to the age `oldest`."""
    for j in range(first, pool.pieces.count):
        c = table.kernel_of(row(pool.pieces, j), kernel)
        if row(pool.pieces, j)[table.BEGIN] >= oldest or not c[table.LATER_BOUND] > least:
            break
        if c[table.BOUND] > least:
            return True
    return False


def _spread(pool: Pool, kernel: int, t: float, known: float, slight: float) -> float:
    """The integral over the steps. A node is passed over if it adds under `slight` of the sum and `known`."""
    nodes, pieces = pool.nodes, pool.pieces
    result, k, first = 0.0, nodes.count - 1, 0
    while k >= 0:
        node = row(nodes, k)
        while first < pieces.count and row(pieces, first)[table.END] <= t - node[END]:
            first += 1
        if first == pieces.count:
            break
        young, kept = row(pieces, first), math.exp(node[EXPOSURE] - pool.exposure)
        old = row(pieces, min(first + 1, pieces.count - 1))
        span, oldest = node[END] - node[BEGIN], t - node[BEGIN]
        resolved = oldest <= young[table.END] or (
            young[table.EDGE] == table.SMOOTH
            and oldest <= old[table.END]
            and span <= min(young[table.END] - young[table.BEGIN], old[table.END] - old[table.BEGIN])
        )
        least = slight * (result + known) / (kept * node[MASS])  # kernel that matters
        if not _reaches(pool, kernel, first, oldest, least):
            k -= int(node[SIZE])
        elif resolved:
            result += kept * _over_node(node, young, old, kernel, t)
            k -= int(node[SIZE])
        else:
            for j in range(first, pieces.count if node[SIZE] == 1 else 0):
                if row(pieces, j)[table.BEGIN] >= oldest:
                    break
                if table.kernel_of(row(pieces, j), kernel)[table.BOUND] > least:
                    result += kept * _over_leaf(node, row(pieces, j), kernel, t)
            k -= 1
    return result


def _inflow_near(pool: Pool, time: float, nudge: float) -> float:
    """`w` on the step that holds `time + nudge`; zero outside them."""
    k = pool.nodes.count - 1
    while k >= 0:
        node = row(pool.nodes, k)
        if node[BEGIN] > time + nudge:
            k -= int(node[SIZE])
        elif node[SIZE] > 1:
            k -= 1
        else:
            share = min(max((time - node[BEGIN]) / (node[END] - node[BEGIN]), 0.0), 1.0)
            return math.exp(node[EXPOSURE] - pool.exposure) * powers(node + INFLOW, share)
    return 0.0


def integral(pool: Pool, kernel: int, now: float, t: float, nudge: float, known: float, slight: float) -> float:
    """What those who entered up to `now` give to a kernel's integral at time `t`, at the present exposure.

    `known` is a size that the result cannot be far below. The sign of `nudge` picks the side of a jump at `t`.
    """
    result = 0.0
    for k in range(pool.cohorts.count):
        cohort = row(pool.cohorts, k)
        people = cohort[PEOPLE] * math.exp(cohort[EXPOSED] - pool.exposure)
        result += people * table.value_near(pool, kernel, t - cohort[ENTERED], nudge)
    if kernel < pool.clocks:
        for k in range(last_not_above(pool.atoms, t - now) + 1, pool.atoms.count):
            atom = row(pool.atoms, k)
            result += atom[1 + kernel] * _inflow_near(pool, t - atom[0], nudge)
    return result + _spread(pool, kernel, t, result + known, slight)
