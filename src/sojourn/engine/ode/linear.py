"""Complex linear systems by Gaussian elimination with partial pivoting. Zeros cost next to nothing.

A matrix is n·n real parts, n·n imaginary parts and n pivots; a vector is n real parts and n imaginary parts.
"""

from sojourn.engine.jit import Floats, inline


@inline
def _swap(x: Floats, i: int, j: int) -> None:
    x[i], x[j] = x[j], x[i]


def factorise(re: Floats, n: int) -> None:
    """In place, with the reciprocals of the pivots on the diagonal."""
    im, pivots = re + n * n, re + 2 * n * n
    for k in range(n):
        best, largest = k, 0.0
        for i in range(k, n):
            size = abs(re[i * n + k]) + abs(im[i * n + k])
            if size > largest:
                best, largest = i, size
        pivots[k] = best
        for j in range(n if best != k else 0):
            _swap(re, k * n + j, best * n + j)
            _swap(im, k * n + j, best * n + j)
        a, b = re[k * n + k] / largest, im[k * n + k] / largest
        scale = (a * a + b * b) * largest
        a, b = a / scale, -b / scale
        re[k * n + k], im[k * n + k] = a, b
        for i in range(k + 1, n):
            c, d = re[i * n + k], im[i * n + k]
            if c != 0 or d != 0:
                c, d = c * a - d * b, c * b + d * a
                re[i * n + k], im[i * n + k] = c, d
                for j in range(k + 1, n):
                    re[i * n + j] -= c * re[k * n + j] - d * im[k * n + j]
                    im[i * n + j] -= c * im[k * n + j] + d * re[k * n + j]


def substitute(re: Floats, n: int, x: Floats) -> None:
    """Solve in place, with a factorised matrix."""
    im, pivots, y = re + n * n, re + 2 * n * n, x + n
    for k in range(n):
        _swap(x, k, int(pivots[k]))
        _swap(y, k, int(pivots[k]))
    for i in range(n):
        x[i], y[i] = _less_row(re + i * n, im + i * n, x, y, i, 0, i)
    for i in range(n - 1, -1, -1):
        a, b = _less_row(re + i * n, im + i * n, x, y, i, i + 1, n)
        x[i], y[i] = a * re[i * n + i] - b * im[i * n + i], a * im[i * n + i] + b * re[i * n + i]


@inline
def _less_row(re: Floats, im: Floats, x: Floats, y: Floats, i: int, first: int, last: int) -> tuple[float, float]:
    a, b = x[i], y[i]
    for j in range(first, last):
        a -= re[j] * x[j] - im[j] * y[j]
        b -= re[j] * y[j] + im[j] * x[j]
    return a, b
