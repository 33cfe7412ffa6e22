"""Runs a batch: each lane takes the next run as soon as its own has ended."""

import math

from sojourn.engine.ode import explicit, implicit, tape
from sojourn.engine.ode.clocks import lifetime
from sojourn.engine.ode.events import accept_step, restart
from sojourn.engine.ode.explicit import Block
from sojourn.engine.ode.memory import apart, lay_out_block, lay_out_run
from sojourn.engine.ode.state import (
    DEEP,
    DEGREE,
    FINISHED,
    IDLE,
    LOOSE,
    RISEN,
    RUNNING,
    SHALLOW,
    UNBEGUN,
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
from sojourn.jit import Floats, Ints, LaneArray, address, inline, load_fresh, view
from sojourn.jit.arena import dispose, new_arena, take

CHECK_UP = 400  # explicit steps between check-ups
IMPLICIT_COST, CLOCKED_COST = 8, 20  # of a step, in explicit ones
BATCH_CHUNK = 4096  # doubles


def run_batch(p: Problem, template: Block, first: int, last: int) -> bool:
    """Solve the runs from `first` up to `last`. The answer is false if there was no memory to start."""
    arena, width = new_arena(BATCH_CHUNK), apart(template)
    if not address(arena):
        return False
    block = lay_out_block(p, template, arena)
    own, runs = view(Ints, take(arena, width)), view(Ints, take(arena, width))  # the addresses of each lane's Run
    for lane in range(0 if arena.failed else width):
        own[lane] = runs[lane] = address(lay_out_run(p, arena))
    enough = not arena.failed
    if enough:
        _drive(p, block, runs, first, last)
    for lane in range(width if address(own) else 0):
        if own[lane]:
            lifetime.dispose(p, view(Run, own[lane]))
    dispose(arena)
    return enough


def _drive(p: Problem, block: Block, runs: Ints, following: int, last: int) -> None:
    width, busy = apart(block), 0
    for lane in range(width):
        following = _occupy(p, block, lane, runs, following, last)
        busy += view(Run, runs[lane]).index != IDLE
    calls = view(Floats, block.control) + explicit.CALL * block.width
    while busy and not load_fresh(p.stop_requested, 0):
        if not block.step(address(block)):
            continue
        for lane in range(width):
            if calls[lane] != explicit.NOTHING:
                _answer_call(p, block, lane, view(Run, runs[lane]))
                following = _occupy(p, block, lane, runs, following, last)
                busy -= view(Run, runs[lane]).index == IDLE


def _occupy(p: Problem, block: Block, lane: int, runs: Ints, following: int, last: int) -> int:
    """Leave the lane with a run that needs an explicit step, or idle. The answer is the next run not yet taken up."""
    run = view(Run, runs[lane])
    while not load_fresh(p.stop_requested, 0):
        if run.index == IDLE:
            if following == last:
                break
            if address(p.kept):
                runs[lane] = p.kept[following]
                run = view(Run, runs[lane])
            run.index, run.unsettled = following, True
            if run.status == UNBEGUN or not address(p.kept):
                _begin(p, run)
            if not block.together:
                _scatter(block.slots, run.slots, p.inputs, lane, apart(block))
            following += 1
        elif run.status != RUNNING or run.point[p.size] >= p.pause:
            _report(p, run)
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
                accept_step(p, run)
        else:
            _to_lane(p, block, lane, run)
            return following
    view(Floats, block.control)[explicit.COUNTDOWN * block.width + lane] = math.inf
    return following


def _begin(p: Problem, run: Run) -> None:
    run.status, run.detail, run.doubts = RUNNING, 0, 0
    run.steps, run.next_check_up, run.row, run.crowded, run.forced = 0, CHECK_UP, 0, 0, 0
    run.implicit, run.last_event = p.clocked > 0, -math.inf
    copy(run.slots, p.defaults, p.inputs)
    for j in range(p.given):
        run.slots[p.varied_slots[j]] = p.values[run.index * p.given + j]
    fill(run.point, 0.0, p.size + 1)
    tape.begin(p, run)
    p.start(run.point, run.slots, run.answer)
    if run.answer[p.n] >= 0:
        run.status, run.detail = VIOLATED, int(run.answer[p.n])
        return
    population, smallest = 0.0, math.inf
    for i in range(p.n):
        run.point[i], run.largest[i], run.loose[i], run.underflowed[i] = run.answer[i], abs(run.answer[i]), 0.0, 0.0
        population += abs(run.point[i]) if i < p.people else 0.0
        smallest = min(smallest, abs(run.point[i])) if run.point[i] else smallest
    run.population = population if population > 0 else 1.0
    run.shallow, run.risen = SHALLOW * run.population, RISEN * run.population
    if p.rough_start and smallest < math.inf:
        run.shallow = max(run.shallow, p.rough_start * p.rtol * smallest)
        run.risen = max(run.risen, p.rough_start * smallest)
    for i in range(p.n):
        run.floor[i] = DEEP if p.atol == 0 and run.point[i] != 0 else shallow_floor(p, run)
        if i >= p.primal:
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


def _report(p: Problem, run: Run) -> None:
    if run.status == FINISHED:
        p.summary(run.point, run.slots, p.answers + run.index * p.summaries)
        doubt_underflow(p, run)
        tape.write(p, run, tape.END, run.point, 0.0)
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
    n, width, stride = p.n, block.width, apart(block)
    if block.together:
        block.slots = view(LaneArray, run.slots)
    elif run.unsettled:
        changing = view(LaneArray, view(Floats, block.slots) + p.inputs * stride)
        _scatter(changing, run.slots + p.inputs, p.slots - p.inputs, lane, stride)
        run.unsettled = False
    _scatter(block.point, run.point, n, lane, stride)
    _scatter(block.stages, run.slope, n, lane, stride)
    _scatter(block.floor, run.floor, n, lane, stride)
    _scatter(block.loose, run.loose, n, lane, stride)
    _scatter(block.largest, run.largest, n, lane, stride)
    _scatter(block.watch, run.watch, p.watches, lane, stride)
    _set(block, view(Floats, block.point) + (n * stride + lane), run.point[n])
    control = view(Floats, block.control) + lane
    _set(block, control + explicit.STEP * width, run.h)
    _set(block, control + explicit.STOP * width, horizon(p, run))
    next_row = p.times[run.row] if run.row < p.rows else math.inf
    _set(
        block, control + explicit.NEXT_ROW * width, -math.inf if address(p.tapes) else next_row
    )  # a tape needs each step
    _set(block, control + explicit.COUNTDOWN * width, run.next_check_up - run.steps)
    _set(block, control + explicit.GROWTH * width, 6.0)
    _set(block, control + explicit.HIGH * width, run.risen)
    _set(block, control + explicit.DEEPEST * width, p.atol if p.atol > 0 else DEEP)


def _answer_call(p: Problem, block: Block, lane: int, run: Run) -> None:
    n, width, stride = p.n, block.width, apart(block)
    control = view(Floats, block.control) + lane
    run.h = control[explicit.STEP * width]
    run.steps = run.next_check_up - int(control[explicit.COUNTDOWN * width])
    _gather(run.point, block.point, 0, n + 1, lane, stride)
    _gather(run.slope, block.stages, 0, n, lane, stride)
    _gather(run.floor, block.floor, 0, n, lane, stride)
    _gather(run.loose, block.loose, 0, n, lane, stride)
    _gather(run.largest, block.largest, 0, n, lane, stride)
    _gather(run.watch, block.watch, 0, p.watches, lane, stride)
    if control[explicit.CALL * width] != explicit.WAITING:
        _gather(run.end, block.end, 0, n + 1, lane, stride)
        _gather(run.end_slope, block.stages, explicit.LAST * n, n, lane, stride)
        _gather(run.end_watch, block.end_watch, 0, p.watches, lane, stride)
        own = run.dense
        if block.together:
            run.dense = view(Floats, block.dense)
        elif control[explicit.CALL * width] == explicit.INSIDE:
            _gather(run.dense, block.dense, 0, DEGREE * n, lane, stride)
        accept_step(p, run)
        run.dense = own
