"""Runs a batch: each lane takes the next run as soon as its own has ended."""

import math

from sojourn.engine.jit import Floats, LaneArray, address, inline, load_fresh, reallocate, release, view
from sojourn.engine.jit.values import fields_of
from sojourn.engine.ode import explicit, implicit
from sojourn.engine.ode.clocks import lifetime
from sojourn.engine.ode.events import digest, restart
from sojourn.engine.ode.explicit import Block
from sojourn.engine.ode.state import (
    DEEP,
    DEGREE,
    FINISHED,
    LOOSE,
    RISEN,
    RUNNING,
    SHALLOW,
    VIOLATED,
    Problem,
    Run,
    copy,
    fill,
    horizon,
    shallow_floor,
    shortest_step,
)
from sojourn.engine.ode.trouble import check_up, doubt_underflow, unstick

CHECK_UP = 400  # explicit steps between check-ups
IMPLICIT_COST, CLOCKED_COST = 8, 20  # of a step, in explicit ones
IDLE = -1
_RUN_FIELDS, _BLOCK_FIELDS = len(fields_of(Run)), len(fields_of(Block))
_STAGES = 16


def run_batch(p: Problem, template: Block, first: int, last: int) -> bool:
    """Solve the runs from `first` up to `last`. The answer is false if there was no memory to start."""
    width, spare = template.width, 2 * p.size + p.watches + 4
    each = _RUN_FIELDS + p.slots + (DEGREE + 6) * p.size + 8 * spare
    shared = explicit.CONTROLS + p.slots + (_STAGES + DEGREE + 6) * (p.n + 1) + 2 * p.watches
    count = _BLOCK_FIELDS + 8 + width * (each + shared)
    arena = reallocate(view(Floats, 0), count)
    if not address(arena):
        return False
    fill(arena, 0.0, count)
    block, runs = view(Block, arena), arena + _BLOCK_FIELDS
    _lay_out_block(p, template, block, view(Floats, (address(runs + width * each) + 63) // 64 * 64))
    for lane in range(width):
        _lay_out_run(p, view(Run, runs + lane * each), runs + (lane * each + _RUN_FIELDS), spare)

    following, busy = first, 0
    for lane in range(width):
        following = _occupy(p, block, lane, view(Run, runs + lane * each), following, last)
        busy += view(Run, runs + lane * each).index != IDLE
    calls = view(Floats, block.control) + explicit.CALL * width
    while busy and not load_fresh(p.stop_requested, 0):
        if not block.step(address(block)):
            continue
        for lane in range(width):
            if calls[lane] != explicit.NOTHING:
                run = view(Run, runs + lane * each)
                _answer_call(p, block, lane, run)
                following = _occupy(p, block, lane, run, following, last)
                busy -= run.index == IDLE
    for lane in range(width):
        release(view(Run, runs + lane * each).matrices)
        lifetime.dispose(p, view(Run, runs + lane * each))
    release(arena)
    return True


def _occupy(p: Problem, block: Block, lane: int, run: Run, following: int, last: int) -> int:
    """Leave the lane with a run that needs an explicit step, or idle. The answer is the next run not yet begun."""
    while not load_fresh(p.stop_requested, 0):
        if run.index == IDLE:
            if following == last:
                break
            _begin(p, run, following)
            following += 1
        elif run.status != RUNNING:
            _finish(p, run)
        elif run.steps >= run.next_check_up:
            check_up(p, run)
            run.next_check_up = run.steps + CHECK_UP
            if p.patience:
                p.patience -= 1
                p.stop_requested[0] = int(p.patience == 0)
        elif run.h < shortest_step(p, run.point[p.size]):
            run.steps += 1
            unstick(p, run)
        elif run.implicit:
            run.steps += CLOCKED_COST if p.clocked else IMPLICIT_COST
            if implicit.attempt(p, run):
                digest(p, run)
        else:
            _to_lane(p, block, lane, run)
            return following
    view(Floats, block.control)[explicit.COUNTDOWN * block.width + lane] = math.inf
    return following


def _begin(p: Problem, run: Run, index: int) -> None:
    run.index, run.status, run.detail, run.doubts = index, RUNNING, 0, 0
    run.steps, run.next_check_up, run.row, run.crowded, run.forced = 0, CHECK_UP, 0, 0, 0
    run.implicit, run.last_event = p.clocked > 0, -math.inf
    copy(run.slots, p.defaults, p.inputs)
    for j in range(p.varied):
        run.slots[p.varied_slots[j]] = p.values[index * p.varied + j]
    fill(run.point, 0.0, p.size + 1)
    p.start(run.point, run.slots, run.answer)
    if run.answer[p.n] >= 0:
        run.status, run.detail = VIOLATED, int(run.answer[p.n])
        return
    population, smallest = 0.0, math.inf
    for i in range(p.n):
        run.point[i], run.largest[i], run.loose[i], run.sunk[i] = run.answer[i], abs(run.answer[i]), 0.0, 0.0
        population += abs(run.point[i]) if i < p.people and not p.lenient[i] else 0.0
        smallest = min(smallest, abs(run.point[i])) if run.point[i] else smallest
    run.population = population if population > 0 else 1.0
    run.shallow, run.risen = SHALLOW * run.population, RISEN * run.population
    if p.hasty and smallest < math.inf:
        run.shallow = max(run.shallow, 1e-6 * p.rtol * smallest)
        run.risen = max(run.risen, 1e-6 * smallest)
    for i in range(p.n):
        run.floor[i] = DEEP if p.atol == 0 and run.point[i] != 0 else shallow_floor(p, run)
        if p.lenient[i]:
            run.loose[i], run.largest[i] = max(p.rtol, 2 * LOOSE), max(run.largest[i], run.population)
    if p.clocked:
        lifetime.begin_run(p, run)
        if run.status != RUNNING:
            return
    restart(p, run)
    run.h = min(p.until / 16, p.longest_step)
    for i in range(p.n):
        if run.point[i] != 0:
            run.h = min(run.h, max(0.3 * abs(run.point[i] / run.slope[i]), 1e-9 * p.until))


def _finish(p: Problem, run: Run) -> None:
    if run.status == FINISHED:
        p.summary(run.point, run.slots, p.answers + run.index * p.summaries)
        doubt_underflow(p, run)
    outcome = p.outcomes + 3 * run.index
    outcome[0], outcome[1], outcome[2] = run.status, run.doubts if run.status == FINISHED else run.detail, run.steps
    p.ended[run.index] = run.point[p.size]
    run.index = IDLE


@inline
def _scatter(target: LaneArray, source: Floats, count: int, lane: int, width: int) -> None:
    for i in range(count):
        view(Floats, target)[i * width + lane] = source[i]


@inline
def _gather(target: Floats, source: LaneArray, first: int, count: int, lane: int, width: int) -> None:
    for i in range(count):
        target[i] = view(Floats, source)[(first + i) * width + lane]


def _to_lane(p: Problem, block: Block, lane: int, run: Run) -> None:
    n, width = p.n, block.width
    if run.unsettled:
        _scatter(block.slots, run.slots, p.slots, lane, width)
        run.unsettled = False
    _scatter(block.point, run.point, n + 1, lane, width)
    _scatter(block.stages, run.slope, n, lane, width)
    _scatter(block.floor, run.floor, n, lane, width)
    _scatter(block.loose, run.loose, n, lane, width)
    _scatter(block.largest, run.largest, n, lane, width)
    _scatter(block.watch, run.watch, p.watches, lane, width)
    control = view(Floats, block.control) + lane
    control[explicit.STEP * width] = run.h
    control[explicit.STOP * width] = horizon(p, run)
    control[explicit.NEXT_ROW * width] = p.times[run.row] if run.row < p.rows else math.inf
    control[explicit.COUNTDOWN * width] = run.next_check_up - run.steps
    control[explicit.GROWTH * width] = 6.0
    control[explicit.HIGH * width] = run.risen
    control[explicit.DEEPEST * width] = p.atol if p.atol > 0 else DEEP


def _answer_call(p: Problem, block: Block, lane: int, run: Run) -> None:
    n, width = p.n, block.width
    control = view(Floats, block.control) + lane
    run.h = control[explicit.STEP * width]
    run.steps = run.next_check_up - int(control[explicit.COUNTDOWN * width])
    _gather(run.point, block.point, 0, n + 1, lane, width)
    _gather(run.slope, block.stages, 0, n, lane, width)
    _gather(run.floor, block.floor, 0, n, lane, width)
    _gather(run.loose, block.loose, 0, n, lane, width)
    _gather(run.largest, block.largest, 0, n, lane, width)
    _gather(run.watch, block.watch, 0, p.watches, lane, width)
    if control[explicit.CALL * width] != explicit.WAITING:
        _gather(run.end, block.end, 0, n + 1, lane, width)
        _gather(run.end_slope, block.stages, explicit.LAST * n, n, lane, width)
        _gather(run.end_watch, block.end_watch, 0, p.watches, lane, width)
        if control[explicit.CALL * width] == explicit.INSIDE:
            _gather(run.dense, block.dense, 0, DEGREE * n, lane, width)
        digest(p, run)


def _lay_out_run(p: Problem, run: Run, free: Floats, spare: int) -> None:
    size = p.size
    run.index, run.memory, run.matrices = IDLE, 0, view(Floats, 0)
    run.slots, free = free, free + p.slots
    run.dense, free = free, free + DEGREE * size
    run.floor, run.loose, run.largest, run.sunk = free, free + size, free + 2 * size, free + 3 * size
    run.end_slope, free = free + 4 * size, free + 6 * size
    run.point, run.end, run.probe, run.slope = free, free + spare, free + 2 * spare, free + 3 * spare
    run.answer, run.other = free + 4 * spare, free + 5 * spare
    run.watch, run.end_watch = free + 6 * spare, free + 7 * spare


def _lay_out_block(p: Problem, template: Block, block: Block, free: Floats) -> None:
    block.width, block.step = template.width, template.step
    block.derivative, block.watcher = template.derivative, template.watcher
    block.n, block.watches, block.roles = p.n, p.watches, p.roles
    block.rtol, block.longest_step, block.shortest_step = p.rtol, p.longest_step, shortest_step(p, 0.0)
    width = block.width
    point = width * (p.n + 1)
    block.control, free = view(LaneArray, free), free + width * explicit.CONTROLS
    block.slots, free = view(LaneArray, free), free + width * p.slots
    block.watch, free = view(LaneArray, free), free + width * p.watches
    block.end_watch, free = view(LaneArray, free), free + width * p.watches
    block.point, block.end = view(LaneArray, free), view(LaneArray, free + point)
    block.probe, block.floor = view(LaneArray, free + 2 * point), view(LaneArray, free + 3 * point)
    block.loose, block.largest = view(LaneArray, free + 4 * point), view(LaneArray, free + 5 * point)
    block.stages, block.dense = view(LaneArray, free + 6 * point), view(LaneArray, free + (6 + _STAGES) * point)
