"""Follows a family of orbits step by step. The mesh and the scales are chosen anew at each orbit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.longrun.bifurcations.curve import Point
from sojourn.longrun.cycles import refining
from sojourn.longrun.cycles.births import Start
from sojourn.longrun.cycles.orbit import Orbit
from sojourn.longrun.cycles.shooting import Shooting, Solved, with_multipliers
from sojourn.longrun.tape import TINY, Array

FIRST, SHORTEST, LONGEST = 0.1, 2e-5, 0.25  # steps
LONGEST_SHIFT = 8.0  # a step that leaves the orbit's shape, its period and the value as they are
CRAWLING, MOST_TROUBLE = 3e-3, 20  # a short step; how many more of those than of others end a family
PAST_CORNER = (3e-3, 3e-2)
NUDGE = 1e-5  # of a step, by which a tangent is carried to another mesh
HALVES_MEET = 0.03  # of the amplitude
HALF_PHASES = 14  # at which the halves are compared
CHECKED_EVERY = 4  # steps, for the approximation in age


@dataclass(frozen=True, eq=False)
class Step:
    """`halves` says that the orbit at `b` is all but two turns of one with half its period.

    `error` is that of the approximation in age, where it was last checked.
    """

    shooting: Shooting
    a: Point
    b: Point
    end: Solved
    halves: bool
    error: float

    @cached_property
    def values(self) -> tuple[float, float]:
        return float(self.a.z[-1]), float(self.b.z[-1])

    def at_value(self, value: float) -> Orbit:
        """The orbit within the step that has this value."""
        ends = (self.values[0] - value, self.values[1] - value)
        return self.shooting.orbit(self.shooting.zero(self.a, self.b, lambda x: x.z[-1] - value, ends).z)


def _asymmetry(shooting: Shooting, z: Array) -> Array:
    """How far some states are from those half a period later."""
    orbit = shooting.orbit(z)
    if orbit.multiple % 2 or (shooting.free and shooting.free.centre is not None):
        return np.ones(1)
    phases = orbit.phases[0] + np.arange(HALF_PHASES) / HALF_PHASES
    states = shooting.coordinates(orbit.at(phases).states[:, 0], shooting.sizes.max(axis=0))
    return np.asarray(np.subtract(*np.split(states, 2)) / shooting.spreads).ravel()


def _longest(shooting: Shooting, point: Point) -> float:
    tangent = point.tangent / shooting.caps
    nodes = tangent[:-2].reshape(shooting.shape)
    changing = np.linalg.norm(nodes - nodes.mean(axis=0) * (len(nodes) > 1))
    return float(min(LONGEST_SHIFT, LONGEST / (max(changing, *abs(tangent[-2:])) + TINY)))


def _past_corner(shooting: Shooting, point: Point) -> Point | None:
    """A family has a corner where its orbit starts to touch a switch."""
    for step in PAST_CORNER:
        new = shooting.correct(point.z + step * point.tangent, point.tangent)
        inside = new and shooting.low[-1] <= new.z[-1] <= shooting.high[-1]
        if new and inside and np.linalg.norm((new.z - point.z) / shooting.caps) < 5 * step:
            return replace(new, after_kink=True)
    return None


def _rebased(shooting: Shooting, point: Point, end: Orbit, refine: bool) -> Start | None:
    z, mesh = point.z + NUDGE * point.tangent, shooting.better_mesh(point.z)
    orbits = [end, shooting.orbit(z)]
    orbits = [x.resampled(*mesh) for x in orbits] if mesh else orbits
    orbits = [*map(refining.finer, orbits)] if refine else orbits
    if not all(np.isfinite(x.nodes).all() for x in orbits) or not np.isfinite(orbits[0].extremes).all():
        return None
    new = Shooting(orbits[0], shooting.free and replace(shooting.free, damping=float(point.z[-1])))
    tangent = new.packed(orbits[1], float(z[-1])) - new.first
    moved = Point(new.first, tangent / np.linalg.norm(tangent / new.caps))
    corrected = new.correct(moved.z, moved.tangent) if mesh or refine else moved
    return (new, corrected) if corrected else None


def steps_from(start: Start) -> Iterator[Step]:
    """They end at an end of the range, or where no further orbit is found."""
    (shooting, point), step, error, count, trouble = start, FIRST, 0.0, 0, 0
    before, is_carried = _asymmetry(shooting, point.z), False
    while True:
        value, rising = point.z[-1], point.tangent[-1] > 0
        if value >= shooting.high[-1] if rising else value <= shooting.low[-1]:
            return
        step = min(step, _longest(shooting, point))
        new = shooting.advance(point, step) if step > SHORTEST else _past_corner(shooting, point)
        reached = shooting.orbit(new.z) if new else shooting.base
        # An equilibrium solves the same equations, and a long period can hide a step onto it.
        new = new if reached.multiple or reached.amplitude > shooting.base.amplitude / 4 else None
        after = _asymmetry(shooting, new.z) if new else before
        # Past the place where its halves meet, a family would only retrace itself.
        if new is None or (len(before) == len(after) and before @ after < 0 and abs(after).max() < 10 * HALVES_MEET):
            if not step > SHORTEST:
                return
            # The tangent that was carried over may not meet the phase condition of the new scales.
            point = (is_carried and shooting.correct(point.z, point.tangent)) or point
            step, is_carried = step / (1.5 if is_carried else 2.5), False
            continue
        end = replace(with_multipliers(shooting, new.z), orbit=reached)
        if not (count := count + 1) % CHECKED_EVERY:
            error = refining.truncation(end.orbit)
        halves = abs(after).max() < min(HALVES_MEET, abs(before).max())
        yield Step(shooting, point, new, end, bool(halves), error)
        trouble = trouble + 1 if new.after_kink or step < CRAWLING else max(trouble - 1, 0)
        refine = error > refining.ACCURATE and shooting.free is not None and shooting.free.centre is None
        refine = refine and (error > refining.ROUGH or refining.can_refine(shooting.propagator, refining.CHEAP))
        if trouble > MOST_TROUBLE or (rebased := _rebased(shooting, new, end.orbit, refine)) is None:
            return
        (shooting, point), step, error = rebased, max(step * 1.6, 1e-3), 0.0 if refine else error
        is_carried = True
        before = _asymmetry(shooting, point.z) if abs(after).max() < 0.5 or refine else after
