"""Runs a Plan. Each chunk of runs is a task that can be pickled and needs nothing from another."""

import functools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import cluster, distributions
from sojourn.engine.distributions import kernels
from sojourn.engine.jit import Library
from sojourn.engine.jump.code import FUNCTIONS, Code, code_of, model_function
from sojourn.engine.jump.failures import failure
from sojourn.engine.jump.loop import simulate_runs
from sojourn.engine.jump.plan import Plan
from sojourn.engine.jump.random import Random
from sojourn.engine.jump.state import AHEAD, BAG_WORDS, Bag, Net, Run
from sojourn.engine.threads import awaited, core_count
from sojourn.io.progress import Progress
from sojourn.model.errors import InputError

Array = NDArray[np.float64]

FEWEST_IN_LANES = 4  # runs
_CHUNK_CELLS = 2_000_000
_BAG_FIELDS = {key: k for k, key in enumerate(Bag.__annotations__)}
_COMPILING = threading.Lock()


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
    size = 32 * max(1, runs // 256) if plan.run["plain"] and not plan.run["timed"] else -(-runs // 32)
    size = max(1, min(size, 4096, _CHUNK_CELLS // max(plan.run["table_size"], 1)))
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


@functools.cache
def _runtime() -> Callable[..., None]:
    return Library([simulate_runs], purpose="the simulator").function(simulate_runs)


def run_task(task: Task, stop: NDArray[np.int64] | None = None, *, lanes: bool = True) -> Sample:
    """Setting `stop[0]` from another thread ends it."""
    plan = task.plan
    with _COMPILING:
        code = code_of(plan.process)
        lanes = lanes and task.count >= FEWEST_IN_LANES and plan.net is None and code.fits_lanes
        kernel, width = code.in_lanes if lanes else (_runtime(), 0)
        s = _new_run(plan, code)
    tables, summaries = np.empty((task.count, *plan.shape)), np.empty((task.count, len(plan.process.summaries)))
    s.tables, s.answers, s.stop = tables, summaries, np.zeros(1, np.int64) if stop is None else stop  # type: ignore[assignment]
    room = [_aligned(width * size) for size in (s.slots, s.channels + 1)] if lanes else []
    kernel(s, task.first, task.count, *room)
    if s.fault:
        raise failure(plan, code, s)
    with np.errstate(all="ignore"):
        mean = tables.mean(axis=0)
        squares = np.square(tables - mean).sum(axis=0)
    return Sample(task.count, mean, squares, tables[: task.kept].copy(), summaries, s.events)


def _aligned(size: int) -> Array:
    """A vector that straddles two cache lines is slow to store."""
    room = np.zeros(size + 8)
    return room[-room.ctypes.data // 8 % 8 :][:size]


def _bags(count: int, **fields: Sequence[int]) -> NDArray[np.int64]:
    """The bags, and after them the room for the places that each draws ahead."""
    memory = np.zeros(count * (BAG_WORDS + AHEAD), np.int64)
    bags = memory[: count * BAG_WORDS].reshape(count, BAG_WORDS)
    bags[:, _BAG_FIELDS["ahead"]] = memory.ctypes.data + 8 * (bags.size + AHEAD * np.arange(count))
    for key, values in fields.items():
        bags[:, _BAG_FIELDS[key]] = values
    return memory


def _start(plan: Plan, code: Code) -> Array:
    start, invalid = np.zeros(code.size), np.zeros(len(code.blocks) + 1)
    start[[code.slots[key] for key in plan.start]] = list(plan.start.values())
    code.library.function(model_function, "prepare")(start, invalid)
    for flow, duration in plan.process.clocks:
        if invalid[list(code.blocks).index(duration)]:
            cause = f"the duration of `{flow.label}` cannot be computed with these arguments"
            raise InputError("E700", cause, "`sojourn explain E700` says what is allowed.", flow.span)
    return start


def _new_run(plan: Plan, code: Code) -> Run:
    process, start = plan.process, _start(plan, code)
    every, contacts = range(len(process.compartments) + 1), (plan.run["kinds"] >= 0) & (plan.run["targets"] >= 0)
    kinds = {"listed": plan.listed, "clocked": {*plan.run["clocked"]}, "tracked": {*plan.run["sources"][contacts]}}
    return Run(
        **plan.run,
        **{symbol: code.library.address(symbol) for symbol in FUNCTIONS},
        age_at=distributions.library().address(kernels.age_at) if process.clocks else None,
        blocks=np.array([code.blocks[duration] for _, duration in process.clocks], np.int64),
        start=start,
        x=start.copy(),
        slots=len(process.slots),
        out=np.zeros(len(process.routes) + len(process.pulses) + 4),
        unshown=np.zeros(len(process.columns) + 1),
        random=Random(),
        bags=_bags(len(every), **{key: [k in some for k in every] for key, some in kinds.items()}),
        pending=np.zeros(len(process.routes) + 1, np.int64),
        transit=Bag(),
        net=_new_net(plan, code),
    )


def _new_net(plan: Plan, code: Code) -> Net:
    if plan.net is None:
        return Net()
    nodes, pools = plan.net["nodes"], plan.net["pool_count"]
    shared = "given_size" in plan.net and not plan.net["changes"]  # a graph that stays as it is needs no copy
    return Net(
        **plan.net,
        heads=plan.net["given_heads"] if shared else np.empty(nodes, np.int64),
        links=Bag(items=plan.net["given_links"]) if shared else Bag(),
        labels=np.empty(nodes, np.int64),
        states=np.zeros((nodes << plan.net["state_bits"] >> 6) + 1, np.int64),
        places=np.empty(nodes, np.int64),
        edges=Bag(),
        pools=_bags(pools, slot=[code.slots[f"@pool {k}"] for k in range(pools)]),
    )
