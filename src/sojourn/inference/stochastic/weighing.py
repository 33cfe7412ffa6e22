"""The kernels of the bootstrap particle filter (Gordon, Salmond and Smith, IEE Proc. F 140, 1993)."""

import functools
import math
from collections.abc import Callable
from typing import Any

from sojourn.engine.jump.random import Random, reseed, uniform
from sojourn.engine.swarm import Mover
from sojourn.jit import Floats, Ints, LaneArray, Library, Struct, lane_count, lanes, stack, view, where
from sojourn.jit.ir import Module
from sojourn.jit.library import vector_width


class Density(Struct):
    function: Callable[[LaneArray, LaneArray], None]


class Sieve(Struct):
    """The data, and what the filter makes of them. An observation has a density, a value and two columns."""

    mark_count: int
    rows: Ints  # for each mark: its row, or -1 if an interval only starts there
    first_seen: Ints  # for each row
    densities: Ints
    seen: Floats
    cells: Ints

    weights: Floats  # first their logarithms
    ancestors: Ints
    origins: Ints  # the ancestors at the start
    random: Random
    conditional: Floats
    ess: Floats
    failed_row: int

    kept: int  # particles in the record
    column_count: int
    before: Floats  # row by column by particle
    after: Floats


def weigh(f: Sieve, m: Mover, row: int, first: int, last: int) -> None:
    given, found = stack(LaneArray, 3), stack(LaneArray, 1)
    for k in range(first, last, lane_count()):
        weight = lanes(0.0)
        for j in range(f.first_seen[row], f.first_seen[row + 1]):
            given[0] = lanes(f.seen[j])
            given[1] = view(LaneArray, m.table + (f.cells[2 * j] * m.stride + k))[0]
            given[2] = view(LaneArray, m.table + (f.cells[2 * j + 1] * m.stride + k))[0]
            view(Density, f.densities + j).function(given, found)
            weight += found[0]
        # A density has no value where the data are impossible, as with more successes than trials.
        view(LaneArray, f.weights + k)[0] = where(weight < math.inf, weight, -math.inf)


def advance(f: Sieve, m: Mover, mark: int, first: int, last: int) -> None:
    m.move(view(Ints, m), first, last, mark)
    if f.rows[mark] >= 0 and not m.failed:
        weigh(f, m, f.rows[mark], first, last)


def resample(f: Sieve, m: Mover, row: int) -> None:
    count, weights, top = m.particles, f.weights, -math.inf
    for k in range(count):
        top = max(top, weights[k])
    for j in range(f.kept):
        _record(f, m, f.before, row, j, j * count // f.kept)
    if top == -math.inf:
        f.failed_row, f.conditional[row], f.ess[row] = row, top, 0.0
        return
    whole = squares = 0.0
    for k in range(count):
        weight = math.exp(weights[k] - top)
        whole, squares = whole + weight, squares + weight * weight
        weights[k] = whole
    f.conditional[row], f.ess[row] = top + math.log(whole / count), whole * whole / squares
    reseed(f.random, m.key, -1 - row)
    offset, k = uniform(f.random), 0
    for j in range(f.kept):
        while weights[k] < min((j + offset) / f.kept, 1.0) * whole:
            k += 1
        _record(f, m, f.after, row, j, k)
    _choose(f, count, offset)
    m.reorder(view(Ints, m), f.ancestors)


def _choose(f: Sieve, count: int, offset: float) -> None:
    """Systematic resampling (Kitagawa, J. Comput. Graph. Stat. 5, 1996), from the running sums of the weights.

    A particle that is chosen stays in its place, and its copies take those of the others, so one set of them is enough.
    """
    weights, ancestors, whole, before = f.weights, f.ancestors, f.weights[count - 1], 0
    for k in range(count):
        reached = min(int(weights[k] / whole * count + offset), count)
        weights[k], before = reached - before, reached
    parent = 0
    for k in range(count):
        ancestors[k] = k
        if weights[k] == 0:
            while weights[parent] < 2:
                parent += 1
            weights[parent] -= 1
            ancestors[k], f.origins[k] = parent, f.origins[parent]


def _record(f: Sieve, m: Mover, out: Floats, row: int, place: int, particle: int) -> None:
    for column in range(f.column_count):
        out[(row * f.column_count + column) * f.kept + place] = m.table[column * m.stride + particle]


def begin(f: Sieve, m: Mover) -> None:
    f.failed_row = -1
    for k in range(m.particles):
        f.origins[k] = k


def whole_filter(f: Sieve, m: Mover) -> None:
    begin(f, m)
    for mark in range(f.mark_count):
        advance(f, m, mark, 0, m.particles)
        if f.rows[mark] >= 0 and not m.failed:
            resample(f, m, f.rows[mark])
        if m.failed or f.failed_row >= 0:
            return


@functools.cache
def kernels() -> dict[Callable[..., None], Callable[..., Any]]:
    entries: list[Callable[..., None]] = [begin, advance, resample, whole_filter]
    library = Library(entries, Module(2 * vector_width()))  # the lanes of `scoring`
    return {kernel: library.function(kernel) for kernel in entries}
