"""Observed durations, and how well a distribution matches them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.inference.durations.signed import Curve, Signed

Array = NDArray[np.float64]

BETWEEN_DATES = "dates"
ROUNDINGS = {
    "nearest": (-0.5, 0.5),
    BETWEEN_DATES: (-0.5, 0.5),
    "down": (0.0, 1.0),
    "up": (-1.0, 0.0),
    "none": (0.0, 0.0),
}
"""From a recorded value to the ends of the interval in which the duration lay.

Between two dates, that interval is also shifted by up to half a day either way, with the hour at which the stay began.
"""
_NODES = 32  # of Gauss and Legendre's rule over the day
_LEAST_SEEN = 1e-9  # the chance of being listed, below which rounding spoils a density's ratio to it
MOST_EXTREMES = 20  # at each end, that thinning keeps as they are


def _shifts() -> tuple[Array, Array]:
    """The shifts and their weights. They crowd towards the lowest, where a survival function may be steep."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    root = (nodes + 1) / 2
    return root**2 - 0.5, weights * root


_SHIFTS, _WEIGHTS = _shifts()


def _shifted(duration: Curve, ages: Array) -> Array:
    """The log survival function at each age, by shift."""
    shifted = np.maximum(ages[:, None] + _SHIFTS, -np.inf if isinstance(duration, Signed) else 0)
    return duration.log_survival(shifted.ravel()).reshape(shifted.shape)


class Moments(NamedTuple):
    """Of the values themselves, with n as the divisor. The normal's kurtosis is 3."""

    mean: float
    sd: float
    skewness: float
    kurtosis: float


