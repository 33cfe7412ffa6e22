"""Curves of folds, Hopf points and thresholds in two parameters, and the points where they change character.

Each is a curve of equilibria with one more equation, a test function. Its gradient is taken by differences, which only
steers Newton's method.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sojourn.longrun.bifurcations.curve import Point, sampled, sign_changes
from sojourn.longrun.bifurcations.dense import DenseCurve, DenseFrame, hopf_point
from sojourn.longrun.bifurcations.faces import Special
from sojourn.longrun.bifurcations.normal import normal_form
from sojourn.longrun.tape import TINY, Array, solve_each

DIFFERENCE = 1e-6
FLAT = 1e-9  # of their terms: equations that change less over a third of the state's size decide nothing
NOISE = 1e-10  # of a test function
REUSED = 1e-4  # in weights: Newton's last steps reuse the gradient


class Locus(DenseCurve):
    """Subclasses give `condition`, which is 0 on the curve, and may give the methods after `evaluate`."""

    def __init__(self, frame: DenseFrame, seed: Special) -> None:
        n = len(frame.system.names)
        super().__init__(frame, seed.point, [n, n + 1])
        self.pace = frame.system.linear.pace(seed.point) or 1.0
        self.noisy_step = 0.0 if frame.system.switches else 1e-3
        self._last: tuple[Array, Array] | None = None

    def condition(self, z: Array) -> float:
        raise NotImplementedError

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        values, jacobian = super().evaluate(z)
        if not np.isfinite(jacobian).all():
            return np.append(values, np.nan), np.vstack([jacobian, z * np.nan])
        here, weights = self.condition(z), self.weights(z)
        if self._last is None or abs((z - self._last[0]) / weights).max() > REUSED:
            steps = DIFFERENCE * np.maximum(weights, 1e-2 * abs(z))
            self._last = z, np.array([self.condition(z + step) - here for step in np.diag(steps)]) / steps
        return np.append(values, here), np.vstack([jacobian, self._last[1]])

    def tests(self, point: Point, reference: Point) -> Array:
        """Signs that depend on a choice of direction agree with those at `reference`."""
        return np.ones(1)

    def identify(self, column: int, point: Point) -> str | None:
        """The kind of point at a zero of a test. One that only ends a `direction` has an empty name."""
        return None

    def direction(self, point: Point) -> str | None:
        return None


class Threshold(Locus):
    def __init__(self, frame: DenseFrame, seed: Special) -> None:
        super().__init__(frame, seed)
        assert seed.invader is not None
        self._filling = np.ix_(*[np.flatnonzero(seed.invader[self.empty])] * 2)

    def condition(self, z: Array) -> float:
        return float(np.linalg.eigvals(self.invasion(z)[self._filling]).real.max())

    def tests(self, point: Point, reference: Point) -> Array:
        """The quadratic coefficient on the centre manifold, which is positive where the bifurcation is backward (van
        den Driessche and Watmough, 2002, theorem 4)."""
        full, invasion = self.full(point.z), self.invasion(point.z)
        right, left = _neutral_vector(invasion), _neutral_vector(invasion.T)
        jacobian, step = self.system.at(full)[1][self._equations], np.zeros(len(self.system.names))
        step[self.empty] = right
        filling = self.empty[right != 0]  # the derivative in another may be infinite
        step[self.active] = solve_each(
            jacobian[None, :, self.active], -(jacobian[:, filling] @ step[filling])[None, :, None]
        ).ravel()
        quadratic = self.system.second_derivative(full, step)[self.empty]
        coefficient = left[left != 0] @ quadratic[left != 0] / (left @ right)
        return np.arcsinh([coefficient * self.frame.sizes.max() / self.pace])

    def identify(self, column: int, point: Point) -> str | None:
        # The coefficient also changes sign through a pole, where the state that is invaded folds.
        return "degenerate-transcritical" if abs(self.tests(point, point)[0]) < 1e-4 else None


def _neutral_vector(matrix: Array) -> Array:
    """The eigenvector whose eigenvalue is nearest to 0, with 1 as its largest entry."""
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, abs(values).argmin()]
    return np.asarray((vector / vector[abs(vector).argmax()]).real)


class Fold(Locus):
    def __init__(self, frame: DenseFrame, seed: Special) -> None:
        super().__init__(frame, seed)
        self._scales = self.weights(seed.point[self.columns])[:-2]
        self._rows = abs(self._square(seed.point[self.columns], 1)).max(axis=1, keepdims=True) + TINY
        self._vectors: dict[Point, Array] = {}

    def _square(self, z: Array, rows: Array | float) -> Array:
        return np.asarray(DenseCurve.evaluate(self, z)[1][:, :-2] * self._scales / rows)

    def condition(self, z: Array) -> float:
        return float(np.linalg.det(self._square(z, self._rows)))

    def _null_vectors(self, z: Array) -> tuple[Array, Array, Array]:
        """The left one, for equations that are divided by their sizes; the right one; and those sizes."""
        weights = self.weights(z)
        jacobian = DenseCurve.evaluate(self, z)[1] * weights
        sizes = abs(jacobian).max(axis=1)
        left, _, right = np.linalg.svd(jacobian[:, :-2] / sizes[:, None])
        return left[:, -1], right[-1] * weights[:-2], sizes

    def _is_flat(self, z: Array) -> bool:
        """As a fold runs into a threshold its quadratic term fades, and rounding then decides the sign."""
        _, v, sizes = self._null_vectors(z)
        return bool(abs(DenseCurve.evaluate(self, z + np.append(v / 3, [0, 0]))[0] / sizes).max() < FLAT)

    def tests(self, point: Point, reference: Point) -> Array:
        """The quadratic term of the fold, which vanishes at a cusp; and the eigenvalue that is next nearest to 0."""
        z = point.z
        w, v, sizes = self._null_vectors(z)
        w = w * math.copysign(1, w @ self._vectors.get(reference, w))
        self._vectors[point] = w
        step = np.zeros(len(self.system.names))
        step[self.active] = v
        quadratic = np.where(self.system.is_law, 0, self.system.second_derivative(self.full(z), step))[self._equations]
        values = self.frame.eigenvalues(self.full(z))
        others = values[np.argsort(abs(values))[1:]] / self.pace
        sign = (-1) ** int((others.real > 0).sum())
        return np.array([w @ (quadratic / sizes), sign * abs(others).min(initial=1)])

    def identify(self, column: int, point: Point) -> str | None:
        if column == 0 and self._is_flat(point.z):
            return None
        return ("cusp", "bogdanov-takens")[column] if abs(self.tests(point, point)[column]) < 1e-5 else None


class Hopf(Locus):
    """The sum and the product of the critical pair stay smooth where it meets at 0 and turns real."""

    def pair(self, z: Array) -> tuple[float, float]:
        values = self.frame.eigenvalues(self.full(z))
        real, turning = values.real[values.imag == 0], values[values.imag > 0]
        i, j = np.triu_indices(len(real), 1)
        sums, products = np.append(2 * turning.real, real[i] + real[j]), np.append(abs(turning) ** 2, real[i] * real[j])
        if not len(sums) or np.isnan(sums).all():
            return math.nan, math.nan
        k = np.nanargmin(abs(sums))
        return float(sums[k]), float(products[k])

    def condition(self, z: Array) -> float:
        return self.pair(z)[0]

    def is_past_end(self, point: Point) -> bool:
        return self.pair(point.z)[1] < 0

    def tests(self, point: Point, reference: Point) -> Array:
        product = self.pair(point.z)[1]
        if not product > 0:
            return np.array([product / self.pace**2, np.nan])
        coefficient = hopf_point(self.frame, self.full(point.z), math.sqrt(product)).lyapunov or 0.0
        size = abs(point.z[:-2]).max() ** 2 or 1.0
        return np.array([product / self.pace**2, math.asinh(coefficient * size)])

    def identify(self, column: int, point: Point) -> str | None:
        # The coefficient also changes sign through a pole, where a real eigenvalue crosses 0.
        return ("bogdanov-takens", "bautin")[column] if abs(self.tests(point, point)[column]) < 1e-3 else None

    def direction(self, point: Point) -> str | None:
        value = self.tests(point, point)[1]
        return "supercritical" if value < 0 else "subcritical" if value > 0 else None


@dataclass
class Line:
    """`directions` has one entry for the stretch after each row."""

    kind: str
    curve: Locus
    points: list[Point]
    ends: tuple[str, str]
    rows: list[Array] = field(default_factory=list)
    directions: list[str | None] = field(default_factory=list)
    specials: list[Special] = field(default_factory=list)


def follow(name: str, curve: Locus, start: Point) -> Line:
    line = Line(name, curve, *curve.trace(start))
    for point, kind in _surveyed(line):
        if kind:
            full = curve.full(point.z)
            line.specials.append(Special(kind, full, normal_form=normal_form(kind, curve.frame, full)))
        if kind or not curve.is_past_end(point):
            line.rows.append(curve.full(point.z))
            line.directions.append(curve.direction(point) if kind is None else None)
    for k in reversed(range(len(line.rows))):
        if line.directions[k] is None and len(line.rows) > 1:
            line.directions[k] = line.directions[k + 1 if k + 1 < len(line.rows) else k - 1]
    return line


def _surveyed(line: Line) -> Iterator[tuple[Point, str | None]]:
    """The points in order, with the special ones among them."""
    curve, seen = line.curve, [line.points[0]]

    def tests(point: Point) -> Array:
        weights = curve.weights(point.z)
        nearest = seen[int((((np.array([x.z for x in seen]) - point.z) / weights) ** 2).sum(axis=1).argmin())]
        seen.append(point)
        return curve.tests(point, nearest)

    line.points, values = sampled(curve, line.points, tests)
    found: dict[int, list[tuple[Point, str | None]]] = {}
    for k, column in sign_changes(line.points, values, NOISE):
        a, b = line.points[k : k + 2]
        ends = float(values[k, column]), float(values[k + 1, column])
        point = curve.zero(a, b, lambda x, a=a, c=column: float(curve.tests(x, a)[c]), ends)  # type: ignore[misc]
        if (kind := curve.identify(column, point)) is not None:
            found.setdefault(k, []).append((point, kind))
    for k, point in enumerate(line.points):
        yield point, None
        yield from found.get(k, [])
