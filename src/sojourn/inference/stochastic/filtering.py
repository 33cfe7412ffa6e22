"""The likelihood of a random process, by a particle filter over exact runs or leaps."""

import functools
import math
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.analysis.paths import Unknown, path_generator
from sojourn.analysis.rows import Rows
from sojourn.engine.jump.particles import ExactSwarm
from sojourn.engine.jump.plan import require_counts
from sojourn.engine.jump.random import Random, key_of
from sojourn.engine.layout import padded
from sojourn.engine.leap.particles import LeapSwarm
from sojourn.engine.swarm import GROUP, Array, Swarm
from sojourn.engine.threads import core_count, in_chunks
from sojourn.inference.fit import scoring
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.stochastic import weighing
from sojourn.model.errors import InputError
from sojourn.model.expr import Expr, name
from sojourn.model.families import FAMILIES, family_name
from sojourn.transforms.inputs import as_inputs

Ints = NDArray[np.int64]
Between = Callable[[int, Array, Ints], Array]

MOST_RECORDED = 2000  # particles
MOST_PARTICLES = 20_000_000
FEWEST_SHARED = 4096  # particles, for a thread to repay its start at each row
LONGEST_DEAF = 2.0  # seconds: after a filter this long the main thread only waits, so that it hears Ctrl-C
MOST_REUSED = 50_000  # particles whose memory is kept for the next filter


@dataclass(frozen=True, eq=False)
class Filtered:
    """From a `failed_row` on, `conditional` is minus infinity, `ess` is 0 and the record is NaN.

    A row with no data has a `conditional` of 0. `events` counts the moves of people in exact runs, and the steps of
    particles in leaps.
    """

    log_likelihood: float
    conditional: Array
    ess: Array
    failed_row: int | None
    predicted: Array | None  # by series: the least and the greatest centre
    events: int
    values: Array  # particle by name
    states: Array | None  # row by particle by column: the compartments, then the extra columns
    arguments: Array | None  # row by particle by series by argument


class _Course:
    """The model compiled for some rows, and the data on them."""

    def __init__(
        self, swarm: Swarm, unknown: Unknown, marks: Array, rows: Rows, experiment: Experiment, cells: Ints
    ) -> None:
        self.swarm, self.unknown, self.size = swarm, unknown, len(rows.times)
        self.rows = np.full(len(marks), -1, np.int64)
        self.rows[np.searchsorted(marks, rows.times)] = np.arange(self.size)
        series = experiment.series
        which = np.repeat(np.arange(len(series)), [len(x.rows) for x in series])
        places = np.concatenate([np.zeros(0, int), *(x.rows for x in series)])
        order = np.argsort(places, kind="stable")
        densities = [scoring.group_of(family_name(x.distribution), cells).density for x in series]
        self.data = {
            "mark_count": len(marks),
            "rows": self.rows,
            "first_seen": np.searchsorted(places[order], np.arange(self.size + 1)).astype(np.int64),
            "densities": np.array(densities, np.int64)[which[order]],
            "seen": np.concatenate([np.zeros(0), *(x.values for x in series)])[order],
            "cells": cells[which[order]],
        }
        self.idle: list[_Work] = []


class _Work:
    """The memory of one filter at a time."""

    def __init__(
        self, course: _Course, values: Array, shape: Hashable, count: int, columns: int, stop: Ints | None
    ) -> None:
        self.count, self.shape, self.given_stop, stride = count, shape, stop, padded(count, GROUP)
        self.stop = np.zeros(1, np.int64) if stop is None else stop
        self.particles = course.swarm.particles(values, shape, count, self.stop)
        self.table, self.movers = np.zeros((columns, stride)), list[Any]()
        self.sieve: Any = weighing.Sieve(
            **course.data,
            **{key: np.zeros(course.size) for key in ("conditional", "ess")},
            **{key: np.zeros(count, np.int64) for key in ("ancestors", "origins")},
            weights=np.zeros(stride),
            random=Random(),
            column_count=columns,
        )

    def begin(self, threads: int, seed: int, starts: Array) -> list[Any]:
        while len(self.movers) < threads:
            mover, table = self.particles.mover(), self.table
            self.movers.append(mover.copy(particles=self.count, table=table, stride=table.shape[1]))
        for mover in self.movers:
            mover.key, mover.events = key_of(seed), 0
        self.give(starts, revalued=False)
        return self.movers[:threads]

    def give(self, starts: Array, revalued: bool) -> None:
        for mover in self.movers:
            mover.values, mover.last_row, mover.revalued = starts, len(starts) - 1, revalued

    def check(self) -> None:
        for mover in self.movers:
            if mover.failed:
                raise self.particles.failure(mover)


