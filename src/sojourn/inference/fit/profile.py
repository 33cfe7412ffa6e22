"""95% intervals from the profile likelihood (Venzon and Moolgavkar, Appl. Statist. 37, 1988).

All ends are sought in step, by Newton's method on the root of twice the drop, which is close to linear.
"""

from dataclasses import dataclass

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline
from sojourn.inference.fit.likelihood import Objective
from sojourn.inference.fit.predictor import ROUGH_RTOL
from sojourn.inference.fit.search import ROUGH_GAIN, Flags, Optima, is_rugged, local_search

Z = 1.959963984540054
DROP = Z * Z / 2
MOST_ROUNDS = 40
CLOSENESS = 2e-4  # of an end, in standard errors
HIGHER = 1e-3  # than the optimum, for a point to replace it
COARSE_CLOSENESS, COARSE_HIGHER = 0.02, 0.05


@dataclass(frozen=True, eq=False)
class Profiles:
    """By end (lower, upper) and profiled parameter. An end is `open` if the drop is not reached within the range."""

    ends: Array  # the whole point at each end
    open: Flags
    doubtful: Flags  # the search for it did not converge
    inside: Array  # the points met on the way whose likelihood is within the drop
    higher: Array | None  # a point above the optimum, if one was met


def covariance(information: Array) -> Array:
    """Its inverse, but with a variance of at most 4 in any direction of the scaled parameters."""
    curvatures, directions = np.linalg.eigh(information)
    return np.asarray(directions / np.maximum(curvatures, 0.25) @ directions.T)


def profiles(likelihood: Objective, optima: Optima, which: list[int], closeness: float = CLOSENESS) -> Profiles:
    """`optima` has the best first. Each end is sought from the furthest optimum that lies within the drop."""
    space, top = likelihood.space, optima.value[0]
    higher, enough, rtol = HIGHER, closeness / 200, 1e-9
    if is_rugged(optima) and optima.gain[0] > ROUGH_GAIN:  # every profile would pass it, and start them all again
        closeness, higher, enough, rtol = COARSE_CLOSENESS, COARSE_HIGHER, ROUGH_GAIN, ROUGH_RTOL
    rivals = optima[optima.value > top - 0.9 * DROP]
    j, side = np.tile(which, 2), np.repeat([-1.0, 1.0], len(which))
    each, held = np.arange(len(j)), np.eye(space.size, dtype=bool)[j]
    limit = np.where(side < 0, -space.low[j], space.high[j])  # positions count outwards
    outward = rivals.points[:, j] * side
    outward[0] += 0.5 * np.sqrt(covariance(optima.curvature[0])[j, j])
    inner = rivals[np.argmax(outward, axis=0)]
    low, high = inner.points[each, j] * side, np.full(len(j), np.inf)
    spreads = np.array([covariance(curvature)[k, k] for curvature, k in zip(inner.curvature, j, strict=True)])
    reach = np.minimum(np.sqrt(spreads), 0.3)
    target = np.minimum(low + reach, limit)
    ends, closed, doubtful = inner.points.copy(), np.zeros(len(j), bool), np.ones(len(j), bool)
    active, inside = each, [rivals.points]
    for _ in range(MOST_ROUNDS):
        known = inner[active]
        starts = space.clipped(_predicted(known, j[active], target[active] * side[active]))
        found = local_search(
            likelihood, starts, enough=enough, most=80, rtol=rtol, held=held[active], curvature=known.curvature
        )
        if deadline.passed():
            break
        if found.value.max() > top + higher:
            return Profiles(ends, closed, doubtful, inside[0], found.points[np.argmax(found.value)])
        with np.errstate(all="ignore"):
            root = np.sqrt(2 * np.maximum(top - found.value, 0))
            slope = -found.gradient[np.arange(len(active)), j[active]] * side[active] / root
            newton = target[active] + (Z - root) / slope
        within = root < Z
        inside.append(found.points[within])
        for part, new in zip(vars(inner).values(), vars(found).values(), strict=True):
            part[active[within]] = new[within]
        # A failure far from the last good point may be the start's fault, so it is tried again from closer by.
        trusted = within | (found.gain < 1e-3) | (target[active] - low[active] < 1e-3 * reach[active])
        now, ends[active] = target[active], found.points
        high[active] = np.where(~within & trusted, now, high[active])
        stride = now - low[active]
        low[active] = np.where(within, now, low[active])
        a, b = low[active], high[active]
        closed[active] = (abs(root - Z) < closeness) | (b - a < 1e-6 * reach[active])
        done = closed[active] | (a >= limit[active])
        doubtful[active] = ~done | (closed[active] & (found.gain > 1e-2) & (found.value > -np.inf))
        furthest = np.minimum(np.where(b < np.inf, b, a + 3 * stride), limit[active])
        fallback = np.where(trusted, np.where(b < np.inf, (a + b) / 2, furthest), a + stride / 4)
        usable = trusted & (slope > 0) & (root > 0.1)  # on a flat ridge the slope is mere noise
        target[active] = np.where(usable & (a < newton) & (newton < furthest), newton, fallback)
        if not len(active := active[~done]):
            break
    shape = (2, len(which))
    return Profiles(
        ends.reshape(*shape, -1), ~closed.reshape(shape), doubtful.reshape(shape), np.concatenate(inside), None
    )


def _predicted(known: Optima, j: np.ndarray, positions: Array) -> Array:
    """Follow the ridge of the local quadratic from each known point to a new position of its parameter `j`."""
    points = known.points.copy()
    for point, curvature, k, position in zip(points, known.curvature, j, positions, strict=True):
        others = np.arange(len(point)) != k
        move = -covariance(curvature[np.ix_(others, others)]) @ curvature[others, k] * (position - point[k])
        point[others] += move / max(1.0, abs(move).max(initial=0))
        point[k] = position
    return points
