"""The one expression tree. Nodes are hash-consed, so equal expressions are the same object.

| op | args | data |
|---|---|---|
| `num` | | the float |
| `name` | | a parameter, variable, definition, function argument, `t` or `pi` |
| those of `operations.py` and `axes.py` | | |
| `during latch` | two | |
| `call` | the arguments of a defined function | (name, order of the derivative) |
| `dist` | the arguments of a distribution | (family, names of the arguments) |
| `hazard survival state_rate` | a `dist`, then the age or the share | |
| `series` | the time | a `Series` |
| `residual_rate` | a `dist`, then the time | a `Series` of incidence |
| `empirical` | | a `Series` whose values are observed durations; stands where a `dist` can |
| `rate cumulative new` | | the name of a flow |
| `lag` | an expression, then a time or a `dist`; once written out, then its value before 0 | |
| `weighted` | a compartment, then a formula in `AGE` | |
| `walk weekday noise` | see `paths.py` | |
| `links` | | two compartments |
| `peak peak_time final`, `value time_above` | one, two | |
| `r0 effective_r`, `endemic` | none, one | |

Nothing here recurses, so depth is no limit.
"""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

V = TypeVar("V")

COMPARISONS = frozenset({"lt", "le", "gt", "ge", "eq", "ne"})
LOGIC = COMPARISONS | {"and", "or", "not"}
DISTRIBUTIONS = frozenset({"dist", "empirical"})
SUMMARIES = frozenset({"peak", "peak_time", "final", "value", "time_above"})
INSTANTS = frozenset({"peak_time"})  # the summaries that are points in time


@dataclass(frozen=True)
class Series:
    """A column of a user's file, copied into the model."""

    file: str
    column: str
    times: tuple[float, ...]
    values: tuple[float, ...]
    steps: bool = False
    hold: bool = False


