"""What a model predicts for an experiment's observations at a batch of points, and how that depends on them."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from sojourn.analysis.arrays import require_arrays
from sojourn.analysis.rows import Rows
from sojourn.analysis.runs import expanded_for
from sojourn.engine.derivatives import Gradients, Jacobians, Taped, is_small
from sojourn.engine.ode.reverse import Single
from sojourn.engine.solver import Array, Batch, Settings, Solver
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.space import Space
from sojourn.model.axes import Axis
from sojourn.model.expr import Expr
from sojourn.model.families import FAMILIES
from sojourn.model.irregular import Irregular
from sojourn.model.model import Model
from sojourn.model.recent import recent
from sojourn.system.ode.derivatives import has_kinks, is_differentiable
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.prepare import deterministic

RTOL = 1e-10
ROUGH_RTOL = 1e-7  # while the search is far from an optimum
DIFFERENCE = 1e-4  # on a parameter's scale
DIFFERENCE_RTOL = 1e-9
INSIDE = 1e-9  # on a parameter's scale: how far within its range the derivative at an end is taken
JUMP = 1e3  # tolerances: a column that changes by more over that distance has no derivative at the end
FEWEST_REVERSED = 5  # parameters: a reverse sweep costs about as much as two of them do forward
POOREST_EXPANSION = 1e-4  # the error of one that a point may use
MOST_STEPS = 400_000  # a search meets wild parameters, which must not hold it up


class _Engines:
    """Each is compiled when it is first needed. The exact ones are None for a model that has no such derivatives."""

    def __init__(self, model: Model, columns: tuple[Expr, ...], free: tuple[str, ...], error: float) -> None:
        if model.shapes:
            require_arrays(model, columns, (), free, None if error else 1e-12)
        model, inputs = as_inputs(model, free)
        self._question = deterministic(model, columns), columns, (), inputs
        self._expanded = expanded_for(*self._question) if error else None
        self._levels = self._expanded and self._expanded.levels(error)
        if self._expanded and model.shapes and not self._levels:
            raise Irregular("no sum of exponentials serves")
        self.expanded = bool(self._levels)
        self.plain = self._expanded.solver(self._levels) if self._expanded and self._levels else self.unexpanded

    @cached_property
    def unexpanded(self) -> Solver:
        return Solver(*self._question)

    def astray(self, values: Array, rtol: float) -> np.ndarray:
        """The runs whose stays have shapes that the expansions cannot follow.

        Quadrature takes a thousand times as long, so a rough search makes do with any expansion in its place.
        """
        if not (self._expanded and self._levels and self.plain.system.supplied) or self.plain.compiled.arrays:
            return np.zeros(len(values), bool)
        poor = self._expanded.errors(self._levels, values) > POOREST_EXPANSION
        return poor & (not (poor.any() and rtol >= ROUGH_RTOL and self.unexpanded.system.by_quadrature))

    @cached_property
    def exact(self) -> bool:
        return bool(self.plain.varied) and is_differentiable(self.plain.system)

    @cached_property
    def kinked(self) -> bool:
        return has_kinks(self.plain.system)

    @cached_property
    def forward(self) -> Jacobians | None:
        return Jacobians(self.plain) if self.exact else None

    @cached_property
    def reverse(self) -> Gradients | None:
        pays = len(self.plain.varied) >= FEWEST_REVERSED and not is_small(self.plain)
        return Gradients(self.plain) if pays and self.exact else None


_engines = recent(_Engines)


def _observed(experiment: Experiment, arrays: Model | None) -> Iterator[tuple[Expr, dict[Axis, int]]]:
    """For each series its distribution in the model that is solved, and its position along each axis of that."""
    if arrays is None:
        return ((series.distribution, {}) for series in experiment.series)
    found = {
        key: (x.distribution, dict(zip(x.axes, place, strict=True)))
        for x in arrays.observations
        for key, place in zip(arrays.elements(x.column, x.axes), np.ndindex(*(a.size for a in x.axes)), strict=True)
    }
    return (found[series.name] for series in experiment.series)


class Predictor:
    """Its tables are by point, row and column. `columns` says which hold the two arguments of each series."""

    def __init__(self, experiment: Experiment, space: Space, workers: int | None) -> None:
        self.experiment, self.space, self.workers = experiment, space, workers
        known = {*experiment.model.names, *(x.name for x in experiment.model.parameters)}
        self.own = [k for k, key in enumerate(space.names) if key in known]
        free = tuple(space.names[k] for k in self.own)
        for arrays in (experiment.arrays, None):
            observed = _observed(experiment, arrays)
            wanted = [(x, place) for dist, place in observed for x in FAMILIES[dist.data[0]].standard(dist)]
            written = tuple(dict.fromkeys(x for x, _ in wanted))
            with suppress(Irregular):
                self.engines = _engines(arrays or experiment.model, written, free, experiment.expansion_error)
                break
        self.solver = self.engines.plain
        regions = dict(zip(written, self.solver.compiled.columns, strict=True))
        self.columns = np.array([regions[x].place(place) for x, place in wanted]).reshape(-1, 2)
        self._own_marks = self._marks(experiment.rows)

    def _marks(self, rows: Rows) -> Array:
        """The rows that the solver gives: also where an interval starts."""
        return np.unique([*rows.starts, *rows.times]) if any(self.solver.system.resets) else rows.times

    def single(self, values: Array, rtol: float) -> Single | None:
        """One run like that at these values, for kernels to repeat and to sweep. None if they cannot by themselves."""
        if not self.engines.exact or self.solver.system.supplied:
            return None
        gradients, until = self.engines.reverse or Gradients(self.solver), self.experiment.rows.until
        return gradients.single(until, self._own_marks, values[self.own], **_settings(rtol))

    def places(self, rows: Rows) -> np.ndarray:
        """Which row of a table each of these is."""
        return np.searchsorted(self._marks(rows), rows.times)

    def _task(self, points: Array, rows: Rows) -> tuple[float, Array, Array]:
        marks = self._own_marks if rows is self.experiment.rows else self._marks(rows)
        return rows.until, marks, self._of_own(self.space.values(points))

    def _of_own(self, array: Array) -> Array:
        return array if len(self.own) == self.space.size else array[:, self.own]

    def run(self, points: Array, rows: Rows, rtol: float = RTOL, aim: float | None = None) -> Batch:
        """The table of a run that fails is NaN. Differences have an `aim` that is looser than their `rtol`."""
        until, marks, values = self._task(points, rows)
        batch = self.solver.run(until, marks, values, workers=self.workers, **_settings(rtol))
        batch.table[batch.failed] = np.nan
        if (astray := self.engines.astray(values, aim or rtol)).any():
            again = self.engines.unexpanded.run(until, marks, values[astray], workers=self.workers, **_settings(rtol))
            again.table[again.failed] = np.nan
            batch.table[astray], batch.outcomes[astray] = again.table, again.outcomes
            return again if astray.all() else batch
        return batch

    def arguments(self, points: Array, rows: Rows, rtol: float = RTOL) -> Array:
        """By point, row, series and argument."""
        return self.run(points, rows, rtol).table[:, self.places(rows)][:, :, self.columns]

    def _inside(self, points: Array) -> tuple[Array, np.ndarray]:
        """The points just inside their ranges, and which of them had to move.

        At an end a branch or a flow may be just shut off, and the derivative that counts is the limit from inside.
        """
        inside = np.minimum(np.maximum(points, self.space.low + INSIDE), self.space.high - INSIDE)
        return inside, np.asarray(self._of_own(inside != points).any(axis=1))

    def at_zero(self, points: Array) -> np.ndarray:
        """Whether a parameter is 0 within its range, where a branch or a flow may be shut off on either side."""
        return np.asarray(self._of_own(self.space.values(self._inside(points)[0]) == 0).any(axis=1))

    def taped(self, points: Array, rtol: float) -> Taped:
        assert self.engines.reverse
        rows, (inside, moved) = self.experiment.rows, self._inside(points)
        taped = self.engines.reverse.run(*self._task(inside, rows), self.workers, **_settings(rtol))
        if moved.any():
            taped.batch.table[moved] = self.run(points[moved], rows, rtol).table
        return taped

    def with_derivatives(self, points: Array, rows: Rows, rtol: float = RTOL) -> Array:
        """By point, row, layer and column. After the table come its derivatives in the `own` coordinates."""
        if self.engines.forward is None:
            return self._by_differences(points, rows, rtol)
        inside, moved = self._inside(points) if self.engines.kinked else (points, None)
        found = self.engines.forward.run(*self._task(inside, rows), self.workers, **_settings(rtol))
        found[:, :, 1:] *= self._of_own(self.space.stretch(inside))[:, None, :, None]
        lost = ~np.isfinite(found).all(axis=(1, 2, 3))  # a derivative may be infinite where the run is not
        lost |= self.engines.astray(self._task(points, rows)[2], rtol) if self.engines.expanded else False
        if moved is not None:
            lost |= self.at_zero(points)
            if (moved := moved & ~lost).any():
                table, jump = self.run(points[moved], rows, rtol).table, JUMP * max(rtol, ROUGH_RTOL)
                near = abs(found[moved, :, 0] - table) <= jump * abs(table).max(axis=1, keepdims=True)
                lost[moved], found[moved, :, 0] = ~near.all(axis=(1, 2)), table
        if lost.any():
            found[lost] = self._by_differences(points[lost], rows, rtol)
        return found

    def _by_differences(self, points: Array, rows: Rows, rtol: float) -> Array:
        """Central ones, and one-sided ones at an end of a range or beside a run that fails."""
        own, aim, rtol = self.own, rtol, min(rtol, DIFFERENCE_RTOL)
        middle = self.run(points, rows, rtol, aim).table
        layers = np.zeros((*middle.shape[:2], 1 + len(own), middle.shape[2]))
        layers[:, :, 0] = middle
        good = np.isfinite(middle).any(axis=(1, 2))
        if not own or not good.any():
            return layers
        moves = DIFFERENCE * np.eye(self.space.size)[own]
        moved = self.space.clipped(points[good][:, None, None] + np.array([-moves, moves]))
        found = self.run(moved.reshape(-1, self.space.size), rows, rtol, aim).table
        found = found.reshape(len(moved), 2, len(own), *middle.shape[1:])
        valid = np.isfinite(found)
        steps = valid * abs(moved - points[good][:, None, None]).sum(axis=-1)[..., None, None]
        found = np.where(valid, found, middle[good][:, None, None])
        layers[good, :, 1:] = ((found[:, 1] - found[:, 0]) / (steps.sum(axis=1) + 1e-300)).swapaxes(1, 2)
        return layers


def _settings(rtol: float) -> Settings:
    return {"rtol": rtol, "most_steps": MOST_STEPS, "rough_start": True}
