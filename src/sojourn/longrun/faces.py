"""A large model on one face of its region: some compartments are empty and stay so, and the rest are unknowns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.longrun.factors import downstream, factorised
from sojourn.longrun.rightmost import Eigenvalues, Invasion, all_eigenvalues, invasions, rightmost
from sojourn.longrun.sparse import NO_ENTRY, SparseSystem
from sojourn.longrun.tape import TINY, Array
from sojourn.system.jacobian import Matrix

LAST = 2.0**-24  # scales a dense row, so that it is the last to serve as a pivot and fills nothing in
TRACE = 1e-12  # of its group's size: what an empty compartment gets if it is about to fill


def filled(system: SparseSystem, point: Array) -> Array:
    """With a trace in each empty compartment that has an inflow, at once or by way of others."""
    n, point = len(system.names), point.copy()
    while (fed := (empty := (point[:n] == 0) & ~system.signed) & (system.changes(point) > NO_ENTRY)).any():
        places = np.flatnonzero(empty)
        reached = places[downstream(system.jacobian(point)[places][:, places], fed[places])]
        point[reached] = TRACE * system.sizes[reached]
    return point


class Face:
    """`laws` has a row for each conserved total, which takes the place of the equation `replaced`."""

    def __init__(self, system: SparseSystem, point: Array) -> None:
        self.system, state = system, point[: len(system.names)]
        present = (state != 0) | system.signed
        self.active = np.flatnonzero(present)
        groups = system.groups[self.active]
        self._kept = np.unique(groups[system.conserved[groups]])
        # Nobody can ever enter a group whose total is 0.
        void = system.conserved[system.groups] & ~np.isin(system.groups, self._kept)
        self.empty = np.flatnonzero(~present & ~void)
        members = np.flatnonzero(system.conserved[groups])
        rows, size = np.searchsorted(self._kept, groups[members]), len(self.active)
        self.laws = sparse.csr_array((np.ones(len(members)), (rows, members)), shape=(len(self._kept), size))
        order = np.lexsort((-abs(state[self.active][members]), system.infected[self.active][members], rows))
        self.replaced = members[order][np.unique(rows[order], return_index=True)[1]]
        self.is_law = np.isin(np.arange(size), self.replaced)
        self._law_rows = sparse.csr_array((np.ones(len(members)), (self.replaced[rows], members)), shape=(size, size))

    def totals(self, state: Array) -> Array:
        return np.asarray(np.bincount(self.system.groups, state)[self._kept], float)

    def residual(self, point: Array, changes: Array) -> Array:
        n, values = len(self.system.names), changes[self.active]
        values[self.replaced] = self.totals(point[:n] - self.system.initial(point[n:].tolist()))
        return values

    def own(self, jacobian: Matrix) -> Matrix:
        return jacobian[self.active][:, self.active] if len(self.active) < jacobian.shape[0] else jacobian

    def with_laws(self, matrix: Matrix) -> Matrix:
        return sparse.diags_array(1.0 * ~self.is_law) @ matrix + self._law_rows

    def solver(self, matrix: Matrix, weights: Array, row: Array | None = None) -> Callable[[Any], Any] | None:
        """Of a matrix `with_laws`, whose unknowns have these sizes. `row` borders it. None if it is singular."""
        scaled = sparse.csr_array(matrix @ sparse.diags_array(weights))
        scales = np.where(self.is_law, LAST, 1) / (abs(scaled) @ np.ones(len(weights)) + TINY)
        if row is not None:
            scaled, scales = sparse.vstack([scaled, (row * weights)[None]]), np.append(scales, LAST)
        scaled = sparse.diags_array(scales) @ scaled
        if (factors := factorised(scaled)) is None:
            return None

        def solve(side: Any) -> Any:
            found = factors.solve(side := side * scales)
            # Pivots that put off the dense rows lose accuracy, which one more step regains (Govaerts and Pryce, 1990).
            return (found + factors.solve(side - scaled @ found)) * weights

        return solve

    def eigenvalues(self, point: Array, jacobian: Matrix, most_dense: int, accurate: int = 0) -> Eigenvalues:
        """Those within the face, at fixed totals."""
        state, sizes = point[self.active], self.system.sizes[self.active]
        # The Lyapunov functions of mass action weigh a change by the root of the size, so this is nearly normal.
        weights = np.sqrt(np.where(self.system.signed[self.active], sizes, abs(state) + TRACE * sizes))
        scale = sparse.diags_array(weights)
        matrix, laws = sparse.diags_array(1 / weights) @ self.own(jacobian) @ scale, self.laws @ scale
        return all_eigenvalues(matrix, laws, most_dense) or rightmost(matrix, laws, accurate)

    def invasions(self, jacobian: Matrix) -> list[Invasion]:
        """How fast each block of the empty compartments would grow, the fastest first."""
        found = invasions(jacobian[self.empty][:, self.empty])
        return [Invasion(x.rate, self.empty[x.places], x.vector) for x in found]
