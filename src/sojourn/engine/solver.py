"""Solves a model for a batch of parameter values. This is the engine's face to the verbs."""

import functools
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.engine import failures
from sojourn.engine.compiled import FUNCTIONS, Compiled
from sojourn.engine.jit import Library
from sojourn.engine.jit.ir import Module
from sojourn.engine.jit.library import vector_width
from sojourn.engine.lowering import lower
from sojourn.engine.ode.driver import run_batch
from sojourn.engine.ode.explicit import Block, step_block
from sojourn.engine.ode.linear import Pattern
from sojourn.engine.ode.state import FINISHED, STIFF, Problem
from sojourn.engine.threads import in_chunks
from sojourn.model.errors import Error, InputError, Notice
from sojourn.model.expr import Expr
from sojourn.model.model import Model

Array = NDArray[np.float64]

RTOL = 1e-9  # of a step; over a run this leaves a wide margin to a relative 1e-6
MOST_STEPS = 2_000_000
MOST_CELLS = 100_000_000  # of output: runs times rows times columns
FEWEST_IN_LANES = 8  # runs
QUICK = 2e-3  # seconds: a batch that is likely to take less is not worth a thread
PATIENCE = 3000  # check-ups times variables: some tens of milliseconds
TIMED_STEPS = 64  # the fewest steps over a run whose rates follow time, lest a short bump be missed


@functools.cache
def _runtime() -> Library:
    return Library([run_batch, step_block], purpose="the solver")


@functools.cache
def _lane_runtime(width: int) -> Library:
    return Library([step_block], Module(width), purpose="the solver's vector lanes")


@dataclass(frozen=True)
class Batch:
    """The runs' results. What a failed run did not reach is NaN."""

    table: Array  # run by row by column
    summaries: Array  # run by summary
    emptied: Array  # run by variable: when it first emptied
    outcomes: NDArray[np.int64]
    ended: Array
    solver: "Solver"

    @property
    def failed(self) -> NDArray[np.bool_]:
        return np.asarray(self.outcomes[:, 0] != FINISHED)

    @property
    def steps(self) -> NDArray[np.int64]:
        """The work of each run, in explicit steps."""
        return self.outcomes[:, 2]

    def error(self, run: int) -> Error:
        status, detail, _ = self.outcomes[run].tolist()
        return failures.error(self.solver.model, self.solver.compiled, status, detail, float(self.ended[run]))

    def notices(self) -> list[Notice]:
        return failures.doubts(self.outcomes[~self.failed, 1])


