"""Where a model comes to rest from a given state, for many rows of parameters at once.

Each row takes linearly implicit Euler steps that grow without bound, extrapolated to fourth order (Deuflhard, 1985).
They keep every linear invariant, and turn into Newton's method as the state stops moving. A step ends at
any switch that it meets, such as the emptying of a compartment by `total up to`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.longrun.autonomous import Term
from sojourn.longrun.conservation import conservation_laws
from sojourn.longrun.rewriting import jacobian, replaced, with_ifs
from sojourn.longrun.tape import FEW, ROUNDING, TINY, Array, Tape, solve_each
from sojourn.model.expr import COMPARISONS, make, name, names_in, ops_in, total, walk
from sojourn.model.model import Flow

ROUGH, FINE = 1e-4, 1e-9  # the error of a step: when only the end matters, and when the path decides it
MOST_STEPS = {ROUGH: 1500, FINE: 30_000}  # a fine run follows only a path that is known to end
PAST_SWITCH = 1e-13  # of the population: how far a step may go beyond a switch
CLIPPED = 1e-12  # of the population: what a step may gain or lose by keeping to the region
CONSERVED = 1e-8  # of a conserved sum: how far its end may be from its start
_EXTRAPOLATION = {1: -1 / 6, 2: 4.0, 3: -27 / 2, 4: 32 / 3}
_THIRD_ORDER = {1: 0.0, 2: 2.0, 3: -9.0, 4: 8.0}
BALANCED = 1e-13  # an equation's value, over the size of its terms
GONE = 1e-18  # of the population: a compartment below this is empty
SMALL = 1e-6  # of the population: a compartment below this has its error measured against that
STEEPEST_FALL = 1e-6  # what a step leaves of a compartment at least
LONGEST = 1e22  # step, against the fastest rate
SHORTEST = 1e-24
NEUTRAL = 1e-7  # of the fastest rate: an eigenvalue below this belongs to a conserved sum or a continuum
CONVERGED = 1e-10  # a relative step of Newton's method
SOLVED = 1e-9  # the relative residual after it


class Settler:
    """`terms` are those of each moving variable's derivative. `held` names whatever else they may read."""

    def __init__(
        self,
        names: Sequence[str],
        terms: Sequence[Sequence[Term]],
        held: Sequence[str],
        signed: Any,
        flows: Sequence[Flow],
    ) -> None:
        changes = [total(term.value for term in row) for row in terms]
        sizes = [total(make("abs", term.value) for term in row) for row in terms]
        entries = jacobian(changes, names)
        used = names_in(*changes)
        self.n, self._used = len(names), [k for k, key in enumerate(held) if key in used]
        inputs = [*names, *(held[k] for k in self._used)]
        self._changes, self._sizes, self._entries = (Tape(roots, inputs) for roots in (changes, sizes, entries))
        self.switched = bool(ops_in(*changes) & {"if", "min", "max", "abs", "floor", "mod"})
        self.is_linear = not names_in(*entries) & {*names} and not self.switched
        self._signed, self._flows, self._equations = signed, flows, dict(zip(names, changes, strict=True))
        changes = [*map(with_ifs, changes)] if self.switched else changes
        tests = [x for x in walk(*changes) if x.op in COMPARISONS and names_in(x) & {*names}]
        self._switches = Tape([part for test in tests for part in (test, *test.args)], inputs)
        sides = {test: name(f"#side{k}") for k, test in enumerate(tests)}
        self._on_sides = Tape([replaced(x, sides) for x in changes], [*inputs, *(x.data for x in sides.values())])

    def __call__(self, starts: Array, held: Array) -> Array:
        """A row that does not come to rest is NaN."""
        if not self.n:
            return starts
        rows = np.hstack([starts, held[:, self._used]])
        with np.errstate(all="ignore"):
            moving = ~self._balanced(rows).all(axis=1)
            if not moving.any():
                return starts
            rows, back = np.unique(rows[moving], axis=0, return_inverse=True)
            ends = self._run(rows, ROUGH)
            if not self.is_linear and (singular := self._on_continuum(ends)).any():
                ends[singular] = self._run(rows[singular], FINE)
            for k in np.flatnonzero(np.isnan(ends).any(axis=1)) if not (self.is_linear or self.switched) else ():
                ends[k] = self._focus(rows[k])
            ends[~self._is_sound(rows, ends)] = np.nan
        result = starts.copy()
        result[moving] = ends[back.ravel(), : self.n]
        return result

    def on_continuum(self, states: Array, held: Array) -> Any:
        """Whether these states at rest have others beside them, with the same conserved sums."""
        return self._on_continuum(np.hstack([states, held[:, self._used]]))

    def _focus(self, start: Array) -> Array:
        """A state that attracts through too many turns to follow, as an acute resident strain's does.

        This is Newton's method on the rates per head, in logarithms, for which an empty compartment is no root.
        """
        n, row, nowhere = self.n, start[None].copy(), np.full(len(start), np.nan)
        x, laws = row[0, :n], self._laws
        if self._signed.any() or not np.isfinite(start).all():
            return nowhere
        while (filling := (x == 0) & (self._values(row)[0] > 0)).any():
            x[filling] = 1e-3 * (x.sum() or 1.0)
        present = x > 0
        for _ in range(80):
            values, sizes = self._values(row)[0], self._sizes.from_above(row, len(start))[0] + TINY
            jacobians, totals = self._jacobians(row)[0] * x - np.diag(values), abs(laws) @ (x + start[:n]) + TINY
            matrix = np.vstack([(jacobians / sizes[:, None])[present], laws * x / totals[:, None]])[:, present]
            misses = np.append((values / sizes)[present], laws @ (x - start[:n]) / totals)
            if not (np.isfinite(matrix).all() and np.isfinite(misses).all() and present.any()):
                break
            step, _, rank, _ = np.linalg.lstsq(matrix, -misses, rcond=1e-12)
            x[present] *= np.exp(np.clip(step, -2, 2))
            if abs(step).max() < CONVERGED:
                found = rank == present.sum() and abs(misses).max() < SOLVED and self._attracts(row, present[None])[0]
                return row[0] if found else nowhere
        return nowhere

    @cached_property
    def _laws(self) -> Array:
        laws = conservation_laws(self._equations, tuple(self._flows))
        return np.array([[float(law.get(key, 0)) for key in self._equations] for law in laws]).reshape(-1, self.n)

    def _is_sound(self, starts: Array, ends: Array) -> Any:
        """Whether each end keeps the conserved sums of its start, and has no negative compartment."""
        before, after = starts[:, : self.n], ends[:, : self.n]
        drift, size = abs((after - before) @ self._laws.T), (abs(after) + abs(before)) @ abs(self._laws.T)
        slack = CONSERVED * size + 100 * CLIPPED * abs(before).sum(axis=1, keepdims=True)
        return (drift <= slack).all(axis=1) & ((after >= 0) | self._signed).all(axis=1)

    def _values(self, rows: Array) -> Array:
        return self._changes.from_above(rows, rows.shape[1])

    def _jacobians(self, rows: Array) -> Array:
        jacobians = self._entries.from_above(rows, rows.shape[1]).reshape(-1, self.n, self.n)
        return np.where(np.isfinite(jacobians), jacobians, 0)

    def _balanced(self, rows: Array) -> Any:
        return abs(self._values(rows)) <= BALANCED * self._sizes.from_above(rows, rows.shape[1]) + FEW

    def _on_continuum(self, rows: Array) -> Any:
        """Whether each end has neighbours at rest that share its conserved sums."""
        ranks = np.linalg.matrix_rank(self._jacobians(np.nan_to_num(rows)))
        return np.isfinite(rows).all(axis=1) & (ranks < self.n - len(self._laws))

    def _run(self, starts: Array, tolerance: float) -> Array:
        n, rows = self.n, starts.copy()
        scale = abs(rows[:, :n]).sum(axis=1)
        pace = abs(self._jacobians(rows)).max(axis=(1, 2))
        pace[pace == 0] = 1
        steps, ends, active = 0.01 / pace, np.full(rows.shape, np.nan), np.arange(len(rows))
        misses = np.zeros(len(rows), int)
        for _ in range(MOST_STEPS[tolerance]):
            now, jacobians = rows[active], self._jacobians(rows[active])
            # A long implicit step would make what grows decay.
            growth = np.where(now[:, :n] != 0, np.einsum("rii->ri", jacobians), 0).max(axis=1)
            h = np.minimum(steps[active], 0.5 / np.maximum(growth, TINY)) if not self.is_linear else steps[active]
            held = self._held(now)
            new, error = self._step(now, jacobians * ~held[:, :, None], h, held)
            scale[active] = np.fmax(scale[active], np.where(scale[active] == 0, abs(new[:, :n]).sum(axis=1), 0))
            size = scale[active] + TINY
            weights = np.maximum(abs(now[:, :n]), abs(new[:, :n])) + SMALL * size[:, None]
            share = self._before_switch(now, new)
            margin = PAST_SWITCH * size / (abs(new - now)[:, :n].max(axis=1) + TINY)
            overshoots = 1 - share > margin
            clipped = self._keep_in_region(now, new, share < 1) + self._held_back(new, held) * h
            excess = np.maximum((abs(error) / weights).max(axis=1) / tolerance, ~overshoots * clipped / CLIPPED / size)
            excess = np.nan_to_num(excess, nan=1e6)
            factor = np.clip(0.8 * excess**-0.25, 0.2, 4)
            misses[active] = (misses[active] + 1) * overshoots
            aim = np.minimum(
                share + margin / 2, np.where(misses[active] > 4, 0.3, 1)
            )  # a stiff step is far from linear
            steps[active] = h * np.where(overshoots, np.minimum(factor, aim), factor)
            accepted = (excess <= 1) & ~overshoots
            rows[active[accepted]] = new[accepted]
            now = rows[active]
            gone = abs(now[:, :n]) < GONE * scale[active, None]
            values, rounding = self._values(now), ROUNDING * np.einsum("rij,rj->ri", abs(jacobians), abs(now[:, :n]))
            done = (self._balanced(now) | (abs(values) < rounding) | (gone & (values * now[:, :n] <= 0))).all(axis=1)
            if done.any():
                rest = now[done]
                rest[:, :n][gone[done]] = 0
                ends[active[done]] = np.where(self._attracts(rest, now[done, :n] != 0)[:, None], rest, np.nan)
            active = active[
                ~done & (steps[active] * pace[active] < LONGEST) & (steps[active] * pace[active] > SHORTEST)
            ]
            if not len(active):
                break
        return ends

    def _held(self, rows: Array) -> Any:
        """The empty compartments that pass on all that arrives. Rounding must not put anyone in them."""
        empty = (rows[:, : self.n] == 0) & ~self._signed & self.switched
        if not empty.any():
            return empty
        return empty & self._balanced(rows) & (self._sizes.from_above(rows, rows.shape[1]) > 0)

    def _held_back(self, rows: Array, held: Any) -> Any:
        """The rate at which held compartments would by now be filling."""
        return (abs(self._values(rows)) * (held & ~self._balanced(rows))).sum(axis=1) if held.any() else 0.0

    def _before_switch(self, now: Array, new: Array) -> Array:
        """The share of each step that lies before the first switch, by linear interpolation."""
        if not self.switched:
            return np.ones(len(now))
        before, after = (self._switches.rows(x).reshape(len(x), -1, 3) for x in (now, new))
        gap, later = before[..., 1] - before[..., 2], after[..., 1] - after[..., 2]
        crossed = (before[..., 0] != after[..., 0]) & (abs(gap - later) > 1e-15 * abs(before[..., 1:]).sum(axis=2))
        return np.asarray(np.where(crossed, np.fmin(gap / (gap - later), 1 - 1e-16), 1).min(axis=1, initial=1))

    def _keep_in_region(self, now: Array, new: Array, at_switch: Any) -> Array:
        """Raise what fell too far, and give the amount. Only a switch empties a compartment: decay does not."""
        floor = np.where(at_switch[:, None], 0, STEEPEST_FALL * now[:, : self.n])
        kept = np.where(self._signed, new[:, : self.n], np.maximum(new[:, : self.n], floor))
        added = (kept - new[:, : self.n]).sum(axis=1)
        new[:, : self.n] = kept
        return np.asarray(added)

    def _step(self, rows: Array, jacobians: Array, h: Array, held: Any) -> tuple[Array, Array]:
        n, first = self.n, self._values(rows)
        if self.is_linear:  # the end does not depend on the path
            new = rows.copy()
            new[:, :n] += solve_each(np.eye(n) / h[:, None, None] - jacobians, first[..., None])[..., 0]
            return new, 0 * new[:, :n]
        change, error = np.zeros((2, len(rows), n))
        sides = self._switches.rows(rows)[:, ::3]  # each switch keeps its side, so that the step is smooth
        for parts, weight in _EXTRAPOLATION.items():
            inverse = solve_each(
                np.eye(n) * (parts / h)[:, None, None] - jacobians, np.broadcast_to(np.eye(n), jacobians.shape)
            )
            inner, moved = np.hstack([rows, sides]), np.zeros((len(rows), n))
            for k in range(parts):
                values = self._on_sides.from_above(inner, rows.shape[1]) if k else first
                moved += np.einsum("rij,rj->ri", inverse, values * ~held) * ~held
                inner[:, :n] = np.where(self._signed, rows[:, :n] + moved, np.maximum(rows[:, :n] + moved, 0))
            change += weight * moved
            error += (weight - _THIRD_ORDER[parts]) * moved
        new = rows.copy()
        new[:, :n] += change
        return new, error

    def _attracts(self, rows: Array, present: Any) -> Any:
        """Long implicit steps also end at states that repel, or that the solution circles."""
        jacobians = self._jacobians(rows) * present[:, :, None] * present[:, None, :]
        values, small = np.linalg.eigvals(jacobians), NEUTRAL * abs(jacobians).max(axis=(1, 2))[:, None]
        return ((values.real < -1e-6 * small) | (abs(values) <= small)).all(axis=1)
