"""What clocks do between steps: cohorts enter, atoms release them, and each jump comes back after every delay."""

import math

from sojourn.engine.ode.clocks import quadrature, stepping, table
from sojourn.engine.ode.clocks.history import ENTERED, EXPOSED, NEXT_ATOM, PEOPLE
from sojourn.engine.ode.clocks.polynomials import POWERS
from sojourn.engine.ode.clocks.stepping import fleeting_outflow, outflow_index, turns_fleeting
from sojourn.engine.ode.clocks.store import NEAR, Memory, Pool, Rows, append, last_not_above, pool_at, reserve, row
from sojourn.engine.ode.state import NO_MEMORY, STALLED, Problem, Run, copy, fill, note_emptied
from sojourn.jit import Floats, view

MOST_ROUNDS = 10_000  # of people passing through stays of no length
SMOOTHEST = 99.0


def _add_stop(stops: Rows, time: float, level: float) -> bool:
    """Stops are kept latest first, as minus the time and the order of the first derivative that may jump there."""
    place = last_not_above(stops, -time * (1 - NEAR))
    if place >= 0 and -row(stops, place)[0] <= time * (1 + NEAR):
        row(stops, place)[1] = min(row(stops, place)[1], level)
        return True
    if not reserve(stops, 1):
        return False
    for k in range(stops.count, place + 1, -1):
        copy(row(stops, k), row(stops, k - 1), 2)
    stops.count += 1
    row(stops, place + 1)[0], row(stops, place + 1)[1] = -time, level
    return True


def _echo(p: Problem, run: Run, pool: Pool, level: float, least_edge: float) -> None:
    """Stop wherever the present moment meets an edge of the kernels."""
    t = run.point[p.size]
    for k in range(pool.pieces.count):
        piece = row(pool.pieces, k)
        time = t + piece[table.END]
        wanted = piece[table.EDGE] >= least_edge and t * (1 + NEAR) < time < p.until * (1 - NEAR)
        if wanted and not _add_stop(view(Memory, run.memory).stops, time, level):
            run.status = NO_MEMORY


def admit(p: Problem, run: Run, pool: Pool, people: float) -> None:
    if people > 0:
        _enter(p, run, pool, people)
        _echo(p, run, pool, 0.0, table.FLAT)


def _enter(p: Problem, run: Run, pool: Pool, people: float) -> None:
    if not reserve(pool.cohorts, 1):
        run.status = NO_MEMORY
        return
    cohort = append(pool.cohorts)
    cohort[ENTERED], cohort[PEOPLE], cohort[EXPOSED], cohort[NEXT_ATOM] = run.point[p.size], people, pool.exposure, 0.0
    pool.recent = max(pool.recent, people)
    quadrature.note_entry(p, run, pool, cohort)


def _due(p: Problem, run: Run, pool: Pool) -> bool:
    """Put in each outflow's place how many it releases now, and forget the cohorts that are gone."""
    now, kept, found = run.point[p.size] * (1 + 2 * NEAR), 0, False
    for k in range(pool.cohorts.count):
        cohort = row(pool.cohorts, k)
        people = cohort[PEOPLE] * math.exp(cohort[EXPOSED] - pool.exposure)
        for following in range(int(cohort[NEXT_ATOM]), last_not_above(pool.atoms, now - cohort[ENTERED]) + 1):
            for j in range(pool.clocks):
                run.probe[outflow_index(p, pool, j)] += people * row(pool.atoms, following)[1 + j]
            cohort[NEXT_ATOM], found = following + 1, True
        if people > 0 and now - cohort[ENTERED] < pool.longest:
            copy(row(pool.cohorts, kept), cohort, pool.cohorts.width)
            kept += 1
    pool.cohorts.count = kept
    return found


def forget(p: Problem, run: Run, underflowed: Floats) -> None:
    """Drop the history of each compartment that has underflowed, or its integral would fill it again."""
    for c in range(p.clocked):
        pool = pool_at(view(Memory, run.memory), c)
        if underflowed[pool.variable]:
            pool.nodes.count, pool.cohorts.count, pool.recent = 0, 0, 0.0


def begin_restart(p: Problem, run: Run) -> None:
    for c in range(p.clocked):
        pool = pool_at(view(Memory, run.memory), c)
        if pool.fleeting:  # for now its people are a cohort, so that pulses and releases count them
            pool.nodes.count, pool.cohorts.count, pool.exposure = 0, 0, 0.0
            _enter(p, run, pool, run.point[pool.variable])
    _release_due(p, run)


def _release_due(p: Problem, run: Run) -> None:
    """Move on the shares of cohorts that have reached an atom."""
    memory, t = view(Memory, run.memory), run.point[p.size]
    for _ in range(MOST_ROUNDS):
        copy(run.probe, run.point, p.size + 1)
        fill(run.probe + p.n, 0.0, p.size - p.n)
        found = False
        for c in range(p.clocked):
            pool = pool_at(memory, c)
            found = (quadrature.due(p, run, pool) if pool.general else _due(p, run, pool)) or found
        if not found:
            return
        p.release(run.probe, run.slots, run.answer)
        copy(run.point, run.answer, p.n)
        for i in range(p.n):
            run.largest[i] = max(run.largest[i], abs(run.point[i]))
        for c in range(p.clocked):
            pool = pool_at(memory, c)
            # The integral, not the difference, or rounding would leave a remnant. Newcomers have met no atom yet.
            left = stepping.now(p, run, pool, pool.clocks)
            run.point[pool.variable] = max(left, 0.0) + run.answer[p.n + c]
            if run.point[pool.variable] == 0 and run.probe[pool.variable] > 0:
                note_emptied(p, run, pool.variable, t)
            admit(p, run, pool, run.answer[p.n + c] if run.answer[p.n + c] > 1e-280 else 0.0)
    run.status, run.detail = STALLED, pool_at(memory, 0).variable


