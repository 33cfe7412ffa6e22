"""Branches of equilibria in one parameter, with their folds, crossings and Hopf points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sojourn.analysis.bifurcations.curve import Curve, Point, sampled, sign_changes
from sojourn.analysis.bifurcations.hopf import first_lyapunov
from sojourn.analysis.equilibria.classify import held
from sojourn.analysis.longrun.clocks import Complexes
from sojourn.analysis.longrun.linear import HUGE
from sojourn.analysis.longrun.stability import eigenvalues
from sojourn.analysis.longrun.system import System
from sojourn.analysis.longrun.tape import Array

FLOOR = 1e-10  # of the population: a branch is followed until a compartment falls below it, or far below its start
WATCHED = 10  # eigenvalues, from the right


@dataclass(frozen=True)
class Frame:
    """What the curves of one diagram share. The bounds and sizes are those of all the system's inputs."""

    system: System
    low: Array
    high: Array
    sizes: Array
    level: int = 0

    def eigenvalues(self, point: Array) -> Complexes:
        linear = self.system.linear
        local = linear.at(point, self.level)
        for key in held(self.system, point) & {*linear.free}:
            local.matrix[(linear.free.index(key),) * 2] = -HUGE
        return eigenvalues(local, linear.false_zeros)


class OnFace(Curve):
    """Equilibria near `point`. Its empty compartments stay empty, and the inputs in `varied` change."""

    def __init__(self, frame: Frame, point: Array, varied: Sequence[int]) -> None:
        self.frame, self.system, self.base = frame, frame.system, point
        n, signed = len(frame.system.names), frame.system.signed
        self.active = np.flatnonzero((point[:n] != 0) | signed)
        self.empty = np.flatnonzero((point[:n] == 0) & ~signed)
        self.columns = np.append(self.active, varied).astype(int)
        self._equations = np.array(frame.system.rows_on(self.active.tolist()), int)
        self._block = np.ix_(self._equations, self.columns)
        low, high = frame.low[n:], frame.high[n:]
        floors = np.append(frame.sizes * np.where(signed, 0.2, FLOOR), np.where(low > 0, 1e-9, 1e-3) * (high - low))
        caps = np.append(np.full(n, np.inf), (high - low) / 12)
        positive = np.append(~signed, np.zeros(len(low), bool))
        super().__init__(*(x[self.columns] for x in (floors, caps, frame.low, frame.high, positive)))
        start = point[self.columns]
        # Below its floor a compartment could not be told from 0, and the curve would slip onto another.
        self.floors = np.where(self.positive & (start < self.floors), 1e-3 * start, self.floors)

    def full(self, z: Array) -> Array:
        point = self.base.copy()
        point[self.columns] = z
        return point

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        values, slopes = self.system.at(self.full(z))
        return values[self._equations], slopes[self._block]

    def sides(self, z: Array) -> object:
        return self.system.sides(self.full(z))

    def is_valid(self, z: Array) -> bool:
        """Past a switch an empty compartment may fill, as when more arrive than `total up to` takes."""
        return not self.system.switches or not self.system.filling(self.full(z))[self.empty].any()

    def invasion(self, z: Array) -> Array:
        """The Jacobian of the empty compartments, whose eigenvalues say if they can fill."""
        point = self.full(z)
        slopes = np.clip(np.nan_to_num(self.system.slopes(point)), -1e100, 1e100)
        for k in map(self.system.names.index, held(self.system, point)):
            slopes[k, k] = -1 - abs(slopes).max()  # an eigenvalue that stayed at 0 would hide those that cross it
        return slopes[np.ix_(self.empty, self.empty)]

    def holds(self, points: Sequence[Point], point: Array) -> bool:
        """Whether this curve, as far as it was followed, passes through a point of the system."""
        rest = np.delete(point - self.base, self.columns)
        return not rest.any() and len(points) > 1 and self.passes(points, point[self.columns])


@dataclass
class Special:
    kind: str
    point: Array
    direction: str | None = None
    period: float | None = None
    lyapunov: float | None = None
    invader: Array | None = None  # at a transcritical point, the direction in which the empty compartments fill


