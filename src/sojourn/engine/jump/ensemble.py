"""Runs with an explicit state, which can be advanced to a time, copied and reordered, as in dust2.

A state is a row of numbers (counts, records, bounds) and a row of words (its place in time, its random stream, its
network), with the lists that the words point to. A particle filter is `advance`, a weighing of the rows, `reorder`.
"""

from __future__ import annotations

import functools
import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.engine.jump import runs
from sojourn.engine.jump.code import code_of
from sojourn.engine.jump.failures import failure
from sojourn.engine.jump.memory import STREAM, aligned, new_run
from sojourn.engine.jump.plan import Plan
from sojourn.engine.jump.state import FIRST, JUST_AFTER
from sojourn.jit import Library

Array = NDArray[np.float64]

FEWEST_IN_LANES = 4  # runs
COMPILING = threading.RLock()


@functools.cache
def _kernels() -> dict[Callable[..., None], Callable[..., None]]:
    library = Library([*runs.KERNELS, *runs.APART], purpose="the simulator")
    return {kernel: library.function(kernel) for kernel in runs.KERNELS}


class Ensemble:
    """`count` runs of a Plan, with the random streams of the runs from number `first` on.

    Setting `stop[0]` from another thread ends the work in hand. After an error, it is of no more use.
    """

    def __init__(self, plan: Plan, count: int, first: int = 0, stop: NDArray[np.int64] | None = None) -> None:
        self.plan, self.count, self.first, self.time = plan, count, first, 0.0
        self._started, self._shown = False, 0
        with COMPILING:
            self._code = code_of(plan.process)
            self._s: Any = new_run(plan, self._code, count, np.zeros(1, np.int64) if stop is None else stop)
            if self._s.own_bags:
                weakref.finalize(self, _kernels()[runs.release_runs], self._s, count).atexit = False

    @property
    def counts(self) -> Array:
        """Run by compartment."""
        self._start()
        return np.array(self._s.numbers[:, FIRST : FIRST + len(self.plan.process.compartments)])

    def advance(self, to: float) -> Array:
        """Run on to a time. Gives the plan's rows that were passed, up to that time itself: run by row by column."""
        if not self.time <= to <= self._s.until:
            raise ValueError(f"runs at t = {self.time} that end at {self._s.until} cannot be advanced to {to}")
        self._start()
        reached = self._s.row_places[: np.searchsorted(self._s.row_times * JUST_AFTER, to * JUST_AFTER, "right")]
        shown = int(np.count_nonzero(reached >= 0))
        tables = self._tables(self.count, self._shown, shown)
        self._call(runs.advance_runs, self.first, self.count, to)
        self.time, self._shown = to, shown
        return tables

    def summaries(self) -> Array:
        """Run by summary, once the runs have been advanced to their end."""
        if self.time < self._s.until or self._shown < self.plan.shape[0]:
            raise ValueError("the runs have not ended")
        self._s.answers = answers = np.empty((self.count, self._s.summary_count))
        self._call(runs.finish_runs, self.count)
        return answers

    def copy(self, first: int | None = None) -> Ensemble:
        """The copy goes on just as these runs do, unless `first` gives it streams of its own, which must be unused."""
        other = self._taken(np.arange(self.count))
        if first is not None:
            other.first = first
            other._call(runs.reseed_runs, first, self.count)
            other._call(runs.forget_draws, self.count)
        return other

    def reorder(self, order: ArrayLike) -> None:
        """Run `k` takes the state of run `order[k]` and keeps its own stream, so runs with one parent diverge."""
        order = np.asarray(order)
        if order.shape != (self.count,) or order.dtype.kind not in "iu" or ((order < 0) | (order >= self.count)).any():
            raise ValueError(f"an order needs {self.count} whole numbers from 0 to {self.count - 1}")
        other = self._taken(order)
        other._s.words[:, STREAM] = self._s.words[:, STREAM]
        other._call(runs.forget_draws, self.count)
        for key in ("numbers", "words"):  # the old states are then released with `other`
            old = getattr(self._s, key)
            setattr(self._s, key, getattr(other._s, key))
            setattr(other._s, key, old)

    def whole_runs(self, first: int, count: int, *, lanes: bool = True) -> tuple[Array, Array, int]:
        """The tables, summaries and number of events of these runs. They take turns in the memory of one state."""
        s = self._s
        tables, s.answers = self._tables(count, 0, self.plan.shape[0]), np.empty((count, s.summary_count))
        s.events = 0
        with COMPILING:
            lanes = lanes and count >= FEWEST_IN_LANES and self.plan.net is None and self._code.fits_lanes
            kernel, width = self._code.in_lanes if lanes else (_kernels()[runs.simulate_runs], 0)
        kernel(s, first, count, *(aligned(width * size) for size in (s.slots, s.channels + 1) if lanes))
        self._check(0)
        return tables, s.answers, s.events

    def _start(self) -> None:
        if not self._started:
            self._call(runs.start_runs, self.first, self.count)
            self._started = True

    def _tables(self, count: int, first_row: int, end_row: int) -> Array:
        self._s.tables = tables = np.empty((count, end_row - first_row, self.plan.shape[1]))
        self._s.first_place, self._s.table_size = first_row, (end_row - first_row) * self.plan.shape[1]
        return tables

    def _taken(self, order: NDArray[np.int64]) -> Ensemble:
        self._start()
        self._check(self._s.run - self.first)
        other = Ensemble(self.plan, self.count, self.first, self._s.stop)
        other.time, other._started, other._shown = self.time, True, self._shown
        np.take(self._s.numbers, order, axis=0, out=other._s.numbers, mode="clip")  # any other mode makes a third copy
        try:
            np.take(self._s.words, order, axis=0, out=other._s.words, mode="clip")
        finally:  # even after Ctrl-C, or both would release the same lists
            other._call(runs.copy_bags, self.count)
        return other

    def _call(self, kernel: Callable[..., None], *arguments: float) -> None:
        with COMPILING:
            compiled = _kernels()[kernel]
        compiled(self._s, *arguments)
        self._check(self._s.run - self.first)

    def _check(self, k: int) -> None:
        if self._s.fault:
            raise failure(self.plan, self._code, self._s, self._s.numbers[min(max(k, 0), self.count - 1)])
