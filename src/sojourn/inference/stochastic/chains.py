"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, J. R. Statist. Soc. B 72, 2010).

The filter's likelihood is unbiased, so the chains have the exact posterior for any number of particles. Proposals take
turns: a step of a random walk, and an independent draw from Student's t, both shaped by the draws of the round before.
"""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from sojourn.engine import cluster
from sojourn.engine.solver import Array
from sojourn.engine.threads import in_chunks
from sojourn.inference.fit import deadline
from sojourn.inference.fit.diagnostics import Diagnostics, diagnosed
from sojourn.inference.fit.priors import Prior
from sojourn.inference.fit.space import Space
from sojourn.inference.stochastic.filtering import Filter, Ints
from sojourn.inference.stochastic.noisy import Noisy
from sojourn.inference.stochastic.surface import Peak
from sojourn.model.errors import InputError, RunError

CHAINS, FREEDOM = 4, 4
WARM_UP, FEWEST_DRAWS, FIRST_DRAWS, MOST_DRAWS = (100, 200), 20, 500, 16_000  # of a chain
MOST_EVENTS = 3e10  # of all filters


@dataclass(frozen=True, eq=False)
class Leg:
    """A part of a chain, from a point whose log density was estimated as `height`."""

    space: Space
    point: Array
    height: float
    centre: Array
    root: Array
    length: int
    particles: int
    seed: int
    seconds: float | None


def _log_prior(prior: Prior, space: Space, points: Array) -> Array:
    with np.errstate(all="ignore"):
        found = prior.with_gradient(space.values(points))[0] + np.log(space.stretch(points)).sum(axis=-1)
    return np.where(((space.low <= points) & (points <= space.high)).all(axis=-1), found, -np.inf)


def walked(sieve: Filter, leg: Leg, stop: Ints | None = None) -> tuple[Array, float, int]:
    """The draws, the last height, and the events that it took."""
    space, generator, size, prior = leg.space, np.random.default_rng(leg.seed), leg.space.size, Prior(leg.space.axes)
    point, height, draws, events, inverse = leg.point, leg.height, list[Array](), 0, np.linalg.inv(leg.root)

    def log_student(x: Array) -> float:
        return float(-(FREEDOM + size) / 2 * np.log1p(np.sum((inverse @ (x - leg.centre)) ** 2) / FREEDOM))

    with deadline.within(leg.seconds):
        while len(draws) < leg.length and not (deadline.passed() or (stop is not None and stop[0])):
            move = leg.root @ generator.standard_normal(size)
            if len(draws) % 2:
                trial, odds = point + 2.4 / np.sqrt(size) * move, 0.0
            else:
                trial = leg.centre + move * np.sqrt(FREEDOM / generator.chisquare(FREEDOM))
                odds = log_student(point) - log_student(trial)
            new, seed, chance = (
                float(_log_prior(prior, space, trial)),
                int(generator.integers(2**62)),
                generator.random(),
            )
            try:
                if new > -np.inf:
                    found = sieve.run(space.values(trial), leg.particles, seed, workers=1)
                    new, events = new + found.log_likelihood, events + found.events
            except RunError:
                new = -np.inf
            if new > -np.inf and new - height + odds > np.log(chance):
                point, height = trial, new
            draws.append(point)
    return np.array(draws).reshape(-1, size), height, events


def _legs(noisy: Noisy, legs: list[Leg]) -> list[tuple[Array, float, int]]:
    if chosen := cluster.current():
        with closing(chosen.map(Filter, noisy.recipe, walked, legs)) as answers:
            return [*answers]
    found, stop = dict[int, tuple[Array, float, int]](), np.zeros(1, np.int64)

    def work(first: int, last: int) -> None:
        found.update({k: walked(noisy.filter, legs[k], stop) for k in range(first, last)})

    in_chunks(work, len(legs), stop, workers=noisy.workers, label="chains")
    return [found[k] for k in range(len(legs))]


def sample(noisy: Noisy, peak: Peak) -> tuple[Array, Diagnostics] | None:
    """The values by chain, draw and parameter. The chains double in length until they agree, or the work is spent.

    None if the time limit leaves too few draws to say anything.
    """
    space, size, centre, root = noisy.space, noisy.space.size, peak.point, peak.root
    near = space.clipped(centre + 1.5 * noisy.generator.standard_normal((10 * CHAINS, size)) @ root.T)
    candidates = np.vstack([near, centre, space.first])
    possible = candidates[_log_prior(Prior(space.axes), space, candidates) > -np.inf]
    if not len(possible):
        remedy = "Check that the priors allow the values that fit the data, and that their arguments stay valid."
        raise InputError("E902", "the priors give no weight to any point near the likelihood's optimum", remedy)
    points, heights, spent = np.resize(possible, (CHAINS, size)), [-np.inf] * CHAINS, 0
    kept, lengths, found = np.zeros((CHAINS, 0, size)), [*WARM_UP, FIRST_DRAWS], None
    while not deadline.passed():
        length, left = lengths.pop(0) if lengths else kept.shape[1], deadline.seconds_left()
        common = centre, root, length, noisy.particles
        legs = [
            Leg(space, point, height, *common, seed, left and left / CHAINS)
            for point, height, seed in zip(points, heights, noisy.seeds(CHAINS), strict=True)
        ]
        parts, heights, events = map(list, zip(*_legs(noisy, legs), strict=True))
        draws, spent = np.array([x[: min(map(len, parts))] for x in parts]), spent + sum(events)
        if not draws.shape[1]:
            break
        points = draws[:, -1]
        if lengths:
            late = draws[:, draws.shape[1] // 3 :].reshape(-1, size)
            seen = np.cov(late, rowvar=False).reshape(size, size)
            centre, root = late.mean(axis=0), np.linalg.cholesky(0.85 * seen + 0.15 * root @ root.T)
            continue
        kept = np.concatenate([kept, draws], axis=1)
        if kept.shape[1] >= FEWEST_DRAWS:
            found = space.values(kept), diagnosed(space.values(kept))
            if found[1].ample or 2 * kept.shape[1] > MOST_DRAWS or 2 * spent > MOST_EVENTS:
                break
    return found
