"""The integrals of a compartment whose clocks have speeds, or whose members are `weighted`, by adaptive quadrature.

Each clock has its own time, the integral of its speed, and a member's age on it is how far that has gone since entry.
A clock's kernel is its density at that age, times the survival functions of the others: the exits in a unit of its own
time. A sum's kernel is the profile at the real age, times all of them. These are no convolutions, so each *leaf* of the
history keeps the inflow and the own times over one step, as polynomials, and is integrated anew.
"""

import math

import numpy as np

from sojourn.engine.distributions import kernels
from sojourn.engine.distributions.fields import (
    ATOM_AGE,
    ATOM_COUNT,
    ATOM_SHARE,
    ATOM_SIZE,
    BODY,
    HIGH,
    KIND,
    LOW,
    LOW_POWER,
    MEAN,
    PEARSON,
)
from sojourn.engine.ode.clocks.history import COHORT_SIZE, EXPOSED, PEOPLE
from sojourn.engine.ode.clocks.polynomials import POWERS, TO_POWERS, apply, powers
from sojourn.engine.ode.clocks.store import Pool, append, reserve, row
from sojourn.engine.ode.collocation import NODES, STAGES, flat
from sojourn.engine.ode.state import NO_MEMORY, Problem, Run, copy, fill
from sojourn.jit import Floats, inline, stack, view
from sojourn.system.ode.kinds import MOST_INTEGRALS

MOST_KERNELS = MOST_INTEGRALS + 1
# A leaf. Polynomials are in the share of its span: first the inflow, and then each clock's own time.
BEGIN, END, EXPOSURE, INFLOW = range(4)
# After its usual items, a cohort has for each clock the own time of its entry, and the last break that it has passed.
CLOSE = 1e-12  # of a clock's mean or own time: a cohort this near a break is at it
YOUNGEST = 1e-8  # of the mean: below this age a density that is infinite at 0 counts as its mean
NEGLIGIBLE = 3e-5  # of the tolerance: the share of a compartment in a leaf that is passed over
DEEPEST = 44  # halvings of a leaf
TOLERANCE, JOINED = 0.03, 0.3  # of the solver's: for a part of a leaf, and for two leaves that become one


def _clenshaw_curtis(order: int) -> tuple[float, ...]:
    angles, even = np.pi * np.arange(order + 1) / order, np.arange(0, order + 1, 2)
    moments = np.zeros(order + 1)
    moments[even] = 1 / (1 - even**2.0)
    return flat(np.linalg.solve(np.cos(np.outer(np.arange(order + 1), angles)), moments))


