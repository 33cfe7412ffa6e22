"""Sums over strata as products of a matrix and vectors, in vector lanes and with the matrix's zeros skipped.

`contract(matrix, vectors)` is the sum along its axis. Its matrix is a `compressed` node, which holds the entries by
rows without the zeros (the CSR format). That is done as a run starts, so a table may change and nothing is compiled.
"""

from collections.abc import Callable

from sojourn.engine.layout import padded
from sojourn.jit import Floats, Ints, LaneArray, fma, inline, lane_count, lanes, unrolled, view
from sojourn.model.axes import Axis, Shapes, size_of, split_sum
from sojourn.model.expr import ONE, Expr, make

AT_ONCE = 4  # vectors of sums, which hide each other's latency
DENSE = 0.25  # the share of entries from which a single vector is better served by a plain matrix
STORED = "stored"  # the stratum of the axis along which a compressed matrix lies


def as_product(term: Expr, axis: Axis, shapes: Shapes, follows_state: Callable[[Expr], bool], width: int) -> Expr:
    """The sum of a term along an axis, as a `contract` if the factors that follow the state allow it."""
    outside, matrix, vectors = split_sum(term, axis, shapes, follows_state)
    if matrix is ONE:
        return outside * make("sum", vectors, data=axis)
    rows = tuple(other for other in shapes.of(matrix) if other != axis)
    room = 2 + size_of(rows) + 2 * padded(size_of(rows), width) * axis.size
    stored = Expr("compressed", (matrix,), (Axis(0, 0, room, STORED), rows, axis, len(shapes.of(vectors)) == 1))
    return outside * Expr("contract", (stored, vectors), (axis, rows))


def compress(dense: Floats, rows: int, columns: int, single: bool, out: Floats) -> None:
    """`out[0]` says whether a plain matrix follows, by columns, or the rows' starts and then (column, entry) pairs.

    Starts and columns are stored as integers, since converting them would cost more than the products.
    """
    count = 0
    for k in range(rows * columns):
        count += dense[k] != 0
    out[0] = single and count > DENSE * rows * columns
    if out[0]:
        height = (rows + lane_count() - 1) // lane_count() * lane_count()
        for j in range(columns):
            for i in range(height):
                out[1 + j * height + i] = dense[i * columns + j] if i < rows else 0.0
        return
    starts, entries, count = view(Ints, out + 1), out + (rows + 2), 0
    for i in range(rows):
        starts[i] = count
        for j in range(columns):
            if dense[i * columns + j] != 0:
                view(Ints, entries)[2 * count], entries[2 * count + 1] = j, dense[i * columns + j]
                count += 1
    starts[rows] = count


@inline
def _combine(entries: Floats, count: int, sparse: bool, x: LaneArray, length: int, out: LaneArray) -> None:
    """The sum of the rows of `x`, each `length` vectors long, with the weights in `entries`."""
    for first in range(0, length - AT_ONCE + 1, AT_ONCE):
        a = b = c = d = lanes(0.0)
        for k in range(count):
            row = x + ((view(Ints, entries)[2 * k] if sparse else k) * length + first)
            weight = lanes(entries[2 * k + 1] if sparse else entries[k])
            a, b, c, d = fma(weight, row[0], a), fma(weight, row[1], b), fma(weight, row[2], c), fma(weight, row[3], d)
        out[first], out[first + 1], out[first + 2], out[first + 3] = a, b, c, d
    done = length - length % AT_ONCE
    if done < length:
        a = b = c = lanes(0.0)
        for k in range(count):
            row = x + ((view(Ints, entries)[2 * k] if sparse else k) * length + done)
            weight = lanes(entries[2 * k + 1] if sparse else entries[k])
            a = fma(weight, row[0], a)
            b = fma(weight, row[1], b) if done + 1 < length else b
            c = fma(weight, row[2], c) if done + 2 < length else c
        for j in unrolled(AT_ONCE - 1):
            if done + j < length:
                out[done + j] = a if j == 0 else b if j == 1 else c


@inline
def times_vectors(matrix: Floats, rows: int, x: Floats, length: int, out: Floats) -> None:
    """Each row of `x` and of `out` is `length` whole vectors."""
    for i in range(rows):
        first, last = view(Ints, matrix)[1 + i], view(Ints, matrix)[2 + i]
        entries = matrix + (rows + 2 + 2 * first)
        _combine(entries, last - first, True, view(LaneArray, x), length, view(LaneArray, out) + i * length)


@inline
def times_vector(matrix: Floats, rows: int, columns: int, x: Floats, out: Floats) -> None:
    """`out` has room for whole vectors."""
    if matrix[0]:
        length = (rows + lane_count() - 1) // lane_count()
        _combine(x, columns, False, view(LaneArray, matrix + 1), length, view(LaneArray, out))
        return
    entries = matrix + (rows + 2)
    for i in range(rows):
        result = 0.0
        for k in range(view(Ints, matrix)[1 + i], view(Ints, matrix)[2 + i]):
            result = fma(entries[2 * k + 1], x[view(Ints, entries)[2 * k]], result)
        out[i] = result
