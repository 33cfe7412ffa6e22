"""Pseudo-arclength continuation (Keller, 1977) of n equations in n + 1 unknowns.

Lengths are measured against each unknown's own size, so a branch is followed as closely at a prevalence of one in a
million as at one in two, and no step has to be chosen.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.longrun.tape import TINY, Array, root_between

LONGEST, SHORTEST = 0.4, 1e-9
MOST_STEPS = 3000
PAST_KINK = 1e-7  # a step that surely crosses the switch at which the shortest one stopped
NEWTON_STEPS = 12
STRAIGHT = math.cos(0.2)  # between two tangents
CEILING = 1e18  # floors, past which an unknown counts as infinite
ON_CURVE = 1e-6  # in weights
LOCATED = 1e-13  # of a step: the error of the zero of a test function
LEAST_DIP = 1e-11  # a test function below this is 0 but for rounding


@dataclass(frozen=True, eq=False)
class Point:
    """`tangent` has length 1 in the weights at `z`. A point that is `after_kink` does not join the last smoothly."""

    z: Array
    tangent: Array
    after_kink: bool = False


class Curve:
    """Subclasses give `evaluate`, and may give `sides`, `is_valid` and `is_past_end`.

    An unknown's weight is its size plus its floor, up to its cap. It stays between `low` and `high`, and one that is
    `positive` ends the curve as it falls below its floor.
    """

    converged, rounding = 1e-10, 1e-7  # a step of Newton's method; one that no longer shrinks

    def __init__(self, floors: Array, caps: Array, low: Array, high: Array, positive: Any) -> None:
        self.floors, self.caps, self.low, self.high, self.positive = floors, caps, low, high, positive
        self.noisy_step = 0.0  # close to the edge, steps shorter than this mean that only rounding is being followed
        self._ceilings = CEILING * floors

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """The equations and their Jacobian."""
        raise NotImplementedError

    def sides(self, z: Array) -> object:
        """The curve is smooth while this stays the same."""
        return None

    def is_valid(self, z: Array) -> bool:
        """Whether the equations still mean what they should. That can change only with `sides`."""
        return True

    def is_past_end(self, point: Point) -> bool:
        return False

    def is_straight(self, point: Point) -> bool:
        """Whether one unknown alone is moving, which allows long steps."""
        return bool(abs(point.tangent / self.weights(point.z)).max() > 0.98)

    def weights(self, z: Array) -> Array:
        return np.minimum(abs(z) + self.floors, self.caps)

    def _bordered(self, jacobian: Array, weights: Array, row: Array) -> tuple[Array, Array]:
        scaled = jacobian * weights
        sizes = abs(scaled).max(axis=1) + TINY
        return np.vstack([scaled / sizes[:, None], row]), sizes

    def newton_step(self, z: Array, weights: Array, row: Array) -> tuple[Array, Array] | None:
        """The step normal to `row`, and the tangent, all three in units of `weights`. None at a singular point."""
        (values, jacobian), side = self.evaluate(z), np.zeros((len(z), 2))
        matrix, sizes = self._bordered(jacobian, weights, row)
        side[:-1, 0], side[-1, 1] = -values / sizes, 1
        try:
            change, tangent = np.linalg.solve(matrix, side).T
        except np.linalg.LinAlgError:
            return None
        return change, tangent

    def correct(self, guess: Array, direction: Array) -> Point | None:
        """Newton's method, in the plane through `guess` that is normal to `direction`."""
        z, weights, before = guess, self.weights(guess), math.inf
        row = direction / weights
        for _ in range(NEWTON_STEPS):
            if (step := self.newton_step(z, weights, row / np.linalg.norm(row))) is None:
                return None
            change, tangent = step
            size = abs(change).max()
            if not size < max(min(0.7 * before, 1), self.rounding):
                return None
            z = z + change * weights
            if size < self.converged or 0.3 * before < size < self.rounding:
                tangent = tangent * weights
                return Point(z, tangent / np.linalg.norm(tangent / self.weights(z)))
            before = size
        return None

    def begin(self, z: Array) -> Point | None:
        """The curve near `z`, in either direction."""
        return self.correct(z, self.null_vectors(z)[-1])

    def null_vectors(self, z: Array) -> Array:
        """The directions in which the equations change least, the last being the tangent."""
        weights, jacobian = self.weights(z), np.nan_to_num(self.evaluate(z)[1], posinf=0, neginf=0)
        return np.asarray(np.linalg.svd(self._bordered(jacobian, weights, np.zeros(len(z)))[0])[2] * weights)

    def determinant(self, point: Point) -> float:
        """It changes sign where another curve crosses."""
        weights = self.weights(point.z)
        sign, size = np.linalg.slogdet(self._bordered(self.evaluate(point.z)[1], weights, point.tangent / weights)[0])
        return float(sign * math.exp(max(size, -600)))

    def trace(self, start: Point) -> tuple[list[Point], tuple[str, str]]:
        """The whole curve through a point, and how each end came about."""
        forward, ahead = self._follow(start)
        if ahead == "loop":
            return forward, (ahead, ahead)
        backward, behind = self._follow(Point(start.z, -start.tangent))
        kinks = [False, *(point.after_kink for point in backward[:0:-1])]
        turned = [Point(x.z, -x.tangent, kink) for x, kink in zip(backward[::-1], kinks, strict=True)]
        return turned + forward[1:], (behind, ahead)

    def _follow(self, start: Point) -> tuple[list[Point], str]:
        points, step = [start], 0.05
        while len(points) < MOST_STEPS:
            last = points[-1]
            if ended := self._ended(last):
                return points, ended
            if step < self.noisy_step and self.near_edge(last, 1e4):
                return points, "edge"
            new = self.advance(last, step)
            if new is not None and self.sides(new.z) == self.sides(last.z):
                if len(points) > 3 and self.passes([last, new], start.z):
                    return [*points, start], "loop"
                points.append(new)
                step = min(step * 1.5, LONGEST if self.is_straight(new) else LONGEST / 2.5)
            elif step > SHORTEST:
                step /= 2.5
            elif hopped := self._over_kink(last):
                if not self.is_valid(hopped.z):
                    return points, "switch"
                points.append(hopped)
                step = 1e-3
            else:
                at_end = (np.minimum(last.z - self.low, self.high - last.z) < 1e-4 * self.floors).any()
                return points, "range" if at_end else "edge" if self.near_edge(last, 1e3) else "stuck"
        return points, "long"

    def near_edge(self, point: Point, floors: float) -> bool:
        falling = point.tangent < -0.1 * self.weights(point.z)
        return bool((self.positive & (point.z < floors * self.floors) & falling).any())

    def _ended(self, point: Point) -> str | None:
        z, tangent = point.z, point.tangent
        if ((z <= self.low) & (tangent < 0) | (z >= self.high) & (tangent > 0)).any() or self.is_past_end(point):
            return "range"
        if self.near_edge(point, 1):
            return "edge"
        return "infinite" if (abs(z) > self._ceilings).any() else None

    def advance(self, last: Point, step: float) -> Point | None:
        guess, direction = last.z + step * last.tangent, last.tangent
        outside = (guess < self.low) | (guess > self.high)
        if outside.any():  # land on the end of the range
            bounds = np.clip(guess, self.low, self.high)
            k = np.where(outside, (bounds - last.z) / last.tangent, np.inf).argmin()
            guess = last.z + (bounds[k] - last.z[k]) / last.tangent[k] * last.tangent
            guess[k], direction = bounds[k], np.where(np.arange(len(guess)) == k, last.tangent, 0)
        new = self.correct(guess, direction)
        if new is None:
            return None
        weights = self.weights(last.z)
        if outside.any():
            new.z[k] = guess[k]
        new.z[self.positive & (new.z < 0) & (new.z > -1e-5 * self.floors)] = 0
        before, after = last.tangent / weights, new.tangent / weights
        smooth = (
            before @ after > STRAIGHT * np.linalg.norm(after)
            and np.linalg.norm((new.z - guess) / weights) < 0.2 * step + self.rounding
        )
        inside = (new.z >= self.low).all() and (new.z <= self.high).all() and (new.z[self.positive] >= 0).all()
        return new if smooth and inside else None

    def _over_kink(self, last: Point) -> Point | None:
        """Start again just past a switch, in whichever direction leads away from it."""
        probe = last.z + PAST_KINK * last.tangent
        beyond = self.sides(probe)
        if beyond == self.sides(last.z):
            return None
        other = self.null_vectors(probe)[-1]
        for tangent in (other, -other):
            new = self.correct(probe + 1e-5 * tangent, tangent)
            if new and self.sides(new.z) == beyond and np.linalg.norm((new.z - last.z) / self.weights(probe)) < 1e-3:
                return Point(new.z, new.tangent, after_kink=True)
        return None

    def between(self, a: Point, b: Point, share: float) -> Point | None:
        """The curve a share of the way from one point to the next, starting from their cubic."""
        chord, s = b.z - a.z, share
        lengths = [np.linalg.norm(chord / self.weights(x.z)) for x in (a, b)]
        curvature = (1 - s) * (lengths[0] * a.tangent - chord) - s * (lengths[1] * b.tangent - chord)
        return self.correct(a.z + s * chord + s * (1 - s) * curvature, chord)

    def passes(self, points: Sequence[Point], z: Array) -> bool:
        """Whether the curve goes through `z` between two of the points."""
        weights = self.weights(z)
        places = (np.array([point.z for point in points]) - z) / weights
        chords = np.diff(places, axis=0)
        squares = (chords**2).sum(axis=1) + TINY
        shares = np.clip(-(places[:-1] * chords).sum(axis=1) / squares, 0, 1)
        gaps = np.linalg.norm(places[:-1] + shares[:, None] * chords, axis=1)
        for k in np.flatnonzero(gaps < np.minimum(0.1 * np.sqrt(squares), 0.2) + ON_CURVE).tolist():
            near = self.between(points[k], points[k + 1], shares[k])
            if near is not None:
                gap, along = (near.z - z) / weights, near.tangent / weights
                across = np.linalg.norm(gap - gap @ along * along / (along @ along))
                if across < ON_CURVE + 0.05 * np.linalg.norm(gap) and np.linalg.norm(gap) < 0.05:
                    return True
        return False

    def zero(self, a: Point, b: Point, test: Callable[[Point], float], ends: tuple[float, float]) -> Point:
        """Where a test function changes sign between two points."""
        found = {0.0: a, 1.0: b}

        def along(share: float) -> float:
            point = self.between(a, b, share)
            if point is None:  # at a crossing of curves Newton's method fails, but the points around it have closed in
                return math.nan
            found[share] = point
            return test(point)

        share = root_between(along, 0.0, 1.0, *ends, tolerance=LOCATED)
        if share in found:
            return found[share]
        below, above = max(s for s in found if s <= share), min(s for s in found if s >= share)
        part = (share - below) / (above - below)
        return Point(found[below].z * (1 - part) + found[above].z * part, found[below].tangent)


