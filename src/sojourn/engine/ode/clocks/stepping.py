"""The clocks' part in a collocation step. Node `STAGES` is where the error is measured."""

import math

from sojourn.engine.distributions.fields import MEAN
from sojourn.engine.ode.clocks import history, quadrature, table
from sojourn.engine.ode.clocks.polynomials import POWERS, TO_POWERS, apply, powers
from sojourn.engine.ode.clocks.store import NEAR, Memory, Pool, last_not_above, pool_at, row
from sojourn.engine.ode.collocation import DENSE, INTEGRALS, LAGRANGE, NODES, SLOPES, STAGES, combine
from sojourn.engine.ode.state import (
    DEEP,
    DEGREE,
    LEAKED,
    NO_MEMORY,
    UNDERFLOW,
    Problem,
    Run,
    copy,
    fill,
    note_emptied,
    weight,
)
from sojourn.jit import Floats, inline, stack, view

NODE_COUNT = STAGES + 1
END = STAGES - 1
MISMATCH = 30.0  # tolerances. This only catches a missed spike of outflow; the kernels' own error must pass
OVERSHOT = 10.0  # the error of a step that passes a break, which shortens the next by a third
SLIGHT = 1e-4  # of the tolerance: what an integral may leave out at each node of the history


@inline
def outflow_index(p: Problem, pool: Pool, clock: int) -> int:
    return p.n + 2 * pool.flows[clock]


@inline
def _entry(pool: Pool, node: int, kernel: int) -> int:
    return node * (pool.clocks + 1) + kernel


def turns_fleeting(run: Run, pool: Pool, size: float) -> bool:
    """An exit that does not slow as the compartment runs out has a pole for a hazard, which no step could pass."""
    return 0 < size < 1e-2 * max(run.largest[pool.variable], run.population) and pool.hazard * pool.instant > 1


def fleeting_outflow(pool: Pool, clock: int, size: float) -> float:
    return max(size, 0.0) * table.value_near(pool, clock, pool.instant / 2, 0.0)


def set_typical_outflows(p: Problem, run: Run) -> None:
    """In `run.probe`, as if each clock were exponential."""
    for c in range(p.clocked):
        pool = pool_at(view(Memory, run.memory), c)
        for j in range(pool.clocks):
            mean = (run.slots + pool.blocks[j])[MEAN] if pool.blocks[j] >= 0 else 1.0
            run.probe[outflow_index(p, pool, j)] = run.probe[pool.variable] / mean


def begin_step(p: Problem, run: Run, end: float) -> None:
    """Work out all that does not depend on the step's own solution."""
    memory, t = view(Memory, run.memory), run.point[p.size]
    memory.h, memory.change = end - t, 0.0
    for c in range(p.clocked):
        pool = pool_at(memory, c)
        if pool.longest < math.inf and p.atol == 0 and run.largest[pool.variable] > run.risen:
            run.floor[pool.variable] = max(DEEP, 1e-3 * p.rtol * pool.recent)  # it can empty: no relative aim holds
        fill(pool.inflows, pool.inflow, NODE_COUNT)
        fill(pool.hazards, pool.hazard, NODE_COUNT)
        _update(pool, memory.h)
        fill(pool.seen, math.nan, NODE_COUNT * pool.clocks)
        for node in range(0 if pool.general else NODE_COUNT):
            time = end if node == END else t + NODES[node] * memory.h
            nudge = -min(2 * NEAR * time, (time - t) / 2)
            for kernel in range(pool.clocks + (node == END)):
                before = run.point[outflow_index(p, pool, kernel) if kernel < pool.clocks else pool.variable]
                entry = _entry(pool, node, kernel)
                pool.past[entry] = history.integral(pool, kernel, t, time, nudge, 1e-2 * before, SLIGHT * p.rtol)
                _weigh(pool, kernel, NODES[node], time - t, memory.h, pool.weights + entry * POWERS)


