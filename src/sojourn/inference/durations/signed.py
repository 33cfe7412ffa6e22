"""A distribution that is not cut off at 0, for intervals that may be negative."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.engine.distributions import Duration

Array = NDArray[np.float64]

PLACES = frozenset({"mean", "low", "high"})  # the arguments that move with a distribution
SIGNED = frozenset({"Pearson", "Uniform"})  # those that keep their shape as they do
_FAR = 1e4  # standard deviations, beyond which a tail with a fourth moment holds under 1e-16 times its kurtosis


class Signed:
    """It is a `Duration` far from 0, seen from there."""

    cut = 0.0

    def __init__(self, family: str, **arguments: float) -> None:
        self._by = by = _FAR * arguments["sd"] - arguments["mean"] if "sd" in arguments else -arguments["low"]
        self._far = far = Duration.of(family, **{key: x + by * (key in PLACES) for key, x in arguments.items()})
        self.mean, self.sd = arguments.get("mean", far.mean - by), arguments.get("sd", far.sd)
        self.support, self.end_powers = (far.support[0] - by, far.support[1] - by), far.end_powers

    def log_survival(self, age: ArrayLike) -> Array:
        return self._far.log_survival(np.maximum(np.add(age, self._by), 0))

    def log_density(self, age: ArrayLike) -> Array:
        moved = np.add(age, self._by)
        return np.where(moved < 0, -np.inf, self._far.log_density(np.maximum(moved, 0)))

    def survival(self, age: ArrayLike) -> Array:
        return np.exp(self.log_survival(age))

    def density(self, age: ArrayLike) -> Array:
        return np.exp(self.log_density(age))

    def age_at(self, share: ArrayLike) -> Array:
        return self._far.age_at(share) - self._by


Curve = Duration | Signed
