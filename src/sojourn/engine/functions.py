"""Expressions as compiled functions of an array."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.engine.codegen import Emitter, quickened
from sojourn.engine.compiled import LARGEST_OPTIMISED
from sojourn.jit import Floats, LaneArray, Lanes, Library
from sojourn.jit.ir import Builder, Module, Value
from sojourn.model.expr import Expr


def apply_rows(function: Callable[[Floats, Floats], None], x: Floats, out: Floats, rows: int, m: int, n: int) -> None:
    for row in range(rows):
        function(x + row * m, out + row * n)


@functools.cache
def _apply_rows() -> Callable[..., None]:
    return Library([apply_rows]).function(apply_rows)


def library_of(expressions: Sequence[Expr], inputs: Sequence[str], lanes: int | None = None) -> Library:
    """For kernels to call: its `function` takes an array with the inputs and one for the results, perhaps in lanes."""
    module, kind = Module(lanes or 1), Lanes if lanes else float
    memo: dict[Expr, Expr] = {}
    places, array = {key: k for k, key in enumerate(inputs)}, Floats if kind is float else LaneArray
    b = Builder(module, "function", [array, array], None)

    def place(node: Expr) -> tuple[Value, int] | None:
        return (b.arguments[0], places[node.data]) if node.op == "name" and node.data in places else None

    emit = Emitter(b, place, kind)
    for k, expression in enumerate(expressions):
        b.put(b.arguments[1], k, emit(quickened(expression, lambda _: True, memo) if lanes else expression))
    b.finish()
    return Library(module=module, optimise=len(b.lines) < LARGEST_OPTIMISED)


def compile_function(expressions: Sequence[Expr], inputs: Sequence[str]) -> Callable[[ArrayLike], NDArray[np.float64]]:
    """A function from the values of `inputs`, along the last axis, to those of the expressions.

    Definitions must be written out. Other axes are rows, which cost nanoseconds each.
    """
    return by_rows(library_of(expressions, inputs), len(inputs), len(expressions))


def by_rows(library: Library, m: int, n: int) -> Callable[[ArrayLike], NDArray[np.float64]]:
    """The `function` of a library, which takes `m` values and gives `n`."""
    address, apply = library.address("function"), _apply_rows()

    def function(values: ArrayLike, _keep: Library = library) -> NDArray[np.float64]:
        x = np.ascontiguousarray(values, float)
        if x.shape[-1] != m:
            raise ValueError(f"the function takes {m} values, not {x.shape[-1]}")
        out = np.empty((*x.shape[:-1], n))
        apply(address, x, out, out.size // max(n, 1), m, n)
        return out

    return function