def _weigh(pool: Pool, kernel: int, share: float, age: float, h: float, weights: Floats) -> None:
    """The integral of a kernel against each power of the share of the step, up to a node."""
    piece = row(pool.pieces, max(last_not_above(pool.pieces, age), 0))
    copy(weights, table.kernel_of(piece, kernel) + table.MOMENTS, POWERS)
    table.add_moments(piece, kernel, min(age, piece[table.END]), weights)
    for k in range(last_not_above(pool.atoms, age) + 1 if kernel < pool.clocks else 0):
        atom = row(pool.atoms, k)
        for power in range(POWERS):
            weights[power] += atom[1 + kernel] * atom[0] ** power
    for power in range(1, POWERS):
        for higher in range(power, POWERS):
            weights[higher] /= -h
    # From powers of -age / h to powers of share - age / h, by Pascal's triangle.
    for done in range(1, POWERS):
        for power in range(POWERS - 1, done - 1, -1):
            weights[power] += share * weights[power - 1]


def _update(pool: Pool, h: float) -> None:
    if pool.fleeting:
        fill(pool.exposures, 0.0, NODE_COUNT)
        fill(pool.w, 0.0, POWERS)
        return
    values = stack(Floats, POWERS)
    values[0] = pool.inflow
    for node in range(NODE_COUNT):
        pool.exposures[node] = h * combine(view(Floats, INTEGRALS) + STAGES * node, pool.hazards)
        if node < STAGES:
            values[node + 1] = pool.inflows[node] * (math.exp(pool.exposures[node]) if pool.exposures[node] else 1.0)
    apply(view(Floats, TO_POWERS), POWERS, values, pool.w)


def _integral(pool: Pool, node: int, kernel: int) -> float:
    entry = _entry(pool, node, kernel)
    result = pool.past[entry] + (pool.weights[entry] if pool.general else 0.0)
    for power in range(0 if pool.general else POWERS):
        result += pool.weights[entry * POWERS + power] * pool.w[power]
    return max(result, 0.0) * (math.exp(-pool.exposures[node]) if pool.exposures[node] else 1.0)


def evaluate(p: Problem, run: Run, node: int, out: Floats) -> None:
    """The derivative at `run.probe`, with the outflows that the last iteration's inflows give."""
    memory = view(Memory, run.memory)
    for c in range(p.clocked):
        pool = pool_at(memory, c)
        if pool.general:
            quadrature.at_node(p, run, pool, node, memory.h)
        for j in range(pool.clocks):
            if pool.fleeting:
                pool.past[_entry(pool, node, j)] = fleeting_outflow(pool, j, run.probe[pool.variable])
            run.probe[outflow_index(p, pool, j)] = _integral(pool, node, j)
    p.derivative(run.probe, run.slots, out)
    for c in range(p.clocked):
        pool = pool_at(memory, c)
        inflow, hazard, size = out[p.n + 2 * c], out[p.n + 2 * c + 1], run.probe[pool.variable]
        change = abs(inflow - pool.inflows[node]) + abs((hazard - pool.hazards[node]) * size)
        if not pool.fleeting:
            memory.change = max(memory.change, memory.h * change / weight(p, run, pool.variable, size))
        pool.inflows[node], pool.hazards[node] = inflow, hazard
        if node == END:
            pool.stepped = size


def iterated(p: Problem, run: Run) -> float:
    """Take up the new inflows. The answer is how far they moved, in units of the tolerance."""
    memory = view(Memory, run.memory)
    for c in range(p.clocked):
        _update(pool_at(memory, c), memory.h)
    change, memory.change = memory.change, 0.0
    return change


def error(p: Problem, run: Run) -> float:
    """How far the inflow is from a polynomial, and the integral from the differential equation."""
    memory, worst = view(Memory, run.memory), 0.0
    for c in range(p.clocked):
        pool = pool_at(memory, c)
        if pool.fleeting:
            worst = max(worst, 100.0 * (pool.stepped > 0 and pool.hazards[END] * pool.instant < 0.1))
            continue
        if pool.general and quadrature.overshoots(p, run, pool):
            return OVERSHOT
        pool.held = _integral(pool, END, pool.clocks)
        allowed = weight(p, run, pool.variable, pool.held)
        w = pool.inflows[STAGES] * math.exp(pool.exposures[STAGES])
        largest = max(abs(w), pool.inflow, abs(powers(pool.w, 1.0)))
        miss = abs(w - powers(pool.w, NODES[STAGES])) / (p.rtol * largest + 1e-2 * allowed / memory.h)
        both = miss + abs(pool.held - pool.stepped) / (MISMATCH * allowed + 2 * pool.offset)
        worst = max(worst, both) if both == both else math.inf
    return worst


