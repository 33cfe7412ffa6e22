"""Climbs from many points in step, so that each iteration is one batch of the solver.

Far from an optimum this is Fisher's scoring, damped in proportion to the gradient (Fan and Yuan, Computing 74, 2005).
Close to one, BFGS updates correct the information (Fletcher and Xu, IMA J. Numer. Anal. 7, 1987). A parameter at an
end of its range is held there while the gradient points out of it. No climb depends on the others.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import cluster
from sojourn.inference.fit import deadline, standing
from sojourn.inference.fit.families import Array
from sojourn.inference.fit.likelihood import ROUGH_RTOL, RTOL, Experiment, Likelihood, Replicates
from sojourn.inference.fit.space import Space
from sojourn.io.progress import Progress

Flags = NDArray[np.bool_]

SAME = 1e-2  # optima this close in log-likelihood count as one
LONGEST_STEP = 2.0
SCREENED = 8  # points are drawn for each start


@dataclass(eq=False)
class Climbs:
    """By climb. `gain` is how much higher the local quadratic says it could still get."""

    points: Array
    value: Array
    gradient: Array
    curvature: Array
    gain: Array

    def __getitem__(self, picked: slice | NDArray[np.intp] | Flags) -> "Climbs":
        return Climbs(*(part[picked] for part in vars(self).values()))

    @staticmethod
    def joined(parts: Sequence["Climbs"]) -> "Climbs":
        return Climbs(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def best_first(self) -> "Climbs":
        return self[np.argsort(-self.value, kind="stable")]

    def carried(self, old: Space, new: Space) -> "Climbs":
        """On other scales of the same parameters, to first order."""
        points = new.clipped(new.scaled(old.values(self.points)))
        ratio = new.slopes(points) / old.slopes(self.points)
        curvature = self.curvature * ratio[:, :, None] * ratio[:, None, :]
        return Climbs(points, self.value, self.gradient * ratio, curvature, self.gain)

    def polished(self, likelihood: Likelihood) -> "Climbs":
        """With the first, and any rival that may yet pass it, climbed to full accuracy."""
        rivals = (self.value + np.minimum(self.gain, 10) > self.value[0] - 1) & (self.gain > 1e-3)
        picked = np.array([0, *np.flatnonzero(rivals[1:])[:4] + 1])
        others = np.setdiff1d(np.arange(len(self.value)), picked)
        return Climbs.joined([climb(likelihood, self.points[picked]).best_first(), self[others]])


def _steps(likelihood: Likelihood, at: Climbs, held: Flags, damping: Array) -> tuple[Array, Array]:
    """The damped step of each climb, and the gain of the undamped one."""
    space, g = likelihood.space, at.gradient
    free = ~(held | ((at.points <= space.low) & (g < 0)) | ((at.points >= space.high) & (g > 0)))
    g = g * free
    curvatures, directions = np.linalg.eigh(at.curvature * (free[:, :, None] & free[:, None, :]))
    curvatures = np.maximum(curvatures, 0) + 1e-15 * curvatures[:, -1:] + 1e-300
    along = (g[:, None, :] @ directions)[:, 0]
    pull = np.sqrt((g * g).sum(axis=1, keepdims=True))
    step = (directions @ (along / (curvatures + damping[:, None] * pull))[:, :, None])[:, :, 0] * free
    step *= LONGEST_STEP / np.maximum(abs(step).max(axis=1, keepdims=True), LONGEST_STEP)
    return step, (along * along / (2 * curvatures + abs(along) / LONGEST_STEP)).sum(axis=1)


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """BFGS, damped as by Powell (1978) so that the matrix stays positive."""
    pushed = (curvature @ step[:, :, None])[:, :, 0]
    expected, seen = (step * pushed).sum(axis=1, keepdims=True) + 1e-300, (step * change).sum(axis=1, keepdims=True)
    share = np.where(seen < 0.2 * expected, 0.8 * expected / (expected - seen), 1.0)
    change = share * change + (1 - share) * pushed
    up, down = change / np.sqrt((step * change).sum(axis=1, keepdims=True)), pushed / np.sqrt(expected)
    return np.asarray(curvature + up[:, :, None] * up[:, None, :] - down[:, :, None] * down[:, None, :])


def climb(
    likelihood: Likelihood,
    points: Array,
    *,
    enough: float = 1e-9,
    most: int = 300,
    rtol: float = RTOL,
    held: Flags | None = None,
    data: Replicates | None = None,
) -> Climbs:
    """Each climb ends when less than `enough` is left to gain, when no step helps, or after `most` iterations."""
    first = likelihood.local(points, rtol, data)
    state = Climbs(points.copy(), first.value, first.gradient, first.information, np.full(len(points), np.inf))
    held = np.zeros(points.shape, bool) if held is None else held
    damping, active = np.full(len(points), 0.3), np.flatnonzero(first.value > -np.inf)
    with np.errstate(all="ignore"), Progress("search", None) as progress:
        for iteration in range(most + 1):
            at = state[active]
            step, state.gain[active] = _steps(likelihood, at, held[active], damping[active])
            going = (state.gain[active] > enough) & (damping[active] < 1e8)
            standing.offer(likelihood.space, state.points, state.value)
            if iteration == most or not going.any() or deadline.passed():
                break
            active, at = active[going], at[going]
            trial = likelihood.space.clipped(at.points + step[going])
            new = likelihood.local(trial, rtol, data and data[active])
            step, rise = trial - at.points, new.value - at.value
            promised = (step * (at.gradient - (at.curvature @ step[:, :, None])[:, :, 0] / 2)).sum(axis=1)
            # A rise below the solver's own error shows only in the gradient.
            drowned = abs(rise) < 1e3 * rtol
            rise = np.where(drowned, (step * (at.gradient + new.gradient)).sum(axis=1) / 2, rise)
            ratio, better = rise / promised, rise > 0
            retreat = np.maximum(4 * damping[active], 2 / np.sqrt((step * step).sum(axis=1) + 1e-20))
            eased = np.maximum(damping[active] * np.where(ratio > 0.6, 0.15, 1), 1e-12)
            damping[active] = np.where(better & (ratio > 0.1), eased, np.where(better, 4 * damping[active], retreat))
            learned = _updated(at.curvature, step, at.gradient - new.gradient)
            near = (rise < 0.2) & np.isfinite(learned).all(axis=(1, 2)) & (iteration % 25 < 24)
            moved = active[better]
            state.points[moved], state.value[moved] = trial[better], new.value[better]
            state.gradient[moved] = new.gradient[better]
            state.curvature[moved] = np.where(near[:, None, None], learned, new.information)[better]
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


def rough_climbs(likelihood: Likelihood, points: Array) -> Climbs:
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
    return Climbs.joined(parts)


def _rebuilt(experiments: Sequence[Experiment], space: Space, penalty: Array) -> Likelihood:
    likelihood = Likelihood(experiments, space, workers=1)
    likelihood.penalty = penalty
    return likelihood


def _remote(likelihood: Likelihood, task: tuple[Array, float | None]) -> Climbs:
    points, seconds = task
    with deadline.within(seconds):
        return _rough(likelihood, points)


def _rough(likelihood: Likelihood, points: Array) -> Climbs:
    return climb(likelihood, points, enough=1e-3, most=60 + 10 * likelihood.space.size, rtol=ROUGH_RTOL)


def search(likelihood: Likelihood, generator: np.random.Generator, starts: int, given: Array | None = None) -> Climbs:
    """All climbs, the best first. If no second start confirms the best optimum, twice as many more are tried."""
    first = likelihood.space.first[None] if given is None else given
    found = rough_climbs(likelihood, starting_points(likelihood, generator, starts, first)).best_first()
    if starts > 1 and agreeing(found) < 2 and not deadline.passed():
        more = starting_points(likelihood, generator, 2 * starts, first[:0])
        found = Climbs.joined([found, rough_climbs(likelihood, more)]).best_first() if len(more) else found
    return found.polished(likelihood)


def agreeing(climbs: Climbs) -> int:
    """How many reached the best optimum."""
    return int((climbs.value > climbs.value.max() - SAME).sum())
