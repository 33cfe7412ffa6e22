"""Draws from the posterior, by emcee's ensembles with differential evolution (Foreman-Mackey and others, 2013).

Each of several independent ensembles counts as one chain, since the walkers within one are not independent.
"""

from dataclasses import dataclass

import emcee
import numpy as np
from scipy import special

from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline
from sojourn.inference.fit.density import Density
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.profile import covariance
from sojourn.inference.fit.search import Optima
from sojourn.io.progress import Progress
from sojourn.model.errors import InputError

CHAINS = 4
FEWEST_STEPS = 20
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


def _walkers(density: Density, optima: Optima, generator: np.random.Generator, count: int) -> Array:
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
    heights = density(free)
    possible = np.argsort(-heights)[: min(2 * count, int(np.isfinite(heights).sum()))]
    if not len(possible):
        remedy = "Check that the priors allow the values that fit the data, and that their arguments stay valid."
        raise InputError("E902", "the priors give no weight to any point near the likelihood's optima", remedy)
    chosen = free[np.resize(generator.permutation(possible), count)]
    return np.asarray(chosen + 1e-6 * generator.standard_normal(chosen.shape))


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


def _summarised(density: Density, walks: Array) -> tuple[Posterior, float]:
    """From the walks, by chain, step, walker and parameter. The second is their longest autocorrelation time."""
    _, steps, walkers, size = walks.shape
    lag = np.mean([emcee.autocorr.integrated_time(chain, tol=0) for chain in walks], axis=0)
    thinned = walks[:, :: max(1, steps * walkers // KEPT)]
    # Each walker's draws stay together: interleaved, they would look independent to any diagnostic.
    kept = thinned.transpose(0, 2, 1, 3).reshape(CHAINS, -1, size)
    kept_lag = np.maximum(emcee.autocorr.integrated_time(kept.transpose(1, 0, 2), tol=0), 1)
    ess = np.nan_to_num(np.minimum(walks[..., 0].size / lag, kept[..., 0].size / kept_lag))
    r_hat = np.maximum(_r_hat(kept), _r_hat(thinned.reshape(CHAINS, -1, size)))  # split by walkers, and by time
    return Posterior(density.points(kept), np.nan_to_num(r_hat, nan=np.inf), ess), float(lag.max())


def sample(likelihood: Likelihood, optima: Optima, generator: np.random.Generator) -> Posterior | None:
    """The run doubles until the chains agree and hold enough independent draws. Its first half is dropped.

    None if the time limit leaves too few steps to say anything.
    """
    density, size = Density(likelihood), likelihood.space.size
    count, best = max(32, 4 * size), optima.points[:1]
    cost = CHAINS * count * likelihood.steps(best[0])
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DEMove(gamma0=1.0), 0.1), (emcee.moves.StretchMove(), 0.1)]
    samplers, states = [], []
    for _ in range(CHAINS):
        samplers.append(emcee.EnsembleSampler(count, size, density, moves=moves, vectorize=True))
        seeded = np.random.RandomState(generator.integers(2**32)).get_state()
        with deadline.within(None):
            states.append(emcee.State(_walkers(density, optima, generator, count), random_state=seeded))
    steps = 0
    with Progress("sampler steps") as progress, np.errstate(all="ignore"):
        while True:
            target = 2 * steps or FIRST_STEPS
            runs = [
                sampler.sample(state, iterations=target - steps, skip_initial_state_check=True)
                for sampler, state in zip(samplers, states, strict=True)
            ]
            while steps < target and not deadline.passed():
                with deadline.within(None):  # a proposal that is not evaluated would count as rejected
                    states = [next(run) for run in runs]
                steps += 1
                progress.advance()
            if steps < FEWEST_STEPS:
                return None
            found, lag = _summarised(density, np.array([x.get_chain(discard=steps // 2) for x in samplers]))
            settled = found.r_hat.max() < GOOD_R_HAT and found.ess.min() > 5 * GOOD_ESS and steps > 30 * lag
            if settled or 2 * steps > min(MOST_STEPS, MOST_WORK / max(cost, 1)) or deadline.passed():
                return found
