"""Deterministic runs with an explicit state, which can be advanced to a time, copied and reordered, as in dust2."""

from __future__ import annotations

import copy
import functools
import weakref
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.engine.ode.memory import dispose_runs, make_runs, read_runs
from sojourn.engine.ode.state import Problem
from sojourn.engine.solver import Array, Batch, Solver, pointing_to
from sojourn.jit import Library


@functools.cache
def _kernels() -> dict[Any, Any]:
    kernels = (make_runs, read_runs, dispose_runs)
    library = Library(kernels, purpose="the states of runs")
    return {kernel: library.function(kernel) for kernel in kernels}


class _States:
    """The addresses of Runs, which last as long as this object."""

    def __init__(self, problem: Problem, originals: NDArray[np.int64]) -> None:
        self.addresses = np.zeros(len(originals), np.int64)
        weakref.finalize(self, _kernels()[dispose_runs], problem, self.addresses, len(originals)).atexit = False
        if not _kernels()[make_runs](problem, originals, self.addresses, len(originals)):
            raise MemoryError


class Trajectories:
    """The runs that `Solver.run` would make with these arguments, standing at time 0.

    `batch` has the rows that they have passed. A run's state holds its parameters, its switches and its history.
    """

    def __init__(self, solver: Solver, until: float, times: ArrayLike = (), values: ArrayLike | None = None) -> None:
        solver.allow_implicit()  # a run cannot start again when it turns out to be stiff
        self._solver, self.time = solver, 0.0
        self._problem, self.batch = solver.prepared(until, times, values)
        self._states = _States(self._problem, np.zeros(len(self.batch.ended), np.int64))
        self.advance(0.0)

    @property
    def variables(self) -> Array:
        """Run by variable of the model."""
        points = np.empty((len(self.batch.ended), self._problem.n))
        _kernels()[read_runs](self._problem, self._states.addresses, len(points), points)
        return points[:, : self._problem.people]

    def advance(self, to: float, workers: int | None = None) -> Batch:
        if not self.time <= to <= self._problem.until:
            raise ValueError(f"runs at t = {self.time} that end at {self._problem.until} cannot be advanced to {to}")
        problem = self._problem.copy(pause=to, kept=self._states.addresses, **pointing_to(self.batch))
        self._solver.advance(problem, len(self.batch.ended), workers)
        self.time = to
        return self.batch

    def copy(self) -> Trajectories:
        other = copy.copy(self)
        other.reorder(np.arange(len(self.batch.ended)))
        return other

    def reorder(self, order: ArrayLike) -> None:
        """Run `k` becomes a copy of run `order[k]`, with its rows so far."""
        picked: Any = np.asarray(order)
        self._states = _States(self._problem, self._states.addresses[picked])
        results = {x.name: getattr(self.batch, x.name)[picked] for x in fields(Batch) if x.name != "solver"}
        self.batch = replace(self.batch, **results)
