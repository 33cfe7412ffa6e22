"""Whether an approximation in age can have missed a growing oscillation.

Polynomials follow only so many waves within a duration, and two approximations agree on the slow roots while both lack
the fast ones. So the error in each clock's response to a wave is fed back through the rest of the model. If it returns
weaker at every frequency, no root can lie on the wrong side of the imaginary axis: this is the small-gain theorem
(Zames, IEEE Trans. Automat. Control 11, 1966), here on a grid of frequencies.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from sojourn.longrun.clocks import Ages, Complexes, transforms
from sojourn.longrun.linear import Linearisation, Local
from sojourn.longrun.tape import Array

RESOLVED = 0.9  # a gain below this leaves room for the gaps in the grid
UNSEEN = 1e-4  # an error below this is left to the comparison of roots
PER_DECADE = 30
CELLS_AT_ONCE = 2_000_000


def missed_gain(linear: Linearisation, local: Local, roots: Complexes, held: Collection[str] = ()) -> float:
    """The largest factor by which the error returns. `roots` are the eigenvalues of `local`."""
    roots = roots[np.isfinite(roots)]
    if local.exact or not local.defined or not any(inflow for inflow, _ in local.loads) or not len(roots):
        return 0.0
    slowest = min(1 / ages.edges[-1] for _, ages, _ in local.ages if not ages.exact)
    fastest = 10 * max(abs(roots).max(), slowest)
    count = int(PER_DECADE * min(np.log10(fastest / slowest), 12))
    resonant = roots.imag[roots.imag > 5 * abs(roots.real)]
    waves: Any = 1j * np.union1d(np.geomspace(slowest, fastest, count), resonant)
    with np.errstate(all="ignore"):
        pairs = [(ages, hazard) for (_, ages, _), (_, hazard) in zip(local.ages, local.loads, strict=True)]
        responses = [ages.response(np.append(0, waves) + hazard) for ages, hazard in pairs]
        errors = [_errors(ages, waves + hazard, x[1:]) for (ages, hazard), x in zip(pairs, responses, strict=True)]
        # Empty compartments can only fill, and the fastest way to do so is a real root (Perron and Frobenius).
        errors = [error * (inflow > 0) for error, (inflow, _) in zip(errors, local.loads, strict=True)]
        doubted = np.flatnonzero(np.hstack(errors).any(axis=1))
        parts = np.array_split(doubted, 1 + len(doubted) * len(linear.place) ** 2 // CELLS_AT_ONCE)
        gains = [
            _gain(linear, local, waves[k], [x[np.append(0, k + 1)] for x in responses], [x[k] for x in errors], held)
            for k in parts
            if len(k)
        ]
    return max(gains, default=0.0)


def _errors(ages: Ages, at: Complexes, response: Complexes) -> Array:
    """By frequency and clock. Each takes the worst of its neighbours, as a transform may pass through 0."""
    if ages.exact:
        return np.zeros((len(at), 1))
    exact, noise = transforms(ages, at)
    errors = abs(response[:, 1:] - exact)
    errors = np.pad(np.where(errors > UNSEEN + 4 * noise, errors, 0), ((1, 1), (0, 0)))
    return np.asarray(np.max([errors[:-2], errors[1:-1], errors[2:]], axis=0))


def _gain(
    linear: Linearisation,
    local: Local,
    waves: Complexes,
    responses: list[Complexes],
    errors: list[Array],
    held: Collection[str],
) -> float:
    """Each response has its value at rest in its first row."""
    place, free, count = linear.place, [linear.place[key] for key in linear.free], len(linear.clocked)
    size, wave = len(place), waves[:, None]
    matrix = np.tile(np.eye(size, dtype=complex), (len(waves), 1, 1))
    moving = np.array([key not in held for key in linear.free], bool)[:, None]
    matrix[:, free] -= moving * local.jacobian[: len(free)] / wave[:, None]
    for key, weights in linear.dependent.items():
        for other, weight in weights.items():
            matrix[:, place[key], place[other]] -= float(weight)
    drives, pushes, owners = np.zeros((len(waves), count, size), complex), [], []
    for c, (clocked, response, (inflow, hazard)) in enumerate(zip(linear.clocked, responses, local.loads, strict=True)):
        by_inflow, by_hazard = local.jacobian[len(free) + 2 * c : len(free) + 2 * c + 2]
        rows = [place[key] for key in (clocked.name, *clocked.fluxes)]
        drives[:, c] = by_inflow + inflow / wave * by_hazard
        matrix[:, rows] -= response[1:, :, None] * drives[:, c, None]
        matrix[:, rows] += (inflow * response[0] / wave)[:, :, None] * by_hazard
        for row in rows[1:]:
            push = np.zeros((len(waves), size), complex)
            push[:, row], push[:, rows[0]] = 1, -1 / (waves + hazard)  # who has not left is still inside
            pushes.append(push)
            owners.append(c)
    try:
        returned = abs(drives @ np.linalg.solve(matrix, np.stack(pushes, axis=2))) * np.hstack(errors)[:, None]
        return float(abs(np.linalg.eigvals(np.nan_to_num(returned @ np.eye(count)[owners], posinf=1e100))).max())
    except np.linalg.LinAlgError:
        return np.inf
