"""Whether the leaps of a simulation are short enough, judged by halving them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.jump.batch import Sample, simulate_batch
from sojourn.engine.leap.plan import Leaps
from sojourn.model.errors import Error, Notice

Array = NDArray[np.float64]

TOLERANCE = 0.02  # of the largest mean of a column
FEWEST_RUNS = 30  # for a standard error
CHECKED_RUNS, CHECKED_SHARE = 500, 8  # that many are repeated, or one in so many if that is more
MEAN_RUNS = 16  # of those that differ in their values
SURE, POSSIBLE = 5.0, 3.0  # standard errors
VANISHED = 1.0  # a mean below which a count that is 0 in every run is right


class _Moments(NamedTuple):
    """Of each cell of the table, and then of each summary."""

    mean: Array
    variance: Array

    @staticmethod
    def of(sample: Sample, columns: int) -> "_Moments":
        spread = (sample.squares[:, :columns] / sample.count).ravel(), sample.summaries.var(axis=0)
        return _Moments(np.append(sample.mean[:, :columns], sample.summaries.mean(axis=0)), np.append(*spread))


def biases(
    leaps: Leaps, leap: float, sample: Sample, headings: Sequence[str], summaries: Sequence[str], workers: int | None
) -> Iterator[Notice]:
    """The error is of first order, so it is twice what halving changes.

    Random runs show it where they are many. Runs in which every draw is its mean show it however few those are, and
    count unless the random runs rule them out.
    """
    runs, columns, rows = sample.count, len(headings), len(sample.mean)

    def repeated(count: int, parts: int, means: bool) -> _Moments:
        plan = leaps.sample(runs, count, parts=parts, means=means)
        return _Moments.of(simulate_batch(plan, count, np.zeros(0, np.intp), workers), columns)

    with np.errstate(all="ignore"):
        found, count = _Moments.of(sample, columns), min(runs, max(CHECKED_RUNS, runs // CHECKED_SHARE))
        bias = error = np.zeros_like(found.mean)
        try:
            if runs >= FEWEST_RUNS:
                halved = repeated(count, 2, False)
                variance = np.maximum(found.variance, halved.variance)
                bias, error = 2 * (found.mean - halved.mean), 2 * np.sqrt(variance * (1 / runs + 1 / count))
        except Error as fault:
            yield Notice("W820", f"the step could not be checked: with half of it, {fault.cause}")
            return
        try:
            long, short = (repeated(min(len(leaps.values), MEAN_RUNS), parts, True).mean for parts in (1, 2))
        except Error as fault:
            long = short = found.mean
            if runs < FEWEST_RUNS:
                yield Notice("W820", f"the step could not be checked: without chance, {fault.cause}")

        def scale(*means: Array) -> Array:
            size = np.nan_to_num(np.abs(means), posinf=0).max(axis=0)
            return np.append(
                np.tile(size[: rows * columns].reshape(rows, -1).max(axis=0), rows), size[rows * columns :]
            )

        seen = np.where(abs(bias) > SURE * error, abs(bias) / scale(found.mean, found.mean - bias), 0)
        possible = (runs < FEWEST_RUNS) | (abs(bias) + POSSIBLE * error > TOLERANCE * scale(found.mean))
        possible &= (found.mean != 0) | (np.maximum(abs(long), abs(short)) > VANISHED)
        expected = np.where(possible, 2 * abs(long - short) / scale(found.mean, long, 2 * short - long), 0)
        shares = np.nan_to_num(np.where(seen > 0, seen, expected), posinf=0)
    if (worst := float(shares.max())) > TOLERANCE:
        k = int(shares.argmax())
        what = f"`{summaries[k - rows * columns]}`" if k >= rows * columns else f"`{headings[k % columns]}`"
        shorter = f"{min(leap, leaps.longest_step) * TOLERANCE / worst / 2:.1g}"
        size = f"{worst:.0%}" + " of its largest mean" * (k < rows * columns)
        yield Notice("W820", f"halving the step suggests that it biases {what} by {size}. Try --leap {shorter}")
