"""Curves of equilibria on one face of the region, and what is asked of them whatever the linear algebra."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.longrun.bifurcations.curve import Curve, Point
from sojourn.longrun.clocks import Complexes
from sojourn.longrun.equations import Equations
from sojourn.longrun.tape import Array

FLOOR = 1e-10  # of the population: a branch is followed until a compartment falls below it, or far below its start
ON_AXIS = 1e-6  # of the fastest rate: an eigenvalue that was located has a real part below this
NEAR = 1e-6  # the relative distance within which two special points are one
BELOW_START = 1e-3  # how far a branch that starts below FLOOR is followed


@dataclass
class Special:
    kind: str
    point: Array
    direction: str | None = None
    period: float | None = None
    lyapunov: float | None = None
    invader: Array | None = None  # at a transcritical point, the direction in which the empty compartments fill
    normal_form: dict[str, float | None] | None = None


def hopf_special(point: Array, frequency: float, lyapunov: float) -> Special:
    direction = "supercritical" if lyapunov < 0 else "subcritical" if lyapunov > 0 else None
    return Special("hopf", point, direction, 2 * math.pi / frequency, lyapunov)


@dataclass(frozen=True)
class Frame:
    """What the curves of one diagram share. The bounds and sizes are those of all the system's inputs."""

    system: Equations
    low: Array
    high: Array
    sizes: Array

    def curve(self, point: Array, varied: Sequence[int]) -> FaceCurve:
        raise NotImplementedError

    def eigenvalues(self, point: Array) -> Complexes:
        """By falling real part."""
        raise NotImplementedError

    def pace(self, point: Array) -> float:
        raise NotImplementedError

    def filled(self, point: Array) -> Array:
        """With a few people in each empty compartment that has an inflow."""
        raise NotImplementedError


def is_near(frame: Frame, a: Array, b: Array, tolerance: float = NEAR) -> bool:
    n = len(frame.sizes)
    floors = np.append(frame.sizes * np.where(frame.system.signed, 10, 1e-3), 1e-3 * (frame.high - frame.low)[n:])
    return bool((abs(a - b) <= tolerance * (abs(a) + floors)).all())


class FaceCurve(Curve):
    """Equilibria near `point`. Its empty compartments stay empty, and the inputs in `varied` change.

    So many eigenvalues are `watched` from the right. Unless it `has_determinant`, they also show where curves cross.
    """

    watched: int
    has_determinant: bool

    def __init__(self, frame: Frame, point: Array, varied: Sequence[int]) -> None:
        self.frame, self.base = frame, point
        n, signed = len(frame.system.names), frame.system.signed
        self.active = np.flatnonzero((point[:n] != 0) | signed)
        self.empty = np.flatnonzero((point[:n] == 0) & ~signed)
        self.columns = np.append(self.active, varied).astype(int)
        low, high = frame.low[n:], frame.high[n:]
        floors = np.append(frame.sizes * np.where(signed, 0.2, FLOOR), np.where(low > 0, 1e-9, 1e-3) * (high - low))
        caps = np.append(np.full(n, np.inf), (high - low) / 12)
        positive = np.append(~signed, np.zeros(len(low), bool))
        super().__init__(*(x[self.columns] for x in (floors, caps, frame.low, frame.high, positive)))
        start = point[self.columns]
        # Below its floor a compartment could not be told from 0, and the curve would slip onto another.
        self.floors = np.where(self.positive & (start < self.floors), BELOW_START * start, self.floors)

    def full(self, z: Array) -> Array:
        point = self.base.copy()
        point[self.columns] = z
        return point

    def holds(self, points: Sequence[Point], point: Array) -> bool:
        """Whether this curve, as far as it was followed, passes through a point of the system."""
        rest = np.delete(point - self.base, self.columns)
        return not rest.any() and len(points) > 1 and self.passes(points, point[self.columns])

    def is_regular(self, z: Array) -> bool:
        """Whether the Jacobian is finite."""
        raise NotImplementedError

    def invasion_rates(self, z: Array) -> Any:
        """How fast the empty compartments would fill. There are as many at each point."""
        raise NotImplementedError

    def invader(self, z: Array, rank: int) -> tuple[complex, Array] | None:
        """One of those rates by its rank, and its mode over `empty`. None if that leads out of the region."""
        raise NotImplementedError

    def other_direction(self, point: Point, around: tuple[Point, Point]) -> Array:
        """Where another curve crosses: in the plane of the two, at right angles to this one."""
        raise NotImplementedError

    def hopf(self, z: Array, value: complex) -> Special | None:
        """The point at which this eigenvalue crosses the imaginary axis, unless no cycle is born there."""
        raise NotImplementedError
