"""One step of DOP853 for several runs at once, each in its own vector lane with its own step size.

Lanes never mix, and one lane does the same arithmetic as many, so a run's result does not depend on its company.

A run of a large model fills the lanes by itself instead: they hold consecutive variables and go `together`.
"""

from collections.abc import Callable

from sojourn.engine.ode.dop853 import DENSE, ERRORS, NODES, WEIGHTS
from sojourn.engine.ode.state import DEGREE, LOOSE, MENDED, OVERFLOW, UNDERFLOW
from sojourn.jit import (
    Ints,
    LaneArray,
    Lanes,
    Mask,
    Struct,
    any_lane,
    fma,
    inline,
    lane_count,
    lanes,
    rough_power,
    unrolled,
    view,
    where,
)
from sojourn.system.ode.kinds import RESOLUTION, SIGNED

LaneFunction = Callable[[LaneArray, LaneArray, LaneArray], None]

# The items of `Block.control`. A lane asks for a check-up when COUNTDOWN reaches 0; an idle one has it infinite.
STEP, STOP, NEXT_ROW, COUNTDOWN, GROWTH, HIGH, DEEPEST, CALL, CONTROLS = range(9)
# What a lane calls for: nothing, or a look at its step's end, at all of its step, or at where it stands.
NOTHING, STEPPED, INSIDE, WAITING = 0.0, 1.0, 2.0, 3.0
LAST = 12  # the stage at the step's end


class Block(Struct):
    """The lanes' copy of their runs. The arrays mean what they do in `Run`."""

    width: int
    together: bool
    step: Callable[[int], bool]
    derivative: LaneFunction
    watcher: LaneFunction
    n: int
    watches: int
    roles: Ints
    signed: LaneArray  # 1 for a variable that may be negative, if the lanes go together
    rtol: float
    longest_step: float
    shortest_step: float
    control: LaneArray
    slots: LaneArray
    point: LaneArray
    end: LaneArray
    probe: LaneArray
    stages: LaneArray  # stage by variable; stage 0 is the slope at `point`
    floor: LaneArray
    loose: LaneArray
    largest: LaneArray
    watch: LaneArray
    end_watch: LaneArray
    dense: LaneArray


@inline
def _shared(mask: Mask, together: bool) -> Mask:
    return lanes(float(any_lane(mask))) > 0 if together else mask


@inline
def _signed(block: Block, i: int, together: bool) -> Mask:
    return block.signed[i] > 0 if together else lanes(float(block.roles[i] == SIGNED)) > 0


@inline
def _step(block: Block, together: bool) -> bool:
    """Try a step in every lane. An uneventful one is kept here; the answer is whether any lane calls for more."""
    n, control, y, end, k = block.n, block.control, block.point, block.end, block.stages
    t = y[n]
    arrives = fma(1.01, control[STEP], t) >= control[STOP]
    end[n] = where(arrives, control[STOP], t + control[STEP])
    h = end[n] - t
    for stage in unrolled(1, LAST + 1):
        point = end if stage == LAST else block.probe
        for i in range(n):
            change = WEIGHTS[stage][0] * k[i]
            for j in unrolled(1, stage):
                if WEIGHTS[stage][j] != 0:
                    change = fma(WEIGHTS[stage][j], k[j * n + i], change)
            point[i] = fma(h, change, y[i])
            if stage == LAST and (together or block.roles[i] != SIGNED):
                mended = ~_signed(block, i, together) & (point[i] > -MENDED * block.floor[i])
                point[i] = where(mended, abs(point[i]), point[i])
        point[n] = end[n] if NODES[stage] == 1 else fma(NODES[stage], h, t)
        block.derivative(point, block.slots, k + stage * n)

    error = _squared_error(block, h, together)
    accepted = error <= 1
    factor = 0.87 * rough_power(error, 4)
    factor = where(factor > 0.1, where(factor < control[GROWTH], factor, control[GROWTH]), 0.1)
    proposed = where(accepted & arrives & (h * factor < control[STEP]), control[STEP], h * factor)
    control[STEP] = where(proposed < block.longest_step, proposed, block.longest_step)
    control[GROWTH] = where(accepted, 6.0, 1.0)
    control[COUNTDOWN] -= 1

    inside = end[n] > control[NEXT_ROW]  # whether anything happened inside the step
    eventful = arrives | (end[n] >= control[NEXT_ROW])
    if block.watches:
        block.watcher(end, block.slots, block.end_watch)
        for i in range(block.watches):
            inside |= (block.watch[i] > 0) ^ (block.end_watch[i] > 0)
    for i in range(n):
        size = abs(end[i])
        eventful |= (size > OVERFLOW) | ((size < UNDERFLOW) & (size < abs(y[i])))
        if together or block.roles[i] != SIGNED:
            inside |= ~_signed(block, i, together) & (end[i] < 0)
    inside, eventful = _shared(inside, together), _shared(eventful, together)
    busy = control[COUNTDOWN] < OVERFLOW
    stepped = busy & accepted & (eventful | inside)
    if any_lane(stepped & inside):
        wild = stepped & inside & _shared(_dense_output(block, h), together)
        accepted, stepped = accepted & ~wild, stepped & ~wild
        control[STEP] = where(wild, h / 4, control[STEP])

    kept = busy & accepted & ~stepped
    for i in range(n):
        size = abs(end[i])
        block.largest[i] = where(kept & (size > block.largest[i]), size, block.largest[i])
        block.floor[i] = where(kept & (size > control[HIGH]), control[DEEPEST], block.floor[i])
        if together or block.roles[i] == SIGNED:
            crossed = _signed(block, i, together) & (((end[i] < 0) & (y[i] > 0)) | ((end[i] > 0) & (y[i] < 0)))
            block.loose[i] = where(accepted & crossed & (block.loose[i] < LOOSE), LOOSE, block.loose[i])
        y[i] = where(kept, end[i], y[i])
        k[i] = where(kept, k[LAST * n + i], k[i])
    y[n] = where(kept, end[n], t)
    for i in range(block.watches):
        block.watch[i] = where(kept, block.end_watch[i], block.watch[i])
    waiting = busy & ((control[COUNTDOWN] <= 0) | (control[STEP] < fma(RESOLUTION, y[n], block.shortest_step)))
    control[CALL] = where(stepped, where(inside, INSIDE, STEPPED), where(waiting, WAITING, NOTHING))
    return any_lane(stepped | waiting)


