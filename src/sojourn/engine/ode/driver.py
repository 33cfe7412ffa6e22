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
from sojourn.system.kinds import SIGNED

CHECK_UP = 400  # explicit steps between check-ups
IMPLICIT_COST, CLOCKED_COST = 8, 20  # of a step, in explicit ones
IDLE = -1
_RUN_FIELDS, _BLOCK_FIELDS = len(fields_of(Run)), len(fields_of(Block))
_STAGES = 16


@inline
def _apart(block: Block) -> int:
    """How many runs share the lanes, and so how far apart the variables of one lie."""
    return 1 if block.together else block.width


@inline
def _point_size(p: Problem, block: Block) -> int:
    return _apart(block) * p.n + block.width


def run_batch(p: Problem, template: Block, first: int, last: int) -> bool:
    """Solve the runs from `first` up to `last`. The answer is false if there was no memory to start."""
    width, spare = _apart(template), 2 * p.size + p.watches + 4
    each = _RUN_FIELDS + p.slots + (DEGREE + 6) * p.size + 8 * spare
    own_slots = 0 if template.together else width * p.slots
    shared = template.width * explicit.CONTROLS + own_slots + (_STAGES + DEGREE + 7) * _point_size(p, template)
    count = _BLOCK_FIELDS + 8 + width * (each + 2 * p.watches) + shared
    arena = reallocate(view(Floats, 0), count)
    if not address(arena):
        return False
    fill(arena, 0.0, count)
    block, runs = view(Block, arena), arena + _BLOCK_FIELDS
    _lay_out_block(p, template, block, view(Floats, (address(runs + width * each) + 63) // 64 * 64))
    for lane in range(width):
        _lay_out_run(p, view(Run, runs + lane * each), runs + (lane * each + _RUN_FIELDS), spare)
    if block.together:
        block.slots = view(LaneArray, view(Run, runs).slots)

    following, busy = first, 0
    for lane in range(width):
        following = _occupy(p, block, lane, view(Run, runs + lane * each), following, last)
        busy += view(Run, runs + lane * each).index != IDLE
    calls = view(Floats, block.control) + explicit.CALL * block.width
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
    if width == 1:
        copy(view(Floats, target), source, count)
        return
    for i in range(count):
        view(Floats, target)[i * width + lane] = source[i]


@inline
def _gather(target: Floats, source: LaneArray, first: int, count: int, lane: int, width: int) -> None:
    if width == 1:
        copy(target, view(Floats, source) + first, count)
        return
    for i in range(count):
        target[i] = view(Floats, source)[(first + i) * width + lane]


@inline
def _set(block: Block, items: Floats, value: float) -> None:
    """In one lane, or in all if they go together."""
    fill(items, value, block.width if block.together else 1)


def _to_lane(p: Problem, block: Block, lane: int, run: Run) -> None:
    n, width, apart = p.n, block.width, _apart(block)
    if run.unsettled and not block.together:
        _scatter(block.slots, run.slots, p.slots, lane, apart)
        run.unsettled = False
    _scatter(block.point, run.point, n, lane, apart)
    _scatter(block.stages, run.slope, n, lane, apart)
    _scatter(block.floor, run.floor, n, lane, apart)
    _scatter(block.loose, run.loose, n, lane, apart)
    _scatter(block.largest, run.largest, n, lane, apart)
    _scatter(block.watch, run.watch, p.watches, lane, apart)
    _set(block, view(Floats, block.point) + (n * apart + lane), run.point[n])
    control = view(Floats, block.control) + lane
    _set(block, control + explicit.STEP * width, run.h)
    _set(block, control + explicit.STOP * width, horizon(p, run))
    _set(block, control + explicit.NEXT_ROW * width, p.times[run.row] if run.row < p.rows else math.inf)
    _set(block, control + explicit.COUNTDOWN * width, run.next_check_up - run.steps)
    _set(block, control + explicit.GROWTH * width, 6.0)
    _set(block, control + explicit.HIGH * width, run.risen)
    _set(block, control + explicit.DEEPEST * width, p.atol if p.atol > 0 else DEEP)


def _answer_call(p: Problem, block: Block, lane: int, run: Run) -> None:
    n, width, apart = p.n, block.width, _apart(block)
    control = view(Floats, block.control) + lane
    run.h = control[explicit.STEP * width]
    run.steps = run.next_check_up - int(control[explicit.COUNTDOWN * width])
    _gather(run.point, block.point, 0, n + 1, lane, apart)
    _gather(run.slope, block.stages, 0, n, lane, apart)
    _gather(run.floor, block.floor, 0, n, lane, apart)
    _gather(run.loose, block.loose, 0, n, lane, apart)
    _gather(run.largest, block.largest, 0, n, lane, apart)
    _gather(run.watch, block.watch, 0, p.watches, lane, apart)
    if control[explicit.CALL * width] != explicit.WAITING:
        _gather(run.end, block.end, 0, n + 1, lane, apart)
        _gather(run.end_slope, block.stages, explicit.LAST * n, n, lane, apart)
        _gather(run.end_watch, block.end_watch, 0, p.watches, lane, apart)
        if control[explicit.CALL * width] == explicit.INSIDE:
            _gather(run.dense, block.dense, 0, DEGREE * n, lane, apart)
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
    block.width, block.together, block.step = template.width, template.together, template.step
    block.derivative, block.watcher = template.derivative, template.watcher
    width, apart, point = block.width, _apart(template), _point_size(p, template)
    block.n, block.watches, block.roles = p.n * apart // width, p.watches * apart // width, p.roles
    block.rtol, block.longest_step, block.shortest_step = p.rtol, p.longest_step, shortest_step(p, 0.0)
    block.control, free = view(LaneArray, free), free + width * explicit.CONTROLS
    block.slots, free = view(LaneArray, free), free + (0 if block.together else width * p.slots)
    block.watch, free = view(LaneArray, free), free + apart * p.watches
    block.end_watch, free = view(LaneArray, free), free + apart * p.watches
    for i in range(p.n if block.together else 0):
        free[i] = p.roles[i] == SIGNED
    block.signed, free = view(LaneArray, free), free + point
    block.point, block.end = view(LaneArray, free), view(LaneArray, free + point)
    block.probe, block.floor = view(LaneArray, free + 2 * point), view(LaneArray, free + 3 * point)
    block.loose, block.largest = view(LaneArray, free + 4 * point), view(LaneArray, free + 5 * point)
    block.stages, block.dense = view(LaneArray, free + 6 * point), view(LaneArray, free + (6 + _STAGES) * point)
