"""Sparse complex linear systems, by Gaussian elimination in an order that `engine/sparsity.py` fixes beforehand.

There is no pivoting. The matrices are a shift less `h` times a Jacobian, so where a pivot is poor and Newton's method
fails, the shorter step that follows mends it. A matrix is its real parts and then its imaginary parts, as is a vector.
"""

from sojourn.jit import Floats, Ints, Struct, inline


class Pattern(Struct):
    """The entries of the factors, row by row in the order of elimination, and how to get the Jacobian's."""

    count: int
    order: Ints  # the variable of each row
    starts: Ints  # of the rows, and then the count
    diagonals: Ints
    columns: Ints  # the variable of each entry's column
    pivots: Ints  # and the row that eliminates it
    # Columns of one colour share no row, so one directional derivative gives them all.
    colours: int
    colour_of: Ints  # by variable
    colour_starts: Ints
    entries: Ints  # by colour: the row's variable, and the entry's place


def factorise(pattern: Pattern, re: Floats, n: int, work: Floats) -> None:
    """In place, with the reciprocals of the pivots on the diagonal. `work` has room for a vector."""
    im, columns = re + pattern.count, pattern.columns
    for row in range(n):
        first, diagonal, last = pattern.starts[row], pattern.diagonals[row], pattern.starts[row + 1]
        for k in range(first, last):
            work[columns[k]], work[n + columns[k]] = re[k], im[k]
        for k in range(first, diagonal):
            pivot, j = pattern.diagonals[pattern.pivots[k]], columns[k]
            a, b = work[j] * re[pivot] - work[n + j] * im[pivot], work[j] * im[pivot] + work[n + j] * re[pivot]
            re[k], im[k] = a, b
            for m in range(pivot + 1, pattern.starts[pattern.pivots[k] + 1] if a != 0 or b != 0 else 0):
                work[columns[m]] -= a * re[m] - b * im[m]
                work[n + columns[m]] -= a * im[m] + b * re[m]
        for k in range(diagonal, last):
            re[k], im[k] = work[columns[k]], work[n + columns[k]]
        size = abs(re[diagonal]) + abs(im[diagonal])
        a, b = re[diagonal] / size, im[diagonal] / size
        re[diagonal], im[diagonal] = a / ((a * a + b * b) * size), -b / ((a * a + b * b) * size)


def substitute(pattern: Pattern, re: Floats, n: int, x: Floats) -> None:
    """Solve in place, with a factorised matrix."""
    im, y = re + pattern.count, x + n
    for row in range(n):
        i = pattern.order[row]
        x[i], y[i] = _less_row(pattern, re, x, y, i, pattern.starts[row], pattern.diagonals[row])
    for row in range(n - 1, -1, -1):
        i, diagonal = pattern.order[row], pattern.diagonals[row]
        a, b = _less_row(pattern, re, x, y, i, diagonal + 1, pattern.starts[row + 1])
        x[i], y[i] = a * re[diagonal] - b * im[diagonal], a * im[diagonal] + b * re[diagonal]


@inline
def _less_row(pattern: Pattern, re: Floats, x: Floats, y: Floats, i: int, first: int, last: int) -> tuple[float, float]:
    a, b, im = x[i], y[i], re + pattern.count
    for k in range(first, last):
        j = pattern.columns[k]
        a -= re[k] * x[j] - im[k] * y[j]
        b -= re[k] * y[j] + im[k] * x[j]
    return a, b