@dataclass(frozen=True, eq=False)
class Sample:
    """`counts[k]` stays were recorded as `values[k]`, and ended from `low[k]` to `high[k]`, which may be infinite.

    If the list is truncated, `windows` holds the rising limits past which a stay is missing, and how many had each.
    """

    values: Array
    counts: Array
    low: Array
    high: Array
    rounding: str
    windows: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, values: Array, counts: Array, censored: NDArray[np.bool_], rounding: str) -> "Sample":
        """Equal rows are merged. They rise by value, and at one value the censored come last."""
        rows, places = np.unique(np.column_stack([values, censored])[counts > 0], axis=0, return_inverse=True)
        at, going_on = rows[:, 0].copy(), rows[:, 1] > 0
        low, high = (np.maximum(at + shift, -np.inf if at[0] < 0 else 0) for shift in ROUNDINGS[rounding])
        high[(high == 0) & (at[0] >= 0)] = at[at > 0].min(initial=math.inf) / 2  # no stay takes no time
        merged = np.bincount(places.ravel(), counts[counts > 0]).astype(float)
        return cls(at, merged, np.where(going_on, at, low), np.where(going_on, np.inf, high), rounding)

    def truncated(self, windows: Array, counts: Array) -> "Sample":
        """Each of these is the most that could have been recorded for that many stays."""
        limits, places = np.unique(windows[counts > 0] + ROUNDINGS[self.rounding][1], return_inverse=True)
        return replace(self, windows=(limits, np.bincount(places, counts[counts > 0]).astype(float)))

    @property
    def signed(self) -> bool:
        return bool(self.values[0] < 0)

    @property
    def origin(self) -> float:
        """0, or for signed values a point so far below them that no fit reaches it."""
        return float(self.values[0] - 3 * np.ptp(self.values) - 1) if self.signed else 0.0

    @cached_property
    def ended(self) -> NDArray[np.bool_]:
        return np.isfinite(self.high)

    @cached_property
    def exact(self) -> NDArray[np.bool_]:
        return np.asarray(self.low == self.high)

    @cached_property
    def middles(self) -> Array:
        """The values, less the bias of rounding up or down."""
        middles = self.values + sum(ROUNDINGS[self.rounding]) / 2
        return np.where(self.ended, middles if self.signed else np.maximum(middles, 0), self.values)

    @cached_property
    def moments(self) -> Moments:
        mean = float(np.average(self.middles, weights=self.counts))
        unit, spread = (1.0, self.middles - mean) if self.signed else (mean, self.middles / mean - 1)
        second, third, fourth = (float(np.average(spread**k, weights=self.counts)) for k in (2, 3, 4))
        return Moments(mean, unit * math.sqrt(second), third / second**1.5, fourth / second**2)

    @cached_property
    def left(self) -> Array:
        """The share still going on at first, and after each value that ended a stay (Kaplan and Meier, 1958)."""
        at_risk = np.cumsum(self.counts[::-1])[::-1]
        return np.cumprod([1.0, *(1 - self.counts / at_risk)[self.ended]])

    def ended_by(self, duration: Curve, limits: Array) -> Array:
        """The chance that a stay is recorded as ended by each limit."""
        if self.rounding == BETWEEN_DATES:
            return -np.expm1(_shifted(duration, limits)) @ _WEIGHTS
        return -np.expm1(duration.log_survival(limits))

    def log_likelihood(self, duration: Curve) -> float:
        """A truncated stay counts given that it ended in its window (Lagakos and others, Biometrika 75, 1988)."""
        total = self._between_dates(duration) if self.rounding == BETWEEN_DATES else self._within_ends(duration)
        if self.windows is None or total == -math.inf:
            return total
        seen = self.ended_by(duration, self.windows[0])
        return (
            total - float(self.windows[1] @ np.log(seen)) if seen.min() > _LEAST_SEEN * self.exact.any() else -math.inf
        )

    def listed(self, duration: Curve, ages: Array) -> Array:
        """The share of a truncated list that is recorded as ended by each age."""
        assert self.windows
        (limits, counts), total = self.windows, self.counts.sum()
        places = np.searchsorted(limits, ages)
        factors = np.append(np.cumsum((counts / self.ended_by(duration, limits))[::-1])[::-1], 0)[places] / total
        return np.asarray(factors * self.ended_by(duration, ages) + np.append(0, np.cumsum(counts))[places] / total)

    def _within_ends(self, duration: Curve) -> float:
        exact, spans = self.exact, ~self.exact
        before = duration.log_survival(self.low[spans])
        after = np.full(len(before), -np.inf)
        after[self.ended[spans]] = duration.log_survival(self.high[spans & self.ended])
        with np.errstate(all="ignore"):
            total = self.counts[spans] @ (before + np.log(-np.expm1(after - before)))
            total += self.counts[exact] @ duration.log_density(self.low[exact])
        return -math.inf if math.isnan(total) else float(total)

    def _between_dates(self, duration: Curve) -> float:
        """A stay that begins at a uniform hour ends k dates later with probability ∫ S(k - 1 + u) - S(k + u) du."""
        before = _shifted(duration, self.values - 0.5 * self.ended)
        after = np.where(self.ended[:, None], _shifted(duration, self.values + 0.5), -np.inf)
        top = before.max(axis=1, keepdims=True)  # factored out, so that a far tail does not underflow
        with np.errstate(all="ignore"):
            chances = np.where(before > -np.inf, -np.exp(before - top) * np.expm1(after - before), 0)
            total = self.counts @ (top[:, 0] + np.log(chances @ _WEIGHTS))
        return -math.inf if math.isnan(total) else float(total)

    def squares(self, duration: Curve) -> float:
        """The sum of squares on the distribution function, with a term for each distinct value that ended a stay.

        An interval is matched at its upper end, and an exact value at the middle of its step.
        """
        seen = np.where(self.exact[self.ended], (self.left[:-1] + self.left[1:]) / 2, self.left[1:])
        ends = self.high[self.ended]
        fitted = 1 - (self.listed(duration, ends) if self.windows else self.ended_by(duration, ends))
        return float(np.sum((fitted - seen) ** 2))

    def thinned(self, most: int) -> "Sample":
        """A quick stand-in: each run of neighbours gives its weight to its middle one. Both extremes are kept."""
        if len(self.values) <= 2 * most:
            return self
        counts = np.zeros(len(self.values))
        for rows in filter(len, map(np.flatnonzero, (self.ended, ~self.ended))):
            tail = len(rows) // most + 1
            alone = {*rows[:tail].tolist()[:MOST_EXTREMES], *rows[-tail:].tolist()[-MOST_EXTREMES:]}
            counts[[*alone]] = self.counts[[*alone]]
            for run in filter(len, np.array_split(np.setdiff1d(rows, [*alone]), most)):
                counts[run[len(run) // 2]] = self.counts[run].sum()
        kept = counts > 0
        return replace(self, values=self.values[kept], counts=counts[kept], low=self.low[kept], high=self.high[kept])
