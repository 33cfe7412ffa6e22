"""Making, resetting and freeing what a run remembers about its clocks."""

from sojourn.engine.ode.clocks import history, quadrature, table
from sojourn.engine.ode.clocks.jumps import admit
from sojourn.engine.ode.clocks.polynomials import POWERS
from sojourn.engine.ode.clocks.stepping import NODE_COUNT
from sojourn.engine.ode.clocks.store import MEMORY_SIZE, POOL_SIZE, ROWS_SIZE, Memory, Pool, Rows, pool_at, reserve, row
from sojourn.engine.ode.state import BLOCK, ITEMS, NO_MEMORY, OWN_TIME, POOL, SOURCE, Problem, Run
from sojourn.jit import Floats, Ints, address, duplicate, release, view
from sojourn.jit.arena import Arena, take


def _rows(arena: Arena, width: int) -> Rows:
    """In a copy they still hold the original's data, so they get their own."""
    rows = view(Rows, take(arena, ROWS_SIZE))
    if address(rows):
        data, count = rows.data, rows.count
        rows.data, rows.width, rows.count, rows.room = view(Floats, 0), width, 0, 0
        if count and reserve(rows, count):
            duplicate(rows.data, data, count * width)
            rows.count = count
        arena.failed = rows.count < count
    return rows


def _lay_out_pool(p: Problem, number: int, pool: Pool, arena: Arena) -> None:
    flows = (p.size - p.n) // 2
    pool.clocks = 0
    for k in range(flows):
        clock = p.clocks + ITEMS * k
        pool.clocks += clock[POOL] == number
        pool.general |= clock[POOL] == number and (clock[BLOCK] < 0 or clock[OWN_TIME] >= 0)
    kernels, found = pool.clocks + 1, 0
    pool.flows, pool.blocks = view(Ints, take(arena, pool.clocks)), view(Ints, take(arena, pool.clocks))
    pool.times, pool.seen = view(Ints, take(arena, pool.clocks)), take(arena, NODE_COUNT * pool.clocks)
    pool.pieces = _rows(arena, table.KERNELS + kernels * table.KERNEL_SIZE)
    pool.atoms = _rows(arena, kernels)
    pool.nodes = _rows(arena, quadrature.leaf_size(pool) if pool.general else history.NODE_SIZE)
    pool.cohorts = _rows(arena, history.COHORT_SIZE + 2 * pool.clocks)
    pool.inflows = take(arena, NODE_COUNT)
    pool.hazards = take(arena, NODE_COUNT)
    pool.exposures = take(arena, NODE_COUNT)
    pool.w = take(arena, POWERS)
    pool.past = take(arena, NODE_COUNT * kernels)
    pool.weights = take(arena, NODE_COUNT * kernels * POWERS)
    for k in range(0 if arena.failed else flows):
        clock = p.clocks + ITEMS * k
        if clock[POOL] == number:
            pool.flows[found], pool.blocks[found], pool.times[found] = k, clock[BLOCK], clock[OWN_TIME]
            pool.variable = clock[SOURCE]
            found += 1


def lay_out(p: Problem, arena: Arena) -> int:
    """The address of a Memory, or 0."""
    memory, pools = view(Memory, take(arena, MEMORY_SIZE)), take(arena, p.clocked * POOL_SIZE)
    if arena.failed:
        return 0
    memory.pools, memory.stops = pools, _rows(arena, 2)
    for c in range(p.clocked):
        _lay_out_pool(p, c, pool_at(memory, c), arena)
    return address(memory)


def begin_run(p: Problem, run: Run) -> None:
    memory, breaks = view(Memory, run.memory), 0
    memory.stops.count = 0
    for c in range(p.clocked):
        pool = pool_at(memory, c)
        pool.nodes.count, pool.cohorts.count, pool.fleeting = 0, 0, False
        pool.exposure, pool.inflow, pool.hazard, pool.recent, pool.drift = 0.0, 0.0, 0.0, 0.0, 0.0
        if pool.general:
            quadrature.begin_run(run, pool)
        elif not table.tabulate(pool, run.slots, p.until, p.rtol):
            run.status = NO_MEMORY
            return
        for k in range(pool.pieces.count):
            breaks += row(pool.pieces, k)[table.EDGE] == table.BREAK
        admit(p, run, pool, run.point[pool.variable])
    # Each level multiplies the stops by the number of breaks. Error control copes with those that are left out.
    memory.deepest = 5.0 if breaks <= 3 else 3.0 if breaks <= 8 else 2.0 if breaks <= 40 else 1.0


def _release(rows: Rows) -> None:
    if address(rows):
        release(rows.data)


def dispose(p: Problem, run: Run) -> None:
    """Of the tables that grow; the rest goes with the arena."""
    if run.memory:
        memory = view(Memory, run.memory)
        for c in range(p.clocked):
            pool = pool_at(memory, c)
            _release(pool.pieces)
            _release(pool.atoms)
            _release(pool.nodes)
            _release(pool.cohorts)
        _release(memory.stops)