class Solver:
    """A model compiled with the `columns` to give at each row and the `summaries` to give for each run.

    Each run sets the parameters in `varied` anew.
    """

    def __init__(
        self, model: Model, columns: Sequence[Expr] = (), summaries: Sequence[Expr] = (), varied: Sequence[str] = ()
    ) -> None:
        self.model, self.varied = model, tuple(varied)
        self.system = system = lower(model, columns, summaries, set(varied))
        self.compiled = compiled = Compiled(system)
        self._pace = QUICK  # seconds for a run, in the last batch
        self._run_batch = _runtime().function(run_batch)
        sources = list(dict.fromkeys(clock.source for clock in system.clocks))
        clocks = [(sources.index(c.source), c.source, compiled.blocks[c.duration]) for c in system.clocks]
        self._fixed = Problem(
            n=len(system.variables),
            size=len(system.variables) + len(system.algebraic),
            slots=compiled.slot_count,
            watches=len(system.watches),
            roles=np.array(system.roles, np.int64),
            resets=np.array(system.resets, np.int64),
            lenient=np.array(system.lenient, np.int64),
            accrues=any(system.resets),
            watched=np.array([watch.kind for watch in system.watches], np.int64),
            people=system.people,
            clocked=len(sources),
            clocks=np.array(clocks, np.int64),
            inputs=len(system.inputs),
            defaults=np.array(list(system.inputs.values()), float),
            varied=len(varied),
            varied_slots=np.array([compiled.slots[key] for key in varied], np.int64),
            pattern=self._pattern() if clocks else None,
            columns=len(columns),
            summaries=len(summaries),
            **{symbol: compiled.library.address(symbol) for symbol in FUNCTIONS},
        )

    @functools.cached_property
    def _one_lane(self) -> Block:
        return self._block(1, _runtime(), self.compiled.library)

    @functools.cached_property
    def _many_lanes(self) -> Block:
        width = 4 * vector_width()  # several registers at once hide the latency of each
        self._lane_library = self.compiled.lane_library(width)
        return self._block(width, _lane_runtime(width), self._lane_library)

    @staticmethod
    def _block(width: int, runtime: Library, model: Library) -> Block:
        derivative, watcher = model.address("derivative"), model.address("watch")
        return Block(width=width, step=runtime.address(step_block), derivative=derivative, watcher=watcher)

    def run(
        self,
        until: float,
        times: ArrayLike = (),
        values: ArrayLike | None = None,
        *,
        rtol: float = RTOL,
        atol: float | None = None,
        workers: int | None = None,
        fewest_steps: int = TIMED_STEPS,
        most_steps: int = MOST_STEPS,
        emptied: bool = False,
        hasty: bool = False,
    ) -> Batch:
        """`times` are the rows, ascending from 0 to `until`. `values` has a row for each run; by default there is one.

        A clock's first outflow rises as a high power of time, and following that costs most of a run. `hasty` gives
        up its relative accuracy while it is tiny, as does a run with no rows.
        """
        rows = np.ascontiguousarray(times, float)
        inputs = np.zeros((1, 0)) if values is None else np.ascontiguousarray(values, float)
        count, system = len(inputs), self.system
        if inputs.shape != (count, len(self.varied)):
            raise ValueError("each run needs one value for each varied parameter")
        if (cells := count * len(rows) * len(system.columns)) > MOST_CELLS:
            cause = f"the table would have {cells:,} numbers, and the limit is {MOST_CELLS:,}"
            raise InputError("E353", cause, "Ask for fewer rows or runs, or for summaries with --of.")
        batch = Batch(
            table=np.full((count, len(rows), len(system.columns)), np.nan),
            summaries=np.full((count, len(system.summaries)), np.nan),
            emptied=np.full((count, len(system.variables) * emptied), np.nan),
            outcomes=np.zeros((count, 3), np.int64),
            ended=np.zeros(count),
            solver=self,
        )
        problem = self._fixed.copy(
            rtol=rtol,
            atol=atol or 0.0,
            hasty=bool(system.clocks) and (hasty or not len(rows)),
            longest_step=until / fewest_steps if system.timed else until,
            most_steps=most_steps,
            until=until,
            rows=len(rows),
            times=rows,
            values=inputs,
            stop_requested=np.zeros(1, np.int64),
            table=batch.table,
            answers=batch.summaries,
            emptied=batch.emptied if emptied else None,
            outcomes=batch.outcomes,
            ended=batch.ended,
        )
        block = self._many_lanes if count >= FEWEST_IN_LANES and self.compiled.fits_lanes else self._one_lane

        self._solve(problem, block, count, workers)
        if (batch.outcomes[:, 0] == STIFF).any():
            problem.pattern = self._fixed.pattern = self._pattern()
            self._solve(problem, block, count, workers)
        return batch

    def _pattern(self) -> Pattern:
        from sojourn.engine.sparsity import pattern_of

        return pattern_of(self.system.variables, self.system.derivatives)

    def _solve(self, problem: Problem, block: Block, count: int, workers: int | None) -> None:
        def work(first: int, last: int) -> None:
            if not self._run_batch(problem, block, first, last):
                raise MemoryError

        began, stop = time.perf_counter(), np.asarray(problem.stop_requested)
        if quick := self._pace * count < QUICK:
            # This thread is deaf to Ctrl-C meanwhile, so a batch that is long after all starts again on others.
            problem.patience = 1 + PATIENCE // max(problem.size, 1)
            work(0, count)
            quick, problem.patience, stop[0] = not stop[0], 0, 0
        if not quick:
            in_chunks(work, count, stop, workers=workers, least=1 if block.width == 1 else 32 * block.width)
        self._pace = (time.perf_counter() - began) / max(count, 1)
