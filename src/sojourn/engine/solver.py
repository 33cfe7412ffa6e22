"""Solves a model for a batch of parameter values. This is the engine's face to the verbs."""

import functools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.engine import failures
from sojourn.engine.compiled import FUNCTIONS
from sojourn.engine.ode.driver import run_batch
from sojourn.engine.ode.explicit import Block, step_block, step_together
from sojourn.engine.ode.state import FINISHED, STIFF, Problem
from sojourn.engine.reuse import Transform, compiled_for
from sojourn.engine.threads import in_chunks
from sojourn.jit import Library
from sojourn.jit.ir import Module
from sojourn.jit.library import vector_width
from sojourn.model.errors import Error, InputError, Notice
from sojourn.model.expr import Expr
from sojourn.model.model import Model
from sojourn.system.ode.kinds import SIGNED, SWITCH

Array = NDArray[np.float64]

RTOL = 1e-9  # of a step; over a run this leaves a wide margin to a relative 1e-6
MOST_STEPS = 2_000_000
MOST_CELLS = 100_000_000  # of output: runs times rows times columns
FEWEST_IN_LANES = 8  # runs
FEWEST_BUSY = 5  # lanes, on average: they all wait for the longest run
QUICK = 2e-3  # seconds: a batch that is likely to take less is not worth a thread
PATIENCE = 3000  # check-ups times variables: some tens of milliseconds
# An implicit step costs some tens of explicit ones, and more where a whole Jacobian is factorised.
FEWEST_STIFF, STIFF_PER_VARIABLE = 2000, 20
CLOCKED_START, EXPANDED_START = 1e-6, 1e-1  # of the least initial value: below it, what starts from 0 is rough
TIMED_STEPS = 64  # the fewest steps over a run whose rates follow time, lest a short bump be missed


@functools.cache
def _runtime() -> Library:
    return Library([run_batch, step_block], purpose="the solver")


@functools.cache
def _lane_runtime(width: int) -> Library:
    return Library([step_block], Module(width), purpose="the solver's vector lanes")


@functools.cache
def _large_runtime() -> Library:
    module = Module(vector_width(), long_loops=True)
    return Library([run_batch, step_together], module, purpose="the solver of large models")


def require_cells(runs: int, rows: int, columns: int) -> None:
    if (cells := runs * rows * columns) > MOST_CELLS:
        cause = f"the table would have {cells:,} numbers, and the limit is {MOST_CELLS:,}"
        remedy = "Ask for fewer rows or runs, or for summaries with --of, or stream a sweep with --out FILE.parquet."
        if runs == 1:
            remedy = (
                f"Give a larger --step, or a few times with --at: there is room for {MOST_CELLS // columns:,} rows."
            )
        raise InputError("E353", cause, remedy)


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
        return np.asarray(self.outcomes[:, 0] > FINISHED)

    @property
    def steps(self) -> NDArray[np.int64]:
        """The work of each run, in explicit steps."""
        return self.outcomes[:, 2]

    def error(self, run: int) -> Error:
        status, detail, _ = self.outcomes[run].tolist()
        return failures.error(self.solver.model, self.solver.compiled, status, detail, float(self.ended[run]))

    def notices(self) -> list[Notice]:
        return failures.doubts(self.outcomes[~self.failed, 1])


def pointing_to(batch: Batch) -> dict[str, Any]:
    """The fields of a Problem that say where its results go."""
    return {
        "stop_requested": np.zeros(1, np.int64),
        "table": batch.table,
        "answers": batch.summaries,
        "emptied": batch.emptied if batch.emptied.size else None,
        "outcomes": batch.outcomes,
        "ended": batch.ended,
    }


class Settings(TypedDict, total=False):
    """A clock's first outflow rises as a high power of time, and following that costs most of a run. `rough_start`
    gives up its relative accuracy while it is tiny, as does a run with no rows."""

    rtol: float
    atol: float | None
    fewest_steps: int
    most_steps: int
    fewest_stiff: int
    most_spans: int
    emptied: bool
    rough_start: bool


