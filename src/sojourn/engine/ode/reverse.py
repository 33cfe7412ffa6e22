"""The reverse sweep over a run's tape: the discrete adjoint of DOP853 (Sanz-Serna, SIAM Review 58, 2016, section 3).

`system/ode/derivatives.py` gives the vector-Jacobian products, and the rule at an event.
"""

from collections.abc import Callable

from sojourn.engine.ode import tape
from sojourn.engine.ode.dop853 import NODES, WEIGHTS
from sojourn.engine.ode.explicit import LAST, Block
from sojourn.engine.ode.state import FINISHED, ModelFunction, Problem, copy, fill
from sojourn.jit import Floats, Ints, Struct, address, fma, load_fresh, unrolled, view, words_of
from sojourn.jit.arena import Arena, dispose, new_arena, take

SWEEP_CHUNK = 4096  # doubles


class Reverse(Struct):
    start_adjoint: ModelFunction
    derivative_adjoint: ModelFunction
    coefficient_adjoint: ModelFunction
    output_adjoint: ModelFunction
    jump_adjoint: ModelFunction
    trigger_adjoint: ModelFunction
    hoist: ModelFunction  # sets the slots that follow from the run's own
    inputs: int  # as `Adjoint` lists them
    picks: int
    places: Ints  # of the inputs that are no picks, and then of the picks' items, among the varied; -1 for a number
    lists: Ints  # for each pick the slot of its index, its first item in `places`, and its number of items
    coefficients: int
    seeds: Floats  # run by row by column: the derivative of the objective in each cell of the table
    gradients: Floats  # run by varied


class Single(Struct):
    """All that a kernel needs to make one run and sweep it."""

    problem: Problem
    block: Block
    reverse: Reverse
    run: Callable[[Problem, Block, int, int], bool]
    sweep: Callable[[Problem, Reverse, int, int], bool]


class _Sweep(Struct):
    slots: Floats
    point: Floats  # and after it `vector`, as `Adjoint` lays it out
    vector: Floats
    answer: Floats
    stages: Floats  # for each a point, then the adjoint of its slope
    slopes: Floats  # by stage; later the adjoints of their points


_SWEEP_WORDS = words_of(_Sweep)


def _lay_out(p: Problem, r: Reverse, arena: Arena) -> _Sweep:
    s, length = view(_Sweep, take(arena, _SWEEP_WORDS)), p.n + 1 + r.inputs + r.coefficients + p.columns
    if not arena.failed:
        s.slots, s.point, s.answer = take(arena, p.slots), take(arena, p.n + 1 + length), take(arena, length)
        s.stages, s.slopes = take(arena, LAST * (2 * p.n + 1)), take(arena, LAST * p.n)
        s.vector = s.point + (p.n + 1)
    return s


def sweep_batch(p: Problem, r: Reverse, first: int, last: int) -> bool:
    """The gradients of the finished runs from `first` up to `last`. False if there was no memory."""
    arena = new_arena(SWEEP_CHUNK)
    if not address(arena):
        return False
    s = _lay_out(p, r, arena)
    enough = not arena.failed
    for index in range(first, last if enough else first):
        if p.outcomes[3 * index] == FINISHED and not load_fresh(p.stop_requested, 0):
            _sweep(p, r, s, index)
    dispose(arena)
    return enough


