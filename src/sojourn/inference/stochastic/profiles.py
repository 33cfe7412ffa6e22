"""Profile intervals that allow for Monte Carlo error (Ionides and others, J. R. Soc. Interface 14, 2017).

The other parameters follow a ridge, which starts as the quadratic's and is bent by the slopes across it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline
from sojourn.inference.fit.profile import Z
from sojourn.inference.stochastic.noisy import Noisy
from sojourn.inference.stochastic.surface import Peak

POINTS, PAIRS_EACH = 30, 10  # of a profile; across its ridge, for each other parameter
FIRST_REACH = 2.8  # standard errors
DEEPEST, DEEP_ENOUGH = 10.0, 4.5  # drops: past the first the range is cut back to the second
SPAN = 0.75
MOST_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Profile:
    """`ends` are on the parameter's scale. `best` is the whole point at the top, which lies `rise` above the peak's."""

    ends: Array
    open: tuple[bool, bool]
    doubtful: bool
    best: Array
    rise: float


def _quadratic(x: Array, y: Array, centre: float) -> tuple[Array, Array]:
    """The coefficients of the local regression about a centre, and their covariance."""
    reach = np.sort(abs(x - centre))[int(SPAN * len(x))] * (1 + 1e-9)
    roots = np.maximum(1 - (abs(x - centre) / reach) ** 3, 0) ** 1.5
    terms = np.vander(x - centre, 3, increasing=True)
    hat = linalg.pinv(terms * roots[:, None]) * roots
    errors = (y - terms @ (hat @ y))[roots > 0]
    return hat @ y, hat @ hat.T * (errors @ errors) / max(len(errors) - 3, 1)


def smoothed(x: Array, y: Array) -> tuple[Array, Array, float]:
    """A fine grid, the smooth profile on it, and the drop that ends a 95% interval."""
    grid = np.linspace(x[0], x[-1], 201)
    curve = np.array([_quadratic(x, y, centre)[0][0] for centre in grid])
    (_, slope, bend), spread = _quadratic(x, y, grid[np.argmax(curve)])
    if not bend < -3 * np.sqrt(spread[2, 2]):  # no clear top, so no error of its place
        return grid, curve, Z**2 / 2 + float(np.sqrt(spread[0, 0]))
    change = np.array([1, 0 if np.argmax(curve) in (0, len(grid) - 1) else -slope / bend]) / (2 * bend)
    return grid, curve, Z**2 * (0.5 - bend * float(change @ spread[1:, 1:] @ change))


def _bent(noisy: Noisy, ridge: Array, across: Array) -> tuple[Array, float]:
    """The ridge after a Newton step `across` it, which is quadratic along it, and the length of that step."""
    others, along = across.shape[1], np.linspace(-1, 1, len(ridge))
    places = np.linspace(0, len(ridge) - 1, PAIRS_EACH * (others + 1)).round().astype(int)
    moves = noisy.generator.choice([-1, 1], (len(places), others)) * min(1, 2 / np.sqrt(others))
    up, down = noisy(
        noisy.space.clipped(ridge[places] + np.array([moves, -moves]) @ across.T).reshape(-1, len(across))
    ).reshape(2, -1)
    with np.errstate(invalid="ignore"):
        rises = np.clip(np.nan_to_num(up - down), -DEEPEST, DEEPEST) / 2
    powers = np.polynomial.legendre.legvander(along, 2)
    terms = (powers[places, :, None] * moves[:, None]).reshape(len(places), -1)
    steps = powers @ np.linalg.solve(terms.T @ terms + np.eye(terms.shape[1]) / 2, terms.T @ rises).reshape(3, -1)
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    return noisy.space.clipped(ridge + steps / np.maximum(lengths / 2, 1) @ across.T), float(
        np.mean(lengths**2)
    ) / others


def profile(noisy: Noisy, peak: Peak, k: int) -> Profile | None:
    """None if the time runs out, or if too few filters get through the data."""
    space, centre, spread = noisy.space, peak.point, peak.root @ peak.root.T
    direction, limits = spread[k] / spread[k, k], np.array([space.low[k], space.high[k]])
    across = peak.root @ linalg.null_space(peak.root[k : k + 1])
    across[k], reach = 0, FIRST_REACH * np.sqrt(spread[k, k]) * np.array([-1, 1])
    before, offsets, found = np.zeros(1), np.zeros((1, len(centre))), None
    for _ in range(MOST_ROUNDS):
        first, last = np.clip(centre[k] + reach, *limits)
        x = np.linspace(first, last, POINTS)
        line = centre + np.outer(x - centre[k], direction)
        ridge = space.clipped(line + np.column_stack([np.interp(x, before, y) for y in offsets.T]))
        for _ in range(3 * bool(across.size)):
            ridge, step = _bent(noisy, ridge, across)
            if step < 0.5:
                break
        before, offsets, heights = x, ridge - line, noisy(ridge)
        if deadline.passed():
            return None
        good = heights > heights.max() - 2 * DEEPEST
        if good.sum() < POINTS / 2:
            reach /= 2
            continue
        grid, curve, drop = smoothed(x[good], heights[good])
        top, inside = curve.max(), np.flatnonzero(curve > curve.max() - drop)
        unclosed = np.array([inside[0] == 0, inside[-1] == len(grid) - 1])
        at_limit, steep = grid[[0, -1]] == limits, (top - curve[[0, -1]] > DEEPEST) | ~good[[0, -1]]
        ends = np.array(
            [_crossing(grid, curve, top - drop, inside[0], -1), _crossing(grid, curve, top - drop, inside[-1], 1)]
        )
        best = np.array([np.interp(grid[np.argmax(curve)], x, y) for y in ridge.T])
        opened = bool(unclosed[0] and at_limit[0]), bool(unclosed[1] and at_limit[1])
        found = Profile(ends, opened, bool((unclosed & ~at_limit).any()), best, top - np.interp(centre[k], grid, curve))
        if not (found.doubtful or steep.any()):
            break
        kept = grid[curve > top - max(DEEP_ENOUGH, 2 * drop)][[0, -1]] - centre[k]
        reach = np.where(steep, kept, np.where(unclosed, 2.2, 1) * reach)
    return found


def _crossing(grid: Array, curve: Array, level: float, last: int, side: int) -> float:
    if not 0 <= last + side < len(grid):
        return float(grid[last])
    return float(np.interp(level, curve[[last + side, last]], grid[[last + side, last]]))
