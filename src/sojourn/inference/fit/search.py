"""Local searches from many points in step, so that each iteration is one batch of the solver. They never mix."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import cluster
from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline, iteration, standing
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.likelihood import Likelihood, Objective, Replicates
from sojourn.inference.fit.predictor import ROUGH_RTOL, RTOL
from sojourn.inference.fit.quadratic import box_of
from sojourn.inference.fit.space import Space
from sojourn.io.progress import Progress

Flags = NDArray[np.bool_]

SAME = 1e-2  # optima this close in log-likelihood count as one
RESTART = 25  # iterations, after which BFGS starts again from the information
LOOSER = 1e3  # than a gradient may the information be, where it has runs of its own
SCREENED = 8  # points are drawn for each start
ROUGH_GAIN = 1e-3  # a start ends when less is left
LONGEST_START = 200  # iterations; only the best starts get more
ROUND, STARTS_EACH = 20, 5  # starts: at a time, and at most for each parameter
ENOUGH = 16  # starts that agree. An optimum that draws a third as many is then missed once in (4/3)^16 = 100 times
FEW = 6  # starts that agree, short of which the usual number of them has not seen enough
MOST_STEPS = 8000  # of all starts. Past this, more is gained by going on from the best than by new ones
LEADERS, HOPS = 8, 8  # searches in a round of hopping: those that go on, and new ones
WITHIN_REACH = 10.0  # of the best log-likelihood, for an unfinished search to go on
PATIENCE, MOST_HOPPING = 3, 15  # rounds: with no gain, and in all


@dataclass(eq=False)
class Optima:
    """By search. `gain` is how much higher the local quadratic says it could still get."""

    points: Array
    value: Array
    gradient: Array
    curvature: Array
    gain: Array
    steps: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))  # the trials that it took

    def __post_init__(self) -> None:
        if len(self.steps) != len(self.value):
            self.steps = np.zeros(len(self.value), np.int64)

    def __getitem__(self, picked: slice | NDArray[np.intp] | Flags) -> "Optima":
        return Optima(*(part[picked] for part in vars(self).values()))

    @staticmethod
    def at(likelihood: Objective) -> "Optima":
        """The one point of a likelihood that has no parameters."""
        none = np.zeros((1, 0))
        return Optima(none, likelihood.value(none), none, np.zeros((1, 0, 0)), np.zeros(1))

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
        return Optima(points, self.value, self.gradient * ratio, curvature, self.gain, self.steps)

    def polished(self, likelihood: Likelihood) -> "Optima":
        """With the first, and any rival that may yet pass it, taken to full accuracy."""
        rivals = (self.value + np.minimum(self.gain, WITHIN_REACH) > self.value[0] - 1) & (self.gain > ROUGH_GAIN)
        picked = np.array([0, *np.flatnonzero(rivals[1:])[:4] + 1])
        found = local_search(likelihood, self.points[picked])
        found.steps += self.steps[picked]
        return Optima.joined([found.best_first(), self[np.setdiff1d(np.arange(len(self.value)), picked)]])


def local_search(
    likelihood: Objective,
    points: Array,
    *,
    enough: float = 1e-10,
    most: int = 300,
    rtol: float = RTOL,
    held: Flags | None = None,
    data: Replicates | None = None,
    curvature: Array | None = None,
) -> Optima:
    """Each search ends when less than `enough` is left to gain, when no step helps, or after `most` iterations.

    The `curvature` at points nearby stands in for the first information, where that is costly.
    """
    if data is None and not likelihood.penalty.any() and deadline.passed():  # derivatives would cost many runs more
        flat = np.zeros((*points.shape, points.shape[1]))
        return Optima(points.copy(), likelihood.value(points, rtol), flat[:, 0], flat, np.full(len(points), np.inf))
    loose = max(ROUGH_RTOL, LOOSER * rtol)
    if not likelihood.reversible:
        curvature = None
    elif curvature is None:
        curvature = likelihood.local(points, loose, data).information
    first = likelihood.local(points, rtol, data, informed=curvature is None)
    state = Optima(
        points.copy(),
        first.value,
        np.ascontiguousarray(first.gradient),
        first.information if curvature is None else curvature.copy(),
        np.full(len(points), np.inf),
    )
    (runs, size), space, (reduce, propose, judge) = points.shape, likelihood.space, iteration.kernels()
    active, trial = np.flatnonzero(first.value > -np.inf).astype(np.int64), np.empty((runs, size))
    reduced, stale, count = np.empty((runs, size, size)), np.empty(runs, np.int64), len(active)
    detours, box = np.empty((runs, size, size)), box_of(size)
    searches = iteration.Searches(
        **vars(state),
        **{key: np.zeros(runs) for key in ("pull", "promised", "length", "detour_value")},
        **{key: np.empty((runs, size)) for key in ("detour", "detour_gradient")},
        detour_curvature=detours,
        corrections=np.zeros(runs, np.int64),
        size=size,
        low=space.low,
        high=space.high,
        enough=enough,
        rtol=rtol,
        held=np.zeros((runs, size), np.int64) if held is None else np.ascontiguousarray(held, np.int64),
        damping=np.full(runs, np.inf),
        trusted=np.ones(runs, np.int64),
        active=active,
        trial=trial,
        reduced=reduced,
        stale=stale,
        work=np.empty(3 * size),
    )
    with np.errstate(all="ignore"), Progress("search", None) as progress:
        for number in range(1, most + 2):
            reduce(searches, count)
            count = propose(searches, box, count, *map(np.ascontiguousarray, np.linalg.eigh(reduced[:count])))
            standing.offer(space, state.points, state.value)
            if number > most or not count or deadline.passed():
                break
            new = likelihood.local(trial[:count], rtol, data and data[active[:count]], informed=False)
            judge(searches, count, new.value, new.gradient, number % RESTART > 0)
            if len(renewed := np.flatnonzero(stale[:count])):
                information = (
                    likelihood.local(trial[renewed], loose, data and data[active[renewed]]).information
                    if likelihood.reversible
                    else new.information[renewed]
                )
                aside, owners = stale[renewed] == iteration.AT_DETOUR, active[renewed]
                state.curvature[owners[~aside]], detours[owners[aside]] = information[~aside], information[aside]
            progress.advance()
    return state


def starting_points(likelihood: Likelihood, generator: np.random.Generator, count: int, given: Array) -> Array:
    """Those `given`, then in turn the best of many points over the ranges, and ones that are merely possible."""
    drawn = likelihood.space.spread(generator, SCREENED * count)
    value = likelihood.value(drawn, ROUGH_RTOL)
    standing.offer(likelihood.space, drawn, value)
    best = np.argsort(-value, kind="stable")[: count // 2].tolist()
    order = np.array([k for k in dict.fromkeys([*best, *range(len(drawn))]) if value[k] > -np.inf], int)
    order = order[: max(count - len(given), 0)]
    turns = np.arange(len(order)) % max(len(best), 1)
    return np.concatenate([given, drawn[order[np.argsort(turns, kind="stable")]]])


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
    most = min(60 + 10 * likelihood.space.size, LONGEST_START)
    return local_search(likelihood, points, enough=ROUGH_GAIN, most=most, rtol=ROUGH_RTOL)


def most_starts(size: int) -> int:
    """By default, for so many parameters."""
    return max(ROUND, STARTS_EACH * size)


def search(
    likelihood: Likelihood,
    generator: np.random.Generator,
    starts: int | None,
    given: Array | None = None,
    *,
    hopping: bool = True,
) -> Optima:
    """All searches, the best first. If no second start confirms the best optimum, twice as many more are tried.

    With no number of `starts` they come in rounds, until ENOUGH agree or they have taken MOST_STEPS, and it
    takes FEW to confirm an optimum.
    """
    first = likelihood.space.first[None] if given is None else given
    count, parts = starts or most_starts(likelihood.space.size), list[Optima]()

    def done() -> bool:
        so_far = Optima.joined(parts)
        return deadline.passed() or (not starts and (agreeing(so_far) >= ENOUGH or so_far.steps.sum() > MOST_STEPS))

    def start_from(points: Array) -> Optima:
        size = len(points) if starts else ROUND
        while len(points) and not (parts and done()):
            parts.append(rough_searches(likelihood, points[:size]))
            points = points[size:]
        return Optima.joined(parts).best_first()

    found = start_from(starting_points(likelihood, generator, count, first))
    if count > 1 and agreeing(found) < (2 if starts else FEW) and not done():
        found = start_from(starting_points(likelihood, generator, 2 * count, first[:0]))
    if hopping and count > 1 and found.value[0] > -np.inf and (agreeing(found) < 2 or is_rugged(found)):
        found = _hopped(likelihood, generator, found)
    return found.polished(likelihood)


def _hopped(likelihood: Likelihood, generator: np.random.Generator, found: Optima) -> Optima:
    """Go on with the best unfinished searches, and begin new ones part of the way from the best optima to anywhere.

    This is basin hopping with a population (Grosso, Locatelli and Schoen, Math. Program. 110, 2007).
    """
    independent, idle = np.ones(len(found.value), bool), 0
    for _ in range(MOST_HOPPING):
        if idle == PATIENCE or deadline.passed():
            break
        top = found.value[0]
        near = np.flatnonzero(found.value > top - WITHIN_REACH)
        near = near[np.append(True, -np.diff(found.value[near]) > SAME)]
        going = near[found.gain[near] > ROUGH_GAIN][:LEADERS]
        origins = found.points[generator.choice(near[:LEADERS], HOPS)]
        hops = origins + generator.uniform(0.2, 0.6, (HOPS, 1)) * (likelihood.space.spread(generator, HOPS) - origins)
        new = rough_searches(likelihood, np.concatenate([found.points[going], hops]))
        new.steps[: len(going)] += found.steps[going]
        rest = np.setdiff1d(np.arange(len(found.value)), going)
        found = Optima.joined([found[rest], new])
        independent = np.concatenate([independent[rest], independent[going], np.zeros(HOPS, bool)])
        order = np.argsort(-found.value, kind="stable")
        found, independent = found[order], independent[order]
        idle = 0 if found.value[0] > top + SAME else idle + 1
    # A hop that returns to an optimum does not confirm it.
    same = found.value > found.value[0] - SAME
    kept = independent | ~same
    kept[0] |= not kept[same].any()
    return found[kept]


def is_rugged(searches: Optima) -> bool:
    """Whether they were long, and few agree."""
    return bool(searches.steps.sum() > MOST_STEPS and agreeing(searches) < ENOUGH)


def agreeing(searches: Optima) -> int:
    """How many reached the best optimum."""
    return int((searches.value > searches.value.max() - SAME).sum())
