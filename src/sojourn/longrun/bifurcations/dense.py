"""Curves of equilibria of a model that is written out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sojourn.longrun.bifurcations.curve import Point
from sojourn.longrun.bifurcations.faces import FaceCurve, Frame, Special, hopf_special
from sojourn.longrun.bifurcations.hopf import first_lyapunov
from sojourn.longrun.clocks import Complexes
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.classify import held
from sojourn.longrun.linear import HUGE, Linearisation, Local
from sojourn.longrun.stability import eigenvalues
from sojourn.longrun.tape import FEW, Array

ROUNDING = 1e-12  # of an eigenvector's largest entry
NOTABLE = 1e-7  # of the same


@dataclass(frozen=True)
class DenseFrame(Frame):
    """`level` is that of the approximation in age."""

    system: DenseSystem
    level: int = 0

    def curve(self, point: Array, varied: Sequence[int]) -> "DenseCurve":
        return DenseCurve(self, point, varied)

    def eigenvalues(self, point: Array) -> Complexes:
        linear = self.system.linear
        local = linear.at(point, self.level)
        for key in held(self.system, point) & {*linear.free}:
            local.matrix[(linear.free.index(key),) * 2] = -HUGE
        return eigenvalues(local, linear.false_zeros)

    def pace(self, point: Array) -> float:
        return self.system.linear.pace(point) or 1.0

    def filled(self, point: Array) -> Array:
        """An inflow of second order escapes the eigenvector."""
        n = len(self.system.names)
        for _ in range(n):
            inflows = self.system.changes.from_above(point[None], n)[0] * (point[:n] == 0) * ~self.system.signed
            if not (inflows > FEW).any():
                break
            point[:n] += np.where(inflows > FEW, inflows, 0) / self.pace(point)
        return point


class DenseCurve(FaceCurve):
    frame: DenseFrame
    watched, has_determinant = 10, True

    def __init__(self, frame: DenseFrame, point: Array, varied: Sequence[int]) -> None:
        super().__init__(frame, point, varied)
        self.system = frame.system
        self._equations = np.array(frame.system.rows_on(self.active.tolist()), int)
        self._block = np.ix_(self._equations, self.columns)

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        values, jacobian = self.system.at(self.full(z))
        return values[self._equations], jacobian[self._block]

    def sides(self, z: Array) -> object:
        return self.system.sides(self.full(z))

    def is_valid(self, z: Array) -> bool:
        """Past a switch an empty compartment may fill, as when more arrive than `total up to` takes."""
        return not self.system.switches or not self.system.filling(self.full(z))[self.empty].any()

    def invasion(self, z: Array) -> Array:
        """The Jacobian of the empty compartments, whose eigenvalues say if they can fill."""
        point = self.full(z)
        jacobian = np.clip(np.nan_to_num(self.system.jacobian_at(point)), -1e100, 1e100)
        for k in map(self.system.names.index, held(self.system, point)):
            jacobian[k, k] = -1 - abs(jacobian).max()  # an eigenvalue that stayed at 0 would hide those that cross it
        return jacobian[np.ix_(self.empty, self.empty)]

    def is_regular(self, z: Array) -> bool:
        return bool(np.isfinite(self.evaluate(z)[1]).all())

    def invasion_rates(self, z: Array) -> Any:
        return np.linalg.eigvals(self.invasion(z)) if len(self.empty) else np.zeros(0)

    def invader(self, z: Array, rank: int) -> tuple[complex, Array] | None:
        values, vectors = np.linalg.eig(self.invasion(z))
        k = np.argsort(-values.real)[rank]
        vector = vectors[:, k].real / vectors[abs(vectors[:, k]).argmax(), k].real
        return None if vector.min() < -NOTABLE and rank else (values[k], abs(vector) * (abs(vector) > ROUNDING))

    def other_direction(self, point: Point, around: tuple[Point, Point]) -> Array:
        weights = self.weights(point.z)
        scaled, before, after = (self.evaluate(x.z)[1] * weights for x in (point, *around))
        sizes, chord = abs(before).max(axis=1) + abs(after).max(axis=1), (around[1].z - around[0].z) / weights
        matrix = np.vstack([scaled / sizes[:, None], chord / np.linalg.norm(chord)])
        return np.asarray(np.linalg.svd(matrix)[2][-1] * weights)

    def hopf(self, z: Array, value: complex) -> Special | None:
        """An oscillation of compartments that are empty would take them below 0."""
        full = self.full(z)
        if len(self.empty) and (local := self.system.linear.at(full, self.frame.level)).defined:
            mode = np.linalg.svd(local.matrix - value * np.eye(len(local.matrix)))[2][-1].conj()
            swings = abs(local.lift @ mode)[: len(self.system.names)]
            if swings[self.empty].max() > 10 * NOTABLE * swings.max():
                return None
        return hopf_point(self.frame, full, abs(value.imag))


def hopf_point(frame: DenseFrame, point: Array, frequency: float) -> Special:
    linear = frame.system.linear
    try:
        coefficient = _lyapunov(linear, linear.at(point, frame.level), frequency)
    except np.linalg.LinAlgError:
        coefficient = math.nan
    return hopf_special(point, frequency, coefficient)


def _lyapunov(linear: Linearisation, local: Local, frequency: float) -> float:
    unit = np.eye(len(local.matrix))
    left, _, right = np.linalg.svd(local.matrix - 1j * frequency * unit)
    q = right[-1].conj()
    q = q / np.linalg.norm((local.lift @ q)[: linear.compartments])
    along, solve = partial(linear.higher_derivatives, local), partial(linear.solve, local)
    return first_lyapunov(frequency, q, left[:, -1].conj(), along, solve)