# Nested rules (Clenshaw and Curtis, 1960). They hold the ends, so that no jump goes unseen.
ORDER = 16
POINTS = flat((1 - np.cos(np.pi * np.arange(ORDER + 1) / ORDER)) / 2)
FINE, COARSE, COARSEST = (_clenshaw_curtis(ORDER // k) for k in (1, 2, 4))


@inline
def leaf_size(pool: Pool) -> int:
    return INFLOW + POWERS * (1 + pool.clocks)


@inline
def _own_times(leaf: Floats, clock: int) -> Floats:
    return leaf + (INFLOW + POWERS * (1 + clock))


@inline
def _own_time(p: Problem, pool: Pool, clock: int, point: Floats) -> float:
    return point[pool.times[clock] if pool.times[clock] >= 0 else p.size]


def begin_run(run: Run, pool: Pool) -> None:
    pool.spans = 0
    pool.pieces.count, pool.atoms.count, pool.instant, pool.longest, pool.arrived = 0, 0, 0.0, math.inf, False
    for j in range(pool.clocks):
        if pool.blocks[j] >= 0:
            pool.longest = min(pool.longest, (run.slots + pool.blocks[j])[HIGH])


@inline
def _flat_until(block: Floats) -> float:
    return YOUNGEST * block[MEAN] if 0 < block[LOW_POWER] < 1 and block[LOW] == 0 else 0.0


def _kernels(p: Problem, run: Run, pool: Pool, ages: Floats, people: float, out: Floats) -> None:
    """Add the kernels of some people with these ages on the clocks."""
    own = stack(Floats, MOST_KERNELS)
    for j in range(pool.clocks):
        block = run.slots + max(pool.blocks[j], 0)
        if pool.blocks[j] < 0:
            kept, run.probe[p.size] = run.probe[p.size], ages[j]
            p.weigh(run.probe, run.slots, run.other)
            own[j], run.probe[p.size] = run.other[pool.flows[j]], kept
        elif ages[j] < _flat_until(block):
            density = -math.expm1(kernels.log_survival(block, _flat_until(block))) / _flat_until(block)
            own[j], people = density / (1 - density * ages[j]), people * (1 - density * ages[j])
        elif block[KIND] == PEARSON:  # its survival function is costly, and its hazard would take that again
            left = kernels.log_survival(block, ages[j])
            own[j] = math.exp(kernels.log_density(block, ages[j]) - left) if left > -math.inf else 0.0
            people *= math.exp(left)
        else:
            own[j], people = kernels.hazard(block, ages[j]), people * kernels.survival(block, ages[j])
    for j in range(pool.clocks if people else 0):
        out[j] += people * own[j]
    out[pool.clocks] += people


def _ages(pool: Pool, leaf: Floats, times: Floats, x: float, ages: Floats) -> None:
    """Of those who entered at the share `x` of a leaf."""
    for j in range(pool.clocks):
        ages[j] = max(times[j] - powers(_own_times(leaf, j), x), 0.0)


def _add_span(
    p: Problem, run: Run, pool: Pool, leaf: Floats, times: Floats, low: float, high: float, depth: int, out: Floats
) -> None:
    """Add the integrals over a part of a leaf. Each is judged beside what `out` and the last point hold."""
    count, ages = pool.clocks + 1, stack(Floats, MOST_KERNELS)
    fine, values = stack(Floats, MOST_KERNELS), stack(Floats, MOST_KERNELS * (ORDER + 1))
    fill(fine, 0.0, count)
    weight = (high - low) * (leaf[END] - leaf[BEGIN]) * math.exp(leaf[EXPOSURE] - pool.exposure)
    pool.spans += 1
    if 0 < p.most_spans < pool.spans:
        run.steps, depth = p.most_steps + 1, DEEPEST  # the run ends as too long
    rough, stride = True, 4
    while rough and stride:  # each rule adds the points between those of the last
        for g in range(ORDER + 1):
            if g % stride == 0 and (stride == 4 or g % (2 * stride)):
                x = low + (high - low) * POINTS[g]
                fill(values + g * count, 0.0, count)
                _ages(pool, leaf, times, x, ages)
                _kernels(p, run, pool, ages, weight * powers(leaf + INFLOW, x), values + g * count)
        rough = stride == 4
        for k in range(count):
            coarse, fine[k] = fine[k], 0.0
            for g in range(ORDER // stride + 1):
                rule = FINE[g] if stride == 1 else COARSE[g] if stride == 2 else COARSEST[g]
                fine[k] += rule * values[g * stride * count + k]
            known = run.point[p.n + 2 * pool.flows[k] if k < pool.clocks else pool.variable]
            size = abs(out[k]) + abs(fine[k]) + abs(known)  # the polynomial of a steep inflow may dip below 0
            rough = rough or abs(fine[k] - coarse) > TOLERANCE * p.rtol * size + 1e-300
        stride //= 2
    if rough and depth < DEEPEST:
        _add_span(p, run, pool, leaf, times, low, (low + high) / 2, depth + 1, out)
        _add_span(p, run, pool, leaf, times, (low + high) / 2, high, depth + 1, out)
        return
    for k in range(count):
        out[k] += fine[k]


def _add_atoms(
    p: Problem, run: Run, pool: Pool, leaf: Floats, times: Floats, high: float, side: float, out: Floats
) -> None:
    """Add those who now reach an age at which a share leaves. `side` is -1 just before the moment, and 1 just after."""
    ages = stack(Floats, MOST_KERNELS)
    for j in range(pool.clocks):
        block, own = run.slots + max(pool.blocks[j], 0), _own_times(leaf, j)
        for k in range(int(block[ATOM_COUNT]) if pool.blocks[j] >= 0 else 0):
            atom = block + (BODY + ATOM_SIZE * k)
            entry = times[j] - atom[ATOM_AGE] + side * 2 * CLOSE * max(times[j], block[MEAN])
            if not own[0] <= entry < powers(own, high):
                continue
            x, step, speed = 0.0, high, 0.0
            for _ in range(52):
                step /= 2
                x += step if powers(own, x + step) <= entry else 0.0
            for power in range(1, POWERS):
                speed += power * own[power] * x ** (power - 1) / (leaf[END] - leaf[BEGIN])
            _ages(pool, leaf, times, x, ages)
            people = powers(leaf + INFLOW, x) * math.exp(leaf[EXPOSURE] - pool.exposure) / speed
            out[j] += people * atom[ATOM_SHARE] * _others_left(run, pool, j, ages)


def _others_left(run: Run, pool: Pool, clock: int, ages: Floats) -> float:
    left = 1.0
    for j in range(pool.clocks):
        left *= kernels.survival(run.slots + pool.blocks[j], ages[j]) if j != clock and pool.blocks[j] >= 0 else 1.0
    return left


def _following(block: Floats, age: float) -> float:
    """The next age at which a survival function is not smooth."""
    for k in range(int(block[ATOM_COUNT])):
        if block[BODY + ATOM_SIZE * k + ATOM_AGE] > age:
            return block[BODY + ATOM_SIZE * k + ATOM_AGE]
    first = max(block[LOW], _flat_until(block))
    return first if first > max(age, 0.0) else block[HIGH] if block[HIGH] > age else math.inf


def has_breaks(run: Run, pool: Pool) -> bool:
    found = False
    for j in range(pool.clocks):
        found = found or (pool.blocks[j] >= 0 and _following(run.slots + pool.blocks[j], 0.0) < math.inf)
    return found


def _cohort_ages(run: Run, pool: Pool, cohort: Floats, times: Floats, ages: Floats) -> None:
    """They stay between two breaks until a restart takes the cohort past one."""
    for j in range(pool.clocks):
        own = cohort + (COHORT_SIZE + 2 * j)
        ages[j] = max(times[j] - own[0], own[1], 0.0)
        if pool.blocks[j] >= 0:
            ages[j] = min(ages[j], math.nextafter(_following(run.slots + pool.blocks[j], own[1]), 0.0))


def _past(p: Problem, run: Run, pool: Pool, times: Floats, side: float, out: Floats) -> None:
    """The integrals over the cohorts and the leaves, when the clocks show these times."""
    ages = stack(Floats, MOST_KERNELS)
    fill(out, 0.0, pool.clocks + 1)
    negligible = NEGLIGIBLE
    for j in range(pool.clocks):
        negligible = NEGLIGIBLE**2 if pool.blocks[j] < 0 else negligible  # a profile may grow with age
    for k in range(pool.cohorts.count):
        cohort = row(pool.cohorts, k)
        _cohort_ages(run, pool, cohort, times, ages)
        _kernels(p, run, pool, ages, cohort[PEOPLE] * math.exp(cohort[EXPOSED] - pool.exposure), out)
    for k in range(pool.nodes.count - 1, -1, -1):
        leaf, most = row(pool.nodes, k), 0.0
        _add_atoms(p, run, pool, leaf, times, 1.0, side, out)
        _ages(pool, leaf, times, 1.0, ages)
        for power in range(POWERS):
            most += abs(leaf[INFLOW + power]) * (leaf[END] - leaf[BEGIN])
        most *= math.exp(leaf[EXPOSURE] - pool.exposure) * _others_left(run, pool, -1, ages)
        if most > negligible * p.rtol * run.point[pool.variable]:
            _add_span(p, run, pool, leaf, times, 0.0, 1.0, 0, out)


def now(p: Problem, run: Run, pool: Pool, kernel: int) -> float:
    times, out = stack(Floats, MOST_KERNELS), stack(Floats, MOST_KERNELS)
    for j in range(pool.clocks):
        times[j] = _own_time(p, pool, j, run.point)
    _past(p, run, pool, times, 1.0, out)
    return out[kernel]


def _trial_leaf(p: Problem, run: Run, pool: Pool, h: float, share: float) -> Floats:
    """The first `share` of the step being tried, in the room after the last leaf. A share of 0 is a step of Euler's."""
    leaf, values, t = row(pool.nodes, pool.nodes.count), stack(Floats, POWERS), run.point[p.size]
    leaf[BEGIN], leaf[END], leaf[EXPOSURE] = t, t + h, pool.exposure
    copy(leaf + INFLOW, pool.w, POWERS)
    for j in range(pool.clocks):
        own, variable = _own_times(leaf, j), pool.times[j]
        fill(own, 0.0, POWERS)
        if variable >= 0 and share:
            values[0] = 0.0
            copy(values + 1, run.newton.changes + STAGES * variable, STAGES)
            apply(view(Floats, TO_POWERS), POWERS, values, own)
        else:
            own[1] = h / (share if share else 1.0) * (run.slope[variable] if variable >= 0 else 1.0)
        own[0] = _own_time(p, pool, j, run.point)
    for power in range(1, POWERS if 0 < share < 1 else 0):
        for j in range(pool.clocks + 1):
            leaf[INFLOW + POWERS * j + power] *= share**power
    return leaf


def at_node(p: Problem, run: Run, pool: Pool, node: int, h: float) -> None:
    """With the node's point in `run.probe`, set `pool.past`, and in `pool.weights` the integrals over this step."""
    if not reserve(pool.nodes, 1):
        run.status = NO_MEMORY
        return
    times, seen, count, moved = stack(Floats, MOST_KERNELS), pool.seen + node * pool.clocks, pool.clocks + 1, False
    for j in range(pool.clocks):
        times[j] = _own_time(p, pool, j, run.probe)
        scale = min((run.slots + pool.blocks[j])[MEAN], times[j]) if pool.blocks[j] >= 0 else h
        moved = moved or not abs(times[j] - seen[j]) <= 1e-2 * p.rtol * scale
    past, own = pool.past + node * count, pool.weights + node * count
    if moved:
        copy(seen, times, pool.clocks)
        _past(p, run, pool, times, -1.0, past)
    leaf = _trial_leaf(p, run, pool, h, 1.0)
    copy(own, past, count)
    _add_atoms(p, run, pool, leaf, times, NODES[node], -1.0, own)
    _add_span(p, run, pool, leaf, times, 0.0, NODES[node], 0, own)
    for k in range(count):
        own[k] -= past[k]


def _of_either(older: Floats, younger: Floats, part: int, x: float) -> float:
    """One of two leaves' polynomials at the share `x` of both, with the inflow as at the older one's exposure."""
    cut = (older[END] - older[BEGIN]) / (younger[END] - older[BEGIN])
    if x < cut:
        return powers(older + (INFLOW + POWERS * part), x / cut)
    value = powers(younger + (INFLOW + POWERS * part), (x - cut) / (1 - cut))
    return value if part else value * math.exp(younger[EXPOSURE] - older[EXPOSURE])


def _joined(p: Problem, pool: Pool, older: Floats, younger: Floats) -> bool:
    """Let the older leaf stand for both, if it is not much the longer and one polynomial serves."""
    span, values = younger[END] - older[BEGIN], stack(Floats, POWERS)
    both, cut = stack(Floats, POWERS * MOST_KERNELS), (older[END] - older[BEGIN]) / span
    if not 0 < cut < 0.7:
        return False
    for part in range(pool.clocks + 1):
        fitted, first = both + POWERS * part, _of_either(older, younger, part, 0.0)
        values[0] = 0.0
        for node in range(STAGES):
            values[node + 1] = _of_either(older, younger, part, NODES[node]) - first
        apply(view(Floats, TO_POWERS), POWERS, values, fitted)
        fitted[0] = first
        for g in range(ORDER + 2):
            x = POINTS[g] if g <= ORDER else cut
            exact = _of_either(older, younger, part, x)
            allowed = JOINED * p.rtol * abs(values[STAGES] if part else exact) + 1e-15 * abs(exact)
            if not abs(powers(fitted, x) - exact) <= allowed:
                return False
    older[END] = younger[END]
    copy(older + INFLOW, both, POWERS * (pool.clocks + 1))
    return True


def add_step(p: Problem, run: Run, pool: Pool, end: float, share: float) -> bool:
    """Keep the step, and forget the leaves of which nobody is left. False means no memory."""
    nodes, times, ages = pool.nodes, stack(Floats, MOST_KERNELS), stack(Floats, MOST_KERNELS)
    if not reserve(nodes, 1):
        return False
    leaf = _trial_leaf(p, run, pool, end - run.point[p.size], share)
    append(nodes)
    for j in range(pool.clocks):
        times[j] = _own_times(leaf, j)[0]
    while nodes.count > 1 and _joined(p, pool, row(nodes, nodes.count - 2), row(nodes, nodes.count - 1)):
        nodes.count -= 1
    gone = 0
    while gone < nodes.count - 1:
        _ages(pool, row(nodes, gone + 1), times, 1.0, ages)  # the next leaf's, so that an atom is past too
        if _others_left(run, pool, -1, ages) * math.exp(row(nodes, gone)[EXPOSURE] - pool.exposure) > 0:
            break
        gone += 1
    nodes.count -= gone
    copy(nodes.data, row(nodes, gone), nodes.count * nodes.width if gone else 0)
    return True


def note_entry(p: Problem, run: Run, pool: Pool, cohort: Floats) -> None:
    for j in range(pool.clocks):
        cohort[COHORT_SIZE + 2 * j], cohort[COHORT_SIZE + 2 * j + 1] = _own_time(p, pool, j, run.point), -1.0


def _to_break(p: Problem, run: Run, pool: Pool, clock: int, point: Floats) -> float:
    """How far a clock's own time has to go until a cohort meets a break, in units within which it is there."""
    if pool.blocks[clock] < 0:
        return math.inf
    block, time, first = run.slots + pool.blocks[clock], _own_time(p, pool, clock, point), math.inf
    for k in range(pool.cohorts.count):
        own = row(pool.cohorts, k) + (COHORT_SIZE + 2 * clock)
        first = min(first, own[0] + _following(block, own[1]))
    return (first - time) / (CLOSE * max(time, block[MEAN]))


def next_break(p: Problem, run: Run, pool: Pool) -> float:
    """Somewhat short of when the next break comes at the present speeds, so that steps close in on it from below."""
    t, first = run.point[p.size], math.inf
    for j in range(pool.clocks):
        far = _to_break(p, run, pool, j, run.point)
        if far < math.inf:
            speed = run.slope[pool.times[j]] if pool.times[j] >= 0 else 1.0
            share = 1 - min(0.1, math.sqrt(far * CLOSE)) if pool.times[j] >= 0 else 1.0
            unit = CLOSE * max(_own_time(p, pool, j, run.point), (run.slots + pool.blocks[j])[MEAN])
            first = min(first, t + share * far * unit / speed) if speed > 0 else first
    return max(first, math.nextafter(t, math.inf))


def overshoots(p: Problem, run: Run, pool: Pool) -> bool:
    """Whether the step being tried takes a cohort past a break."""
    found = False
    for j in range(pool.clocks):
        variable = pool.times[j]
        if variable >= 0:
            run.other[variable] = run.point[variable] + run.newton.changes[STAGES * variable + STAGES - 1]
            found = found or _to_break(p, run, pool, j, run.other) < -1
    return found


def arrives(p: Problem, run: Run, pool: Pool) -> bool:
    """Whether a cohort is at a break at the point in `run.probe`."""
    for j in range(pool.clocks):
        pool.arrived = pool.arrived or _to_break(p, run, pool, j, run.probe) <= 1
    return pool.arrived


def due(p: Problem, run: Run, pool: Pool) -> bool:
    """Take cohorts past their breaks. Put in each outflow's place how many it releases, and forget who is gone."""
    times, ages, kept, found = stack(Floats, MOST_KERNELS), stack(Floats, MOST_KERNELS), 0, False
    for j in range(pool.clocks):
        times[j] = _own_time(p, pool, j, run.point)
    for k in range(pool.cohorts.count):
        cohort = row(pool.cohorts, k)
        people = cohort[PEOPLE] * math.exp(cohort[EXPOSED] - pool.exposure)
        for j in range(pool.clocks):  # of two that run out together, the first takes the people
            block, own = run.slots + max(pool.blocks[j], 0), cohort + (COHORT_SIZE + 2 * j)
            age = times[j] - own[0] + CLOSE * max(times[j], block[MEAN]) if pool.blocks[j] >= 0 else 0.0
            while pool.blocks[j] >= 0 and _following(block, own[1]) <= age:
                before, own[1] = kernels.survival(block, own[1]), _following(block, own[1])
                if block[ATOM_COUNT] and people > 0:
                    _cohort_ages(run, pool, cohort, times, ages)
                    share = (before - kernels.survival(block, own[1])) * _others_left(run, pool, j, ages)
                    run.probe[p.n + 2 * pool.flows[j]] += people * share
                    found = True
        _cohort_ages(run, pool, cohort, times, ages)
        if _others_left(run, pool, -1, ages) > 0:
            copy(row(pool.cohorts, kept), cohort, pool.cohorts.width)
            kept += 1
    pool.cohorts.count = kept
    return found
