"""The log-likelihood of data, its gradient and its Fisher information, for a batch of points at once."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline, scoring
from sojourn.inference.fit.experiment import Experiment, Series
from sojourn.inference.fit.predictor import RTOL, Predictor
from sojourn.inference.fit.space import Space

MOST_CELLS = 4_000_000  # of one call of the solver
FIRST_CHUNK = 2  # points, which are evaluated even past a time limit
CHUNK_SECONDS = 0.25  # under a time limit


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


class Objective(Protocol):
    """What a local search or a profile needs of a Likelihood."""

    space: Space
    penalty: Array
    experiments: tuple[Experiment, ...]

    @property
    def reversible(self) -> bool: ...
    def value(self, points: Array, rtol: float = ...) -> Array: ...
    def local(
        self, points: Array, rtol: float = ..., data: Replicates | None = ..., *, informed: bool = ...
    ) -> Local: ...


class Term:
    """One experiment's part of the log-likelihood. Its series are numbered from `first` on.

    Each method takes the points, the tolerance, and any Replicates of the data.
    """

    def __init__(self, predictor: Predictor, first: int) -> None:
        self.predictor, self._rows = predictor, predictor.experiment.rows
        series, places, members = predictor.experiment.series, predictor.places(self._rows), dict[str, list[int]]()
        for k, x in enumerate(series):
            members.setdefault(x.distribution.data[0], []).append(k)
        self.groups = []
        for family, own in members.items():
            rows = places[np.concatenate([series[k].rows for k in own])]
            columns = np.repeat(predictor.columns[own], [len(series[k].rows) for k in own], axis=0)
            seen = np.concatenate([series[k].values for k in own], dtype=float)
            self.groups.append((scoring.group_of(family, np.column_stack([rows, columns])), seen, np.add(own, first)))

    def _summed(self, table: Array, data: Replicates | None, seeds: Array | None = None) -> Local:
        """Of a table with layers."""
        runs, rows, layers, columns = table.shape
        found = Local(np.zeros(runs), np.zeros((runs, layers - 1)), np.zeros((runs, layers - 1, layers - 1)))
        sums = scoring.Sums(runs=runs, rows=rows, layers=layers, columns=columns, table=np.ascontiguousarray(table))
        for group, seen, own in self.groups:
            seen = seen if data is None else np.hstack([data.values[k] for k in own], dtype=float)
            roots, stride = np.empty((runs, 2 * group.count, layers - 1)), 0 if data is None else group.count
            results = {"value": found.value, "gradient": found.gradient, "seeds": seeds, "roots": roots}
            scoring.kernel()(group, sums.copy(seen=seen, stride=stride, **results))
            found.information[:] += roots.swapaxes(1, 2) @ roots
        return found

    def value(self, points: Array, rtol: float) -> Array:
        return self._summed(self.predictor.run(points, self._rows, rtol).table[:, :, None], None).value

    def forward(self, points: Array, rtol: float, data: Replicates | None) -> Local:
        return self._summed(self.predictor.with_derivatives(points, self._rows, rtol), data)

    def reverse(self, points: Array, rtol: float, data: Replicates | None) -> Local:
        """With no information. Where the sweep fails or cannot be trusted, forward mode stands in."""
        predictor = self.predictor
        taped = predictor.taped(points, rtol)
        seeds = np.zeros(taped.batch.table.shape)
        value = self._summed(taped.batch.table[:, :, None], data, seeds).value
        gradient = taped.gradients(seeds, predictor.workers) * predictor.space.stretch(points)[:, predictor.own]
        hopeless = ~taped.batch.failed & ~np.isfinite(value)
        unsure = predictor.at_zero(points) | predictor.engines.astray(
            predictor.space.values(points)[:, predictor.own], rtol
        )
        again = np.flatnonzero(~hopeless & (unsure | ~np.isfinite(gradient).all(axis=1)))
        if len(again):
            found = self.forward(points[again], rtol, data and data[again])
            value[again], gradient[again] = found.value, found.gradient
        return Local(value, gradient, np.zeros((len(points), 1, 1)))


class Likelihood:
    """`penalty` is a matrix `P` that takes `z P z / 2` off."""

    def __init__(self, experiments: Sequence[Experiment], space: Space, workers: int | None = None) -> None:
        self.experiments, self.space, self.workers = tuple(experiments), space, workers
        self.predictors = [Predictor(experiment, space, workers) for experiment in experiments]
        self.series = [series for experiment in experiments for series in experiment.series]
        self.count = sum(len(series.values) for series in self.series)
        self.penalty = np.zeros((space.size, space.size))
        firsts = np.cumsum([0, *(len(x.series) for x in experiments)])
        self.terms = [*map(Term, self.predictors, firsts)]
        cells = max(len(x.experiment.rows.times) * x.solver.compiled.column_count for x in self.predictors)
        self._chunk = max(1, MOST_CELLS // (2 * cells * (1 + space.size)))

    def over(self, space: Space) -> "Likelihood":
        """The same parameters on other scales."""
        return Likelihood(self.experiments, space, self.workers)

    @property
    def reversible(self) -> bool:
        """Whether a gradient alone costs much less than one with the information."""
        return any(x.engines.reverse for x in self.predictors)

    def steps(self, point: Array) -> int:
        """The work of one evaluation, in steps of the solver."""
        return sum(int(x.run(point[None], x.experiment.rows, 1e-8).steps[0]) for x in self.predictors)

    def gradient_cost(self, point: Array) -> int:
        """In steps of the solver."""
        runs = (3 if x.engines.reverse else 1 + len(x.own) * (1 if x.engines.exact else 2) for x in self.predictors)
        return self.steps(point) * max(runs)

    def _chunks(self, value: Array, most: int) -> Iterator[slice]:
        """Parts of a batch of points. Those that a time limit leaves out get the `value` -inf."""
        timed, first = deadline.seconds_left() is not None, 0
        size = min(FIRST_CHUNK, most) if timed else most
        while first < len(value):
            if first and timed and deadline.passed():
                value[first:] = -np.inf
                return
            began = time.monotonic()
            yield slice(first, first + size)
            first += size
            growth = min(CHUNK_SECONDS / (time.monotonic() - began + 1e-9), 32)
            size = min(max(int(size * growth), FIRST_CHUNK), most) if timed else size

    def predictions(self, points: Array, rtol: float = RTOL) -> Iterator[tuple[Series, Array, Array]]:
        """Each series, with `a` and `b` by point and observation."""
        for predictor in self.predictors:
            found = predictor.arguments(points, predictor.experiment.rows, rtol)
            for k, series in enumerate(predictor.experiment.series):
                yield series, found[:, series.rows, k, 0], found[:, series.rows, k, 1]

    def unpenalised(self, points: Array, rtol: float = RTOL) -> Array:
        value = np.zeros(len(points))
        with np.errstate(all="ignore"):
            for part in self._chunks(value, self._chunk * (1 + self.space.size)):
                for term in self.terms:
                    value[part] += term.value(points[part], rtol)
        return np.where(np.isfinite(value), value, -np.inf)

    def value(self, points: Array, rtol: float = RTOL) -> Array:
        return np.asarray(self.unpenalised(points, rtol) - (points @ self.penalty * points).sum(axis=1) / 2)

    def _parts(
        self, value: Array, points: Array, rtol: float, data: Replicates | None, informed: bool
    ) -> Iterator[tuple[slice, list[int], Local]]:
        """Each experiment's term for each part of the points, with the parameters that it has."""
        sweeps = [None if informed else x.engines.reverse for x in self.predictors]
        rows = max(len(x.rows.times) for x in self.experiments)
        most = min(x.most_runs(rows) if x else self._chunk for x in sweeps)
        for part in self._chunks(value, min(most, self._chunk * (1 + self.space.size))):
            for term, sweep in zip(self.terms, sweeps, strict=True):
                found = (term.reverse if sweep else term.forward)(points[part], rtol, data and data[part])
                yield part, term.predictor.own, found

    def with_gradient(self, points: Array, rtol: float = RTOL, data: Replicates | None = None) -> tuple[Array, Array]:
        """With no penalty."""
        value, gradient = np.zeros(len(points)), np.zeros(points.shape)
        with np.errstate(all="ignore"):
            for part, own, found in self._parts(value, points, rtol, data, False):
                value[part] += found.value
                gradient[part, own] += found.gradient
            lost = ~np.isfinite(value + gradient.sum(axis=1))
        value[lost], gradient[lost] = -np.inf, 0.0
        return value, gradient

    def local(
        self, points: Array, rtol: float = RTOL, data: Replicates | None = None, *, informed: bool = True
    ) -> Local:
        """Unless it is to be `informed`, the information means nothing."""
        offsets = points if data is None else points - data.centres
        gradient = -np.einsum("ij,nj->ni", self.penalty, offsets)
        value, information = (gradient * offsets).sum(axis=1) / 2, self.penalty + np.zeros((len(points), 1, 1))
        with np.errstate(all="ignore"):
            for part, own, found in self._parts(value, points, rtol, data, informed):
                value[part] += found.value
                if len(own) == self.space.size:
                    gradient[part] += found.gradient
                    information[part] += found.information
                else:
                    gradient[part, own] += found.gradient
                    information[part, np.c_[own], own] += found.information
            lost = ~np.isfinite(value + gradient.sum(axis=1) + information.sum(axis=(1, 2)))
        if lost.any():
            value[lost], gradient[lost], information[lost] = -np.inf, 0.0, 0.0
        return Local(value, gradient, information)