class Expr:
    """A node. `Expr(op, args, data)` builds it as written; the operators and `make` also tidy it."""

    __slots__ = ("__weakref__", "args", "data", "op")
    op: str
    args: tuple[Expr, ...]
    data: Any

    def __new__(cls, op: str, args: Sequence[Expr] = (), data: Hashable = None) -> Expr:
        key = (op, tuple(args), data)
        with _LOCK:
            node = _NODES.get(key)
            if node is None:
                node = _NODES[key] = object.__new__(cls)
                node.op, node.args, node.data = key
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        return Expr, (self.op, self.args, self.data)

    def __repr__(self) -> str:
        if self.op in ("num", "name"):
            return str(self.data)
        parts = ([] if self.data is None else [repr(self.data)]) + [repr(arg) for arg in self.args]
        return f"{self.op}({', '.join(parts)})"

    def __add__(self, other: Expr | float) -> Expr:
        return make("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return make("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return make("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return make("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return make("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return make("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return make("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return make("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return make("pow", self, other)

    def __neg__(self) -> Expr:
        return make("neg", self)


_NODES: weakref.WeakValueDictionary[tuple[str, tuple[Expr, ...], Hashable], Expr] = weakref.WeakValueDictionary()
_LOCK = threading.Lock()


def num(value: float) -> Expr:
    return Expr("num", (), float(value) + 0.0)  # adding zero turns -0.0 into 0.0, which it equals as a key


def name(text: str) -> Expr:
    return Expr("name", (), text)


ZERO, ONE, INF, TIME, PI = num(0), num(1), num(math.inf), name("t"), name("pi")
AGE = Expr("age")  # the time since a member entered its compartment


def make(op: str, *operands: Expr | float, data: Hashable = None) -> Expr:
    """Build a node, dropping zeros and ones. Only whole numbers are folded, so that formulas stay exact."""
    args = tuple(arg if isinstance(arg, Expr) else num(arg) for arg in operands)
    return _tidied(op, args) or Expr(op, args, data)


def _tidied(op: str, args: tuple[Expr, ...]) -> Expr | None:
    if op == "neg":
        (a,) = args
        return num(-a.data) if a.op == "num" else a.args[0] if a.op == "neg" else None
    if op in ("gather", "least") and args[0].op == "num":
        return args[0]
    if op in ("sum", "contract") and args[-1] is ZERO:
        return ZERO
    if op == "if":
        test, yes, no = args
        return (yes if test.data else no) if test.op == "num" else yes if yes is no else None
    if op == "pick" and (args[0] is Expr("floor", (ZERO,)) or len({*args[1:]}) == 1):
        return args[1]
    if op == "dot":
        pairs = [(a, b) for a, b in zip(args[::2], args[1::2], strict=True) if a is not ZERO and b is not ZERO]
        if len(pairs) < 2:
            return total(a * b for a, b in pairs)
        return Expr("dot", [factor for pair in pairs for factor in pair])
    if op not in ("add", "sub", "mul", "div", "pow"):
        return None
    a, b = args
    whole = all(x.op == "num" and x.data.is_integer() and abs(x.data) < 2**26 for x in args)
    if op == "add":
        if a is ZERO or b is ZERO:
            return b if a is ZERO else a
        return num(a.data + b.data) if whole else a - b.args[0] if b.op == "neg" else None
    if op == "sub":
        if a is ZERO or b is ZERO:
            return -b if a is ZERO else a
        return num(a.data - b.data) if whole else a + b.args[0] if b.op == "neg" else None
    if op == "mul":
        for x, y in ((a, b), (b, a)):
            if x.op == "num" and x.data in (0, 1, -1):
                return ZERO if x is ZERO else y if x is ONE else -y
        return num(a.data * b.data) if whole else None
    if op == "div":
        return a if b is ONE or (a is ZERO and b is not ZERO) else None
    return ONE if b is ZERO else a if b is ONE else None


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def walk(*roots: Expr, skip: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Each distinct node once, children before parents. A node that `skip` picks is left out, with its children."""
    seen: set[Expr] = set()
    parents: list[Expr] = []
    stack = [iter(roots)]
    while stack:
        for node in stack[-1]:
            if node not in seen and not (skip and skip(node)):
                seen.add(node)
                if node.args:
                    parents.append(node)
                    stack.append(iter(node.args))
                    break
                yield node
        else:
            stack.pop()
            if parents:
                yield parents.pop()


def fold(root: Expr, visit: Callable[[Expr, list[V]], V], memo: dict[Expr, V] | None = None) -> V:
    """Reduce a tree from its leaves: `visit` gets a node and its children's results. Calls may share `memo`."""
    done = {} if memo is None else memo
    if root in done:
        return done[root]
    for node in walk(root, skip=done.__contains__):
        done[node] = visit(node, [done[arg] for arg in node.args])
    return done[root]


def rebuild(node: Expr, args: Sequence[Expr]) -> Expr:
    """The same operation on other arguments."""
    return make(node.op, *args, data=node.data) if args else node


def substitute(root: Expr, values: Mapping[str, Expr], memo: dict[Expr, Expr] | None = None) -> Expr:
    """Replace names, all at once."""
    return fold(
        root, lambda node, args: values.get(node.data, node) if node.op == "name" else rebuild(node, args), memo
    )


def names_in(*roots: Expr) -> set[str]:
    return {node.data for node in walk(*roots) if node.op == "name"}


def ops_in(*roots: Expr) -> set[str]:
    return {node.op for node in walk(*roots)}


def readers(roots: Sequence[Expr], names: Collection[str]) -> dict[Expr, int]:
    """For each node, which of the names it reads, as bits in their order."""
    bits = {key: 1 << k for k, key in enumerate(names)}
    masks: dict[Expr, int] = {}
    for node in walk(*roots):
        mask = bits.get(node.data, 0) if node.op == "name" else 0
        for arg in node.args:
            mask |= masks[arg]
        masks[node] = mask
    return masks