def _sweep(p: Problem, r: Reverse, s: _Sweep, index: int) -> None:
    n, vector, records = p.n, s.vector, p.tapes + index * p.tape_room
    columns = vector + (n + 1 + r.inputs + r.coefficients)
    copy(s.slots, p.defaults, p.inputs)
    for j in range(p.given):
        s.slots[p.varied_slots[j]] = p.values[index * p.given + j]
    fill(s.point, 0.0, 2 * n + 2 + r.inputs + r.coefficients)
    gradient = r.gradients + index * p.varied
    fill(gradient, 0.0, p.varied)
    p.start(s.point, s.slots, s.answer)
    end = int(records[0])
    while end > 1:
        number, kind = records[end - 2], int(records[end - 1])
        copy(s.point, records + (end - n - 3), n + 1)
        end -= tape.record_size(p, kind)
        if kind >= tape.ARRIVAL:
            if kind != tape.END:
                _pass_on(p, r, s, gradient)
            copy(s.slots + p.inputs, records + end, p.modes)
            r.hoist(s.point, s.slots, s.answer)
        if kind == tape.STEP:
            _step(p, r, s, number - s.point[n])
        elif kind == tape.ROW:
            for i in range(n):
                vector[i] = 0.0 if p.resets[i] else vector[i]
            copy(columns, r.seeds + (index * p.rows + int(number)) * p.columns, p.columns)
            _add(p, r, s, r.output_adjoint, True)
        elif kind == tape.DEPARTURE:
            vector[n] = -_along_flow(p, s)
        elif kind == tape.JUMP:
            _add(p, r, s, r.jump_adjoint, False)
        elif kind == tape.ARRIVAL and p.crosses:
            vector[n] += _along_flow(p, s)
            _add(p, r, s, r.trigger_adjoint, True)
    _pass_on(p, r, s, gradient)
    fill(s.point, 0.0, n + 1)
    _add(p, r, s, r.start_adjoint, True)
    for j in range(r.inputs - r.picks):
        gradient[r.places[j]] += vector[n + 1 + j]


def _add(p: Problem, r: Reverse, s: _Sweep, product: ModelFunction, keeps: bool) -> None:
    """Add a product to the adjoints of the state, the time and the inputs. The first may be replaced instead."""
    count = p.n + 1 + r.inputs
    fill(s.answer, 0.0, count)
    product(s.point, s.slots, s.answer)
    if not keeps:
        fill(s.vector, 0.0, p.n)
    for i in range(count):
        s.vector[i] += s.answer[i]


def _pass_on(p: Problem, r: Reverse, s: _Sweep, gradient: Floats) -> None:
    """Before the modes change, the adjoints of the coefficients go to the inputs, and those of picks to their items."""
    _add(p, r, s, r.coefficient_adjoint, True)
    picked = s.vector + (p.n + 1 + r.inputs - r.picks)
    for j in range(r.picks):
        own = r.lists + 3 * j
        place = r.places[own[1] + int(max(min(s.slots[own[0]], own[2] - 1.0), 0.0))]
        if place >= 0:
            gradient[place] += picked[j]
    fill(picked, 0.0, r.picks + r.coefficients)


def _along_flow(p: Problem, s: _Sweep) -> float:
    p.derivative(s.point, s.slots, s.answer)
    total = 0.0
    for i in range(p.n):
        total += s.vector[i] * s.answer[i]
    return total


def _step(p: Problem, r: Reverse, s: _Sweep, h: float) -> None:
    n, k, y, adjoint = p.n, s.slopes, s.point, s.vector
    for stage in unrolled(LAST):
        point = s.stages + stage * (2 * n + 1)
        for i in range(n):
            change = 0.0
            for j in unrolled(stage):
                if WEIGHTS[stage][j] != 0:
                    change = fma(WEIGHTS[stage][j], k[j * n + i], change)
            point[i] = fma(h, change, y[i])
        point[n] = fma(NODES[stage], h, y[n])
        if stage < LAST - 1:
            p.derivative(point, s.slots, k + stage * n)
    first = n + 1 + r.inputs
    fill(s.answer, 0.0, first + r.coefficients)
    for stage in unrolled(LAST - 1, -1, -1):
        point = s.stages + stage * (2 * n + 1)
        for i in range(n):
            change = WEIGHTS[LAST][stage] * adjoint[i]
            for j in unrolled(stage + 1, LAST):
                if WEIGHTS[j][stage] != 0:
                    change = fma(WEIGHTS[j][stage], k[j * n + i], change)
            point[n + 1 + i] = h * change
        r.derivative_adjoint(point, s.slots, s.answer)
        copy(k + stage * n, s.answer, n)
        for i in range(first, first + r.coefficients):
            adjoint[i] += s.answer[i]
    for i in range(n):
        change = 0.0
        for j in unrolled(LAST):
            change += k[j * n + i]
        adjoint[i] += change
