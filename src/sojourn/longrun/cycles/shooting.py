"""Multiple shooting (Stoer and Bulirsch, Introduction to Numerical Analysis, 7.3): each segment ends on the next node.

A variable that stays above 0 is taken by its logarithm, so a trough of 1e-100 is followed as closely as a peak. The
Jacobian is by central differences of runs that share their steps, which holds through every switch and pulse.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn.longrun.bifurcations.curve import Curve, Point
from sojourn.longrun.clocks import Complexes
from sojourn.longrun.cycles import floquet
from sojourn.longrun.cycles.orbit import Orbit
from sojourn.longrun.cycles.propagator import RTOL, Starts
from sojourn.longrun.tape import TINY, Array

STEP = 2e-6  # of a difference, relatively
FORCED_RTOL = 1e-10  # along a family that can come near no saddle
STALE = 1e-6  # in weights: a Jacobian from further away is not used for multipliers
DENSE_PER_EFFORT = 300  # how many terms of a dense solve cost as much as a step of one variable
COLLAPSED = 0.05  # of the first spread of the nodes: Newton's method is on its way to an equilibrium
MARGINAL = 1e-6  # the gap between a multiplier's size and 1
FEWEST_SEGMENTS, MOST_UNKNOWNS = 8, 1600
MOST_GROWTH = 100.0  # of a step over one segment
INDEPENDENT = 1e-6  # a conserved sum whose gradient is below this holds empty compartments only


@dataclass(frozen=True)
class Free:
    """What changes along a family: the first parameter of the flows, or else a damping towards the state `centre`.

    A damping moves each eigenvalue of that equilibrium to the left by its rate. It acts at the nodes alone.
    """

    low: float
    high: float
    centre: Array | None = None
    damping: float = 0.0


@dataclass(frozen=True)
class Linearised:
    """By segment, in the coordinates of the nodes."""

    z: Array
    ends: Array
    jacobians: Array
    by_value: Array
    velocities: Array  # at the ends
    excess: Array  # of each conserved sum
    gradients: Array  # of that, in the node and then in the value


class Shooting(Curve):
    """The unknowns are the nodes' variables that are not empty, the log of the period, and the value that is `free`."""

    converged, rounding = 1e-7, 1e-5

    def __init__(self, orbit: Orbit, free: Free | None = None) -> None:
        self.base, self.free, self.propagator = orbit, free, orbit.propagator
        propagator, self.active = self.propagator, np.flatnonzero(~orbit.empty)
        lowest = np.append(orbit.extremes[0], np.ones(len(propagator.contents)))[propagator.owners]
        self.logged = (~propagator.signed & ~propagator.capped & (lowest > 0) & (orbit.nodes > 0).all(axis=0))[
            self.active
        ]
        self.bounded = ~propagator.signed[self.active] & ~self.logged
        sizes = np.tile(abs(orbit.nodes).max(axis=0), (len(orbit.nodes), 1))
        plain = propagator.owners[: len(propagator.plain)]
        sizes[:, : len(plain)] = orbit.sizes[plain]
        widths = np.ptp(orbit.nodes, axis=0)
        widths[: len(plain)] = (orbit.extremes[1] - orbit.extremes[0])[plain]
        widths /= sizes[0] + TINY
        for block in (x for x, own in zip(propagator.blocks, propagator.ageings, strict=True) if not own.exact):
            sizes[:, block] = abs(orbit.nodes[:, block]).max(axis=1, keepdims=True)
            sizes[:, block] += (sizes[:, block] == 0) * sizes[:, block].max()
            widths[block] = np.ptp(orbit.nodes[:, block], axis=0).max() / (sizes[:, block].max() + TINY)
        self.sizes = sizes[:, self.active] + TINY
        self.shape = self.sizes.shape
        spreads = np.maximum(widths[self.active], np.ptp(self.coordinates(orbit.nodes), axis=0) * self.logged)
        self.spreads = spreads + (0.3 if orbit.multiple else 0.05 * min(spreads.max(initial=0), 1))
        value = 0.0 if free is None else free.damping if free.centre is not None else orbit.values[0]
        low, high = (free.low, free.high) if free else (-np.inf, np.inf)
        reach = min(abs(value) + (1e-9 if low > 0 else 0.02) * (high - low), (high - low) / 6) if free else 1.0
        weights = np.append(np.tile(self.spreads, self.shape[0]) * np.sqrt(self.sizes.size) / 2, [1.0, reach])
        ends = np.full((2, len(weights)), [[-np.inf], [np.inf]])
        ends[:, -1] = low, high
        super().__init__(weights, weights, ends[0], ends[1], np.zeros(len(weights), bool))
        self.first = self.packed(orbit, value)
        self._last: Linearised | None = None
        self._marks: Array | None = None

    def coordinates(self, states: Array, sizes: Array | None = None) -> Array:
        own = states[..., self.active]
        return np.where(
            self.logged, np.log(np.where(self.logged, own, 1)), own / (self.sizes if sizes is None else sizes)
        )

    def _states(self, coordinates: Array, sizes: Array) -> Array:
        own = np.where(self.logged, np.exp(np.where(self.logged, coordinates, 0)), coordinates * sizes)
        states = np.zeros((*coordinates.shape[:-1], len(self.propagator.names)))
        states[..., self.active] = np.where(self.bounded, np.maximum(own, 0), own)
        return states

    def packed(self, orbit: Orbit, value: float) -> Array:
        return np.append(self.coordinates(orbit.nodes), [0 if orbit.multiple else np.log(orbit.period), value])

    def orbit(self, z: Array) -> Orbit:
        values = self.base.values.copy()
        if self.free and self.free.centre is None:
            values[0] = z[-1]
        period = self.base.multiple * self.propagator.period(values[None])[0] if self.base.multiple else np.exp(z[-2])
        nodes = self._states(z[:-2].reshape(self.shape), self.sizes)
        return replace(self.base, nodes=nodes, period=float(period), values=values)

    def _linearised(self, z: Array) -> Linearised:
        (count, n), orbit, propagator = self.shape, self.orbit(z), self.propagator
        varies, nodes = bool(self.free and self.free.centre is None), z[:-2].reshape(self.shape)
        steps = np.vstack([np.zeros((1, n)), STEP * np.eye(n), -STEP * np.eye(n), np.zeros((2 * varies, n))])
        moved = np.where(self.bounded, np.maximum(nodes, 0), nodes)[:, None] + steps
        moved = np.where(self.bounded, np.maximum(moved, 0), moved)
        widths = np.einsum("kjj->kj", moved[:, 1 : n + 1] - moved[:, n + 1 : 2 * n + 1])
        values = np.tile(orbit.values, (len(steps), 1))
        if varies:
            values[-2:, 0] = np.clip(z[-1] + STEP * self.caps[-1] * np.array([1, -1]), self.low[-1], self.high[-1])
        periods = orbit.multiple * propagator.period(values) if orbit.multiple else np.full(len(steps), orbit.period)
        starts = Starts(
            self._states(moved, self.sizes[:, None]).reshape(count * len(steps), -1),
            np.tile(values, (count, 1)),
            np.tile(orbit.latches, (count * len(steps), 1)),
        )
        times = np.outer(orbit.phases, periods).ravel(), np.outer(orbit.shares, periods).ravel()
        runs = propagator.run(starts, *times, rtol=FORCED_RTOL if varies and orbit.multiple else RTOL)
        if propagator.has_events:  # an orbit closes only if its latches do, and it keeps its number of pulses
            self._marks = np.append(orbit.latches, runs.marks[0, 0, -1]) if self._marks is None else self._marks
            runs.states[(runs.marks[:, 0] != self._marks).any(axis=1)] = np.nan
        states, following = runs.states.reshape(count, len(steps), -1), np.roll(self.sizes, -1, axis=0)
        velocities = runs.velocities[:: len(steps), 0, self.active]
        excess = runs.contents.reshape(count, len(steps), -1) @ self._laws.T
        if len(self._laws):
            excess -= self._laws @ propagator.initial(orbit.values)
            for k in (-2, -1)[: 2 * varies]:
                excess[:, k] -= self._laws @ (propagator.initial(values[k]) - propagator.initial(orbit.values))
        found = np.concatenate([self.coordinates(states, following[:, None]), excess], axis=2)
        slopes = ((found[:, 1 : n + 1] - found[:, n + 1 : 2 * n + 1]) / widths[..., None]).swapaxes(1, 2)
        by_value = (found[:, -2] - found[:, -1]) / (values[-2, 0] - values[-1, 0]) if varies else 0 * found[:, 0]
        return Linearised(
            z,
            found[:, 0, :n],
            slopes[:, :n],
            by_value[:, :n],
            velocities / np.where(self.logged, states[:, 0, self.active], following),
            found[:, 0, n:],
            np.concatenate([slopes[:, n:], by_value[:, n:, None]], axis=2),
        )

    @cached_property
    def _laws(self) -> Array:
        """The conserved sums that hold anybody, each over its size."""
        laws, count = self.propagator.laws, len(self.propagator.compartments)
        sizes = abs(laws[:, :count]) @ abs(np.array(self.base.extremes)).max(axis=0)
        return np.asarray(laws[sizes > 0] / sizes[sizes > 0, None])

    def at(self, z: Array) -> Linearised:
        if self._last is None or not abs((z - self._last.z) / self.caps).max() <= STALE:
            self._last = self._linearised(z)
        return self._last

    @cached_property
    def _unfolding(self) -> tuple[Array, Array]:
        """At each node, a conserved sum takes the place of the mismatch along its gradient, which is redundant."""
        assert self._last
        gradients = np.nan_to_num(self._last.gradients[..., :-1], posinf=0, neginf=0)
        inverses = np.asarray(np.linalg.pinv(gradients, INDEPENDENT), float)
        return np.eye(self.shape[1]) - inverses @ gradients, inverses

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """Rows are by the node at which a segment ends. The last keeps a step from sliding along the orbit."""
        if not self.base.multiple and self._breadth(z) < COLLAPSED * self._breadth(self.first):
            return np.full(len(z) - 1, np.nan), np.full((len(z) - 1, len(z)), np.nan)
        self._last = own = self._linearised(z)
        (count, n), nodes, every = self.shape, z[:-2].reshape(self.shape), np.arange(self.shape[0])
        self.propagator.forced.effort.spent += len(z) ** 3 / DENSE_PER_EFFORT
        lengths = np.roll(self.base.shares, 1)[:, None] * np.exp(z[-2]) * (not self.base.multiple)
        ends, jacobians, by_value, velocities = (
            np.roll(x, 1, axis=0) for x in (own.ends, own.jacobians, own.by_value, own.velocities)
        )
        by_period = velocities * lengths
        if self.free and self.free.centre is not None:
            centre, damped = self.coordinates(self.free.centre), np.exp(-z[-1] * lengths)
            by_value = -lengths * damped * (ends - centre)
            ends, jacobians = centre + damped * (ends - centre), damped[..., None] * jacobians
            by_period = damped * by_period + z[-1] * by_value
        mismatch, matrix = ends - nodes, np.zeros((count, n, len(z)))
        blocks = matrix[..., :-2].reshape(count, n, count, n)
        blocks[every, :, every - 1] = jacobians
        blocks[every, :, every] -= np.eye(n)
        matrix[..., :-2], matrix[..., -2], matrix[..., -1] = blocks.reshape(count, n, -1), by_period, by_value
        if len(self._laws):
            kept, inverses = self._unfolding
            mismatch = (kept @ mismatch[..., None] + inverses @ own.excess[..., None])[..., 0]
            matrix, added = kept @ matrix, inverses @ own.gradients
            for k in range(count):
                matrix[k, :, k * n : (k + 1) * n] += added[k, :, :-1]
            matrix[..., -1] += added[..., -1]
        phase = np.zeros(len(z))
        if self.base.multiple:
            phase[-2] = 1
        else:
            phase[:-2] = (velocities / self.spreads**2).ravel()
        return np.append(mismatch, 0), np.vstack([matrix.reshape(count * n, -1), phase])

    def _breadth(self, z: Array) -> float:
        return float(np.ptp(z[:-2].reshape(self.shape) / self.spreads, axis=0).max(initial=0))

    def held(self, z: Array | None = None, place: int = -1) -> Point | None:
        """The orbit near `z` that has the same value, or with the `place` -2 the same period."""
        z = self.first if z is None else z
        return self.correct(z, np.where(np.arange(len(z)) == len(z) + place, self.caps, 0))

    def factors(self, z: Array) -> tuple[Array, Array]:
        """The segments' Jacobians, and at each node the directions whose multipliers are trivial."""
        own = self.at(z)
        flow = np.roll(own.velocities, 1, axis=0)[:, None][:, : int(not self.base.multiple)]
        return own.jacobians, np.concatenate([own.gradients[..., :-1], flow], axis=1)

    def multipliers(self, z: Array) -> tuple[Complexes, Complexes]:
        """Those of the variables that are present, and those of the empty ones."""
        jacobians, normals = self.factors(z)
        if not (np.isfinite(jacobians).all() and np.isfinite(normals).all()):
            return np.full(1, np.nan, complex), np.zeros(0, complex)
        own = floquet.eigenvalues(floquet.across(jacobians, normals))
        return own, floquet.of_the_empty(self.orbit(z)) if self.base.empty.any() else own[:0]

    def better_mesh(self, z: Array) -> tuple[Array, float] | None:
        """Shares and a shift for `Orbit.resampled`, if a segment is too sensitive or a node too near to an event."""
        orbit, own = self.orbit(z), self.at(z)
        if orbit.multiple:
            return None
        if self.propagator.has_events:
            return (orbit.shares, shift) if (shift := clear_of_events(orbit)) else None
        growth = abs(own.jacobians * self.spreads / self.spreads[:, None]).max(axis=(1, 2))
        chords = np.linalg.norm((own.ends - z[:-2].reshape(self.shape)) / self.spreads, axis=1)
        fewest, most = fewest_segments(self.shape[1]), MOST_UNKNOWNS // self.shape[1]
        costs = (
            2 * np.log(np.maximum(growth, 1)) / np.log(MOST_GROWTH)
            + fewest * (chords / chords.sum() + orbit.shares) / 2
        )
        count = int(np.clip(np.round(costs.sum()), fewest, max(most, fewest)))
        if (
            (growth.max() < MOST_GROWTH or len(costs) >= most)
            and costs.max() < 3 * costs.mean()
            and len(costs) < 2 * count
        ):
            return None
        cuts = np.interp(np.linspace(0, costs.sum(), count + 1), np.cumsum([0, *costs]), np.cumsum([0, *orbit.shares]))
        return np.diff(cuts), 0.0