def pulse(p: Problem, run: Run, loads: Floats) -> None:
    """`loads` has for each compartment how many a pulse brings, and the share that it takes, whatever their age."""
    for c in range(p.clocked):
        pool, entering, leaving = pool_at(view(Memory, run.memory), c), loads[2 * c], loads[2 * c + 1]
        if leaving < 1:
            pool.exposure -= math.log1p(-leaving)
        else:
            pool.nodes.count, pool.cohorts.count = 0, 0
        admit(p, run, pool, min(entering, run.point[pool.variable]))
        if leaving > 0:
            _echo(p, run, pool, 0.0, table.BREAK)
    _release_due(p, run)


def find_outflows(p: Problem, run: Run) -> None:
    """Set the outflows just after a restart."""
    memory = view(Memory, run.memory)
    for c in range(p.clocked):
        pool = pool_at(memory, c)
        if run.point[pool.variable] == 0 and pool.hazard > 0:
            pool.nodes.count, pool.cohorts.count = 0, 0  # its other exits have drained it
        for j in range(pool.clocks):
            pool.past[j] = max(stepping.now(p, run, pool, j), 0.0)
        held = stepping.now(p, run, pool, pool.clocks)
        pool.inflows[0], pool.offset = pool.inflow, abs(held - run.point[pool.variable])
    _pass_through(p, run)


def restarted(p: Problem, run: Run) -> None:
    """With the switches set anew, end the coming stretch at the next echo of a jump."""
    memory, t = view(Memory, run.memory), run.point[p.size]
    stops, level = memory.stops, SMOOTHEST
    while stops.count and -row(stops, stops.count - 1)[0] <= t * (1 + NEAR):
        stops.count -= 1
        level = min(level, row(stops, stops.count)[1])
    _pass_through(p, run)
    for c in range(p.clocked):
        pool, size = pool_at(memory, c), run.point[pool_at(memory, c).variable]
        was, pool.fleeting = pool.fleeting, turns_fleeting(run, pool, size)
        if pool.fleeting:
            pool.nodes.count, pool.cohorts.count = 0, 0
            for j in range(pool.clocks):
                pool.past[j] = fleeting_outflow(pool, j, size)
            _pass_through(p, run)
        elif was and size > 0:
            _echo(p, run, pool, 0.0, table.FLAT)
    for c in range(p.clocked):
        pool = pool_at(memory, c)
        jumped = abs(pool.inflows[0] - pool.inflow) > 1e-6 * max(pool.inflow, pool.inflows[0])
        pool.inflow = pool.inflows[0]
        if pool.general and (jumped or not pool.arrived) and quadrature.has_breaks(run, pool):
            _enter(p, run, pool, 0.0)  # nobody, to mark where the inflow or the speed may have jumped
        pool.arrived = False
        own = 0.0 if jumped or t == 0 else 1.0 if level == SMOOTHEST else level + 1
        if own < memory.deepest:
            _echo(p, run, pool, own, table.FLAT if t == 0 else table.BREAK)
    if stops.count and -row(stops, stops.count - 1)[0] < run.stop * (1 - NEAR):
        run.stop = -row(stops, stops.count - 1)[0]


def _pass_through(p: Problem, run: Run) -> None:
    """Find the inflows and outflows together: a stay of no length makes each depend on the other."""
    memory = view(Memory, run.memory)
    for _ in range(MOST_ROUNDS):
        settled = True
        for c in range(p.clocked):
            pool = pool_at(memory, c)
            instant = pool.atoms.count > 0 and row(pool.atoms, 0)[0] == 0
            for j in range(pool.clocks):
                passing = pool.inflows[0] * row(pool.atoms, 0)[1 + j] if instant else 0.0
                run.point[outflow_index(p, pool, j)] = pool.past[j] + passing
        p.derivative(run.point, run.slots, run.other)
        for c in range(p.clocked):
            pool, inflow = pool_at(memory, c), run.other[p.n + 2 * c]
            settled = settled and not abs(inflow - pool.inflows[0]) > 1e-14 * inflow
            pool.inflows[0], pool.hazard = inflow, run.other[p.n + 2 * c + 1]
        if settled:
            return


def skip(p: Problem, run: Run, end: float) -> None:
    """Remember a step of Euler's method."""
    t = run.point[p.size]
    for c in range(p.clocked):
        pool = pool_at(view(Memory, run.memory), c)
        fill(pool.w, 0.0, POWERS)
        pool.w[0] = pool.inflow
        if end > t and not stepping.add_step(p, run, pool, end, 0.0 if pool.general else 1.0):
            run.status = NO_MEMORY
        pool.exposure += (end - t) * pool.hazard