@inline
def _larger(new: Lanes, old: Lanes) -> Lanes:
    """NaN counts as infinite."""
    return where(new <= old, old, where(new > old, new, OVERFLOW))


@inline
def _squared_error(block: Block, h: Lanes, together: bool) -> Lanes:
    """Hairer's blend of the two estimates, over weighted errors that are summed and not averaged.

    The sum over a large model would be far stricter than each variable needs, so there the largest error counts.
    Step control needs no exact quotients, and a division costs as much as a whole stage of a small model.
    """
    n, k = block.n, block.stages
    fifth, third = lanes(0.0), lanes(1e-200)
    for i in range(n):
        old, new = abs(block.point[i]), abs(block.end[i])
        floor = fma(block.loose[i], block.largest[i], block.floor[i])
        scale = h * rough_power(fma(block.rtol, where(old > new, old, new), floor), 0)
        # The last slope enters with no weight, so that a step to where it is undefined fails.
        a = b = 0.0 * k[LAST * n + i]
        for j in unrolled(LAST):
            if ERRORS[0][j] != 0:
                a = fma(ERRORS[0][j], k[j * n + i], a)
                b = fma(ERRORS[1][j], k[j * n + i], b)
        a, b = a * scale, b * scale
        if together:
            fifth, third = _larger(a * a, fifth), _larger(b * b, third)
        else:
            fifth, third = fma(a, a, fifth), fma(b, b, third)
    if together:
        a, b = fifth, third
        for lane in range(lane_count()):
            fifth, third = _larger(lanes(a[lane]), fifth), _larger(lanes(b[lane]), third)
    return where(third < OVERFLOW, fifth * (fifth * rough_power(fma(0.01, third, fifth), 0)), OVERFLOW)


def _dense_output(block: Block, h: Lanes) -> Mask:
    """The answer marks the lanes in which it is useless: its own stages have met a pole that the step's missed."""
    n, y, k = block.n, block.point, block.stages
    for stage in unrolled(LAST + 1, len(NODES)):
        for i in range(n):
            change = WEIGHTS[stage][0] * k[i]
            for j in unrolled(1, stage):
                if WEIGHTS[stage][j] != 0:
                    change = fma(WEIGHTS[stage][j], k[j * n + i], change)
            block.probe[i] = fma(h, change, y[i])
        block.probe[n] = fma(NODES[stage], h, y[n])
        block.derivative(block.probe, block.slots, k + stage * n)
    tame = h >= 0
    for i in range(n):
        c = block.dense + i
        c[0] = block.end[i] - y[i]
        c[n] = h * k[i] - c[0]
        c[2 * n] = 2 * c[0] - h * (k[i] + k[LAST * n + i])
        for row in unrolled(len(DENSE)):
            change = DENSE[row][0] * k[i]
            for j in unrolled(1, len(NODES)):
                if DENSE[row][j] != 0:
                    change = fma(DENSE[row][j], k[j * n + i], change)
            c[(3 + row) * n] = h * change
        size = abs(y[i]) + abs(block.end[i]) + abs(c[n]) + abs(c[2 * n])
        tame &= abs(c[(DEGREE - 1) * n]) <= fma(1e3, size, 1e6 * block.floor[i])
    return ~tame


def step_block(block: int) -> bool:
    """By address, for the driver: it is compiled apart, and knows the number of lanes only at run time."""
    return _step(view(Block, block), False)


def step_together(block: int) -> bool:
    return _step(view(Block, block), True)
