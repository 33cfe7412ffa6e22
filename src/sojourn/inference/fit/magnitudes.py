"""The search across orders of magnitude.

A range that reaches 0, or has no end, does not say how large its parameter is: `beta in [0, 0.1]` may be 1e-9. So the
likelihood is scanned along each such parameter by half decades, and the search is repeated on a scale that suits.
"""

import math
from dataclasses import replace

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.predictor import ROUGH_RTOL
from sojourn.inference.fit.profile import covariance
from sojourn.inference.fit.search import SAME, SCREENED, Optima, most_starts, search
from sojourn.inference.fit.space import START_REACH, Axis, Space

DECADES_DOWN, DECADES_UP = 20, 12
MOST_MOVES = 8  # of the scan's centre
RESOLVED = 30  # the starts see values down to an axis's unit over this
NEAR_BEST = 2.0, 0.1  # a log-likelihood within this, plus this share of it, is as good as the best of a scan


def _magnitudes(axis: Axis) -> Array:
    """The values to scan; none if the starts cover all the magnitudes that the axis has."""
    if axis.linear or (axis.low > 0 and axis.high < math.inf):
        return np.zeros(0)
    sizes = (axis.unit or axis.value) * 10 ** np.arange(-DECADES_DOWN, DECADES_UP + 0.1, 0.5)
    values = np.concatenate([-sizes, sizes])
    return np.asarray(values[(axis.low < values) & (values < axis.high)])


def _distance(axis: Axis, values: Array) -> Array:
    """In decades from what the starts cover."""
    size = axis.unit or axis.value
    low = size / (RESOLVED if axis.unit else math.exp(START_REACH))
    high = np.where(np.where(values > 0, axis.high, -axis.low) < math.inf, math.inf, size * math.exp(START_REACH))
    with np.errstate(divide="ignore"):
        return np.asarray(np.maximum(np.log10(np.maximum(low / abs(values), abs(values) / high)), 0))


def _centred(axis: Axis, value: float, size: float) -> Axis:
    return replace(axis, value=value, unit=size if axis.unit else 0.0)


def _scanned(likelihood: Likelihood, centre: Array, scans: dict[int, Array]) -> list[Axis]:
    """Move `centre` to the best of its scans until none is better. Each axis then gets the mildest scale that suits."""
    space, owners = likelihood.space, np.concatenate([np.full(len(scan), k) for k, scan in scans.items()])
    for _ in range(MOST_MOVES):
        trials = np.tile(centre, (1 + len(owners), 1))
        trials[np.arange(1, len(trials)), owners] = np.concatenate([*scans.values()])
        heights = likelihood.value(space.scaled(trials), ROUGH_RTOL)
        if not heights.max() > heights[0] + 1:
            break
        centre = trials[np.argmax(heights)]
    axes = [replace(axis, value=x) for axis, x in zip(space.axes, centre.tolist(), strict=True)]
    far = False
    for k, scan in scans.items():
        values, along = np.append(trials[0, k], scan), np.append(heights[0], heights[1:][owners == k])
        good = values[(along >= along.max() - NEAR_BEST[0] - NEAR_BEST[1] * abs(along.max())) & (values != 0)]
        if len(good) and along.max() > -np.inf:
            distances = _distance(space.axes[k], good)
            value = float(good[np.argmin(distances)])
            axes[k] = _centred(axes[k], value, abs(value)) if distances.min() > 0 else replace(axes[k], value=value)
            far |= bool(distances.min() > 0)
    return axes if far else []


def _resolved(likelihood: Likelihood, optima: Optima) -> list[Axis]:
    """Axes on which the optimum and its uncertainty are not lost in the linear part near 0; none if they are not."""
    space, best = likelihood.space, optima.points[0]
    sizes = np.maximum(abs(best), np.sqrt(np.diag(covariance(optima.curvature[0]))))
    lost = [
        bool(axis.unit and not axis.linear and size < 1 / RESOLVED)
        for axis, size in zip(space.axes, sizes, strict=True)
    ]
    found = zip(space.axes, space.values(best).tolist(), sizes.tolist(), lost, strict=True)
    axes = [_centred(axis, value, size * axis.unit if small else axis.unit) for axis, value, size, small in found]
    return axes if any(lost) else []


def search_magnitudes(
    likelihood: Likelihood, generator: np.random.Generator, starts: int | None
) -> tuple[Likelihood, Optima]:
    """As `search`, with the likelihood on the scales that the optima are given in."""
    optima, space = search(likelihood, generator, starts), likelihood.space
    scans = {k: scan for k, axis in enumerate(space.axes) if len(scan := _magnitudes(axis))}
    if not scans or deadline.passed():
        return likelihood, optima
    cloud = space.values(space.spread(generator, SCREENED * (starts or most_starts(space.size))))
    for k, scan in scans.items():
        cloud[:, k] = np.where(generator.random(len(cloud)) < 0.5, generator.choice(scan, len(cloud)), cloud[:, k])
    centres = space.values(optima.points[0]), cloud[np.argmax(likelihood.value(space.scaled(cloud), ROUGH_RTOL))]
    for axes in [_scanned(likelihood, centre, scans) for centre in centres]:
        if axes and not deadline.passed():
            other = likelihood.over(Space(axes))
            found = search(other, generator, starts)
            if found.value[0] > optima.value[0] + SAME:
                likelihood, optima = other, found
    if optima.value[0] > -np.inf and (axes := _resolved(likelihood, optima)):
        before, likelihood = likelihood.space, likelihood.over(Space(axes))
        optima = optima.carried(before, likelihood.space).polished(likelihood)
    return likelihood, optima
