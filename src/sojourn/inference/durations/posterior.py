"""A weighted sample of a density in a box of a few dimensions.

The method is adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert, Scand. J. Stat. 39, 2012), on
scrambled Sobol points. It needs no derivatives, so a mode may lie on a border or at the edge of a cliff.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sojourn.analysis.sobol.points import draws

Array = NDArray[np.float64]

ROUND, MOST_ROUNDS = 512, 16  # points, and how many such
ENOUGH, FEWEST = 1200, 200  # effective points: at which to stop, and below which there is no answer
_FREEDOM = 4  # of the proposals, whose tails must be heavier than the density's
_FEWEST_TO_ADAPT = 40  # effective points; with fewer, the weights are flattened
_STEPS = 2.0 ** np.arange(-24, 3)  # among which the first width is sought


@dataclass(frozen=True, eq=False)
class Weighted:
    """`values` has a row for each point. The weights add up to 1."""

    values: Array
    weights: Array

    def interval(self, column: int) -> tuple[float, float]:
        """The central 95%."""
        order = np.argsort(self.values[:, column])
        low, high = self.values[order[np.searchsorted(np.cumsum(self.weights[order]), [0.025, 0.975])], column]
        return float(low), float(high)

    def resampled(self, count: int, generator: np.random.Generator) -> Array:
        """Rows of equal weight, in random order, by systematic resampling."""
        places = np.searchsorted(np.cumsum(self.weights)[:-1], (np.arange(count) + generator.random()) / count)
        return np.asarray(self.values[generator.permutation(places)])


def _normalised(logs: Array) -> tuple[Array, float]:
    """The weights, and their effective number."""
    weights = special.softmax(logs)
    return weights, 1 / float(weights @ weights)


def _widths(log_density: Callable[[Array], float], mode: Array) -> Array:
    """Along each axis, about how far the logarithm takes to fall by 1 on its gentler side."""
    top, found = log_density(mode), []
    for axis in np.eye(len(mode)):
        holding = (h for h in _STEPS[::-1] if max(log_density(mode + s * h * axis) for s in (-1, 1)) > top - 1)
        found.append(next(holding, _STEPS[0]))
    return np.array(found)


def sampled(
    evaluate: Callable[[Array], tuple[float, Sequence[float]]], mode: Array, generator: np.random.Generator
) -> Weighted | None:
    """`evaluate` gives the log density at a point, and the values to keep. None if too few points carry the weight."""
    size = len(mode)
    sequence = draws([lambda share: special.stdtrit(_FREEDOM, share)] * size, ROUND * MOST_ROUNDS, generator)
    proposals: list[tuple[Array, Any]] = [(mode, np.diag(_widths(lambda x: evaluate(x)[0], mode)))]
    points, logs, values = np.empty((0, size)), list[float](), list[Sequence[float]]()
    for standard in np.split(next(sequence), MOST_ROUNDS):
        centre, root = proposals[-1]
        for point in centre + standard @ root.T:
            log, kept = evaluate(point)
            if log > -math.inf:
                points = np.vstack([points, point])
                logs.append(log)
                values.append(kept)
        if len(points) < 2 * _FEWEST_TO_ADAPT:
            proposals.append((centre, root / 3))
            continue
        ratios = np.array(logs) - special.logsumexp([_log_proposal(points, *x) for x in proposals], axis=0)
        weights, effective = _normalised(ratios)
        if effective >= ENOUGH:
            break
        flattened, power = weights, 1.0
        while 1 / (flattened @ flattened) < _FEWEST_TO_ADAPT:
            flattened = _normalised((power := 0.7 * power) * ratios)[0]
        spread = np.atleast_2d(np.cov(points.T, aweights=flattened, ddof=0))
        proposals.append((flattened @ points, np.linalg.cholesky(spread + 1e-10 * np.diag(np.diag(spread)))))
    if len(points) < FEWEST or effective < FEWEST:
        return None
    return Weighted(np.array(values), weights)


def _log_proposal(points: Array, centre: Array, root: Array) -> Array:
    """Of independent Student variables under a linear map, but for a constant."""
    standard = np.linalg.solve(root, (points - centre).T)
    return np.asarray(-(_FREEDOM + 1) / 2 * np.log1p(standard**2 / _FREEDOM).sum(axis=0) - np.log(np.diag(root)).sum())
