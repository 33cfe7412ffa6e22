"""Branches of equilibria in one parameter, with their folds, crossings and Hopf points."""

import itertools
import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sojourn.longrun.bifurcations.curve import Point, sampled, sign_changes
from sojourn.longrun.bifurcations.faces import FLOOR, NEAR, ON_AXIS, FaceCurve, Frame, Special, is_near
from sojourn.longrun.stability import NEGLIGIBLE
from sojourn.longrun.tape import Array

MOST_BRANCHES = 200
NOISE = 1e-9  # of a test function, which is in units of the fastest rate
CLEAR = 1e-7  # a real part, in those units, whose sign can be trusted anywhere on a branch
SHIFTED = 1e-11  # relatively: a change of the parameter that is more than rounding
WAVERING = 1e-3  # the relative distance from a crossing within which rounding makes folds


@dataclass
class Branch:
    """`rows` are points of the system. `stable` has one entry for the stretch after each."""

    curve: FaceCurve
    points: list[Point]
    ends: tuple[str, str]
    rows: list[Array] = field(default_factory=list)
    stable: list[bool | None] = field(default_factory=list)
    specials: list[Special] = field(default_factory=list)
    kinks: list[Array] = field(default_factory=list)
    crowded: bool = False  # whether all the eigenvalues that are watched lie on the right somewhere


class Diagram:
    """Follows input `varied` from each point that is given to `add`, and from each crossing that it meets."""

    def __init__(self, frame: Frame, varied: int) -> None:
        self.frame, self.varied = frame, varied
        self.branches: list[Branch] = []
        self.lost: list[Array] = []

    def add(self, point: Array) -> None:
        waiting = [point]
        while waiting and len(self.branches) < MOST_BRANCHES:
            point = waiting.pop()
            if self._holds(point):
                continue
            curve = self.frame.curve(point, [self.varied])
            start = curve.begin(point[curve.columns])
            if start is None or not curve.is_valid(start.z):
                self.lost.append(point)
                continue
            branch = Branch(curve, *curve.trace(start))
            # A start may lie past the end of a branch that stopped just short of the region's edge.
            steps = (np.linalg.norm((b.z - a.z) / curve.weights(a.z)) for a, b in itertools.pairwise(branch.points))
            lengths = np.cumsum([0, *steps])  # the points crowd where another branch crosses
            inner = [branch.points[k] for k in np.searchsorted(lengths, lengths[-1] * np.arange(1, 5) / 5)]
            if sum(self._holds(curve.full(x.z)) for x in inner) > 1:
                continue
            self.branches.append(branch)
            waiting += _Survey(branch).run()

    def _holds(self, point: Array) -> bool:
        return any(branch.curve.holds(branch.points, point) for branch in self.branches)

    @property
    def dead_ends(self) -> list[Array]:
        """Where a branch could be followed no further, inside the range and the region."""
        ends = ((x, x.points[k]) for x in self.branches for k in (0, -1) if x.ends[k] == "stuck")
        return [branch.curve.full(point.z) for branch, point in ends]

    @property
    def specials(self) -> list[Special]:
        found: list[Special] = []
        for new in (x for branch in self.branches for x in branch.specials):
            if not any(old.kind == new.kind and is_near(self.frame, old.point, new.point) for old in found):
                found.append(new)
        # A branch that leaves a crossing sideways turns there, and that is no fold.
        crossings = [x.point for x in found if x.kind in ("branch", "transcritical")]
        found = [x for x in found if x.kind != "fold" or not any(self._coincide(x.point, y) for y in crossings)]
        return sorted(found, key=lambda x: x.point[self.varied])

    def _coincide(self, fold: Array, crossing: Array) -> bool:
        """A rate that cancels, as `1 - exp(-I)` does, also makes the branch waver just before it gets there."""
        level = math.isclose(fold[self.varied], crossing[self.varied], rel_tol=NEAR)
        return is_near(self.frame, fold, crossing, WAVERING if level else NEAR)