def _with_paths(
    unknown: Unknown, values: Array, seed: int, rows: Rows, between: Between | None
) -> tuple[Array, Between]:
    """Each particle has its own paths, as more values. Its copies must not share the steps that are still to come."""
    generator, given = path_generator(seed), values.shape[1]

    def onward(row: int, every: Array, ancestors: Ints) -> Array:
        if between:
            every[:, :given] = between(row, every[:, :given].copy(), ancestors)
        unknown.redraw(every[:, :given], every[:, given:], float(rows.times[row]), generator)
        return every

    return np.hstack([values, unknown.draw(values, generator)]), onward


class Filter:
    """`names` are parameters or initial values. With no `leap` the runs are exact. `columns` are more to record.

    The values of a `walk` or `weekday` that neither the model nor the names hold are drawn for each particle.
    Any number of threads may use it at once. A run that goes wrong, as by a negative rate, raises its error.
    """

    def __init__(
        self, experiment: Experiment, names: Sequence[str], leap: float | None, columns: Sequence[Expr] = ()
    ) -> None:
        self.experiment, self.names, self.leap = experiment, tuple(names), leap
        distributions = [x.distribution for x in experiment.series]
        arguments = [x for dist in distributions for x in FAMILIES[family_name(dist)].standard(dist)]
        self._arguments = [*dict.fromkeys(arguments)]
        self._cells = np.array([*map(self._arguments.index, arguments)], np.int64).reshape(-1, 2)
        self._states = [*map(name, experiment.model.names), *columns]
        self._course = functools.lru_cache(maxsize=4)(self._new_course)
        self._kernels, self._seconds = weighing.kernels(), math.inf
        self._course(experiment.rows, False)
        require_counts(experiment.model)

    def _new_course(self, rows: Rows, record: bool) -> _Course:
        marks = np.unique([*rows.starts[rows.starts > 0], *rows.times])
        columns = self._arguments + self._states * record
        unknown = Unknown(self.experiment.model, float(marks[-1]), self.names, columns)
        question = *as_inputs(unknown.model, [*self.names, *unknown.keys]), columns, marks
        swarm: Swarm = ExactSwarm(*question) if self.leap is None else LeapSwarm(*question, self.leap)
        return _Course(swarm, unknown, marks, rows, self.experiment, self._cells)

    def run(
        self,
        values: Array,
        particles: int,
        seed: int,
        *,
        workers: int | None = None,
        rows: Rows | None = None,
        record: bool = False,
        between: Between | None = None,
    ) -> Filtered:
        """`values` has one row for all particles, or one for each. Fractional initial values are rounded at random.

        `rows` start with those of the experiment. `between(row, values, ancestors)` is called after the resampling of
        each row, with the values of the new particles, and gives their values from then on.
        """
        threads = min(workers or core_count(), particles // FEWEST_SHARED) if particles >= FEWEST_SHARED else 0
        if self._seconds > LONGEST_DEAF and threading.current_thread() is threading.main_thread():
            threads = max(threads, 1)
        began = time.perf_counter()
        found = self._run(values, particles, seed, threads, rows or self.experiment.rows, record, between, None)
        self._seconds = time.perf_counter() - began
        return found

    def likelihoods(self, values: Array, particles: int, seeds: Sequence[int], workers: int | None = None) -> Array:
        """The log-likelihood of an independent filter for each row of values and its seed."""
        found, stop, rows = np.empty(len(seeds)), np.zeros(1, np.int64), self.experiment.rows

        def work(first: int, last: int) -> None:
            for k in range(first, last):
                found[k] = self._run(values[k], particles, seeds[k], 0, rows, False, None, stop).log_likelihood

        in_chunks(work, len(seeds), stop, workers=workers, label="filters")
        return found

    def _run(
        self,
        values: Array,
        count: int,
        seed: int,
        threads: int,
        rows: Rows,
        record: bool,
        between: Between | None,
        stop: Ints | None,
    ) -> Filtered:
        """With no `threads`, the caller's own does the work."""
        if count > MOST_PARTICLES:
            cause = f"{count:,} particles are more than the limit of {MOST_PARTICLES:,}"
            raise InputError("E353", cause, "Ask for fewer particles.")
        values, course = np.array(values, float, ndmin=2), self._course(rows, record)
        if len(values) not in (1, count):
            raise ValueError(f"{count} particles cannot take {len(values)} rows of values")
        if course.unknown.keys:
            values, between = _with_paths(
                course.unknown, np.broadcast_to(values, (count, len(self.names))), seed, rows, between
            )
        starts = course.swarm.starts(values, count, seed)
        work = self._work(course, values, course.swarm.shape(values, bool(between)), count, record, stop)
        movers, sieve = work.begin(max(threads, 1), seed, starts), work.sieve
        if record:
            sieve.kept = kept = min(count, MOST_RECORDED)
            sieve.before, sieve.after = np.full((2, course.size, len(work.table), kept), np.nan)
        if between or threads > 1:
            values = self._by_rows(course, work, movers if threads else [], values, between)
        else:
            whole = functools.partial(self._kernels[weighing.whole_filter], sieve, movers[0])
            if threads:
                in_chunks(lambda *_: whole(), 1, work.stop, label="filters")
            else:
                whole()
            work.check()
        found = self._result(work, values if between or len(values) == 1 else values[sieve.origins], record)
        if count <= MOST_REUSED:
            course.idle.append(work)
        return found

    def _work(
        self, course: _Course, values: Array, shape: Hashable, count: int, record: bool, stop: Ints | None
    ) -> _Work:
        with suppress(IndexError):
            work = course.idle.pop()
            if (work.shape, work.count) == (shape, count) and stop is work.given_stop:
                return work
        columns = len(self._arguments) + len(self._states) * record
        return _Work(course, values, shape, count, columns, stop)

    def _by_rows(self, course: _Course, work: _Work, free: list[Any], values: Array, between: Between | None) -> Array:
        """Each of the `free` movers gets a thread. Gives the last values."""
        sieve, first, count, threads = work.sieve, work.movers[0], work.count, len(free)
        advance = self._kernels[weighing.advance]

        def some(mark: int, start: int, end: int) -> None:
            mover = free.pop()
            advance(sieve, mover, mark, start * GROUP, min(end * GROUP, count))
            if mover.failed:
                raise work.particles.failure(mover)
            free.append(mover)

        self._kernels[weighing.begin](sieve, first)
        for mark, row in enumerate(course.rows.tolist()):
            if threads:
                groups, least = math.ceil(count / GROUP), FEWEST_SHARED // GROUP // 4
                in_chunks(
                    functools.partial(some, mark), groups, work.stop, workers=threads, least=least, label="particles"
                )
            else:
                advance(sieve, first, mark, 0, count)
            if row >= 0 and not first.failed:
                self._kernels[weighing.resample](sieve, first, row)
            work.check()
            if sieve.failed_row >= 0:
                break
            if between and row >= 0:
                chosen = values[sieve.ancestors] if len(values) == count else values.repeat(count, axis=0)
                values = np.array(between(row, chosen, sieve.ancestors.copy()), float).reshape(chosen.shape)
                course.swarm.require_same(values, work.shape)
                work.give(course.swarm.starts(values, count, None), revalued=True)
        return values

    def _result(self, work: _Work, values: Array, record: bool) -> Filtered:
        sieve, predicted, states, arguments = work.sieve, None, None, None
        conditional, ess, failed = sieve.conditional.copy(), sieve.ess.copy(), sieve.failed_row
        if failed >= 0:
            conditional[failed:], ess[failed:] = -math.inf, 0
            pairs = zip(self.experiment.series, work.table[self._cells, : work.count], strict=True)
            centres = [x.family.centre(*given) for x, given in pairs]
            predicted = np.array([(np.fmin.reduce(x), np.fmax.reduce(x)) for x in centres])
        if record:
            states = sieve.after[:, len(self._arguments) :].transpose(0, 2, 1)
            arguments = sieve.before[:, self._cells].transpose(0, 3, 1, 2)
        return Filtered(
            log_likelihood=float(conditional.sum()),
            conditional=conditional,
            ess=ess,
            failed_row=failed if failed >= 0 else None,
            predicted=predicted,
            events=sum(x.events for x in work.movers),
            values=np.broadcast_to(values[:, : len(self.names)], (work.count, len(self.names))),
            states=states,
            arguments=arguments,
        )
