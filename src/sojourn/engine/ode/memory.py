"""The arrays of a run and of a block of lanes, each with its size; and runs that have their memory to themselves."""

from sojourn.engine.ode.clocks import lifetime
from sojourn.engine.ode.dop853 import NODES
from sojourn.engine.ode.explicit import CONTROLS, Block
from sojourn.engine.ode.state import DEGREE, IDLE, UNBEGUN, Newton, Problem, Run, shortest_step
from sojourn.jit import Floats, Ints, LaneArray, address, duplicate, inline, view, words_of
from sojourn.jit.arena import Arena, copied, dispose, new_arena, take
from sojourn.system.ode.kinds import SIGNED

RUN_CHUNK = 256  # doubles
_RUN_WORDS, _BLOCK_WORDS = words_of(Run), words_of(Block)


def lay_out_run(p: Problem, arena: Arena) -> Run:
    run = view(Run, take(arena, _RUN_WORDS))
    if not address(run):
        return run
    run.arena, run.index, run.newton = arena, IDLE, view(Newton, 0)
    point, answers = p.size + 1, max(2 * p.size + 2, p.watches)
    run.slots = take(arena, p.slots)
    run.point, run.end, run.probe = take(arena, point), take(arena, point), take(arena, point + p.n)
    run.slope, run.end_slope = take(arena, p.n + 2 * p.clocked), take(arena, p.n + 2 * p.clocked)
    run.floor, run.loose, run.largest, run.underflowed = (
        take(arena, p.n),
        take(arena, p.n),
        take(arena, p.n),
        take(arena, p.n),
    )
    run.watch, run.end_watch = take(arena, p.watches), take(arena, p.watches)
    run.dense = take(arena, DEGREE * p.size)
    run.answer, run.other = take(arena, answers), take(arena, answers)
    run.memory = lifetime.lay_out(p, arena) if p.clocked else 0
    return run


@inline
def apart(block: Block) -> int:
    """How many runs share the lanes, and so how far apart the variables of one lie."""
    return 1 if block.together else block.width


@inline
def _in_lanes(arena: Arena, count: int) -> LaneArray:
    return view(LaneArray, take(arena, count))


def lay_out_block(p: Problem, template: Block, arena: Arena) -> Block:
    block = view(Block, take(arena, _BLOCK_WORDS))
    if not address(block):
        return block
    duplicate(view(Floats, block), view(Floats, template), _BLOCK_WORDS)
    width, runs = block.width, apart(block)
    state, watches = runs * p.n, runs * p.watches
    block.n, block.watches, block.roles = state // width, watches // width, p.roles
    block.rtol, block.longest_step, block.shortest_step = p.rtol, p.longest_step, shortest_step(p, 0.0)
    block.control = _in_lanes(arena, width * CONTROLS)
    block.slots = _in_lanes(arena, 0 if block.together else width * p.slots)
    block.watch, block.end_watch = _in_lanes(arena, watches), _in_lanes(arena, watches)
    block.point, block.end = _in_lanes(arena, state + width), _in_lanes(arena, state + width)
    block.probe = _in_lanes(arena, state + width)
    block.floor, block.loose, block.largest = _in_lanes(arena, state), _in_lanes(arena, state), _in_lanes(arena, state)
    block.stages, block.dense = _in_lanes(arena, len(NODES) * state), _in_lanes(arena, DEGREE * state)
    block.signed = _in_lanes(arena, p.n if block.together else 0)
    for i in range(p.n if block.together and not arena.failed else 0):
        view(Floats, block.signed)[i] = p.roles[i] == SIGNED
    return block


def make_runs(p: Problem, originals: Ints, runs: Ints, count: int) -> bool:
    """Write the addresses of copies of the originals, or of new runs where those are 0. False if memory ran out."""
    for k in range(count):
        arena = copied(view(Run, originals[k]).arena) if originals[k] else new_arena(RUN_CHUNK)
        if not address(arena):
            return False
        runs[k] = address(lay_out_run(p, arena))
        if arena.failed:
            if not runs[k]:
                dispose(arena)
            return False
        if not originals[k]:
            view(Run, runs[k]).status = UNBEGUN
    return True


def read_runs(p: Problem, runs: Ints, count: int, points: Floats) -> None:
    for k in range(count):
        duplicate(points + k * p.n, view(Run, runs[k]).point, p.n)


def dispose_runs(p: Problem, runs: Ints, count: int) -> None:
    for k in range(count):
        if runs[k]:
            lifetime.dispose(p, view(Run, runs[k]))
            dispose(view(Run, runs[k]).arena)
