"""The regions into which the curves cut a plane of two parameters, and the equilibria of each."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sojourn.longrun.bifurcations.explore import DenseExplorer
from sojourn.longrun.bifurcations.result import Bifurcations
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.classify import classify
from sojourn.longrun.equilibria.proof import Found
from sojourn.longrun.tape import Array

CELLS = 500  # along each side
NARROWEST = 1.5  # cells from the middle of a region to its edge
MOST_REGIONS, SAMPLES = 16, 5

Census = tuple[tuple[str | None, str, int], ...]  # how many equilibria there are of each kind and stability


@dataclass(frozen=True)
class Region:
    """`middle` and `room`, its distance from the edge, are in shares of the sides. `cells` is by row and column."""

    census: Census
    cells: NDArray[np.bool_]
    middle: tuple[float, float]
    room: float


def regions(result: Bifurcations, to_square: Callable[[Array], Array], back: Callable[[Array], Array]) -> list[Region]:
    """The two functions lead from rows of the parameters to the unit square, and back.

    A curve may be missing or end early, so a region is kept only if points far apart in it have the same equilibria.
    """
    if not isinstance(result._system, DenseSystem):
        return []
    explorer, free = DenseExplorer(result._system, result._ranges, {}), np.ones((CELLS, CELLS), bool)
    for branch in result.branches:
        _cut(free, to_square(np.column_stack([branch[key] for key in result._ranges])))
    numbers, count = ndimage.label(ndimage.binary_erosion(free, border_value=1))
    depth = ndimage.distance_transform_edt(np.pad(numbers > 0, 1))[1:-1, 1:-1]
    # The cells under a curve go to the nearest region.
    filled = numbers[tuple(ndimage.distance_transform_edt(numbers == 0, return_distances=False, return_indices=True))]
    rooms = np.asarray(ndimage.maximum(depth, numbers, range(1, count + 1)))
    found = []
    for k in (k for k in np.argsort(-rooms)[:MOST_REGIONS] if rooms[k] >= NARROWEST):
        samples = _spread(np.where(numbers == k + 1, depth, 0))
        census, *others = {_census(explorer, values) for values in back(samples)}
        if census is not None and not others:
            found.append(Region(census, filled == k + 1, (samples[0, 0], samples[0, 1]), rooms[k] / CELLS))
    return sorted(found, key=lambda region: region.middle)


def _cut(free: NDArray[np.bool_], points: Array) -> None:
    points = np.clip(points[np.isfinite(points).all(axis=1)], 0, 1) * CELLS
    along = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    places = np.linspace(0, along[-1], int(2 * along[-1]) + 2)
    x, y = (np.minimum(np.interp(places, along, side), CELLS - 1).astype(int) for side in points.T)
    free[y, x] = False


def _spread(depth: Array) -> Array:
    """The deepest cell, then each time the one furthest from those so far, in the unit square."""
    cells = np.argwhere(depth >= min(depth.max(), 3))
    deepest = np.argwhere(depth >= depth.max() - 0.5)
    picked = [deepest[len(deepest) // 2]]
    for _ in range(SAMPLES - 1):
        picked.append(cells[np.argmax(np.min([np.hypot(*(cells - x).T) for x in picked], axis=0))])
    return np.asarray((np.array(picked)[:, ::-1] + 0.5) / CELLS)


def _census(explorer: DenseExplorer, values: Array) -> Census | None:
    with np.errstate(all="ignore"):
        found = explorer.equilibria(values.tolist())
        listed = [classify(explorer.system, Found(np.append(x.state, values)), []) for x in found]
    if any(x.continuum for x in found) or any(x.stability not in ("stable", "unstable") for x in listed):
        return None
    counts = Counter((x.kind, str(x.stability)) for x in listed)
    return tuple(sorted(((*key, count) for key, count in counts.items()), key=str))
