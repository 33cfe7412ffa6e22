"""From the runs' values to indices. A run with no value is NaN.

Each estimator is a function of sums, so the bootstrap only reweighs the sums of blocks of consecutive points. A block
of Sobol points is itself evenly spread, and the blocks fill each other's gaps, so the intervals err on the wide side.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sojourn.analysis.sobol.result import Index

Array = NDArray[np.float64]

RESAMPLES = 1000
BLOCKS = 128


def resamples(generator: np.random.Generator, samples: int) -> Array:
    """How often each resample takes each block. The first row is the sample itself."""
    blocks = min(samples, BLOCKS)
    picks = generator.integers(blocks, size=(RESAMPLES, blocks)) + blocks * np.arange(RESAMPLES)[:, None]
    return np.vstack([np.ones(blocks), np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape)])


def _standardised(values: Array) -> Array:
    scaled = values / np.nanmax(abs(values))  # lest squares overflow or underflow
    return np.asarray((scaled - np.nanmean(scaled)) / np.nanstd(scaled))


def estimate(values: Array) -> tuple[float, tuple[float, float]]:
    """The first value, which is the sample's own, and the central 95% of the resamples'."""
    found = values[np.isfinite(values)]
    if not math.isfinite(values[0]):
        return math.nan, (math.nan, math.nan)
    low, high = np.quantile(found, [0.025, 0.975]).tolist()
    return float(values[0]), (low, high)


def independent(values: Array, weights: Array) -> list[Index]:
    """`values` has a row for the points A, one for B, and one for A with each column in turn taken from B.

    The estimators are those of Saltelli and others (Computer Physics Communications 181, 2010, table 2, b and f).
    """
    a, b, *mixed = _standardised(values)
    indices = []
    for ab in mixed:
        kept = ~np.isnan(a + b + ab)
        terms = np.where(kept, [kept, (a + b) / 2, (a * a + b * b) / 2, b * (ab - a), ab - a, (ab - a) ** 2 / 2], 0)
        blocks = terms.reshape(len(terms), weights.shape[1], -1).sum(axis=2)
        sums = np.einsum("tb,rb->tr", blocks, weights)  # too small a product to be worth BLAS's threads
        with np.errstate(all="ignore"):
            mean, square, product, shift, change = sums[1:] / sums[0]
            variance = square - mean * mean
            first, first_interval = estimate((product - mean * shift) / variance)
            total, total_interval = estimate(change / variance)
        indices.append(Index(first, total, first_interval, total_interval))
    return indices


def dependent(inputs: Array, values: Array, weights: tuple[Array, Array]) -> list[Index]:
    """First-order indices from two independent samples: `inputs` is sample by point by input.

    The variance of the mean given an input is that of the means in narrow classes of it (Plischke, Borgonovo and Smith,
    European Journal of Operational Research 226, 2013). Squaring a class's mean would square its noise too, so the
    means of the two samples are multiplied instead.
    """
    samples, blocks = values.shape[1], weights[0].shape[1]
    classes = max(min(int(2 * math.sqrt(samples)), samples // 16), 2)
    kept, y = ~np.isnan(values), np.nan_to_num(_standardised(values))
    block = np.arange(samples) * blocks // samples

    def summed(places: NDArray[np.intp], terms: Array) -> Array:
        """Sample by resample by class."""
        cells = [np.bincount(block * classes + places[k], terms[k], blocks * classes) for k in (0, 1)]
        return np.array([weights[k] @ cells[k].reshape(blocks, classes) for k in (0, 1)])

    indices = []
    for x in np.moveaxis(inputs, 2, 0):
        places = np.searchsorted(np.quantile(x[kept], np.arange(1, classes) / classes), x)
        counts, sums, squares = (summed(places, terms) for terms in (kept * 1.0, y, y * y))
        with np.errstate(all="ignore"):
            size = counts.sum(axis=(0, 2))
            mean = sums.sum(axis=(0, 2)) / size
            variance = squares.sum(axis=(0, 2)) / size - mean * mean
            one, other = np.nan_to_num(sums / counts - mean[:, None])
            first, interval = estimate((counts.sum(axis=0) * one * other).sum(axis=1) / size / variance)
        indices.append(Index(first, first_interval=interval))
    return indices
