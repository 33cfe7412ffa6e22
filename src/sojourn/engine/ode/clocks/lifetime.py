"""Making, resetting and freeing the memory of a lane."""

from sojourn.engine.jit import Floats, Ints, address, reallocate, release, view
from sojourn.engine.ode.clocks import history, table
from sojourn.engine.ode.clocks.jumps import admit
from sojourn.engine.ode.clocks.polynomials import POWERS
from sojourn.engine.ode.clocks.stepping import NODE_COUNT
from sojourn.engine.ode.clocks.store import MEMORY_SIZE, POOL_SIZE, ROWS_SIZE, Memory, Pool, Rows, pool_at, row
from sojourn.engine.ode.state import NO_MEMORY, Problem, Run

_PER_POOL = POOL_SIZE + 4 * ROWS_SIZE + 3 * NODE_COUNT + POWERS
_PER_KERNEL = 2 + NODE_COUNT * (1 + POWERS)


def _rows(place: Floats, width: int) -> Rows:
    rows = view(Rows, place)
    rows.data, rows.width, rows.count, rows.room = view(Floats, 0), width, 0, 0
    return rows


def _lay_out(p: Problem, number: int, pool: Pool, free: Floats) -> Floats:
    flows = (p.size - p.n) // 2
    pool.clocks = 0
    for k in range(flows):
        pool.clocks += p.clocks[3 * k] == number
    kernels, found = pool.clocks + 1, 0
    pool.flows, pool.blocks, free = view(Ints, free), view(Ints, free + kernels), free + 2 * kernels
    for k in range(flows):
        if p.clocks[3 * k] == number:
            pool.flows[found], pool.variable, pool.blocks[found] = k, p.clocks[3 * k + 1], p.clocks[3 * k + 2]
            found += 1
    pool.pieces = _rows(free, table.KERNELS + kernels * table.KERNEL_SIZE)
    pool.atoms = _rows(free + ROWS_SIZE, kernels)
    pool.nodes = _rows(free + 2 * ROWS_SIZE, history.NODE_SIZE)
    pool.cohorts, free = _rows(free + 3 * ROWS_SIZE, history.COHORT_SIZE), free + 4 * ROWS_SIZE
    pool.inflows, pool.hazards, pool.exposures = free, free + NODE_COUNT, free + 2 * NODE_COUNT
    pool.w, free = free + 3 * NODE_COUNT, free + (3 * NODE_COUNT + POWERS)
    pool.past, pool.weights = free, free + NODE_COUNT * kernels
    return free + NODE_COUNT * kernels * (1 + POWERS)


def _allocate(p: Problem) -> int:
    kernels = (p.size - p.n) // 2 + p.clocked
    place = reallocate(view(Floats, 0), MEMORY_SIZE + ROWS_SIZE + p.clocked * _PER_POOL + kernels * _PER_KERNEL)
    if address(place):
        memory = view(Memory, place)
        memory.stops, memory.pools = _rows(place + MEMORY_SIZE, 2), place + (MEMORY_SIZE + ROWS_SIZE)
        free = memory.pools + p.clocked * POOL_SIZE
        for c in range(p.clocked):
            free = _lay_out(p, c, pool_at(memory, c), free)
    return address(place)


def begin_run(p: Problem, run: Run) -> None:
    if not run.memory:
        run.memory = _allocate(p)
    if not run.memory:
        run.status = NO_MEMORY
        return
    memory, breaks = view(Memory, run.memory), 0
    memory.stops.count = 0
    for c in range(p.clocked):
        pool = pool_at(memory, c)
        pool.nodes.count, pool.cohorts.count, pool.fleeting = 0, 0, False
        pool.exposure, pool.inflow, pool.hazard, pool.recent, pool.drift = 0.0, 0.0, 0.0, 0.0, 0.0
        if not table.tabulate(pool, run.slots, p.until, p.rtol):
            run.status = NO_MEMORY
            return
        for k in range(pool.pieces.count):
            breaks += row(pool.pieces, k)[table.EDGE] == table.BREAK
        admit(p, run, pool, run.point[pool.variable])
    # Each level multiplies the stops by the number of breaks. Error control copes with those that are left out.
    memory.deepest = 5.0 if breaks <= 3 else 3.0 if breaks <= 8 else 2.0 if breaks <= 40 else 1.0


def dispose(p: Problem, run: Run) -> None:
    if run.memory:
        memory = view(Memory, run.memory)
        for c in range(p.clocked):
            pool = pool_at(memory, c)
            release(pool.pieces.data)
            release(pool.atoms.data)
            release(pool.nodes.data)
            release(pool.cohorts.data)
        release(memory.stops.data)
        release(view(Floats, run.memory))
