"""The top of a noisy log-likelihood, by regression around it (Box and Wilson, J. R. Statist. Soc. B 13, 1951).

Iterated filtering gets near the maximum, and this finds it and the curvature there.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline, standing
from sojourn.inference.stochastic.noisy import Noisy

FIRST_SD, WIDEST = 0.1, 1.5  # on a parameter's scale
FEWEST_POINTS, POINTS_EACH = 16, 2  # of a round; for each coefficient
MOST_ROUNDS = 14
MEAN_DROP, DEEPEST = 1.0, 12.0  # of the log-likelihood: that of a round's points, and past which all count alike
SETTLED = 0.1  # what may be left to gain, for each parameter


@dataclass(frozen=True, eq=False)
class Peak:
    """`root` times its transpose is the inverse of the curvature."""

    point: Array
    root: Array
    settled: bool


def _regressed(moves: Array, heights: Array, reach: float) -> tuple[Array, Array]:
    """The gradient and minus the Hessian at 0. Cubes take up the skew, and far points count for little."""
    size = moves.shape[1]
    first, second = np.array([*itertools.combinations_with_replacement(range(size), 2)]).T
    terms = np.column_stack([np.ones(len(moves)), moves, moves[:, first] * moves[:, second], moves**3])
    roots = np.exp(-(moves**2).mean(axis=1) / (16 * reach**2))
    # What the points leave open, as at an end of a range, stays as it was taken to be.
    expected = np.concatenate([np.zeros(1 + size), -0.5 * (first == second), np.zeros(size)])
    firmness = np.diag(np.concatenate([[0], np.full(size + len(first), 0.3), np.full(size, 3.0)]))
    system = np.vstack([terms * roots[:, None], firmness])
    found = linalg.lstsq(system, np.append(heights * roots, firmness @ expected))[0]
    bends = np.zeros((size, size))
    bends[first, second] = found[1 + size : -size]
    return found[1 : 1 + size], -(bends + bends.T)


def _step(gradient: Array, curvature: Array, centre: Array, root: Array, noisy: Noisy, most: float) -> Array:
    """Newton's, in the parameters that no end of a range holds back."""
    inverse, space = np.linalg.inv(root), noisy.space
    pull, whole, free = inverse.T @ gradient, inverse.T @ curvature @ inverse, np.ones(len(centre), bool)
    free &= ~(((centre <= space.low) & (pull < 0)) | ((centre >= space.high) & (pull > 0)))
    move = np.zeros(len(centre))
    move[free] = np.linalg.solve(whole[np.ix_(free, free)], pull[free])
    return np.asarray(space.clipped(centre + move / max(1, np.linalg.norm(inverse @ move) / most)) - centre)


def peak(noisy: Noisy, centre: Array) -> Peak:
    size, space = len(centre), noisy.space
    count = max(FEWEST_POINTS, POINTS_EACH * (1 + 2 * size + size * (size + 1) // 2)) // 2
    reach, root, calm = np.sqrt(2 * MEAN_DROP * max(1, size / 4) / size), FIRST_SD * np.eye(size), 0
    points, heights = np.zeros((0, size)), np.zeros(0)
    for _ in range(MOST_ROUNDS):
        moves = reach * noisy.generator.standard_normal((count, size)) @ root.T
        fresh = space.clipped(centre + np.vstack([moves, -moves]))
        found = noisy(fresh)
        standing.offer(space, fresh, found)
        if deadline.passed():
            break
        points, heights = np.vstack([points, fresh]), np.append(heights, found)
        floor = found.max() - DEEPEST * max(1, size / 4)
        if not np.mean(found > floor) > 0.6:
            centre, root, calm = (fresh[np.argmax(found)] + centre) / 2 if floor > -np.inf else centre, root / 2.5, 0
            continue
        whitened = np.linalg.solve(root, (points - centre).T).T
        near = (whitened**2).mean(axis=1) < 9 * reach**2
        gradient, curvature = _regressed(whitened[near], np.maximum(heights[near], floor), reach)
        bends, directions = np.linalg.eigh(curvature)
        bends = np.clip(bends, 1 / 6, 25)
        move = _step(gradient, directions * bends @ directions.T, centre, root, noisy, 3 * reach * np.sqrt(size))
        axes, lengths, _ = np.linalg.svd(root @ directions / np.sqrt(bends))
        new = axes * np.minimum(lengths, WIDEST)
        change = abs(np.log(np.linalg.svd(np.linalg.solve(root, new), compute_uv=False))).max()
        gain = float(np.linalg.solve(root, move) @ gradient) / 2
        centre, root, calm = centre + move, new, (calm + 1) * (gain < SETTLED * size and change < 0.5)
        if calm == 2:
            return Peak(centre, root, True)
    return Peak(centre, root, bool(calm))
