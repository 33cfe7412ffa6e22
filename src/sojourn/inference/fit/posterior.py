"""Draws from the posterior, by emcee's ensembles with differential evolution (Foreman-Mackey and others, 2013).

Each of several independent ensembles counts as one chain, since the walkers within one are not independent.
"""

import math
from dataclasses import dataclass

import emcee
import numpy as np
from scipy import special

from sojourn.inference.fit.families import Array
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.profile import covariance
from sojourn.inference.fit.search import Climbs
from sojourn.inference.fit.space import Axis
from sojourn.io.progress import Progress
from sojourn.model.errors import InputError
from sojourn.model.expr import Expr

CHAINS = 4
FIRST_STEPS = 500
MOST_STEPS = 8000
MOST_WORK = 2e9  # solver steps
KEPT = 2000  # draws of each chain
GOOD_R_HAT, GOOD_ESS = 1.01, 400


@dataclass(frozen=True, eq=False)
class Posterior:
    points: Array  # by chain, draw and parameter
    r_hat: Array
    ess: Array


def require_prior(axis: Axis) -> None:
    """A parameter with a range alone is uniform over it."""
    if axis.prior is None and not axis.linear and axis.high - axis.low == math.inf:
        remedy = f"Give it one, as in `{axis.name} = 1 ~ LogNormal(mean=1, sd=0.5)`, or a range for a uniform prior."
        remedy += " An initial value takes one through a parameter, as in `I = i0`."
        raise InputError("E902", f"--bayes needs a prior for `{axis.name}`", remedy)


def log_prior(prior: Expr, x: Array) -> Array:
    """Up to a constant, within its support."""
    family, keys = prior.data
    given = dict(zip(keys, (float(argument.data) for argument in prior.args), strict=True))
    if family == "Normal":
        return -0.5 * ((x - given["mean"]) / given["sd"]) ** 2
    if family == "Uniform":
        return np.zeros_like(x)
    if family == "Beta":
        return np.asarray(special.xlogy(given["a"] - 1, x) + special.xlog1py(given["b"] - 1, -x))
    if family == "LogNormal":
        variance = given["sdlog"] ** 2 if "sdlog" in given else math.log1p((given["sd"] / given["mean"]) ** 2)
        first = given[keys[0]]
        centre = first if "meanlog" in given else math.log(first) - variance / 2 * ("mean" in given)
        return np.asarray(-((np.log(x) - centre) ** 2) / (2 * variance) - np.log(x))
    shape = (given["mean"] / given["sd"]) ** 2 if "sd" in given else given.get("shape", 1.0)
    rate = given.get("rate") or (shape / given["mean"] if "mean" in given else 1 / given["scale"])
    return np.asarray(special.xlogy(shape - 1, x) - rate * x)


class _Density:
    """Of the posterior, over coordinates in which each end of a range lies infinitely far off."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.space = likelihood, likelihood.space
        self.width = self.space.high - self.space.low

    def points(self, free: Array) -> Array:
        return np.asarray(self.space.low + self.width * special.expit(free))

    def free(self, points: Array) -> Array:
        return np.asarray(special.logit(np.clip((points - self.space.low) / self.width, 1e-9, 1 - 1e-9)))

    def __call__(self, free: Array) -> Array:
        points = self.points(free)
        values = self.space.values(points)
        with np.errstate(all="ignore"):
            stretch = np.log(self.space.slopes(points)) + special.log_expit(free) + special.log_expit(-free)
            density = self.likelihood.value(points, 1e-8) + stretch.sum(axis=1)
            for k, axis in enumerate(self.space.axes):
                density += log_prior(axis.prior, values[:, k]) if axis.prior else 0
        return np.where(np.isfinite(density), density, -np.inf)


def _walkers(density: _Density, optima: Climbs, generator: np.random.Generator, count: int) -> Array:
    """The better half of points around every optimum that is nearly as good as the best."""
    space, near = density.space, optima[optima.value > optima.value[0] - 6]
    picked = generator.integers(len(near.value), size=4 * count)
    roots = np.array([np.linalg.cholesky(covariance(x) + 1e-18 * np.eye(space.size)) for x in near.curvature])
    moves = (roots[picked] @ generator.standard_normal((len(picked), space.size, 1)))[:, :, 0]
    points = near.points[picked] + moves * generator.choice([1.0, 0.1], (len(picked), 1))
    points = np.where(
        points < space.low, 2 * space.low - points, np.where(points > space.high, 2 * space.high - points, points)
    )
    free = density.free(points) + 1e-6 * generator.standard_normal(points.shape)
    return np.asarray(free[generator.permutation(np.argsort(-density(free))[: 2 * count])[:count]])


def _r_hat(chains: Array) -> Array:
    """Split, rank-normalised and folded (Vehtari and others, Bayesian Analysis 16, 2021)."""
    half = chains.shape[1] // 2
    split = np.concatenate([chains[:, :half], chains[:, -half:]])

    def of(x: Array) -> Array:
        ranks = x.reshape(-1, x.shape[-1]).argsort(axis=0).argsort(axis=0).reshape(x.shape)
        z = special.ndtri((ranks + 0.625) / (x.shape[0] * half + 0.25))
        return np.asarray(
            np.sqrt(1 - 1 / half + z.mean(axis=1).var(axis=0, ddof=1) / z.var(axis=1, ddof=1).mean(axis=0))
        )

    return np.asarray(np.maximum(of(split), of(abs(split - np.median(split, axis=(0, 1))))))


def sample(likelihood: Likelihood, optima: Climbs, generator: np.random.Generator) -> Posterior:
    """The run doubles until the chains agree and hold enough independent draws. Its first half is dropped."""
    density, size = _Density(likelihood), likelihood.space.size
    count = max(32, 4 * size)
    best = optima.points[:1]
    cost = (
        CHAINS * count * sum(x.run(x.solver, best, x.experiment.rows, 1e-8)[1].steps[0] for x in likelihood.predictors)
    )
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DEMove(gamma0=1.0), 0.1), (emcee.moves.StretchMove(), 0.1)]
    samplers, states = [], []
    for _ in range(CHAINS):
        samplers.append(emcee.EnsembleSampler(count, size, density, moves=moves, vectorize=True))
        seeded = np.random.RandomState(generator.integers(2**32)).get_state()
        states.append(emcee.State(_walkers(density, optima, generator, count), random_state=seeded))
    steps = 0
    with Progress("sampler steps") as progress, np.errstate(all="ignore"):
        while True:
            more = steps or FIRST_STEPS
            for k, sampler in enumerate(samplers):
                for _ in sampler.sample(states[k], iterations=more, skip_initial_state_check=True):
                    progress.advance()
            states = [sampler.get_last_sample() for sampler in samplers]
            steps += more
            chains = np.array([sampler.get_chain(discard=steps // 2) for sampler in samplers])  # chain, step, walker
            lag = np.mean([emcee.autocorr.integrated_time(chain, tol=0) for chain in chains], axis=0)
            thinned = chains[:, :: max(1, chains.shape[1] * count // KEPT)].reshape(CHAINS, -1, size)
            ess = np.nan_to_num(np.minimum(chains[..., 0].size / lag, thinned[..., 0].size))
            found = Posterior(density.points(thinned), np.nan_to_num(_r_hat(thinned), nan=np.inf), ess)
            settled = found.r_hat.max() < GOOD_R_HAT and ess.min() > 5 * GOOD_ESS and steps > 30 * lag.max()
            if settled or 2 * steps > min(MOST_STEPS, MOST_WORK / max(cost, 1)):
                return found
