"""Branches of equilibria of a Model of arrays, in one parameter, with sparse linear algebra."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.io.progress import Progress
from sojourn.longrun.autonomous import no_effect
from sojourn.longrun.bifurcations.branches import Diagram
from sojourn.longrun.bifurcations.curve import Point
from sojourn.longrun.bifurcations.explore import Explorer, Ranges, spread
from sojourn.longrun.bifurcations.faces import BELOW_START, FLOOR, FaceCurve, Frame, Special, hopf_special
from sojourn.longrun.bifurcations.hopf import first_lyapunov
from sojourn.longrun.clocks import Complexes
from sojourn.longrun.equilibria.locate import checked_within
from sojourn.longrun.equilibria.proof import Found
from sojourn.longrun.equilibria.relaxation import LEAST, MOST_STRAINS, disease_free, search
from sojourn.longrun.faces import TRACE, Face, filled
from sojourn.longrun.factors import downstream, factorised
from sojourn.longrun.rightmost import ABOVE_ROOT, BY_ITERATION, Eigenvalues, pace_of
from sojourn.longrun.sparse import SparseSystem
from sojourn.longrun.tape import Array
from sojourn.model.errors import Notice
from sojourn.model.irregular import Irregular
from sojourn.model.model import Model
from sojourn.system.jacobian import Matrix

SEARCHES = 3  # values inside the range, beside those at its ends, at which branches start
MOST_DENSE = 100  # rows of a Jacobian that gets all its eigenvalues at each point
STRIDE = 3  # how much longer the steps are than in a model that is written out
UPRIGHT = 0.01  # the parameter's part of a tangent, where the state alone is moving
INVERSE_ITERATIONS = 3
PARALLEL = 1e-6  # the angle within which two eigenvectors are one


@dataclass(frozen=True)
class SparseFrame(Frame):
    system: SparseSystem

    def curve(self, point: Array, varied: Sequence[int]) -> "SparseCurve":
        return SparseCurve(self, point, varied)

    def eigenvalues(self, point: Array) -> Complexes:
        """The rightmost. A block of empty compartments gives its Perron root alone."""
        face, jacobian = Face(self.system, point), self.system.jacobian(point)
        values = np.append(
            face.eigenvalues(point, jacobian, MOST_DENSE).values, [x.rate for x in face.invasions(jacobian)]
        )
        found = Eigenvalues.ordered(values, whole=False).values
        return found[1:] if np.isnan(found[:1]).any() and (found.real > 0).any() else found

    def pace(self, point: Array) -> float:
        return pace_of(self.system.jacobian(point))

    def filled(self, point: Array) -> Array:
        return filled(self.system, point)


class SparseCurve(FaceCurve):
    frame: SparseFrame
    watched, has_determinant = 2, False

    def __init__(self, frame: SparseFrame, point: Array, varied: Sequence[int]) -> None:
        super().__init__(frame, point, varied)
        self.system, self.face = frame.system, Face(frame.system, point)
        self._family, self._sides = self.system.family[self.active], self.system.sides(point)
        self._scales = np.append(np.where(self.positive[:-1], TRACE, 1) * frame.sizes[self.active], self.caps[-1])
        # A single stratum may lie far below the floor, so that applies to a compartment's total.
        self.floors[:-1] = frame.sizes[self.active] * np.where(self.positive[:-1], FLOOR, 1)
        shares = self._totals(point[self.columns]) / self._totals(self.floors)
        self.floors[:-1] *= np.where(self.positive[:-1] & (shares < 1), BELOW_START * shares, 1)

    def _totals(self, z: Array) -> Any:
        """For each variable, the sum over its compartment."""
        return np.bincount(self._family, z[:-1])[self._family]

    def weights(self, z: Array) -> Array:
        """A compartment that changes by some share moves the same length in one stratum as in a thousand."""
        own = super().weights(z)
        return np.asarray(STRIDE * np.append(np.sqrt(own[:-1] * self._totals(own)), own[-1]))

    def is_straight(self, point: Point) -> bool:
        return bool(abs(point.tangent[-1]) < UPRIGHT * self.weights(point.z)[-1])

    def near_edge(self, point: Point, floors: float) -> bool:
        sizes, changes = self._totals(point.z), self._totals(point.tangent)
        return bool(
            (self.positive[:-1] & (sizes < floors * self._totals(self.floors)) & (changes < -0.1 * sizes)).any()
        )

    def sides(self, z: Array) -> object:
        """Each stratum would cross a switch at a place of its own."""
        if self.system.sides(self.full(z)) != self._sides:
            raise Irregular(f"a branch meets a switch of a rate near {self.system.parameters[0]} = {z[-1]:.3g}")
        return None

    def _solver(self, z: Array, row: Array) -> Callable[[Any], Any] | None:
        """Of the Jacobian in all the unknowns, with one more row."""
        point, face = self.full(z), self.face
        changes, initial = self.system.by_parameter(point)
        column = changes[self.active]
        column[face.replaced] = -face.totals(initial)
        matrix = sparse.hstack([face.with_laws(face.own(self.system.jacobian(point))), column[:, None]], format="csr")
        return face.solver(matrix, np.append(abs(z[:-1]), 0) + self._scales, row)

    def newton_step(self, z: Array, weights: Array, row: Array) -> tuple[Array, Array] | None:
        if (solve := self._solver(z, row / weights)) is None:
            return None
        values = self.face.residual(point := self.full(z), self.system.changes(point))
        return solve(np.append(-values, 0)) / weights, solve(np.append(0 * values, 1)) / weights

    def begin(self, z: Array) -> Point | None:
        step = self.newton_step(z, weights := self.weights(z), np.append(0 * z[:-1], 1))
        return step and self.correct(z, step[1] * weights)

    def is_regular(self, z: Array) -> bool:
        return bool(np.isfinite(self.system.jacobian(self.full(z)).data).all())

    def invasion_rates(self, z: Array) -> Any:
        found = self.face.invasions(self.system.jacobian(self.full(z))) if len(self.face.empty) else []
        return np.array([*(x.rate for x in found), *[-math.inf] * MOST_STRAINS][:MOST_STRAINS])

    def invader(self, z: Array, rank: int) -> tuple[complex, Array] | None:
        """One step of inverse iteration adds the compartments that the block feeds."""
        jacobian = self.system.jacobian(self.full(z))
        rate, places, vector = self.face.invasions(jacobian)[rank]
        mode = np.zeros(len(self.system.names))
        mode[places] = vector
        fed = self.empty[downstream(jacobian[self.empty][:, self.empty], np.isin(self.empty, places))]
        shifted = (rate + ABOVE_ROOT * pace_of(jacobian)) * sparse.eye_array(len(fed)) - jacobian[fed][:, fed]
        if (factors := factorised(shifted)) is None:
            return None
        image = factors.solve(mode[fed])
        if image.min() < -PARALLEL * image.max():
            return None
        mode[fed] = np.maximum(image / image.max(), LEAST)
        return rate, mode[self.empty]

    def other_direction(self, point: Point, around: tuple[Point, Point]) -> Array:
        weights = self.weights(point.z)
        chord = around[1].z - around[0].z
        solve = self._solver(point.z + PARALLEL * chord, chord / weights**2)  # at the point itself it is singular
        found = np.append(np.random.default_rng(0).standard_normal(len(self.active)), 0) * weights
        for _ in range(INVERSE_ITERATIONS):
            found = solve(np.append(found[:-1] * ~self.face.is_law, 0)) if solve else found
            found /= np.linalg.norm(found / weights)
        return np.asarray(found)

    def hopf(self, z: Array, value: complex) -> Special | None:
        point, face, frequency = self.full(z), self.face, abs(value.imag)
        jacobian, unit = face.own(self.system.jacobian(point)), sparse.eye_array(len(self.active))
        if (vectors := _eigenvectors(jacobian - 1j * frequency * unit)) is None:
            return hopf_special(point, frequency, math.nan)

        def whole(step: Any) -> Any:
            found = np.zeros(len(self.system.names), step.dtype)
            found[self.active] = step
            return found

        def along(step: Any) -> tuple[Any, Any]:
            """From real steps, by polarisation."""
            steps = [whole(x) for x in (step.real, step.imag, step.real + step.imag, step.real - step.imag)]
            (a, b, c, d), (e, f, g, h) = ([self.system.along(point, x, k)[self.active] for x in steps] for k in (2, 3))
            return a - b + 0.5j * (c - d), 2 * e - (g + h) / 2 + 1j * ((g - h) / 2 - 2 * f)

        def solve(shift: complex, side: Any) -> Any:
            inverse = face.solver(face.with_laws(jacobian - complex(shift) * unit), abs(z[:-1]) + self._scales[:-1])
            return inverse(side * ~face.is_law) if inverse else math.nan * side

        q, p = vectors
        q = q / np.linalg.norm(self.system.in_compartments(whole(q)))
        return hopf_special(point, frequency, first_lyapunov(frequency, q, p, along, solve))


def _eigenvectors(singular: Matrix) -> tuple[Any, Any] | None:
    """The right and the left one, by inverse iteration. None if there are several, as among groups that are alike."""
    if (factors := factorised(singular - ABOVE_ROOT * pace_of(singular) * sparse.eye_array(singular.shape[0]))) is None:
        return None
    found = []
    for vector, mode in zip(np.random.default_rng(0).standard_normal((3, singular.shape[0])) + 0j, "NNT", strict=True):
        for _ in range(INVERSE_ITERATIONS):
            vector[:] = factors.solve(vector / np.linalg.norm(vector), mode)
        found.append(vector / np.linalg.norm(vector))
    q, other, p = found
    return (q, p) if np.linalg.norm(other - np.vdot(q, other) * q) < PARALLEL else None


class SparseExplorer(Explorer):
    system: SparseSystem

    def equilibria(self, values: Sequence[float]) -> list[Found]:
        found = search(self.system, values, self.within)
        for one in found:
            self.system.regular_jacobian(np.append(one.state, values))
        return found

    def one(self) -> Diagram:
        values, self.sizes = spread(*self.ranges[0], SEARCHES), self.system.sizes
        seeds = []
        for k, value in enumerate(values, 1):
            with self.system.showing(f"search {k} of {len(values)}"), Progress("equilibria") as progress:
                seeds += self.seeds([[value]], progress)
        with self.system.showing("branches"):
            diagram = self.followed(SparseFrame(self.system, *self.bounds(), self.sizes), seeds, self.n)
        self.lost += diagram.lost
        return diagram

    def disease_free(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        system = self.system

        def point_at(value: float) -> Array:
            point = disease_free(system, [value])
            return np.full(self.n + 1, np.nan) if point is None or system.kind_of(point) == "endemic" else point

        def growth(point: Array) -> float:
            if np.isnan(point).any():
                return math.nan
            found = Face(system, point).invasions(system.regular_jacobian(point))
            return next((x.rate for x in found if system.infected[x.places].any()), math.nan)

        return (
            lambda values: np.array([growth(point_at(x)) for x in values.tolist()]),
            lambda values: np.array([*map(point_at, values.tolist())]),
        )

    def notices(self, row: Array | None) -> list[Notice]:
        searched = "the branches start from a search, and there may be more. A model of this size has no proof"
        return [Notice("W612", searched), BY_ITERATION]


def explorer_for(model: Model, ranges: Ranges, within: object) -> SparseExplorer:
    if len(ranges) > 1:
        raise Irregular("--vary names two parameters")
    system = SparseSystem(model, {str(key): ends for key, ends in ranges.items()})
    if not system.reads_parameter:
        raise no_effect("--vary", system.parameters[0])
    if len(system.strains(system.infected)) > MOST_STRAINS:
        raise Irregular(
            f"more than {MOST_STRAINS} sets of the infected do not infect each other, so each has branches of its own"
        )
    if (bounds := checked_within(system, within)).keys() - {*system.names}:
        raise Irregular("--within bounds a compartment that has stages")
    return SparseExplorer(system, ranges, bounds)
