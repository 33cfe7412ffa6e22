"""Local searches from many points in step, so that each iteration is one batch of the solver. They never mix."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import cluster
from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline, iteration, standing
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.likelihood import Likelihood, Replicates
from sojourn.inference.fit.predictor import ROUGH_RTOL, RTOL
from sojourn.inference.fit.space import Space
from sojourn.io.progress import Progress

Flags = NDArray[np.bool_]

SAME = 1e-2  # optima this close in log-likelihood count as one
RESTART = 25  # iterations, after which BFGS starts again from the information
SCREENED = 8  # points are drawn for each start


@dataclass(eq=False)
class Optima:
    """By search. `gain` is how much higher the local quadratic says it could still get."""

    points: Array
    value: Array
    gradient: Array
    curvature: Array
    gain: Array

    def __getitem__(self, picked: slice | NDArray[np.intp] | Flags) -> "Optima":
        return Optima(*(part[picked] for part in vars(self).values()))

    @staticmethod
    def joined(parts: Sequence["Optima"]) -> "Optima":
        return Optima(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def best_first(self) -> "Optima":
        return self[np.argsort(-self.value, kind="stable")]

    def carried(self, old: Space, new: Space) -> "Optima":
        """On other scales of the same parameters, to first order."""
        points = new.clipped(new.scaled(old.values(self.points)))
        ratio = new.stretch(points) / old.stretch(self.points)
        curvature = self.curvature * ratio[:, :, None] * ratio[:, None, :]
        return Optima(points, self.value, self.gradient * ratio, curvature, self.gain)

    def polished(self, likelihood: Likelihood) -> "Optima":
        """With the first, and any rival that may yet pass it, taken to full accuracy."""
        rivals = (self.value + np.minimum(self.gain, 10) > self.value[0] - 1) & (self.gain > 1e-3)
        picked = np.array([0, *np.flatnonzero(rivals[1:])[:4] + 1])
        others = np.setdiff1d(np.arange(len(self.value)), picked)
        return Optima.joined([local_search(likelihood, self.points[picked]).best_first(), self[others]])


def local_search(
    likelihood: Likelihood,
    points: Array,
    *,
    enough: float = 1e-9,
    most: int = 300,
    rtol: float = RTOL,
    held: Flags | None = None,
    data: Replicates | None = None,
) -> Optima:
    """Each search ends when less than `enough` is left to gain, when no step helps, or after `most` iterations."""
    if data is None and not likelihood.penalty.any() and deadline.passed():  # derivatives would cost many runs more
        flat = np.zeros((*points.shape, points.shape[1]))
        return Optima(points.copy(), likelihood.value(points, rtol), flat[:, 0], flat, np.full(len(points), np.inf))
    first = likelihood.local(points, rtol, data)
    state = Optima(
        points.copy(),
        first.value,
        np.ascontiguousarray(first.gradient),
        first.information,
        np.full(len(points), np.inf),
    )
    (runs, size), space, (reduce, propose, judge) = points.shape, likelihood.space, iteration.kernels()
    active, trial = np.flatnonzero(first.value > -np.inf).astype(np.int64), np.empty((runs, size))
    reduced, stale, count = np.empty((runs, size, size)), np.empty(runs, np.int64), len(active)
    searches = iteration.Searches(
        **vars(state),
        size=size,
        low=space.low,
        high=space.high,
        enough=enough,
        rtol=rtol,
        held=np.zeros((runs, size), np.int64) if held is None else np.ascontiguousarray(held, np.int64),
        damping=np.full(runs, iteration.FIRST_DAMPING),
        active=active,
        trial=trial,
        reduced=reduced,
        stale=stale,
        work=np.empty(3 * size),
    )
    with np.errstate(all="ignore"), Progress("search", None) as progress:
        for number in range(1, most + 2):
            reduce(searches, count)
            count = propose(searches, count, *map(np.ascontiguousarray, np.linalg.eigh(reduced[:count])))
            standing.offer(space, state.points, state.value)
            if number > most or not count or deadline.passed():
                break
            new = likelihood.local(trial[:count], rtol, data and data[active[:count]], informed=False)
            judge(searches, count, new.value, new.gradient, number % RESTART > 0)
            if len(renewed := np.flatnonzero(stale[:count])):
                state.curvature[active[renewed]] = (
                    likelihood.local(trial[renewed], ROUGH_RTOL, data and data[active[renewed]]).information
                    if likelihood.reversible
                    else new.information[renewed]
                )
            progress.advance()
    return state


def starting_points(likelihood: Likelihood, generator: np.random.Generator, count: int, given: Array) -> Array:
    """Those `given`, the best of many points over the ranges, and as many again that are merely possible."""
    drawn = likelihood.space.spread(generator, SCREENED * count)
    value = likelihood.value(drawn, ROUGH_RTOL)
    standing.offer(likelihood.space, drawn, value)
    best = np.argsort(-value, kind="stable")[: count // 2].tolist()
    order = [k for k in dict.fromkeys([*best, *range(len(drawn))]) if value[k] > -np.inf]
    return np.concatenate([given, drawn[order]])[: max(count, len(given))]


def rough_searches(likelihood: Likelihood, points: Array) -> Optima:
    """Here, or shared out over the current cluster."""
    if (chosen := cluster.current()) is None or len(points) < 2:
        return _rough(likelihood, points)
    recipe, parts = (likelihood.experiments, likelihood.space, likelihood.penalty), []
    tasks = ((share, deadline.seconds_left()) for share in np.array_split(points, min(len(points), chosen.slots)))
    with closing(chosen.map(_rebuilt, recipe, _remote, tasks)) as found, Progress("starts", len(points)) as progress:
        for part in found:
            parts.append(part)
            standing.offer(likelihood.space, part.points, part.value)
            progress.advance(len(part.value))
    deadline.passed()  # the workers may have given up
    return Optima.joined(parts)


def _rebuilt(experiments: Sequence[Experiment], space: Space, penalty: Array) -> Likelihood:
    likelihood = Likelihood(experiments, space, workers=1)
    likelihood.penalty = penalty
    return likelihood


def _remote(likelihood: Likelihood, task: tuple[Array, float | None]) -> Optima:
    points, seconds = task
    with deadline.within(seconds):
        return _rough(likelihood, points)


def _rough(likelihood: Likelihood, points: Array) -> Optima:
    return local_search(likelihood, points, enough=1e-3, most=60 + 10 * likelihood.space.size, rtol=ROUGH_RTOL)


def search(likelihood: Likelihood, generator: np.random.Generator, starts: int, given: Array | None = None) -> Optima:
    """All searches, the best first. If no second start confirms the best optimum, twice as many more are tried."""
    first = likelihood.space.first[None] if given is None else given
    found = rough_searches(likelihood, starting_points(likelihood, generator, starts, first)).best_first()
    if starts > 1 and agreeing(found) < 2 and not deadline.passed():
        more = starting_points(likelihood, generator, 2 * starts, first[:0])
        found = Optima.joined([found, rough_searches(likelihood, more)]).best_first() if len(more) else found
    return found.polished(likelihood)


def agreeing(searches: Optima) -> int:
    """How many reached the best optimum."""
    return int((searches.value > searches.value.max() - SAME).sum())