@dataclass
class Branch:
    """`rows` are points of the system. `stable` has one entry for the stretch after each."""

    curve: OnFace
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
        while waiting and len(self.branches) < 200:
            point = waiting.pop()
            if self._holds(point):
                continue
            curve = OnFace(self.frame, point, [self.varied])
            start = curve.begin(point[curve.columns])
            if start is None or not curve.is_valid(start.z):
                self.lost.append(point)
                continue
            branch = Branch(curve, *curve.trace(start))
            # A start may lie past the end of a branch that stopped just short of the region's edge.
            inner = [branch.points[len(branch.points) * k // 5] for k in range(1, 5)]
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
        level = math.isclose(fold[self.varied], crossing[self.varied], rel_tol=1e-6)
        return is_near(self.frame, fold, crossing, 1e-3 if level else 1e-6)


def is_near(frame: Frame, a: Array, b: Array, tolerance: float = 1e-6) -> bool:
    n = len(frame.sizes)
    floors = np.append(frame.sizes * np.where(frame.system.signed, 10, 1e-3), 1e-3 * (frame.high - frame.low)[n:])
    return bool((abs(a - b) <= tolerance * (abs(a) + floors)).all())


class _Survey:
    """Finds the special points of one branch, and its stability between them."""

    FOLD, CROSSING, EIGENVALUES = range(3)

    def __init__(self, branch: Branch) -> None:
        self.branch, self.curve, self.frame = branch, branch.curve, branch.curve.frame
        self.pace = self.frame.system.linear.pace(self.curve.full(branch.points[len(branch.points) // 2].z)) or 1.0
        self.invaders = self.EIGENVALUES + WATCHED

    def _real_parts(self, values: Any, count: int) -> Array:
        parts = np.clip(np.sort(values.real)[::-1][:count] / self.pace, -1e30, 1e30)
        return np.append(parts, np.full(count - len(parts), -1.0))

    def tests(self, point: Point) -> Array:
        """The k-th real part is continuous, and a neutral saddle is no zero of it."""
        curve = self.curve
        turn = point.tangent[-1] / curve.weights(point.z)[-1]
        own = self._real_parts(self.frame.eigenvalues(curve.full(point.z)), WATCHED)
        empty = np.linalg.eigvals(curve.invasion(point.z)) if len(curve.empty) else np.zeros(0)
        return np.concatenate([[turn, curve.determinant(point)], own, self._real_parts(empty, len(curve.empty))])

    def run(self) -> list[Array]:
        """Gives points on the branches that cross this one."""
        branch, curve = self.branch, self.curve
        branch.points, values = sampled(curve, branch.points, self.tests)
        points, seeds = branch.points, list[Array]()
        invaded = (values[:, self.invaders :] > 0).any(axis=1)
        branch.crowded = bool((values[:, self.invaders - 1] > 1e-7)[~invaded].any())
        inserted: dict[int, list[Point]] = {}
        for k, column in sign_changes(points, values, 1e-9):
            if self._is_redundant(column, values[k], values[k + 1], points[k]):
                continue
            ends = float(values[k, column]), float(values[k + 1, column])
            point = curve.zero(points[k], points[k + 1], lambda x, c=column: float(self.tests(x)[c]), ends)  # type: ignore[misc]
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
            return bool(own.sum() == 1 and not self.frame.eigenvalues(self.curve.full(point.z)).imag.any())
        return column > self.EIGENVALUES and before[column] == before[column - 1] and after[column] == after[column - 1]

    def _identify(
        self, point: Point, column: int, ends: tuple[float, float], around: tuple[Point, Point], seeds: list[Array]
    ) -> Special | None:
        full = self.curve.full(point.z)
        slopes = (self.curve.evaluate(x.z)[1] for x in (point, *around))
        if column < self.EIGENVALUES and not all(np.isfinite(x).all() for x in slopes):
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
        if abs(value.imag) < 1e-6 * self.pace or abs(value.real) > 1e-6 * abs(value.imag):
            return None
        return None if self._leaves_region(full, value) else hopf_point(self.frame, full, abs(value.imag))

    def _leaves_region(self, full: Array, value: complex) -> bool:
        """An oscillation of compartments that are empty would take them below 0, so no cycle is born."""
        system = self.frame.system
        if not len(self.curve.empty):
            return False
        local = system.linear.at(full, self.frame.level)
        if not local.defined:
            return False
        mode = np.linalg.svd(local.matrix - value * np.eye(len(local.matrix)))[2][-1].conj()
        swings = abs(local.lift @ mode)[: len(system.names)]
        return bool(swings[self.curve.empty].max() > 1e-6 * swings.max())

    def _transcritical(self, point: Point, rank: int, rise: float, seeds: list[Array]) -> Special | None:
        """An empty compartment starts to grow. `rise` is positive if it does so at higher values."""
        curve = self.curve
        values, vectors = np.linalg.eig(curve.invasion(point.z))
        k = np.argsort(-values.real)[rank]
        vector = vectors[:, k].real / vectors[abs(vectors[:, k]).argmax(), k].real
        if abs(values[k]) > 1e-6 * self.pace or (vector.min() < -1e-7 and rank):
            return None  # the other branch lies outside the region
        full, step = curve.full(point.z), np.zeros(len(curve.base))
        step[curve.empty] = abs(vector) * (abs(vector) > 1e-12)
        special = Special("transcritical", full, invader=step)
        for size in (1e2, 1e4, 1e6, 1e8):
            guess = _filled(self.frame.system, full + size * FLOOR * self.frame.sizes.max() * step)
            other = OnFace(self.frame, guess, curve.columns[-1:].tolist())
            found = other.correct(guess[other.columns], step[other.columns])
            if found and abs(shift := found.z[-1] - point.z[-1]) > 1e-11 * (
                abs(point.z[-1]) + curve.weights(point.z)[-1]
            ):
                special.direction = "forward" if shift * rise > 0 else "backward"
                if other.low[-1] < found.z[-1] < other.high[-1] and (found.z[other.positive] >= 0).all():
                    seeds.append(other.full(found.z))
                break
        return special

    def _other_direction(self, point: Point, around: tuple[Point, Point]) -> Array:
        """In the plane of the two branches, at right angles to this one."""
        weights = self.curve.weights(point.z)
        scaled = self.curve.evaluate(point.z)[1] * weights
        sizes = abs(self.curve.evaluate(around[0].z)[1] * weights).max(axis=1) + abs(
            self.curve.evaluate(around[1].z)[1] * weights
        ).max(axis=1)
        chord = (around[1].z - around[0].z) / weights
        matrix = np.vstack([scaled / sizes[:, None], chord / np.linalg.norm(chord)])
        return np.asarray(np.linalg.svd(matrix)[2][-1] * weights)

    def _across(self, point: Point, around: tuple[Point, Point]) -> list[Array]:
        curve, direction = self.curve, self._other_direction(point, around)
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
                    stretches[-1].append((middle, self.tests(middle)[self.EIGENVALUES]))
                stretches.append([(special, 0.0)])
        if len(last := stretches[-1]) == 2 and not last[0][1] and not last[1][1]:
            last[1] = last[1][0], leading[-1]
        for stretch in stretches:
            clearest = max((value for _, value in stretch), key=abs)
            for point, value in stretch:
                value = value if abs(value) > 1e-7 else clearest
                branch.rows.append(curve.full(point.z))
                branch.stable.append(bool(value < 0) if abs(value) > 1e-12 else None)


def _filled(system: System, point: Array) -> Array:
    """Put a few people in each empty compartment that has an inflow: one of second order escapes the eigenvector."""
    n = len(system.names)
    for _ in range(n):
        inflows = system.changes.from_above(point[None], n)[0] * (point[:n] == 0) * ~system.signed
        if not (inflows > 1e-100).any():
            break
        point[:n] += np.where(inflows > 1e-100, inflows, 0) / (system.linear.pace(point) or 1.0)
    return point


def hopf_point(frame: Frame, point: Array, frequency: float) -> Special:
    linear = frame.system.linear
    try:
        coefficient = first_lyapunov(linear, linear.at(point, frame.level), frequency)
    except np.linalg.LinAlgError:
        coefficient = math.nan
    direction = "supercritical" if coefficient < 0 else "subcritical" if coefficient > 0 else None
    return Special("hopf", point, direction, 2 * math.pi / frequency, coefficient)
