"""Whether an approximation in age can have missed a growing oscillation.

Polynomials follow only so many waves within a duration, and two approximations agree on the slow roots while both lack
the fast ones. So the error in each clock's response to a wave is fed back through the rest of the model. If it returns
weaker at every frequency, no root can lie on the wrong side of the imaginary axis: this is the small-gain theorem
(Zames, IEEE Trans. Automat. Control 11, 1966), here on a grid of frequencies.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from sojourn.longrun.clocks import Complexes
from sojourn.longrun.linear import HAZARD, INFLOW, OWN_SPEEDS, SPEED, Block, Linearisation, Local
from sojourn.longrun.memories import Clocked, Weighed
from sojourn.longrun.tape import Array

RESOLVED = 0.9  # a gain below this leaves room for the gaps in the grid
UNSEEN = 1e-4  # an error below this is left to the comparison of roots
PER_DECADE = 30
CELLS_AT_ONCE = 2_000_000


def missed_gain(linear: Linearisation, local: Local, roots: Complexes, held: Collection[str] = ()) -> float:
    """The largest factor by which the error returns. `roots` are the eigenvalues of `local`."""
    roots = roots[np.isfinite(roots)]
    if local.exact or not local.defined or not any(loaded := local.loaded) or not len(roots):
        return 0.0
    slowest = min((x.levels[SPEED] or 1) / x.ages.edges[-1] for x in local.blocks if not x.ages.exact)
    fastest = 10 * max(abs(roots).max(), slowest)
    count = int(PER_DECADE * min(np.log10(fastest / slowest), 12))
    resonant = roots.imag[roots.imag > 5 * abs(roots.real)]
    waves: Any = 1j * np.union1d(np.geomspace(slowest, fastest, count), resonant)
    with np.errstate(all="ignore"):
        responses = [_response(x, np.append(0, waves)) for x in local.blocks]
        errors = [_errors(x, waves, y) * on for x, y, on in zip(local.blocks, responses, loaded, strict=True)]
        doubted = np.flatnonzero(np.hstack(errors).any(axis=1))
        parts = np.array_split(doubted, 1 + len(doubted) * len(linear.place) ** 2 // CELLS_AT_ONCE)
        gains = [
            _gain(linear, local, waves[k], [x[np.append(0, k + 1)] for x in responses], [x[k] for x in errors], held)
            for k in parts
            if len(k)
        ]
    return max(gains, default=0.0)


def _own_time(block: Block, waves: Complexes) -> Complexes:
    return np.asarray((waves + block.levels[HAZARD]) / block.levels[SPEED])


def _response(block: Block, waves: Complexes) -> Complexes:
    """Of the size and the outputs to one entry, by wave, and then by the density or the drifting clock's shift."""
    m = block.ages.response(_own_time(block, waves)) / block.levels[SPEED]
    outputs = block.outputs
    return np.asarray(np.einsum("wn,okn->wko", m, outputs.reshape(len(outputs), -1, m.shape[1])))


def _errors(block: Block, waves: Complexes, response: Complexes) -> Array:
    """By frequency and output. Each takes the worst of its neighbours, as a transform may pass through 0."""
    if block.ages.exact:
        return np.zeros((len(waves), 1))
    exact, noise = block.ages.transforms(_own_time(block, waves))
    unit = block.scales[1:] / block.levels[SPEED]
    errors = abs(response[1:, 0, 1:] / unit - exact)
    whole = abs(exact).max() if isinstance(block.memory, Weighed) else 1
    errors = np.pad(np.where(errors > UNSEEN * whole + 4 * noise, errors * unit, 0), ((1, 1), (0, 0)))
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
    place, free = linear.place, [linear.place[key] for key in linear.free]
    size, wave = len(place), waves[:, None]
    matrix = np.tile(np.eye(size, dtype=complex), (len(waves), 1, 1))
    moving = np.array([key not in held for key in linear.free], bool)[:, None]
    matrix[:, free] -= moving * local.jacobian[: len(free)] / wave[:, None]
    for key, weights in linear.dependent.items():
        for other, weight in weights.items():
            matrix[:, place[key], place[other]] -= float(weight)
    drives, pushes = [], []
    for block, response in zip(local.blocks, responses, strict=True):
        memory, levels, slopes = block.memory, block.levels, local.jacobian[block.parts]
        inflow, hazard = levels[INFLOW], levels[HAZARD]
        hasty = slopes[SPEED:] / levels[SPEED:, None]
        # On the clock's own time, more speed is less inflow and less hazard.
        by_inflow, by_hazard = slopes[INFLOW] - inflow * hasty[0], slopes[HAZARD] - hazard * hasty[0]
        lasting = inflow * (response[0] - response[1:]) / wave[:, None]
        effects = response[1:, 0, :, None] * by_inflow - lasting[:, 0, :, None] * by_hazard
        effects += np.einsum("wko,kv->wov", lasting[:, 1:], hasty[OWN_SPEEDS - SPEED :])
        rows = [place[key] for key in memory.outputs]
        matrix[:, rows] -= effects[:, 1:]
        if isinstance(memory, Clocked):
            matrix[:, place[memory.name]] -= effects[:, 0]
        for k, row in enumerate(rows):
            drive, push = by_inflow + inflow / wave * by_hazard, np.zeros((len(waves), size), complex)
            push[:, row] = 1
            if isinstance(memory, Clocked):  # who has not left is still inside
                push[:, place[memory.name]] = -levels[SPEED] / block.scales[1 + k] / (waves + hazard)
                if k in memory.drifting:
                    drive = drive - inflow * (1 + hazard / wave) * hasty[1 + memory.drifting.index(k)]
            drives.append(drive)
            pushes.append(push)
    try:
        returned = abs(np.stack(drives, axis=1) @ np.linalg.solve(matrix, np.stack(pushes, axis=2)))
        return float(abs(np.linalg.eigvals(np.nan_to_num(returned * np.hstack(errors)[:, None], posinf=1e100))).max())
    except np.linalg.LinAlgError:
        return np.inf
