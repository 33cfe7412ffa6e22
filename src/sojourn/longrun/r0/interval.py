"""The generation time: from a case's infection to the infections that it causes.

With the infected linearised as x' = (F - V) x, one who is infected causes K(a) = F exp(-V a) infections at the age a.
Over many generations the types are weighed by the dominant left and right eigenvectors of the integral of K, so the
density is l K(a) r / (R0 l r) (for one type, Wallinga and Lipsitch, Proc. R. Soc. B 274, 2007).
"""

import math
from dataclasses import dataclass

import numpy as np

from sojourn.longrun.clocks import USUAL_LEVELS
from sojourn.longrun.linear import HUGE
from sojourn.longrun.r0.generation import Generation
from sojourn.longrun.stability import LARGEST
from sojourn.longrun.tape import Array
from sojourn.model.expr import total

AGREEMENT = 1e-7  # relative: with R0, between two approximations in age, and between types that tie
BINS = 160
SPREAD = 5  # standard deviations past the mean, up to which the density is given
FINEST_LEVEL = 6  # of the approximation in age, for a density, which may jump


@dataclass(frozen=True)
class GenerationTime:
    """`sd` is None if the tail is too heavy to compute it."""

    mean: float
    sd: float | None

    @staticmethod
    def of(first: float, second: float) -> "GenerationTime | None":
        """From the first two moments, each NaN if it is not known."""
        if not 0 < first < math.inf:
            return None
        variance = second - first**2
        return GenerationTime(first, math.sqrt(max(variance, 0)) if variance >= -AGREEMENT * second else None)

    @property
    def edges(self) -> Array:
        """Of the bins of its density."""
        return np.linspace(0, self.mean + SPREAD * max(self.sd or self.mean, self.mean / 20), BINS + 1)


@dataclass(frozen=True)
class _Kernel:
    """The density is `infects @ exp(-v a) @ starts`: a multiple of the identity, with a row for each type that ties."""

    infects: Array
    v: Array
    starts: Array
    exact: bool

    def moments(self) -> Array:
        x, found = np.linalg.solve(self.v, self.starts), []
        for order in (1, 2):
            x = order * np.linalg.solve(self.v, x)
            each = self.infects @ x
            same = abs(each - each[0, 0] * np.eye(len(each))).max() <= AGREEMENT * abs(each[0, 0])
            found.append(each[0, 0] if same else np.nan)
        return np.array(found)


def _kernel(generation: Generation, point: Array, r0: float, level: int) -> _Kernel | None:
    linear, entries = generation.linear, [generation.infected[k] for k in generation.entries]
    local = linear.at(point, level)
    if not local.defined or abs(local.matrix).max() > HUGE**0.5:
        return None
    gains = [total(move.flux for move in generation.new if move.target == key) for key in entries]
    f = linear.slopes(local, generation.flows.with_some_infected(gains, generation.infected))
    enters = np.column_stack([linear.entry(local, key) for key in entries])
    v = enters @ f - local.matrix
    left, gaps, right = np.linalg.svd(f @ np.linalg.solve(v, enters) / r0 - np.eye(len(entries)))
    if not (dominant := gaps <= AGREEMENT).any():
        return None
    left, right = left[:, dominant].T, right[dominant].T
    if np.linalg.svd(left @ right, compute_uv=False).min() < AGREEMENT**0.5:  # one type feeds another that ties with it
        return None
    return _Kernel(np.linalg.solve(left @ right, left @ f) / r0, v, enters @ right, local.exact)


def generation_time(generation: Generation, point: Array, r0: float) -> GenerationTime | None:
    """At a disease-free point. There is none where types tie for R0 and differ in it, or where a rate is singular."""
    if generation.capped or not 0 < r0 < math.inf:
        return None
    moments = sure = np.full(2, np.nan)
    for level in range(USUAL_LEVELS):
        try:
            with np.errstate(all="ignore"):
                if not (kernel := _kernel(generation, point, r0, level)):
                    continue
                coarse, moments = moments, kernel.moments()
        except np.linalg.LinAlgError:
            return None
        sure = np.where(kernel.exact | np.isclose(moments, coarse, AGREEMENT, 0), moments, np.nan)
        if kernel.exact or not np.isnan(sure).any():
            break
    return GenerationTime.of(*sure.tolist())


def outlasting(generation: Generation, point: Array, r0: float, edges: Array) -> Array:
    """The share of generation times that exceed each of some evenly spaced ages from 0."""
    from scipy.linalg import expm

    levels = range(FINEST_LEVEL, USUAL_LEVELS - 2, -1)
    level = next((x for x in levels if len(generation.linear.at(point, x).matrix) <= LARGEST), levels[-1])
    kernel = _kernel(generation, point, r0, level)
    assert kernel
    ahead, step = np.linalg.solve(kernel.v.T, kernel.infects[0]), expm(-kernel.v * edges[1])
    x, found = kernel.starts[:, 0], []
    for _ in edges:
        found.append(ahead @ x)
        x = step @ x
    return np.array(found)