def sampled(curve: Curve, points: list[Point], tests: Callable[[Point], Array]) -> tuple[list[Point], Array]:
    """The tests at each point, with points added where one dips towards 0 and may cross it twice within a step."""
    values = [tests(point) for point in points]
    for _ in range(14):
        table = np.array(values)
        before, here, after = table[:-2], table[1:-1], table[2:]
        same = (np.sign(before) == np.sign(here)) & (np.sign(here) == np.sign(after))
        lowest = (abs(here) < abs(before)) & (abs(here) <= abs(after))
        dips = np.flatnonzero(
            (same & lowest & (abs(before) + abs(after) > 2.5 * abs(here)) & (abs(here) > LEAST_DIP)).any(axis=1)
        )
        if not len(dips) or len(points) > 2 * MOST_STEPS:
            break
        for k in sorted({*dips, *(dips + 1)}, reverse=True):
            if not points[k + 1].after_kink and (middle := curve.between(points[k], points[k + 1], 0.5)):
                points.insert(k + 1, middle)
                values.insert(k + 1, tests(middle))
    return points, np.array(values)


def sign_changes(points: Sequence[Point], values: Array, noise: float) -> Iterator[tuple[int, int]]:
    """Each step over which a test changes sign by more than noise, with that test's column."""
    crossed = (values[:-1] > 0) != (values[1:] > 0)
    clear = (abs(values[:-1]) + abs(values[1:]) > noise) & np.isfinite(values[:-1] + values[1:])
    for k, column in np.argwhere(crossed & clear).tolist():
        if not points[k + 1].after_kink:
            yield k, column
