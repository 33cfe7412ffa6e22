"""The first orbit of a family: beside an equilibrium that oscillates, or beside an orbit whose period doubles."""

from dataclasses import dataclass, replace

import numpy as np

from sojourn.longrun.bifurcations.curve import Point
from sojourn.longrun.clocks import Complexes
from sojourn.longrun.cycles.orbit import Orbit
from sojourn.longrun.cycles.propagator import Propagator
from sojourn.longrun.cycles.shooting import STEP, Free, Shooting, Solved, fewest_segments, with_multipliers
from sojourn.longrun.tape import TINY, Array

AMPLITUDES = (1e-2, 2e-3, 4e-4, 8e-5)  # relative, in the order in which they are tried
SAME_PERIOD = 2e-3  # relatively: that of an orbit with nothing between it and its Hopf point
NOISE = 1e-6  # of a multiplier near 1

Start = tuple[Shooting, Point]


@dataclass(frozen=True)
class Focus:
    """An equilibrium, by its compartments, with a pair of eigenvalues. At a Hopf point, `lyapunov` is its own."""

    state: Array
    values: Array
    eigenvalue: complex
    lyapunov: float = np.nan

    @property
    def period(self) -> float:
        return 2 * np.pi / self.eigenvalue.imag

    def is_beside(self, found: Solved) -> bool:
        """Whether the family can only go straight from this orbit to the equilibrium."""
        (low, high), nearest = found.orbit.extremes, found.multipliers[abs(found.multipliers - 1).argmin()].real - 1
        margin = 0.5 * (high - low) + 1e-3 * found.orbit.sizes
        inside = ((low - margin <= self.state) & (self.state <= high + margin)).all()
        agrees = abs(nearest) < NOISE or not nearest * self.lyapunov < 0
        return bool(inside and agrees and abs(found.orbit.period / self.period - 1) < SAME_PERIOD)


def modes(propagator: Propagator, state: Array, values: Array) -> tuple[Array, Complexes, Complexes]:
    """An equilibrium in the propagator's variables, its eigenvalues, and eigenvectors of relative size 1 as columns."""
    start = propagator.starts(state[None], values)
    centre, padding = start.states[0], np.zeros(len(propagator.contents))
    owned = np.append(np.maximum(abs(state), propagator.usual_sizes), padding)[propagator.owners]
    sizes = np.maximum(abs(centre), owned * propagator.signed)
    for block in propagator.blocks:
        sizes[block] = abs(centre[block]).max() or owned.max() * propagator.signed_contents[propagator.owners[block]]
    moving = np.flatnonzero(sizes)
    steps = np.diag(sizes)[moving] * STEP
    both = replace(start[np.zeros(2 * len(steps), int)], states=centre + np.vstack([steps, -steps]))
    up, down = np.split(propagator.velocities(both)[:, moving] / sizes[moving], 2)
    roots, vectors = np.linalg.eig(np.nan_to_num((up - down).T / (2 * STEP), posinf=0, neginf=0))
    whole = np.zeros((len(centre), len(roots)), complex)
    whole[moving] = vectors / (abs(vectors).max(axis=0, initial=0) + TINY) * sizes[moving, None]
    return centre, roots.astype(complex), whole


def _pushed(base: Orbit, push: Array, free: Free) -> Start | None:
    """The orbit that lies as far from `base` as this push takes it."""
    shooting = Shooting(replace(base, nodes=base.nodes + push), free)
    if not np.isfinite(shooting.caps).all():
        return None
    point = shooting.correct(shooting.first, shooting.first - shooting.packed(base, shooting.first[-1]))
    return (shooting, point) if point else None


def beside_focus(propagator: Propagator, focus: Focus, free: Free) -> Start | None:
    centre, roots, vectors = modes(propagator, focus.state, focus.values)
    mode = int(abs(roots - focus.eigenvalue).argmin())
    count = 1 if propagator.has_events else fewest_segments(len(centre))
    latches, shares = propagator.starts(focus.state[None], focus.values).latches[0], np.full(count, 1 / count)
    base = Orbit(propagator, np.tile(centre, (count, 1)), shares, focus.period, focus.values, latches)
    wave = np.outer(np.exp(2j * np.pi * base.phases), vectors[:, mode]).real
    free, found = replace(free, centre=None if free.centre is None else centre), None
    for amplitude in AMPLITUDES:
        found = _pushed(base, amplitude * wave, free) or found
        if found and (free.centre is not None or focus.is_beside(with_multipliers(found[0], found[1].z))):
            break
    return found


def beside_doubling(orbit: Orbit, free: Free) -> Start | None:
    shooting = Shooting(orbit, free)
    jacobians, monodromy = shooting.at(shooting.first).jacobians, np.eye(shooting.shape[1])
    for jacobian in jacobians:
        monodromy = jacobian @ monodromy
    roots, vectors = np.linalg.eig(monodromy)
    steps = [vectors[:, abs(roots + 1).argmin()].real]
    for jacobian in jacobians[:-1]:
        steps.append(jacobian @ steps[-1])
    unit, base = np.append(steps / abs(steps / shooting.spreads).max(), [0, 0]), orbit.repeated(2)
    for amplitude in AMPLITUDES[:2]:
        push = (
            np.vstack([shooting.orbit(shooting.first + x * unit).nodes for x in (amplitude, -amplitude)]) - base.nodes
        )
        if orbit.propagator.has_events:
            base, push = replace(base, nodes=base.nodes[:1], shares=np.ones(1)), push[:1]
        if found := _pushed(base, push, free):
            return found
    return None
