"""The filter's likelihood over scaled parameters. Each value has its own random numbers, whoever works it out."""

import math
from collections.abc import Sequence
from contextlib import closing

import numpy as np
from scipy import special

from sojourn.engine import cluster
from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.space import Space
from sojourn.inference.stochastic.filtering import Filter
from sojourn.model.errors import RunError

PILOT, FEWEST_PARTICLES, MOST_PARTICLES = 500, 100, 100_000
REPLICATES = 10
CHEAP = 1e5  # events of a filter: fewer save next to no time
MOST_EVENTS = 3e8  # of a filter whose particles are not given
BATCH = 4  # filters between two looks at a time limit


def values_of(sieve: Filter, task: tuple[Array, int, Sequence[int]], workers: int | None = 1) -> Array:
    """A run that cannot go on, as with a negative rate, makes its parameters impossible."""
    values, particles, seeds = task
    try:
        return sieve.likelihoods(values, particles, seeds, workers)
    except RunError:
        if len(seeds) == 1:
            return np.array([-np.inf])
        return np.concatenate([values_of(sieve, (x[None], particles, [y])) for x, y in zip(values, seeds, strict=True)])


class Noisy:
    """`particles` is the number in use, which `tune` sets unless it is `given`."""

    def __init__(
        self,
        experiment: Experiment,
        space: Space,
        leap: float | None,
        given: int | None,
        generator: np.random.Generator,
        workers: int | None,
    ) -> None:
        self.experiment, self.space, self.leap, self.given = experiment, space, leap, given
        self.generator, self.workers, self.particles = generator, workers, given or PILOT
        self.recipe = experiment, space.names, leap
        self.filter, self.spread = Filter(*self.recipe), math.inf

    def with_leap(self, leap: float) -> "Noisy":
        other = Noisy(self.experiment, self.space, leap, self.given, self.generator, self.workers)
        other.particles, other.spread = self.particles, self.spread
        return other

    def seeds(self, count: int) -> list[int]:
        return [*map(int, self.generator.integers(2**62, size=count))]

    def __call__(self, points: Array, particles: int | None = None) -> Array:
        """Those that a time limit leaves out are -inf, but for the first few."""
        values, seeds, found = self.space.values(points), self.seeds(len(points)), np.full(len(points), -np.inf)
        chosen, timed = cluster.current(), deadline.seconds_left() is not None
        size = math.ceil(len(points) / chosen.slots) if chosen else BATCH if timed else len(points)
        parts = [slice(k, k + size) for k in range(0, len(points), max(size, 1))]
        tasks = ((values[x], particles or self.particles, seeds[x]) for x in parts)
        own = (values_of(self.filter, x, self.workers) for x in tasks)
        with closing(chosen.map(Filter, self.recipe, values_of, tasks) if chosen else own) as answers:
            for part, answer in zip(parts, answers, strict=True):
                found[part] = answer
                if deadline.passed():
                    break
        return found

    def estimate(self, point: Array, particles: int | None = None) -> tuple[float, float]:
        """The logarithm of the mean of some filters' likelihoods, and its standard error by the jackknife."""
        count = BATCH if deadline.passed() else REPLICATES
        with deadline.within(None):
            found = self(np.tile(point, (count, 1)), particles)
        mean = float(special.logsumexp(found) - math.log(count))
        if np.isfinite(found).sum() < 2:
            return mean, math.inf
        others = special.logsumexp(np.where(np.eye(count), -np.inf, found), axis=1)
        return mean, float(others.std() * math.sqrt(count - 1))

    def tune(self, point: Array, wanted: float) -> None:
        """So many particles that the log-likelihood has about this standard deviation here. `spread` is what it has."""
        try:
            events = self.filter.run(self.space.values(point), FEWEST_PARTICLES, 0, workers=1).events / FEWEST_PARTICLES
        except RunError:
            events = 1.0
        most = int(np.clip(MOST_EVENTS / (events + 1), PILOT, MOST_PARTICLES))
        for _ in range(5):
            found = self(np.tile(point, (REPLICATES, 1)))
            self.spread = float(found.std(ddof=1)) if np.isfinite(found).all() else math.inf
            if self.given or deadline.passed():
                return
            growth = min((self.spread / wanted) ** 2, 8)
            count = int(min(max(self.particles * growth, CHEAP / (events + 1), FEWEST_PARTICLES), most))
            if count < 2 * self.particles and self.spread < math.inf:
                self.spread, self.particles = self.spread * math.sqrt(self.particles / count), count
                return
            if count == self.particles:
                return
            self.particles = count