class _Survey:
    """Finds the special points of one branch, and its stability between them."""

    FOLD, CROSSING, EIGENVALUES = range(3)

    def __init__(self, branch: Branch) -> None:
        self.branch, self.curve, self.frame = branch, branch.curve, branch.curve.frame
        self.pace = self.frame.pace(self.curve.full(branch.points[len(branch.points) // 2].z))
        self.invaders = self.EIGENVALUES + self.curve.watched

    def _real_parts(self, values: Any, count: int) -> Array:
        parts = np.clip(np.sort(values.real)[::-1][:count] / self.pace, -1e30, 1e30)
        return np.append(parts, np.full(count - len(parts), -1.0))

    def _turns(self, point: Point) -> Array:
        crossing = self.curve.determinant(point) if self.curve.has_determinant else 1.0
        return np.array([point.tangent[-1] / self.curve.weights(point.z)[-1], crossing])

    def _growth(self, point: Point) -> Array:
        """The k-th real part is continuous, and a neutral saddle is no zero of it."""
        return self._real_parts(self.frame.eigenvalues(self.curve.full(point.z)), self.curve.watched)

    def _invasions(self, point: Point) -> Array:
        return self._real_parts(rates := self.curve.invasion_rates(point.z), len(rates))

    def tests(self, point: Point) -> Array:
        return np.concatenate([self._turns(point), self._growth(point), self._invasions(point)])

    def test(self, column: int, point: Point) -> float:
        if column < self.EIGENVALUES:
            return float(self._turns(point)[column])
        if column < self.invaders:
            return float(self._growth(point)[column - self.EIGENVALUES])
        return float(self._invasions(point)[column - self.invaders])

    def run(self) -> list[Array]:
        """Gives points on the branches that cross this one."""
        branch, curve = self.branch, self.curve
        branch.points, values = sampled(curve, branch.points, self.tests)
        points, seeds = branch.points, list[Array]()
        invaded = (values[:, self.invaders :] > 0).any(axis=1)
        branch.crowded = bool((values[:, self.invaders - 1] > CLEAR)[~invaded].any())
        inserted: dict[int, list[Point]] = {}
        for k, column in sign_changes(points, values, NOISE):
            if self._is_redundant(column, values[k], values[k + 1], points[k]):
                continue
            ends = float(values[k, column]), float(values[k + 1, column])
            point = curve.zero(points[k], points[k + 1], partial(self.test, column), ends)
            if special := self._identify(point, column, ends, (points[k], points[k + 1]), seeds):
                branch.specials.append(special)
                inserted.setdefault(k, []).append(point)
        self._label(values[:, self.EIGENVALUES], inserted)
        return seeds

    def _is_redundant(self, column: int, before: Array, after: Array, point: Point) -> bool:
        """Of a complex pair only one is needed, and a real eigenvalue's crossing has a test of its own."""
        if not self.EIGENVALUES <= column < self.invaders:
            return False
        changed = (before > 0) != (after > 0)
        own = changed[self.EIGENVALUES : self.invaders]
        if changed[: self.EIGENVALUES].any() or changed[self.invaders :].any():
            if not self.curve.has_determinant:  # then a lone crossing is that of the fold or of the invader
                return bool(own.sum() <= changed.sum() - own.sum())
            return bool(own.sum() == 1 and not self.frame.eigenvalues(self.curve.full(point.z)).imag.any())
        return column > self.EIGENVALUES and before[column] == before[column - 1] and after[column] == after[column - 1]

    def _identify(
        self, point: Point, column: int, ends: tuple[float, float], around: tuple[Point, Point], seeds: list[Array]
    ) -> Special | None:
        full = self.curve.full(point.z)
        if column < self.EIGENVALUES and not all(self.curve.is_regular(x.z) for x in (point, *around)):
            return None  # the sign changed at a pole
        if column == self.FOLD:
            return Special("fold", full)
        if column == self.CROSSING:
            seeds += self._across(point, around)
            return Special("branch", full)
        if column >= self.invaders:
            return self._transcritical(
                point, column - self.invaders, (ends[1] - ends[0]) * (around[1].z - around[0].z)[-1], seeds
            )
        value = self.frame.eigenvalues(full)[column - self.EIGENVALUES]
        if abs(value) < ON_AXIS * self.pace and not self.curve.has_determinant:
            return self._identify(point, self.CROSSING, ends, around, seeds)
        if abs(value.imag) < ON_AXIS * self.pace or not abs(value.real) <= ON_AXIS * abs(value.imag):
            return None
        return self.curve.hopf(point.z, value)

    def _transcritical(self, point: Point, rank: int, rise: float, seeds: list[Array]) -> Special | None:
        """An empty compartment starts to grow. `rise` is positive if it does so at higher values."""
        curve = self.curve
        invader = curve.invader(point.z, rank)
        if invader is None or not abs(invader[0]) <= ON_AXIS * self.pace:
            return None
        full, step = curve.full(point.z), np.zeros(len(curve.base))
        step[curve.empty] = invader[1]
        special = Special("transcritical", full, invader=step)
        for size in (1e2, 1e4, 1e6, 1e8):
            guess = self.frame.filled(full + size * FLOOR * self.frame.sizes.max() * step)
            other = self.frame.curve(guess, curve.columns[-1:].tolist())
            found = other.correct(guess[other.columns], step[other.columns])
            if found and abs(shift := found.z[-1] - point.z[-1]) > SHIFTED * (
                abs(point.z[-1]) + curve.weights(point.z)[-1]
            ):
                special.direction = "forward" if shift * rise > 0 else "backward"
                if other.low[-1] < found.z[-1] < other.high[-1] and (found.z[other.positive] >= 0).all():
                    seeds.append(other.full(found.z))
                break
        return special

    def _across(self, point: Point, around: tuple[Point, Point]) -> list[Array]:
        curve, direction = self.curve, self.curve.other_direction(point, around)
        found = [curve.correct(point.z + step * direction, direction) for step in (1e-2, -1e-2, 1e-3)]
        return [curve.full(x.z) for x in found if x and (x.z > curve.low).all() and (x.z < curve.high).all()]

    def _label(self, leading: Array, inserted: dict[int, list[Point]]) -> None:
        """Stability changes only at special points and kinks, so each stretch takes it from its clearest point."""
        branch, curve = self.branch, self.curve
        stretches: list[list[tuple[Point, float]]] = [[]]
        for k, point in enumerate(branch.points):
            if point.after_kink:
                branch.kinks.append(curve.full(branch.points[k - 1].z))
                stretches.append([])
            # The very end of a range is often singular, as with no beds at all, and says nothing of what follows.
            at_end = point.z[-1] in (curve.low[-1], curve.high[-1]) or np.isnan(leading[k])
            stretches[-1].append((point, 0.0 if at_end else leading[k]))
            for special in sorted(
                inserted.get(k, []), key=lambda x: np.linalg.norm((x.z - point.z) / curve.weights(point.z))
            ):
                if not any(value for _, value in stretches[-1]) and (
                    middle := curve.between(stretches[-1][-1][0], special, 0.5)
                ):
                    stretches[-1].append((middle, self.test(self.EIGENVALUES, middle)))
                stretches.append([(special, 0.0)])
        if len(last := stretches[-1]) == 2 and not last[0][1] and not last[1][1]:
            last[1] = last[1][0], leading[-1]
        for stretch in stretches:
            clearest = max((value for _, value in stretch), key=abs)
            for point, value in stretch:
                value = value if abs(value) > CLEAR else clearest
                branch.rows.append(curve.full(point.z))
                branch.stable.append(bool(value < 0) if abs(value) > NEGLIGIBLE else None)
