"""Exact runs as the particles of a filter: see `engine/swarm.py`."""

import functools
import threading
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.functions import compile_function
from sojourn.engine.jump import runs
from sojourn.engine.jump.code import code_of
from sojourn.engine.jump.counts import with_whole_counts
from sojourn.engine.jump.ensemble import COMPILING
from sojourn.engine.jump.failures import failure
from sojourn.engine.jump.loop import advance, populate, restart, resume
from sojourn.engine.jump.memory import new_run
from sojourn.engine.jump.plan import Own, Plan, Planner
from sojourn.engine.jump.random import reseed
from sojourn.engine.jump.state import JUST_AFTER, ModelFunction, Run, select
from sojourn.engine.swarm import Array, Mover, not_by_particle, require_states
from sojourn.jit import Floats, Ints, Library, Struct, duplicate, view
from sojourn.model.errors import Error, InputError
from sojourn.model.expr import Expr, names_in
from sojourn.model.model import Model


class Engine(Struct):
    run: Run
    parameter_count: int  # the first of the run's `own_slots`
    prepare: ModelFunction
    block_count: int
    invalid: Floats


def move(record: Ints, first: int, last: int, mark: int) -> None:
    m = view(Mover, record)
    e = view(Engine, m.engine)
    s, stop = e.run, 0
    s.key, s.own_values, s.last_own, s.first_place = m.key, m.values, m.last_row, mark
    while mark > 0 and s.stop_times[stop] <= s.row_times[mark - 1] * JUST_AFTER:
        stop += 1
    for k in range(first, last):
        select(s, k)
        s.run = k
        if mark == 0:
            restart(s, k)
        if (mark == 0 or m.revalued) and not _take_values(e, m.values + min(k, m.last_row) * s.own_count):
            m.failed = True
            return
        before = _events(s)
        if mark == 0:
            populate(s)
        else:
            reseed(s.random, m.key, mark * m.particles + k)
            if s.word_count:
                runs.forget(s)
            else:
                resume(s, s.row_times[mark - 1], mark, stop, before)
        if s.fault == 0:
            advance(s, 0, s.row_times[mark])
        if s.fault:
            m.failed = True
            return
        m.events += _events(s) - before
        for column in range(s.column_count):
            m.table[column * m.stride + k] = s.tables[column]


def _take_values(e: Engine, values: Floats) -> bool:
    """Whether the durations are valid."""
    s, invalid = e.run, 0.0
    for j in range(e.parameter_count):
        s.x[s.own_slots[j]] = values[j]
    e.prepare(s.x, e.invalid)
    for j in range(e.block_count):
        invalid += e.invalid[j]
    return invalid == 0


def _events(s: Run) -> int:
    count = 0.0
    for route in range(s.routes):
        count += s.x[s.moved_at + route]
    return int(count)


def reorder(record: Ints, ancestors: Ints) -> None:
    m = view(Mover, record)
    s = view(Engine, m.engine).run
    for k in range(m.particles):
        if ancestors[k] != k:
            select(s, k)
            runs.release_items(s)
            duplicate(s.x, s.numbers + ancestors[k] * s.number_count, s.number_count)
            words = view(Floats, s.words)
            duplicate(words + k * s.word_count, words + ancestors[k] * s.word_count, s.word_count)
            runs.own_items(s)
    m.failed = s.fault != 0


@functools.cache
def _library() -> Library:
    return Library([move, reorder, runs.release_runs, *runs.APART], purpose="the filter's exact runs")


class ExactParticles:
    def __init__(self, plan: Plan, parameter_count: int, count: int, stop: NDArray[np.int64]) -> None:
        self._plan, self._parameter_count, self._stop = plan, parameter_count, stop
        with COMPILING:
            self._code, self._library = code_of(plan.process), _library()
        # Where the counts are all of a state, the particles need no words of their own.
        self._bare = plan.run["plain"] and not plan.process.extended
        require_states(count * (self._code.size + 1))
        self._first: Any = self._new_run(1 if self._bare else count, count)
        if self._bare:
            self._first.numbers = np.empty((count, self._first.number_count))
            self._first.numbers[:] = self._new_run(1, 0).numbers

    def _new_run(self, states: int, released: int) -> Any:
        s = new_run(self._plan, self._code, states, self._stop)
        if s.own_bags:
            weakref.finalize(self, self._library.function(runs.release_runs), s, released).atexit = False
        return s

    def mover(self) -> Mover:
        s, blocks = self._new_run(1, 0), len(self._code.blocks)
        s.numbers, s.tables = self._first.numbers, np.zeros(s.column_count + 1)
        if self._bare:
            s.word_count = 0
        else:
            s.words = self._first.words
        engine = Engine(run=s, parameter_count=self._parameter_count, block_count=blocks, invalid=np.zeros(blocks + 1))
        engine.prepare = self._code.addresses["prepare"]
        return Mover(engine=engine, move=self._library.address(move), reorder=self._library.address(reorder))

    def failure(self, mover: Any) -> Error:
        s = mover.engine.run
        if s.fault:
            return failure(self._plan, self._code, s, s.numbers[s.run])
        cause = "a duration cannot be computed with the values of one of the particles"
        return InputError("E700", cause, "`sojourn explain E700` says what is allowed. Narrow the ranges to that.")


class ExactSwarm:
    def __init__(self, model: Model, inputs: Sequence[str], columns: Sequence[Expr], marks: Array) -> None:
        until = float(marks[-1])
        self._planner = planner = Planner(
            model, columns, (), times=marks, since=0, until=until, seed=0, inputs=inputs, drifting=True
        )
        formulas = {key: planner.constants.formula(x) for key, x in planner.starts.items()}
        moving = [key for key, x in formulas.items() if key not in model.names and names_in(x) & {*inputs}]
        self._slots, self._first_count = (*moving, *model.names), len(moving)
        self._starts = compile_function([formulas[key] for key in self._slots], inputs)
        shaping = [*planner.shaping, *(formulas[key] for key in model.names if model.network)]
        read = names_in(*map(planner.constants.formula, shaping))
        self._shaping = {k: key for k, key in enumerate(inputs) if key in read}
        self._planning = threading.Lock()

    def starts(self, values: Array, particles: int, seed: int | None) -> Array:
        found, model, weighed = self._starts(values), self._planner.model, self._planner.process.weighed
        return found if seed is None else with_whole_counts(model, found, weighed, particles, seed)

    def shape(self, values: Array, drifting: bool) -> tuple[float, ...]:
        shape = tuple(values[0, k] for k in self._shaping)
        self.require_same(values, shape)
        return shape

    def require_same(self, values: Array, shape: Any) -> None:
        for (k, key), value in zip(self._shaping.items(), shape, strict=True):
            if (values[:, k] != value).any():
                raise not_by_particle(key)

    def particles(self, values: Array, shape: Any, count: int, stop: NDArray[np.int64]) -> ExactParticles:
        with self._planning:
            plan = self._planner.plan(values[0].tolist(), Own(self._slots, self.starts(values[:1], 1, 0), 0, 0))
        return ExactParticles(plan, self._first_count, count, stop)
