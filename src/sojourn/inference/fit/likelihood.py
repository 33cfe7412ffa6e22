"""The log-likelihood of data, its gradient and its Fisher information, for a batch of points at once."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn.analysis.rows import Rows
from sojourn.engine.solver import Batch, Solver
from sojourn.inference.fit import deadline
from sojourn.inference.fit.families import FAMILIES, Array, Family, arguments_of
from sojourn.inference.fit.space import Space
from sojourn.model.expr import Expr
from sojourn.model.model import Model
from sojourn.model.recent import recent
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.prepare import deterministic
from sojourn.transforms.sensitivities import with_sensitivities

RTOL = 1e-10
ROUGH_RTOL = 1e-7  # while the search is far from an optimum
DIFFERENCE = 1e-4  # on a parameter's scale
MOST_STEPS = 400_000  # a search meets wild parameters, which must not hold it up
MOST_CELLS = 4_000_000  # of one call of the solver
FIRST_CHUNK = 2  # points, which are evaluated even past a time limit
CHUNK_SECONDS = 0.25  # under a time limit


@dataclass(frozen=True, eq=False)
class Series:
    """What was seen of one distribution, at these of an experiment's rows. A row may come more than once."""

    name: str
    distribution: Expr
    rows: NDArray[np.intp]
    values: Array

    @property
    def family(self) -> Family:
        return FAMILIES[self.distribution.data[0]]


@dataclass(frozen=True, eq=False)
class Experiment:
    """One run of a model, and the data on it. The experiments of a fit share their parameters by name."""

    model: Model
    rows: Rows
    series: tuple[Series, ...]
    name: str = ""


@recent
def _plain(model: Model, columns: tuple[Expr, ...], free: tuple[str, ...]) -> Solver:
    model, inputs = as_inputs(model, free)
    return Solver(deterministic(model, columns), columns, (), inputs)


@recent
def _with_slopes(model: Model, columns: tuple[Expr, ...], inputs: tuple[str, ...]) -> Solver | None:
    found = with_sensitivities(model, inputs, columns)
    return found and Solver(found[0], [*columns, *found[1]], (), inputs)


class Predictor:
    """The two arguments of each series' distribution, as an array by point, row, series and argument."""

    def __init__(self, experiment: Experiment, space: Space, workers: int | None) -> None:
        self.experiment, self.space, self.workers = experiment, space, workers
        written = [x for series in experiment.series for x in arguments_of(series.distribution)]
        self._columns = tuple(dict.fromkeys(written))
        self._order = np.array([self._columns.index(x) for x in written]).reshape(-1, 2)
        known = {*experiment.model.names, *(x.name for x in experiment.model.parameters)}
        self._own = [k for k, key in enumerate(space.names) if key in known]
        self.solver = _plain(experiment.model, self._columns, tuple(space.names[k] for k in self._own))

    @cached_property
    def _sensitive(self) -> Solver | None:
        return _with_slopes(self.solver.model, self._columns, self.solver.varied)

    def run(self, solver: Solver, points: Array, rows: Rows, rtol: float) -> tuple[Array, Batch]:
        marks = np.unique([*rows.starts, *rows.times]) if any(solver.system.resets) else rows.times
        values = self.space.values(points)[:, self._own]
        batch = solver.run(
            rows.until, marks, values, rtol=rtol, workers=self.workers, most_steps=MOST_STEPS, rough_start=True
        )
        table = batch.table if len(marks) == len(rows.times) else batch.table[:, np.searchsorted(marks, rows.times)]
        table[batch.failed] = np.nan
        return table, batch

    def arguments(self, points: Array, rows: Rows, rtol: float = RTOL) -> Array:
        return self.run(self.solver, points, rows, rtol)[0][:, :, self._order]

    def with_slopes(self, points: Array, rows: Rows, rtol: float = RTOL) -> tuple[Array, Array]:
        """The slopes have one more axis, the scaled parameters."""
        count, own = len(self._columns), self._own
        slopes = np.zeros((len(points), len(rows.times), count, self.space.size))
        if self._sensitive is None:
            table, slopes[..., own] = self._differences(points, rows, min(rtol, 1e-9))
        else:
            both = self.run(self._sensitive, points, rows, rtol)[0]
            table = both[:, :, :count]
            by_value = both[:, :, count:].reshape(*table.shape, len(own))
            slopes[..., own] = by_value * self.space.slopes(points)[:, None, None, own]
            if (lost := ~np.isfinite(both).all(axis=(1, 2))).any():  # a slope may be infinite where the run is not
                again = slopes[lost]
                table[lost], again[..., own] = self._differences(points[lost], rows, min(rtol, 1e-9))
                slopes[lost] = again
        return table[:, :, self._order], slopes[:, :, self._order]

    def _differences(self, points: Array, rows: Rows, rtol: float) -> tuple[Array, Array]:
        """Central differences, and one-sided ones at an end of a range or beside a run that fails."""
        own = self._own
        middle = self.run(self.solver, points, rows, rtol)[0]
        slopes = np.zeros((*middle.shape, len(own)))
        good = np.isfinite(middle).any(axis=(1, 2))
        if not own or not good.any():
            return middle, slopes
        moves = DIFFERENCE * np.eye(self.space.size)[own]
        moved = self.space.clipped(points[good][:, None, None] + np.array([-moves, moves]))
        count = len(moved)
        found = self.run(self.solver, moved.reshape(-1, self.space.size), rows, rtol)[0]
        found = found.reshape(count, 2, len(own), *middle.shape[1:])
        valid = np.isfinite(found)
        steps = valid * abs(moved - points[good][:, None, None]).sum(axis=-1)[..., None, None]
        found = np.where(valid, found, middle[good][:, None, None])
        slopes[good] = np.moveaxis((found[:, 1] - found[:, 0]) / (steps.sum(axis=1) + 1e-300), 1, -1)
        return middle, slopes