def end_step(p: Problem, run: Run) -> None:
    """Give the accepted step its outflows, and put each compartment back on its integral, whose error dies away."""
    memory, z, slopes = view(Memory, run.memory), stack(Floats, STAGES), stack(Floats, STAGES)
    for c in range(p.clocked):
        pool = pool_at(memory, c)
        held = run.end[pool.variable] if pool.fleeting else pool.held
        pool.drift += held - run.end[pool.variable]
        run.dense[pool.variable] += held - run.end[pool.variable]
        run.end[pool.variable] = held
        if abs(pool.drift) > max(1e3 * p.rtol, 1e-7) * max(run.largest[pool.variable], run.population):
            run.doubts |= LEAKED
        for j in range(pool.clocks):
            i = outflow_index(p, pool, j)
            for node in range(STAGES):
                z[node] = _integral(pool, node, j) - run.point[i]
            run.point[i + 1] = combine(view(Floats, SLOPES) + STAGES * NODE_COUNT, z) / memory.h
            for node in range(STAGES):
                slopes[node] = combine(view(Floats, SLOPES) + STAGES * node, z) / memory.h - run.point[i + 1]
            for k in range(DEGREE):
                run.dense[k * p.size + i] = combine(view(Floats, DENSE) + STAGES * k, z)
                run.dense[k * p.size + i + 1] = combine(view(Floats, DENSE) + STAGES * k, slopes)
            run.end[i], run.end[i + 1] = _integral(pool, END, j), run.point[i + 1] + slopes[END]
    if p.watches:
        # An outflow's slope jumps a little from step to step, and a peak could hide in the jump.
        p.record(run.point, run.slots, run.answer)
        p.watch(run.point, run.slots, run.watch)


def add_step(p: Problem, run: Run, pool: Pool, end: float, share: float) -> bool:
    """Keep the first `share` of the step, which is at `end`. False means no memory."""
    if pool.general:
        return quadrature.add_step(p, run, pool, end, share)
    return history.add_step(pool, run.point[p.size], end, share)


def now(p: Problem, run: Run, pool: Pool, kernel: int) -> float:
    """A kernel's integral just after the present moment."""
    if pool.general:
        return quadrature.now(p, run, pool, kernel)
    t = run.point[p.size]
    return history.integral(pool, kernel, t, t, 2 * NEAR * t, 0.0, SLIGHT * p.rtol)


def limit(p: Problem, run: Run, stop: float) -> float:
    """The time that the next step must not pass."""
    for c in range(p.clocked):
        pool = pool_at(view(Memory, run.memory), c)
        stop = min(stop, quadrature.next_break(p, run, pool)) if pool.general else stop
    return stop


def remember(p: Problem, run: Run, reached: float) -> None:
    """Add the step, as far as it was kept, to the history. This may call for a restart, through `run.stop`."""
    memory, t, hazard = view(Memory, run.memory), run.point[p.size], stack(Floats, STAGES)
    share = 1.0 if reached == run.end[p.size] else (reached - t) / memory.h
    for c in range(p.clocked):
        pool = pool_at(memory, c)
        pool.offset = 0.0
        if pool.fleeting:
            pool.inflow = pool.inflows[END]
            run.stop = reached if pool.hazards[END] * pool.instant < 0.5 else run.stop
            continue
        if reached > t and not add_step(p, run, pool, reached, share):
            run.status = NO_MEMORY
        if share == 1:
            pool.exposure += pool.exposures[END]
            pool.inflow, pool.hazard = pool.inflows[END], pool.hazards[END]
        else:
            apply(view(Floats, LAGRANGE), STAGES, pool.hazards, hazard)
            exposure, pool.hazard = 0.0, 0.0
            for power in range(STAGES):
                exposure += memory.h * hazard[power] * share ** (power + 1) / (power + 1)
                pool.hazard += hazard[power] * share**power
            pool.exposure += exposure
            pool.inflow = powers(pool.w, share) * math.exp(-exposure)
        if run.probe[pool.variable] == 0 and run.point[pool.variable] > 1e20 * UNDERFLOW and pool.longest < math.inf:
            note_emptied(p, run, pool.variable, reached)
        if turns_fleeting(run, pool, run.probe[pool.variable]) or (pool.general and quadrature.arrives(p, run, pool)):
            run.stop = reached
        pool.recent = max(run.probe[pool.variable], pool.recent * math.exp(-7 * (reached - t) / pool.longest))
