"""Runs with the derivatives of their tables in what they vary. Where a run has none, it gives NaN."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from sojourn.engine.ode.reverse import Reverse, Single, sweep_batch
from sojourn.engine.ode.state import TAPE_FULL, Problem
from sojourn.engine.solver import QUICK, Array, Batch, Settings, Solver
from sojourn.engine.threads import in_chunks
from sojourn.jit import Library
from sojourn.jit.ir import Module
from sojourn.jit.library import vector_width
from sojourn.model.expr import name, ops_in
from sojourn.system.ode.derivatives import directed, forward, reverse

MOST_EQUATIONS = 600  # variables times inputs. More take longer to compile than one direction at a time takes to run
FIRST_STEPS = 256  # for which a tape has room, besides those that end at rows
MOST_TAPED = 50_000_000  # numbers, of all the tapes of a batch
SWEEP_SECONDS = 1e-7  # roughly, for each number on a tape


def is_small(solver: Solver) -> bool:
    """Whether one run can give all its derivatives."""
    listed = "pick" in ops_in(
        *solver.system.derivatives, *solver.system.columns
    )  # each direction would compile it anew
    return not (solver.compiled.arrays or listed) and solver.compiled.n * len(solver.varied) <= MOST_EQUATIONS


class Jacobians:
    """Forward mode, for a Solver whose OdeSystem `is_differentiable`."""

    def __init__(self, solver: Solver) -> None:
        self._together, self._count = is_small(solver), len(solver.varied)
        self._columns = solver.compiled.column_count
        self.solver = solver.transformed(forward if self._together else directed)

    def run(
        self, until: float, times: ArrayLike, values: Array, workers: int | None = None, **settings: Unpack[Settings]
    ) -> Array:
        """By run, row, layer and column. The first layer is the table, and the others its derivative in each input."""
        runs, count = len(values), self._count
        if not self._together:
            values = np.hstack([np.repeat(values, count, axis=0), np.tile(np.eye(count), (runs, 1))])
        batch = self.solver.run(until, times, values, workers=workers, **settings)
        table = batch.table
        table[batch.failed] = np.nan
        if self._together:
            return table.reshape(runs, -1, 1 + count, self._columns)
        table = table.reshape(runs, count, -1, 2, self._columns).swapaxes(1, 2)
        return np.concatenate([table[:, :, :1, 0], table[:, :, :, 1]], axis=2)


@functools.cache
def _library(large: bool) -> Library:
    return Library(
        [sweep_batch], Module(vector_width(), long_loops=True) if large else None, purpose="the reverse sweep"
    )


@functools.cache
def _sweep(large: bool) -> Callable[..., bool]:
    return _library(large).function(sweep_batch)


@dataclass(frozen=True)
class Taped:
    """Runs that can be swept in reverse. The table of one that failed is NaN."""

    batch: Batch
    _problem: Problem
    _reverse: Reverse

    def gradients(self, seeds: Array, workers: int | None = None) -> Array:
        """By run and input, of a number whose derivatives in the cells of the run's table are the `seeds`."""
        problem, count = self._problem, len(seeds)
        if seeds.shape != self.batch.table.shape:
            raise ValueError("each cell of the tables needs a seed")
        found = np.full((count, problem.varied), np.nan)
        reverse = self._reverse.copy(seeds=np.ascontiguousarray(seeds, float), gradients=found)
        sweep = _sweep(self.batch.solver.compiled.arrays)

        def work(first: int, last: int) -> None:
            if not sweep(problem, reverse, first, last):
                raise MemoryError

        if SWEEP_SECONDS * np.asarray(problem.tapes)[:, 0].sum() < QUICK:
            work(0, count)
        else:
            in_chunks(work, count, np.asarray(problem.stop_requested), workers=workers, least=1)
        return found


class Gradients:
    """Reverse mode, for a Solver whose OdeSystem `is_differentiable`. A run that is stiff, or too long to tape, fails.

    The steps are those that the state needs. They may be too long for the effect of an input that is exactly 0.
    """

    def __init__(self, solver: Solver) -> None:
        self.solver = solver.transformed(reverse)
        compiled, adjoint = self.solver.compiled, self.solver.system.adjoint
        assert adjoint
        varied = {name(key): k for k, key in enumerate(solver.varied)}
        places, lists = [varied[x] for x in map(name, adjoint.inputs) if x in varied], []
        for index, *items in (pick.args for pick in adjoint.picks):
            lists.append((compiled.slots[index.data].start, len(places), len(items)))
            places += [varied.get(x, -1) for x in items]
        self._reverse = Reverse(
            inputs=len(adjoint.inputs),
            picks=len(lists),
            places=np.array(places, np.int64),
            lists=np.array(lists, np.int64),
            coefficients=sum(compiled.vector[key].size for key in adjoint.coefficients),
            **{symbol: compiled.library.address(symbol) for symbol in (*adjoint.functions, "hoist")},
        )
        self._steps = FIRST_STEPS

    def _room(self, rows: int) -> int:
        return (self._steps + 2 * rows) * (self.solver.compiled.n + 3) + 4 * self.solver.compiled.modes_end

    def most_runs(self, rows: int) -> int:
        """Of a batch, if their tapes are to have some room to grow."""
        return max(1, MOST_TAPED // (8 * self._room(rows)))

    def run(
        self, until: float, times: Array, values: Array, workers: int | None = None, **settings: Unpack[Settings]
    ) -> Taped:
        room, most = self._room(len(times)), MOST_TAPED // len(values)
        while True:
            problem, batch = self.solver.prepared(until, times, values, **settings)
            problem.tape_room = room = min(room, most)
            problem.tapes, problem.accrues = np.empty((len(values), room)), True  # type: ignore[assignment]
            self.solver.advance(problem, len(values), workers)
            if room == most or not (batch.outcomes[:, 0] == TAPE_FULL).any():
                batch.table[batch.failed] = np.nan
                return Taped(batch, problem, self._reverse)
            room *= 4
            self._steps = min(4 * self._steps, 16 * FIRST_STEPS)

    def single(self, until: float, times: Array, values: Array, **settings: Unpack[Settings]) -> Single | None:
        """Its tape has room for a run several times as long as that at these values. None if that one fails."""
        taped = self.run(until, times, values[None], 1, **settings)
        if taped.batch.failed[0]:
            return None
        problem, room = taped._problem, 8 * int(np.asarray(taped._problem.tapes)[0, 0])
        return Single(
            problem=problem.copy(values=values.copy(), tapes=np.empty(room), tape_room=room, patience=0),
            reverse=self._reverse.copy(seeds=np.zeros(taped.batch.table.shape), gradients=np.zeros(len(values))),
            sweep=_library(self.solver.compiled.arrays).address(sweep_batch),
            **self.solver.entry,
        )
