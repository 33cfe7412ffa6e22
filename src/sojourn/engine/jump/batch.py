"""Runs a Plan. Each chunk of runs is a task that can be pickled and needs nothing from another."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import cluster
from sojourn.engine.jump.ensemble import Ensemble
from sojourn.engine.jump.plan import Plan
from sojourn.engine.threads import awaited, core_count
from sojourn.io.progress import Progress

Array = NDArray[np.float64]

_CHUNK_CELLS = 2_000_000
_CHUNK_RUNS = 4096
_CHUNKS = 32  # where each run goes alone
_LANE_CHUNKS, _LANE_RUNS = 8, 32  # fewer, and in whole multiples of the most lanes, since a chunk ends with idle ones


@dataclass(frozen=True, eq=False)
class Task:
    """Runs `first` to `first + count - 1`, of which the first `kept` return their tables."""

    plan: Plan
    first: int
    count: int
    kept: int


@dataclass(frozen=True, eq=False)
class Sample:
    """What some runs gave. `squares` is the sum of squared deviations from `mean`."""

    count: int
    mean: Array  # row by column
    squares: Array
    tables: Array  # run by row by column
    summaries: Array  # run by summary
    events: int


def tasks_of(plan: Plan, runs: int, kept: int) -> list[Task]:
    """The chunks depend on the question alone, so that sums round alike whoever runs them."""
    if plan.run["plain"] and not plan.run["timed"] and not plan.run["by_rejection"]:
        size = _LANE_RUNS * max(1, runs // (_LANE_CHUNKS * _LANE_RUNS))
    else:
        size = -(-runs // _CHUNKS)
    size = max(1, min(size, _CHUNK_RUNS, _CHUNK_CELLS // max(plan.run["table_size"], 1)))
    counts = {first: min(size, runs - first) for first in range(0, runs, size)}
    return [Task(plan, first, count, min(max(kept - first, 0), count)) for first, count in counts.items()]


def simulate_batch(plan: Plan, runs: int, kept: int, workers: int | None = None) -> Sample:
    """A fault is that of the first chunk with one, whatever the workers."""
    tasks, stop = tasks_of(plan, runs, kept), np.zeros(1, np.int64)
    if chosen := cluster.current():
        parts = chosen.map(_as_sent, (plan,), _run_span, [(task.first, task.count, task.kept) for task in tasks])
        with closing(parts), Progress("runs", runs) as progress:
            return gathered(parts, runs, kept, progress)
    with ThreadPoolExecutor(min(workers or core_count(), len(tasks))) as pool, Progress("runs", runs) as progress:
        try:
            futures = deque(pool.submit(run_task, task, stop) for task in tasks)
            return gathered((awaited(futures.popleft()) for _ in tasks), runs, kept, progress)
        finally:
            stop[0] = 1
            pool.shutdown(cancel_futures=True)


def _as_sent(plan: Plan) -> Plan:
    return plan


def _run_span(plan: Plan, span: tuple[int, int, int]) -> Sample:
    return run_task(Task(plan, *span))


def gathered(parts: Iterator[Sample], runs: int, kept: int, progress: Progress) -> Sample:
    """Joins the chunks in order, with the update of Chan, Golub and LeVeque (Am. Stat. 37, 1983)."""
    done = events = 0
    for part in parts:
        if not done:
            mean, squares = np.zeros_like(part.mean), np.zeros_like(part.mean)
            tables, summaries = np.empty((kept, *mean.shape)), np.empty((runs, part.summaries.shape[1]))
        tables[done : done + len(part.tables)] = part.tables
        summaries[done : done + part.count] = part.summaries
        share = part.count / (done + part.count)
        with np.errstate(all="ignore"):
            gap = part.mean - mean
            squares += part.squares + gap * gap * done * share
            mean = np.where(np.isfinite(gap), mean + gap * share, mean + part.mean)
        done, events = done + part.count, events + part.events
        progress.advance(part.count)
    return Sample(runs, mean, squares, tables, summaries, events)


def run_task(task: Task, stop: NDArray[np.int64] | None = None, *, lanes: bool = True) -> Sample:
    """Setting `stop[0]` from another thread ends it."""
    tables, summaries, events = Ensemble(task.plan, 1, stop=stop).whole_runs(task.first, task.count, lanes=lanes)
    with np.errstate(all="ignore"):
        mean = tables.mean(axis=0)
        squares = np.square(tables - mean).sum(axis=0)
    return Sample(task.count, mean, squares, tables[: task.kept].copy(), summaries, events)