@dataclass(frozen=True, eq=False)
class Local:
    """By point: the value, which is -inf where there is none, the gradient, and minus the expected Hessian."""

    value: Array
    gradient: Array
    information: Array


@dataclass(frozen=True, eq=False)
class Replicates:
    """For each point, its own values of each series, and its own centre of the penalty."""

    values: Sequence[Array]
    centres: Array

    def __getitem__(self, picked: slice | NDArray[np.intp]) -> "Replicates":
        return Replicates([y[picked] for y in self.values], self.centres[picked])


class Likelihood:
    """`penalty` is a matrix `P` that takes `z P z / 2` off."""

    def __init__(self, experiments: Sequence[Experiment], space: Space, workers: int | None = None) -> None:
        self.experiments, self.space, self.workers = tuple(experiments), space, workers
        self.predictors = [Predictor(experiment, space, workers) for experiment in experiments]
        self.series = [series for experiment in experiments for series in experiment.series]
        self.count = sum(len(series.values) for series in self.series)
        self.penalty = np.zeros((space.size, space.size))
        cells = max(len(x.rows.times) * len(x.series) for x in experiments) * 4 * (1 + space.size)
        self._chunk = max(1, MOST_CELLS // cells)

    def over(self, space: Space) -> "Likelihood":
        """The same parameters on other scales."""
        return Likelihood(self.experiments, space, self.workers)

    def _chunks(self, value: Array) -> Iterator[slice]:
        """Parts of a batch of points. Those that a time limit leaves out get the `value` -inf."""
        timed, first = deadline.seconds_left() is not None, 0
        size = min(FIRST_CHUNK, self._chunk) if timed else self._chunk
        while first < len(value):
            if first and timed and deadline.passed():
                value[first:] = -np.inf
                return
            began = time.monotonic()
            yield slice(first, first + size)
            first += size
            growth = min(CHUNK_SECONDS / (time.monotonic() - began + 1e-9), 32)
            size = min(max(int(size * growth), FIRST_CHUNK), self._chunk) if timed else size

    def predictions(self, points: Array, rtol: float = RTOL) -> Iterator[tuple[Series, Array, Array]]:
        """Each series, with `a` and `b` by point and observation."""
        for predictor in self.predictors:
            found = predictor.arguments(points, predictor.experiment.rows, rtol)
            for k, series in enumerate(predictor.experiment.series):
                yield series, found[:, series.rows, k, 0], found[:, series.rows, k, 1]

    def unpenalised(self, points: Array, rtol: float = RTOL) -> Array:
        value = np.zeros(len(points))
        with np.errstate(all="ignore"):
            for part in self._chunks(value):
                for series, a, b in self.predictions(points[part], rtol):
                    value[part] += series.family.log_density(series.values, a, b).sum(axis=1)
        return np.where(np.isfinite(value), value, -np.inf)

    def value(self, points: Array, rtol: float = RTOL) -> Array:
        return np.asarray(self.unpenalised(points, rtol) - (points @ self.penalty * points).sum(axis=1) / 2)

    def local(self, points: Array, rtol: float = RTOL, data: "Replicates | None" = None) -> Local:
        offsets = points if data is None else points - data.centres
        gradient = -np.einsum("ij,nj->ni", self.penalty, offsets)
        found = Local((gradient * offsets).sum(axis=1) / 2, gradient, np.tile(self.penalty, (len(points), 1, 1)))
        with np.errstate(all="ignore"):
            for part in self._chunks(found.value):
                seen = iter([x.values for x in self.series] if data is None else data[part].values)
                for predictor in self.predictors:
                    arguments, slopes = predictor.with_slopes(points[part], predictor.experiment.rows, rtol)
                    for k, series in enumerate(predictor.experiment.series):
                        _add(
                            found,
                            part,
                            series.family,
                            next(seen),
                            arguments[:, series.rows, k],
                            slopes[:, series.rows, k],
                        )
            lost = ~np.isfinite(found.value + found.gradient.sum(axis=1) + found.information.sum(axis=(1, 2)))
        found.value[lost], found.gradient[lost], found.information[lost] = -np.inf, 0.0, 0.0
        return found


def _add(total: Local, part: slice, family: Family, y: Array, arguments: Array, slopes: Array) -> None:
    a, b = arguments[..., 0], arguments[..., 1]
    total.value[part] += family.log_density(y, a, b).sum(axis=1)
    for k, (score, information) in enumerate(zip(family.score(y, a, b), family.information(a, b), strict=True)):
        slope = slopes[:, :, k]
        total.gradient[part] += (score[:, None, :] @ slope)[:, 0]
        weighted = slope * np.sqrt(information)[:, :, None]
        total.information[part] += weighted.transpose(0, 2, 1) @ weighted
