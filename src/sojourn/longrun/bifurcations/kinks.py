"""Curves of equilibria that lie on a switch of a rate: boundary equilibria (di Bernardo and others, Piecewise-smooth
Dynamical Systems, 2008).

There a branch can turn back, change its stability or end with no eigenvalue passing through 0, so such a curve can
bound a region of the plane as a fold does.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sojourn.longrun.bifurcations.branches import Branch
from sojourn.longrun.bifurcations.curve import PAST_KINK, Point
from sojourn.longrun.bifurcations.dense import DenseCurve, DenseFrame
from sojourn.longrun.bifurcations.faces import Special
from sojourn.longrun.bifurcations.planar import Locus
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.rewriting import jacobian
from sojourn.longrun.tape import TINY, Array, Tape
from sojourn.model.expr import COMPARISONS, Expr, walk

ASIDE = 1e-9  # in weights: how far from the switch each of its sides is looked at
JUMP = 1e-6  # of the size of its terms: an equation that is further from 0 on the other side has jumped


@dataclass(kw_only=True)
class Switch(Special):
    """`gap` is 0 on the switch, and positive on the side of `point`."""

    gap: Expr


def switches_on(branch: Branch, system: DenseSystem) -> Iterator[Switch]:
    """Where a branch crosses a switch, or ends at one."""
    curve, points = branch.curve, branch.points
    tests = [x for x in walk(*system.switches) if x.op in COMPARISONS | {"floor"}]
    tape = Tape(tests, system.inputs)
    pairs = [(a.z, b.z) for a, b in itertools.pairwise(points) if b.after_kink]
    for end, point, outwards in zip(branch.ends, (points[0], points[-1]), (-PAST_KINK, PAST_KINK), strict=True):
        if end in ("switch", "stuck"):
            pairs.append((point.z, point.z + outwards * point.tangent))
    for here, there in (map(curve.full, pair) for pair in pairs):
        for test, a, b in zip(tests, tape(here), tape(there), strict=True):
            if a != b:
                gap = test.args[0] - (max(a, b) if test.op == "floor" else test.args[1])
                values = Tape([gap], system.inputs).rows(np.array([here, there]))[:, 0]
                yield Switch("kink", here, gap=gap if values[0] > values[1] else -gap)
                break


class Kink(Locus):
    """The equations are those of the seed's side, carried on across the switch by their tangents."""

    def __init__(self, frame: DenseFrame, seed: Switch) -> None:
        super().__init__(frame, seed)
        inputs = frame.system.inputs
        self._gap = Tape([seed.gap, *jacobian([seed.gap], inputs)], inputs)

    def _gap_at(self, z: Array) -> tuple[float, Array]:
        found = self._gap(self.full(z))
        return float(found[0]), found[1:][self.columns]

    def _beside(self, z: Array, side: int = 1) -> Array:
        weights = self.weights(z)
        for _ in range(4):  # the switch may be curved
            value, normal = self._gap_at(z)
            size = np.linalg.norm(normal * weights)
            z = z + (side * ASIDE - value / size) * weights**2 * normal / size
        return z

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        near, (gap, normal) = self._beside(z), self._gap_at(z)
        values, matrix = DenseCurve.evaluate(self, near)
        return np.append(values + matrix @ (z - near), gap), np.vstack([matrix, normal])

    def sides(self, z: Array) -> object:
        return super().sides(self._beside(z))

    def is_valid(self, z: Array) -> bool:
        return super().is_valid(self._beside(z))

    def tests(self, point: Point, reference: Point) -> Array:
        """On each side, the determinant that is 0 at a fold, and then the largest real part of an eigenvalue."""
        found = []
        for z in (self._beside(point.z, side) for side in (1, -1)):
            matrix = DenseCurve.evaluate(self, z)[1] * self.weights(z)
            square = matrix[:, :-2] / (abs(matrix).max(axis=1, keepdims=True) + TINY)
            sign, size = np.linalg.slogdet(square)
            growth = self.frame.eigenvalues(self.full(z)).real.max() / self.pace
            found += [sign * np.exp(size / max(len(square), 1)), growth]
        return np.array(found)

    def identify(self, column: int, point: Point) -> str | None:
        return ""

    def direction(self, point: Point) -> str | None:
        other = self._beside(point.z, -1)
        values, sizes, _ = self.system.evaluate(self.full(other)[None])
        if (abs(values) > JUMP * sizes)[0, self._equations].any() or not DenseCurve.is_valid(self, other):
            return "ends"
        (turn, growth), (other_turn, other_growth) = self.tests(point, point).reshape(2, 2) > 0
        return "turns" if turn != other_turn else "changes stability" if growth != other_growth else "crosses"
