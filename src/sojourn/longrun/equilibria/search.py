"""Equilibria by Newton's method from many starts, for where the proof is out of reach."""

from collections.abc import Sequence

import numpy as np

from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.proof import Found, Within
from sojourn.longrun.rewriting import blocks
from sojourn.longrun.tape import TINY, Array, solve_each

STARTS = 400
STEPS = 80
BALANCED = 1e-12  # an equation's value, over the size of its terms
MOST_WORK = 4e7  # starts times the cube of the unknowns
DRIFTING_STARTS = 24  # where each state needs quadratures of its own
SAME = 1e-6  # the relative difference within which two states are one
ROUNDING = 1e-13  # of the largest rate or compartment
VANISHED = 1e-20  # of the largest compartment
LEAST = 1e-60  # size of a compartment that is not empty
GREATEST = 1e30
SINGULAR = 1e-9  # the least singular value of a scaled Jacobian on a continuum


def search(system: DenseSystem, values: Sequence[float], within: Within, starts: int = STARTS) -> list[Found]:
    n = len(system.names)
    if any(x.drifting for x in system.flows.memories):
        starts = min(starts, DRIFTING_STARTS)
    starts = max(12, min(starts, int(MOST_WORK / n**3)))
    with np.errstate(all="ignore"):
        points = _starts(system, values, within, starts)
        points = newton(system, points)
        for key, (low, high) in within.items():
            column = points[:, system.names.index(key)]
            points = points[(column >= low) & (column <= high)]
        distinct: list[Array] = []
        for point in points:
            if not any(np.allclose(point, other, rtol=SAME, atol=0) for other in distinct):
                distinct.append(point)
        found: dict[object, Found] = {}
        for k, point in enumerate(distinct):
            if not _on_continuum(system, point):
                found[k] = Found(point[:n])
            else:
                found.setdefault((point[:n][system.infected] == 0).tobytes(), Found(point[:n], continuum=True))
    return list(found.values())


def _starts(system: DenseSystem, values: Sequence[float], within: Within, count: int) -> Array:
    """Near the initial state and far from it, at every level of infection, and with each strain present or not."""
    draw, n = np.random.default_rng(0), len(system.names)
    initial = np.nan_to_num(system.initial(values))
    scale, infected = abs(initial).sum() or 1.0, system.infected
    spread = draw.uniform(0, 3, (count, 1)) * draw.uniform(-1, 0.3, (count, n))
    states = np.where(draw.random((count, 1)) < 0.5, scale / n, abs(initial) + scale / n / 10) * 10**spread
    states[:, infected] *= 10 ** draw.uniform(-6, 0.5, (count, 1))
    states[::7] *= 10 ** draw.uniform(-3, 4, (len(states[::7]), 1))
    states[:, system.signed] *= draw.choice([-1, 1], (count, int(system.signed.sum())))
    for key, (low, high) in within.items():
        states[::2, system.names.index(key)] = draw.uniform(low, high, len(states[::2]))
    states[:, ~system.signed] = abs(states[:, ~system.signed])
    points = np.hstack([states, np.tile(values, (count, 1))])
    places = np.flatnonzero(infected)
    strains = blocks(
        system.evaluate(np.append(initial * ~infected + scale / n * ~infected, values)[None])[2][0][
            np.ix_(places, places)
        ]
        != 0
    )
    for strain in strains:
        points[np.ix_(draw.random(count) < 0.15, places[strain])] = 0
    for k in (k for k, key in enumerate(system.names) if key in system.capped):
        points[draw.random(count) < 0.4, k] = 0  # Newton's method seldom lands on an emptied compartment
    points[0, :n] = initial
    points[np.ix_(np.arange(count // 12), places)] = 0
    return points


def newton(system: DenseSystem, points: Array) -> Array:
    """The equilibria that the rows lead to. Every other row follows the dynamics at first, towards a stable state."""
    n, points = len(system.names), points.copy()
    unsigned, done = ~system.signed, np.zeros(len(points), bool)
    active, follows = np.arange(len(points)), np.arange(len(points)) % 2 == 1
    for step in range(STEPS):
        values, sizes, jacobian = system.evaluate(points[active])
        x = points[active, :n]
        jacobian = np.where(np.isfinite(jacobian[:, :, :n]), jacobian[:, :, :n], 0)
        sizes = sizes + np.einsum("rij,rj->ri", abs(jacobian), abs(x))
        balanced = (abs(values) <= BALANCED * sizes).all(axis=1)
        pace = abs(np.einsum("rii->ri", jacobian)).max(axis=1)
        damping = pace * np.where(follows[active], 0.6**step, 0) + pace * ROUNDING
        if (
            step < STEPS // 2
        ):  # dividing an infected's equation by its size keeps the disease-free state from attracting
            deflated = np.outer(active % 4 == 2, system.infected & ~system.is_law) & (x > 0)
            jacobian[:, range(n), range(n)] -= np.where(deflated, values / x, 0)
        change = solve_each(damping[:, None, None] * np.diag(~system.is_law) - jacobian, values[..., None])[..., 0]
        change[(x == 0) & (values == 0) & (abs(change) < ROUNDING * abs(x).max(axis=1, keepdims=True))] = 0
        change[balanced & ~(abs(change) <= SAME * abs(x)).all(axis=1)] = 0
        moved = np.where(unsigned, np.maximum(x + change, x * 0.01), x + change)
        moved[(abs(moved) < VANISHED * abs(moved).max(axis=1, keepdims=True)) | (abs(moved) < LEAST)] = 0
        points[active, :n] = moved
        done[active[balanced]] = True
        active = active[~balanced & np.isfinite(moved).all(axis=1)]
        if not len(active):
            break
    return np.asarray(points[done & (abs(points).max(axis=1) < GREATEST)])


def _on_continuum(system: DenseSystem, point: Array) -> bool:
    """Whether a step along a null vector of the Jacobian leads to another equilibrium."""
    n = len(system.names)
    x, jacobian = point[:n], system.evaluate(point[None])[2][0, :, :n]
    weights = abs(x) + 1e-3 * (abs(x).max() or 1)
    scaled = np.where(np.isfinite(jacobian), jacobian, 0) * weights
    _, sizes, vectors = np.linalg.svd(scaled / np.maximum(abs(scaled).max(axis=1, keepdims=True), TINY))
    if sizes[-1] > SINGULAR:
        return False
    step = 1e-2 * vectors[-1] * (abs(vectors[-1]) > SINGULAR) * weights
    moved = np.tile(point, (4, 1))
    moved[:, :n] = x + np.array([[1], [1], [-1], [-1]]) * step
    moved[:, :n] = np.where(system.signed, moved[:, :n], np.maximum(moved[:, :n], 0))
    distances = np.linalg.norm((newton(system, moved)[:, :n] - x) / weights, axis=1)
    return bool(((distances > 2e-3) & (distances < 5e-2)).any())
