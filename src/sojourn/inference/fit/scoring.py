"""The compiled log density of observations, with its derivatives in the cells of a table and in the parameters."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.functions import compile_function, library_of
from sojourn.engine.solver import Array
from sojourn.jit import Floats, Ints, LaneArray, Library, Struct, address, lane_count, stack, view
from sojourn.jit.ir import Module
from sojourn.jit.library import vector_width
from sojourn.model.calculus import derivative
from sojourn.model.expr import make, name
from sojourn.model.families import FAMILIES

VALUE, SCORE, ROOT, TERMS = 0, 1, 3, 5  # what a family's function writes: SCORE and ROOT have one for each argument


class Group(Struct):
    """Observations of one family. Each has the row and the two columns that hold its arguments."""

    density: Callable[[LaneArray, LaneArray], None]
    with_scores: Callable[[LaneArray, LaneArray], None]
    count: int
    cells: Ints


class Sums(Struct):
    """A table by run, row, layer and column. The layers after the first are derivatives. Results are added to."""

    runs: int
    rows: int
    layers: int
    columns: int
    table: Floats
    seen: Floats
    stride: int  # from one run's observations to the next's
    value: Floats  # by run
    seeds: Floats  # like the table, or null: the derivative in each cell
    gradient: Floats  # by run and further layer
    roots: Floats  # by run, observation, argument and further layer. Its Gram matrix is Fisher's information


def add_group(group: Group, sums: Sums) -> None:
    width, inputs = lane_count(), sums.layers - 1
    given, terms = stack(LaneArray, 3), stack(LaneArray, TERMS)
    x, found = view(Floats, given), view(Floats, terms)
    scored, row_size = inputs > 0 or address(sums.seeds) != 0, sums.layers * sums.columns
    for run in range(sums.runs):
        start = run * sums.rows * row_size
        for first in range(0, group.count, width):
            for lane in range(width):
                k = min(first + lane, group.count - 1)
                row = sums.table + (start + group.cells[3 * k] * row_size)
                x[lane], x[width + lane] = sums.seen[run * sums.stride + k], row[group.cells[3 * k + 1]]
                x[2 * width + lane] = row[group.cells[3 * k + 2]]
            if scored:
                group.with_scores(given, terms)
            else:
                group.density(given, terms)
            for lane in range(min(width, group.count - first)):
                k = first + lane
                sums.value[run] += found[VALUE * width + lane]
                for argument in range(2 if scored else 0):
                    cell = start + group.cells[3 * k] * row_size + group.cells[3 * k + 1 + argument]
                    score, root = found[(SCORE + argument) * width + lane], found[(ROOT + argument) * width + lane]
                    if address(sums.seeds):
                        sums.seeds[cell] += score
                    for j in range(inputs):
                        change = sums.table[cell + (1 + j) * sums.columns]
                        sums.gradient[run * inputs + j] += score * change if change else 0.0
                        sums.roots[((run * group.count + k) * 2 + argument) * inputs + j] = root * change


@functools.cache
def library() -> Library:
    return Library([add_group], Module(_width()))


@functools.cache
def kernel() -> Callable[[Group, Sums], None]:
    return library().function(add_group)


def _width() -> int:
    return 2 * vector_width()  # two registers hide the latency of each


@functools.cache
def _functions(family: str) -> tuple[Library, Library]:
    """With the first of the TERMS, and with all."""
    entry, (y, a, b) = FAMILIES[family], map(name, "yab")
    assert entry.log_density and entry.observable
    value = entry.log_density(y, a, b)
    roots = (make("sqrt", x) for x in entry.observable.information(a, b))
    terms = [value, derivative(value, "a"), derivative(value, "b"), *roots]
    return library_of(terms[:1], "yab", _width()), library_of(terms, "yab", _width())


def group_of(family: str, cells: NDArray[np.int64]) -> Group:
    density, with_scores = (library.address("function") for library in _functions(family))
    return Group(density=density, with_scores=with_scores, count=len(cells), cells=np.ascontiguousarray(cells))


def log_density(family: str, seen: Any, a: Any, b: Any) -> Array:
    """Element by element. It is not finite where the arguments are invalid."""
    rows = np.stack(np.broadcast_arrays(seen, a, b), axis=-1).astype(float)
    return _of_rows(family)(rows)[..., 0]


@functools.cache
def _of_rows(family: str) -> Callable[[Array], Array]:
    formula = FAMILIES[family].log_density
    assert formula
    return compile_function([formula(*map(name, "yab"))], "yab")