def fewest_segments(variables: int) -> int:
    """Newton's matrix is dense, so a large model gets fewer."""
    return FEWEST_SEGMENTS if variables <= 24 else FEWEST_SEGMENTS // 2


def clear_of_events(orbit: Orbit) -> float:
    """The phase that is furthest from any `latch` or `when`, or 0 if the first node is far enough.

    A node holds no memory of the segments before it, so such an orbit has only one.
    """
    rows = np.linspace(0, 1, 257)
    marks = orbit.propagator.run(orbit.starts, 0.0, orbit.period, rows).marks[0]
    events = rows[1:][np.diff(marks, axis=0).any(axis=1)] - rows[1] / 2
    if not len(events):
        return 0.0
    gaps = np.diff([*events, events[0] + 1])
    return 0.0 if min(events[0], 1 - events[-1]) > gaps.max() / 4 else float(events[gaps.argmax()] + gaps.max() / 2)


@dataclass(frozen=True, eq=False)
class Solved:
    """An orbit with its multipliers, the largest first. `invading` marks those of its empty variables."""

    orbit: Orbit
    multipliers: Complexes
    invading: NDArray[np.bool_]

    @property
    def unstable(self) -> int | None:
        """How many multipliers lie outside the unit circle."""
        return int((abs(self.multipliers) > 1).sum()) if self.is_known else None

    @property
    def stability(self) -> str:
        largest = abs(self.multipliers).max(initial=0)
        return "marginal" if abs(largest - 1) < MARGINAL else "stable" if largest < 1 else "unstable"

    @property
    def is_known(self) -> bool:
        return bool(np.isfinite(self.multipliers).all())


def with_multipliers(shooting: Shooting, z: Array) -> Solved:
    own, others = shooting.multipliers(z)
    values = np.append(own, others)
    order = np.lexsort((-values.imag, -abs(values)))
    return Solved(shooting.orbit(z), values[order], (np.arange(len(values)) >= len(own))[order])


def solved(guess: Orbit, free: Free | None = None, place: int = -1) -> Solved | None:
    """Newton's method from a guess, and again on a mesh that suits the answer."""
    if not (np.isfinite(guess.nodes).all() and np.isfinite(guess.extremes).all()):
        return None
    orbit = guess
    for attempt in range(4):
        shooting = Shooting(orbit, free)
        point = shooting.held(place=place) if len(shooting.active) else Point(shooting.first, shooting.first)
        if point is None:
            return None
        orbit = shooting.orbit(point.z)
        # An equilibrium solves the same equations, with any period.
        if not (orbit.multiple or orbit.amplitude > 0.2 * guess.amplitude):
            return None
        mesh = shooting.better_mesh(point.z)
        if attempt and mesh is None:
            break
        orbit = orbit.resampled(*mesh) if mesh else orbit
    assert point
    return with_multipliers(shooting, point.z)
