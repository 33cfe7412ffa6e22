"""The log density of the posterior, and its gradient, over coordinates that have no bounds."""

import numpy as np
from scipy import special

from sojourn.engine.solver import Array
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.priors import Prior

RTOL = 1e-8


class Density:
    """Each `free` coordinate is the logit of a point's place in its range. The density is -inf where there is none."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.space = likelihood, likelihood.space
        self.prior = Prior(self.space.axes)
        self.width = self.space.high - self.space.low

    def points(self, free: Array) -> Array:
        return np.asarray(self.space.low + self.width * special.expit(free))

    def free(self, points: Array) -> Array:
        return np.asarray(special.logit(np.clip((points - self.space.low) / self.width, 1e-9, 1 - 1e-9)))

    def _with_prior(self, likelihood: Array, free: Array, points: Array) -> Array:
        with np.errstate(all="ignore"):
            jacobian = np.log(self.space.stretch(points)) + special.log_expit(free) + special.log_expit(-free)
            density = likelihood + self.prior.log_density(self.space.values(points)) + jacobian.sum(axis=1)
        return np.where(np.isfinite(density), density, -np.inf)

    def __call__(self, free: Array) -> Array:
        points = self.points(free)
        return self._with_prior(self.likelihood.value(points, RTOL), free, points)

    def with_gradient(self, free: Array) -> tuple[Array, Array]:
        space, points, share = self.space, self.points(free), special.expit(free)
        local = self.likelihood.local(points, RTOL, informed=False)
        of_prior = self.prior.gradient(space.values(points)) * space.stretch(points)
        by_point = local.gradient + of_prior + space.log_stretch_gradient(points)
        return self._with_prior(local.value, free, points), by_point * self.width * share * (1 - share) + 1 - 2 * share
