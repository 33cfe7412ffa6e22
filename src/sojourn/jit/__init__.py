"""Kernels: plain functions in a small typed subset of Python, compiled to machine code and cached on disk.

numba does this job in general, but importing it takes longer than a whole `solve`, and it has no vector type.

    def norm(x: Floats, n: int) -> float:
        square = 0.0
        for i in range(n):
            square += x[i] ** 2
        return math.sqrt(square)

    Library([norm]).function(norm)(array, len(array))      # releases the GIL

The subset:
- Every argument and result is annotated: `float`, `int` (64 bits, wrapping), `bool`, `Floats`, `Ints`, a `Struct`, a
  `Callable[[...], ...]` of these, `None`, or a `tuple[...]` as a result. `Lanes`, `Mask` and `LaneArray` are vectors.
- A variable keeps the type of its first assignment. An `int` is widened to a `float` where one is needed.
- `if`, `while`, `for … in range(…)`, `break`, `continue`, `return`, tuple assignment, conditional expressions, and
  positional calls to other kernels, which need no decorator and may recurse. `for … in unrolled(…)` makes its
  variable a constant, and an `if` on constants leaves no code.
- Arithmetic is IEEE and never raises. `//` and `%` round down, as in Python; `>>` shifts zeros in.
- `abs`, `min`, `max`, `int`, `float`, `len` of a constant tuple, most of `math`, and the functions of `values.py`.
- Module-level numbers and tuples are constants; a flat tuple can be indexed at run time or passed as an array.
- Arrays are bare pointers; `array + k` starts `k` items on. `arena.py` gives memory; `bounds.py` checks its use.
"""

from sojourn.jit.library import Library
from sojourn.jit.values import (
    Floats,
    Ints,
    LaneArray,
    Lanes,
    Mask,
    Struct,
    address,
    any_lane,
    bits,
    duplicate,
    fma,
    from_bits,
    inline,
    lane_count,
    lanes,
    load_fresh,
    prefetch,
    reallocate,
    release,
    rough_power,
    stack,
    unrolled,
    view,
    where,
    words_of,
)

__all__ = [
    "Floats",
    "Ints",
    "LaneArray",
    "Lanes",
    "Library",
    "Mask",
    "Struct",
    "address",
    "any_lane",
    "bits",
    "duplicate",
    "fma",
    "from_bits",
    "inline",
    "lane_count",
    "lanes",
    "load_fresh",
    "prefetch",
    "reallocate",
    "release",
    "rough_power",
    "stack",
    "unrolled",
    "view",
    "where",
    "words_of",
]