@dataclass(frozen=True, eq=False)
class Supply:
    """The numbers of expansions with so many `pairs`: those that all runs share, and those for each row of values."""

    pairs: tuple[int, ...]
    inputs: Mapping[str, Any]
    of_runs: Callable[[Array], Array]


class Solver:
    """A model compiled with the `columns` to give at each row and the `summaries` to give for each run.

    Each run sets the parameters in `varied` anew. `then` changes the model's OdeSystem before it is compiled.
    """

    def __init__(
        self,
        model: Model,
        columns: Sequence[Expr] = (),
        summaries: Sequence[Expr] = (),
        varied: Sequence[str] = (),
        then: Transform | None = None,
        supply: Supply | None = None,
    ) -> None:
        pairs, self._supply = supply.pairs if supply else (), supply
        self.compiled, inputs = compiled_for(model, tuple(columns), tuple(summaries), tuple(varied), then, pairs)
        inputs |= supply.inputs if supply else {}
        self.model, self.varied, self._asked = model, self.compiled.system.varied, (columns, summaries, varied)
        compiled, self.system = self.compiled, replace(self.compiled.system, inputs=inputs)
        system, n = self.system, compiled.n
        self._pace = QUICK  # seconds for a run, in the last batch
        self._evenness = 1.0  # the mean of its runs' steps over the most
        self._run_batch = (_large_runtime() if compiled.arrays else _runtime()).function(run_batch)
        sources = list(dict.fromkeys(clock.source for clock in system.clocks))
        clocks = [
            (sources.index(x.source), x.source, compiled.blocks[x.duration] if x.duration else -1, x.time or -1)
            for x in system.clocks
        ]
        defaults, kinds = compiled.defaults(inputs), [watch.kind for watch in system.watches]
        watched = compiled.by_element([min(kind, 0) for kind in kinds], compiled.watches, compiled.watch_count, SWITCH)
        for kind, region in zip(kinds, compiled.watches, strict=True):
            watched[region.span] += np.arange(region.size) + compiled.watches[kind].start if kind >= 0 else 0
        self._fixed = Problem(
            n=n,
            pause=math.inf,
            size=n + len(system.algebraic),
            slots=compiled.slot_count,
            watches=compiled.watch_count,
            roles=compiled.by_element(system.roles, compiled.variables, n, SIGNED),
            resets=compiled.by_element(system.resets, compiled.variables, n, 0),
            primal=compiled.variables[-system.sensitivities].start if system.sensitivities else n,
            differentiated=bool(system.directions or system.adjoint),
            crosses=system.crossing is not None,
            accrues=any(system.resets),
            watched=watched,
            people=compiled.variables[system.people - 1].span.stop,
            clocked=len(sources),
            clocks=np.array(clocks, np.int64),
            inputs=len(defaults),
            modes=compiled.modes_end - len(defaults),
            defaults=defaults,
            varied=len(self.varied),
            varied_slots=np.array([compiled.slots[key].start for key in (*self.varied, *system.supplied)], np.int64),
            given=len(self.varied) + len(system.supplied),
            fewest_stiff=FEWEST_STIFF + (0 if compiled.arrays else STIFF_PER_VARIABLE * n),
            columns=compiled.column_count,
            summaries=len(summaries),
            **{symbol: compiled.library.address(symbol) for symbol in FUNCTIONS},
        )
        if clocks:
            self.allow_implicit()

    def transformed(self, then: Transform) -> "Solver":
        return Solver(self.model, *self._asked, then, self._supply)

    @functools.cached_property
    def _one_lane(self) -> Block:
        if not self.compiled.arrays:
            return self._block(1, _runtime(), self.compiled.library)
        block = self._block(vector_width(), _large_runtime(), self.compiled.library)
        return block.copy(together=True, step=_large_runtime().address(step_together))

    @property
    def entry(self) -> dict[str, Any]:
        """For a kernel that makes single runs: the address of `run_batch`, and the block that it takes."""
        runtime = _large_runtime() if self.compiled.arrays else _runtime()
        return {"run": runtime.address(run_batch), "block": self._one_lane}

    @functools.cached_property
    def _many_lanes(self) -> Block:
        width = self.compiled.lanes
        return self._block(width, _lane_runtime(width), self.compiled.lane_library(width))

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
        workers: int | None = None,
        **settings: Unpack[Settings],
    ) -> Batch:
        """`times` are the rows, ascending from 0 to `until`. `values` has a row for each run, or there is one run."""
        problem, batch = self.prepared(until, times, values, **settings)
        self.advance(problem, len(batch.ended), workers)
        if (batch.outcomes[:, 0] == STIFF).any():
            self.allow_implicit()
            self.advance(problem.copy(**self._implicit), len(batch.ended), workers)
        return batch

    def prepared(
        self, until: float, times: ArrayLike, values: ArrayLike | None, **settings: Unpack[Settings]
    ) -> tuple[Problem, Batch]:
        """The Problem of these runs, and the Batch that it writes to."""
        rows = np.ascontiguousarray(times, float)
        inputs = np.zeros((1, 0)) if values is None else np.ascontiguousarray(values, float)
        count, system = len(inputs), self.system
        if inputs.shape != (count, len(self.varied)):
            raise ValueError("each run needs one value for each varied parameter")
        require_cells(count, len(rows), self.compiled.column_count)
        batch = Batch(
            table=np.full((count, len(rows), self.compiled.column_count), np.nan),
            summaries=np.full((count, len(system.summaries)), np.nan),
            emptied=np.full((count, self.compiled.n * settings.get("emptied", False)), np.nan),
            outcomes=np.zeros((count, 3), np.int64),
            ended=np.zeros(count),
            solver=self,
        )
        rough = settings.get("rough_start", False) or not len(rows)
        problem = self._fixed.copy(
            rtol=settings.get("rtol", RTOL),
            atol=settings.get("atol") or 0.0,
            rough_start=EXPANDED_START if system.expanded else CLOCKED_START * bool(system.clocks and rough),
            longest_step=until / settings.get("fewest_steps", TIMED_STEPS) if system.timed else until,
            most_steps=settings.get("most_steps", MOST_STEPS),
            fewest_stiff=max(settings.get("fewest_stiff", 0), self._fixed.fewest_stiff),
            most_spans=settings.get("most_spans", 0),
            until=until,
            rows=len(rows),
            times=rows,
            values=np.hstack([inputs, self._supply.of_runs(inputs)]) if self._supply and system.supplied else inputs,
            **pointing_to(batch),
        )
        return problem, batch

    def allow_implicit(self) -> None:
        """Most problems never need the implicit method, so it is set up on demand."""
        self._fixed = self._fixed.copy(**self._implicit)

    @functools.cached_property
    def _implicit(self) -> dict[str, Any]:
        """The fields of a Problem that only the implicit method needs."""
        compiled = self.compiled
        if compiled.arrays:
            from sojourn.engine.structure import structure_of

            pattern, held = structure_of(compiled, self.system.inputs)
            tangent = compiled.tangent_without(frozenset(held))
        else:
            from sojourn.engine.sparsity import pattern_of

            pattern, tangent = pattern_of(self.system.variables, self.system.derivatives), compiled.library
        return {"pattern": pattern, "within_pattern": tangent.address("tangent"), "slots": compiled.slot_count}

    def advance(self, problem: Problem, count: int, workers: int | None) -> None:
        """Take the runs to their end, or to the problem's pause."""
        many = count >= FEWEST_IN_LANES and self.compiled.lanes
        block = self._many_lanes if many and count * self._evenness >= FEWEST_BUSY else self._one_lane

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
            in_chunks(work, count, stop, workers=workers, least=1 if block is self._one_lane else 32 * block.width)
        self._pace = (time.perf_counter() - began) / max(count, 1)
        if many:
            steps = np.asarray(problem.outcomes).reshape(-1, 3)[:count, 2] + 1
            self._evenness = steps.sum() / (count * steps.max())
