"""Runs a Plan. Each chunk of runs is a task that can be pickled and needs nothing from another."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import cluster
from sojourn.engine.jump.ensemble import Ensemble
from sojourn.engine.jump.plan import Plan
from sojourn.engine.jump.varied import Varied
from sojourn.engine.threads import awaited, core_count
from sojourn.io.progress import Progress
from sojourn.model.errors import Notice

Array = NDArray[np.float64]
Kept = int | NDArray[np.intp]
Finish = Callable[[Array, int], Array]  # from a chunk's tables and its first run, to the tables that count

_CHUNK_CELLS = 2_000_000
_CHUNK_RUNS = 4096
_CHUNKS = 32  # where each run goes alone
_LANE_CHUNKS, _LANE_RUNS = 8, 32  # fewer, and in whole multiples of the most lanes, since a chunk ends with idle ones


class Blocks(Protocol):
    """Runs of another engine, which come `lanes` at a time."""

    @property
    def lanes(self) -> int: ...

    @property
    def table_size(self) -> int: ...

    def whole_runs(self, first: int, count: int, stop: NDArray[np.int64] | None) -> tuple[Array, Array, int]: ...


Source = Plan | Varied | Blocks


@dataclass(frozen=True, eq=False)
class Task:
    """Runs `first` to `first + count - 1`, of which the first `kept`, or those at these places, return their tables."""

    plan: Source
    first: int
    count: int
    kept: Kept
    finish: Finish | None = None


@dataclass(frozen=True, eq=False)
class Sample:
    """What some runs gave. `squares` is the sum of squared deviations from `mean`."""

    count: int
    mean: Array  # row by column
    squares: Array
    tables: Array  # run by row by column
    summaries: Array  # run by summary
    events: int
    notices: tuple[Notice, ...] = ()


def tasks_of(source: Source, runs: int, kept: NDArray[np.intp], finish: Finish | None) -> list[Task]:
    """The chunks depend on the question alone, so that sums round alike whoever runs them."""
    plan = source.first if isinstance(source, Varied) else source
    cells = plan.run["table_size"] if isinstance(plan, Plan) else plan.table_size
    most = max(1, min(_CHUNK_RUNS, _CHUNK_CELLS // max(cells, 1)))
    if not isinstance(plan, Plan):
        size = plan.lanes * max(1, min(runs // _CHUNKS, most) // plan.lanes)
        most = max(most, min(plan.lanes, _LANE_CHUNKS * most))
    elif plan.run["plain"] and not plan.run["timed"] and not plan.run["by_rejection"]:
        size = _LANE_RUNS * max(1, runs // (_LANE_CHUNKS * _LANE_RUNS))
    else:
        size = -(-runs // _CHUNKS)
    size = min(size, most)
    places = zip(range(0, runs, size), np.split(kept, np.searchsorted(kept, range(size, runs, size))), strict=True)
    return [Task(source, first, min(size, runs - first), own - first, finish) for first, own in places]


def simulate_batch(
    plan: Source, runs: int, kept: NDArray[np.intp], workers: int | None = None, finish: Finish | None = None
) -> Sample:
    """The runs `kept`, in order, return their tables. A fault is that of the first chunk with one."""
    tasks, stop = tasks_of(plan, runs, kept, finish), np.zeros(1, np.int64)
    if chosen := cluster.current():
        parts = chosen.map(_as_sent, (plan,), _run_span, [(x.first, x.count, x.kept, finish) for x in tasks])
        with closing(parts), Progress("runs", runs) as progress:
            return gathered(parts, runs, len(kept), progress)
    with ThreadPoolExecutor(min(workers or core_count(), len(tasks))) as pool, Progress("runs", runs) as progress:
        try:
            futures = deque(pool.submit(run_task, task, stop) for task in tasks)
            return gathered((awaited(futures.popleft()) for _ in tasks), runs, len(kept), progress)
        finally:
            stop[0] = 1
            pool.shutdown(cancel_futures=True)


def _as_sent(plan: Source) -> Source:
    return plan


def _run_span(plan: Source, span: tuple[int, int, Kept, Finish | None]) -> Sample:
    return run_task(Task(plan, *span))


def gathered(parts: Iterator[Sample], runs: int, kept: int, progress: Progress) -> Sample:
    """Joins the chunks in order, with the update of Chan, Golub and LeVeque (Am. Stat. 37, 1983)."""
    done = shown = events = 0
    notices: dict[str, Notice] = {}
    for part in parts:
        if not done:
            mean, squares = np.zeros_like(part.mean), np.zeros_like(part.mean)
            tables, summaries = np.empty((kept, *mean.shape)), np.empty((runs, part.summaries.shape[1]))
        tables[shown : (shown := shown + len(part.tables))] = part.tables
        notices = {x.code: x for x in part.notices} | notices
        summaries[done : done + part.count] = part.summaries
        share = part.count / (done + part.count)
        with np.errstate(all="ignore"):
            gap = part.mean - mean
            squares += part.squares + gap * gap * done * share
            mean = np.where(np.isfinite(gap), mean + gap * share, mean + part.mean)
        done, events = done + part.count, events + part.events
        progress.advance(part.count)
    return Sample(runs, mean, squares, tables, summaries, events, tuple(notices.values()))


def run_task(task: Task, stop: NDArray[np.int64] | None = None, *, lanes: bool = True) -> Sample:
    """Setting `stop[0]` from another thread ends it."""
    source, parts, notices = task.plan, [], dict[str, Notice]()
    plans: Iterable[tuple[Plan, int, int]] = ()
    if isinstance(source, Plan | Varied):
        plans = (
            source.plans(task.first, task.count) if isinstance(source, Varied) else [(source, task.first, task.count)]
        )
    else:
        parts.append(source.whole_runs(task.first, task.count, stop))
    for plan, first, count in plans:
        parts.append(Ensemble(plan, 1, stop=stop).whole_runs(first, count, lanes=lanes))
        notices = {x.code: x for x in plan.notices} | notices
    tables, summaries, events = parts[0]
    if parts[1:]:
        tables, summaries = np.concatenate([x[0] for x in parts]), np.concatenate([x[1] for x in parts])
        events = sum(x[2] for x in parts)
    tables = task.finish(tables, task.first) if task.finish else tables
    with np.errstate(all="ignore"):
        mean = tables.mean(axis=0)
        squares = np.square(tables - mean).sum(axis=0)
    kept = np.arange(task.kept) if isinstance(task.kept, int) else task.kept
    return Sample(task.count, mean, squares, tables[kept], summaries, events, tuple(notices.values()))
