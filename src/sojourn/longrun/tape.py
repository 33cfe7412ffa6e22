"""Expressions as a list of steps, to be run in any arithmetic.

The long-run verbs evaluate small expressions a few thousand times, which takes less time than compiling them would.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.longrun import clocks
from sojourn.model.calculus import OF_DURATIONS
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import Expr, num, walk
from sojourn.model.operations import OPERATIONS

Array = NDArray[np.float64]
Arithmetic = Callable[[Expr], Any]
"""Gives the value of a leaf, and the function of any other node."""

ALMOST_ZERO = 1e-290
TINY = 1e-300  # keeps a divisor above 0
FEW = 1e-100  # people who are as good as none, though a switch on their presence is on
ROUNDING = 4e-16  # relative


def floats(node: Expr) -> Any:
    """A function may raise where compiled code gives infinity or NaN."""
    if not node.args:
        return math.pi if node.op == "name" else float(node.data) if node.op in ("num", "ratio") else ()
    if node.op in OPERATIONS:
        return OPERATIONS[node.op].value
    if node.op == "dist":
        return lambda *x: x
    if node.op in ("clock", "clock_slope") and isinstance(node.data[0], Expr):
        from sojourn.longrun.profiles import mean_at_rest  # which runs tapes itself

        return lambda *x: mean_at_rest(node.data, *x)
    if node.op == "clock":
        return lambda *x: clocks.rate_at_rest(node.data, *x)
    if node.op == "clock_slope":
        return lambda *x: clocks.slope_at_rest(node.data, *x)
    if node.op in OF_DURATIONS:
        order = [node.data] if node.data else []
        return lambda given, x: clocks.of_duration(node.op, clocks.form_of(node.args[0]), given, x, *order)
    return lambda *x: evaluate(Expr(node.op, [num(value) for value in x], node.data), {})


def arrays(node: Expr) -> Any:
    if node.op in OPERATIONS:
        return OPERATIONS[node.op].of_arrays
    one = floats(node)
    if not node.args or node.op == "dist":
        return np.float64(one) if isinstance(one, float) else one
    if node.op in OF_DURATIONS:
        each = np.vectorize(lambda x, *given: one(given, x), otypes=[float])
        return lambda given, x: each(x, *given)
    return np.vectorize(one, otypes=[float])


class Tape:
    """The values of `roots`, from those of `inputs`."""

    def __init__(self, roots: Sequence[Expr], inputs: Sequence[str]) -> None:
        given = {key: k for k, key in enumerate(inputs)}
        nodes = list(walk(*roots))
        place = {node: given[node.data] for node in nodes if node.op == "name" and node.data in given}
        self._leaves = [node for node in nodes if not node.args and node not in place]
        self._inner = [node for node in nodes if node.args]
        if missing := [node.data for node in self._leaves if node.op == "name" and node.data != "pi"]:
            raise KeyError(missing[0])
        place |= {node: k for k, node in enumerate([*self._leaves, *self._inner], len(inputs))}
        self._reads = [[place[arg] for arg in node.args] for node in self._inner]
        self._results = [place[root] for root in roots]
        self._programs: dict[Arithmetic, tuple[list[Any], list[tuple[Any, Any, int]]]] = {}

    def run(self, values: Sequence[Any], arithmetic: Arithmetic) -> list[Any]:
        if arithmetic not in self._programs:
            steps = [
                (arithmetic(node), *reads) if len(reads) == 2 else (arithmetic(node), reads, -1)
                for node, reads in zip(self._inner, self._reads, strict=True)
            ]
            self._programs[arithmetic] = [arithmetic(leaf) for leaf in self._leaves], steps  # type: ignore[assignment]
        constants, program = self._programs[arithmetic]
        held = [*values, *constants]
        push = held.append
        for function, a, b in program:
            push(function(held[a], held[b]) if b >= 0 else function(*[held[k] for k in a]))
        return [held[k] for k in self._results]

    def __call__(self, values: Sequence[float] | Array) -> Array:
        """At one point. Like compiled code, it gives infinities and NaN, and never raises."""
        point = np.asarray(values, float)
        try:
            return np.array(self.run(point.tolist(), floats), float)
        except (ArithmeticError, ValueError):
            with np.errstate(all="ignore"):
                return np.array(self.run(list(point), arrays), float)

    def rows(self, values: Array) -> Array:
        """At each row."""
        if len(values) == 1:
            return self(values[0])[None]
        out = np.empty((len(self._results), len(values)))
        with np.errstate(all="ignore"):
            for k, column in enumerate(self.run(list(np.ascontiguousarray(values.T)), arrays)):
                out[k] = column
        return out.T

    def from_above(self, values: Array, count: int) -> Array:
        """Like `rows`, but what has no value where one of the first `count` inputs is 0 is taken just above 0."""
        out = self.rows(values)
        if np.isnan(out).any():
            moved = values.copy()
            moved[:, :count][moved[:, :count] == 0] = ALMOST_ZERO
            out = np.where(np.isnan(out), self.rows(moved), out)
        return out


def value_of(root: Expr, values: dict[str, float] | None = None) -> float:
    given = values or {}
    return float(Tape([root], [*given])([*given.values()])[0])


def solve_each(matrices: Array, sides: Array) -> Array:
    """A stack of linear systems, each with a matrix of right sides. A singular one gives NaN."""
    with np.errstate(all="ignore"):
        try:
            return np.asarray(np.linalg.solve(matrices, sides), float)
        except np.linalg.LinAlgError:
            good = np.abs(np.linalg.slogdet(matrices)[0]) == 1
            out = np.full(sides.shape, np.nan)
            out[good] = np.linalg.solve(matrices[good], sides[good])
            return out


def root_between(
    function: Callable[[float], float], a: float, b: float, fa: float, fb: float, tolerance: float = ROUNDING
) -> float:
    """Where a function changes sign, to rounding: the Illinois method, with halvings if that is slow."""
    a, b, width = float(a), float(b), abs(b - a)
    for step in range(200):
        if fa == 0 or fb == 0 or abs(b - a) <= tolerance * max(abs(a), abs(b), 1e-3 * width):
            break
        x = b - fb * (b - a) / (fb - fa)
        if (step > 10 and step % 3 == 0) or not min(a, b) < x < max(a, b):
            x = (a + b) / 2
        if math.isnan(fx := function(x)):
            return x
        a, fa = (b, fb) if (fx > 0) != (fb > 0) else (a, fa / 2)
        b, fb = x, fx
    return a if fa == 0 else b
