"""From expressions to instructions, for one float or for vector lanes alike."""

import math
from collections.abc import Callable

from sojourn.engine import special
from sojourn.engine.elementary import QUICK, Elementary
from sojourn.jit import Floats, Ints, LaneArray, Lanes, lanes
from sojourn.jit.ir import Builder, Value
from sojourn.jit.translate import translate
from sojourn.model.expr import Expr, fold, walk

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_ORDER = {"lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge", "eq": "oeq", "ne": "une"}
_INTRINSICS = {op: op for op in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh", "floor", "pow")}
_INTRINSICS["abs"] = "fabs"
PLAIN_POWERS = (-2, -1, -0.5, 0.5, 1.5, 2, 3, 4)  # these need only products, roots and quotients
_OVER_LISTS = ("dot", "pick")  # these load only what they need
SHORTEST_LOOP = 8  # terms of a `dot`


def dot(table: Floats, places: Ints, x: Floats, count: int) -> float:
    a = b = 0.0
    for i in range(0, count - 1, 2):
        a += table[places[i]] * x[i]
        b += table[places[i + 1]] * x[i + 1]
    return a + b + (table[places[count - 1]] * x[count - 1] if count % 2 else 0.0)


def lane_dot(table: LaneArray, places: Ints, x: LaneArray, count: int) -> Lanes:
    """The same sums in the same order."""
    a = b = lanes(0.0)
    for i in range(0, count - 1, 2):
        a += table[places[i]] * x[i]
        b += table[places[i + 1]] * x[i + 1]
    return a + b + (table[places[count - 1]] * x[count - 1] if count % 2 else lanes(0.0))


def picked(array: Floats, places: Ints, constants: Floats, count: int, index: float) -> float:
    """An item is in the array at its place, or among the constants if that is negative."""
    k = int(min(index, count - 1.0)) if index > 0 else 0
    return array[places[k]] if places[k] >= 0 else constants[k]


def quickened(root: Expr, moves: Callable[[Expr], bool], memo: dict[Expr, Expr]) -> Expr:
    """Elementary functions of what moves, as arithmetic. Constants keep the C library's, so that `10^2 == 100`."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args or not moves(node):
            return node
        plain = node.op == "pow" and args[1].op == "num" and args[1].data in PLAIN_POWERS
        return Expr(node.op if plain else QUICK.get(node.op, node.op), args, node.data)

    return fold(root, visit, memo)


class Emitter:
    """Writes the instructions for expressions into a function, each shared part once.

    `place` says where a name, or another leaf, is stored: an array and an index. `block` gives the prepared block of a
    distribution; by default it is prepared on the stack. No instruction has a side effect, so `if` may compute both
    branches.
    """

    def __init__(
        self,
        builder: Builder,
        place: Callable[[Expr], tuple[Value, int] | None],
        kind: type = float,
        block: Callable[[Expr], Value] | None = None,
    ) -> None:
        self.b, self.place, self.kind = builder, place, kind
        self.block = block or self._stack_block
        self.known: dict[Expr, Value] = {}
        self._blocks: dict[Expr, Value] = {}
        self._vectors: dict[tuple[Expr, ...], Value] = {}

    def __call__(self, root: Expr) -> Value:
        if root in self.known:
            return self.known[root]

        def settled(node: Expr) -> bool:
            return node in self.known or node.op in special.DISTRIBUTIONS or node.op in _OVER_LISTS or not node.args

        for node in walk(root, skip=settled):
            self.known[node] = self._instruction(node)
        if root not in self.known:
            self.known[root] = {"dot": self._dot, "pick": self._pick}.get(root.op, self._leaf)(root)
        return self.known[root]

    def test(self, node: Expr) -> Value:
        return self.b.binary("fcmp une", self(node), self.number(0))

    def number(self, x: float) -> Value:
        return self.b.number(x, self.kind)

    def _leaf(self, node: Expr) -> Value:
        if node.op == "num":
            return self.number(node.data)
        if found := self.place(node):
            return self.b.get(*found)
        if (node.op, node.data) == ("name", "pi"):
            return self.number(math.pi)
        raise KeyError(f"no place for {node}")

    def _truth(self, test: Value) -> Value:
        return self.b.select(test, self.number(1), self.number(0))

    def _instruction(self, node: Expr) -> Value:
        b, op = self.b, node.op
        if op in special.OPERATIONS:
            return special.emit(self, node)
        if op in ("and", "or"):
            return self._truth(b.binary(op, *map(self.test, node.args)))
        if op == "not":
            return self._truth(b.negation(self.test(node.args[0])))
        args = [self(arg) for arg in node.args]
        x, y = args[0], args[-1]
        match op:
            case "quick pow":
                return Elementary(b, self.kind).pow(x, y, node.args[1].op == "num" and node.args[1].data % 1 > 0)
            case "quick exp" | "quick log" | "quick sin" | "quick cos":
                value: Value = getattr(Elementary(b, self.kind), op.removeprefix("quick "))(x)
                return value
            case "neg":
                return b.emit(self.kind, f"fneg {b.typed(x)}")
            case "if":
                return b.select(self.test(node.args[0]), args[1], y)
            case "min" | "max":
                # NaN in either argument comes through.
                first = b.binary("fcmp " + ("ole" if op == "min" else "oge"), x, y)
                return b.select(b.binary("or", first, b.binary("fcmp uno", x, x)), x, y)
            case "mod":
                return b.binary("fsub", x, b.binary("fmul", y, b.intrinsic("floor", b.binary("fdiv", x, y))))
            case "pow" if node.args[1].op == "num" and node.args[1].data in PLAIN_POWERS:
                return self._power(x, node.args[1].data)
        if op in _ORDER:
            return self._truth(b.binary("fcmp " + _ORDER[op], x, y))
        return b.binary(_ARITHMETIC[op], x, y) if op in _ARITHMETIC else b.intrinsic(_INTRINSICS[op], *args)

    def _power(self, x: Value, exponent: float) -> Value:
        if exponent < 0:
            return self.b.binary("fdiv", self.number(1), self._power(x, -exponent))
        if exponent > 1:
            return self.b.binary("fmul", self._power(x, exponent - 1), x)
        return x if exponent == 1 else self.b.intrinsic("sqrt", x)

    def _dot(self, node: Expr) -> Value:
        b, factors, rest = self.b, node.args[::2], node.args[1::2]
        places = [self.place(factor) if factor.op == "name" else None for factor in factors]
        arrays = {place and place[0] for place in places}
        array = arrays.pop()
        if len(rest) < SHORTEST_LOOP or arrays or array is None:
            result = self.number(0)
            for factor, other in zip(factors, rest, strict=True):
                result = b.binary("fadd", result, b.binary("fmul", self(factor), self(other)))
            return result
        if rest not in self._vectors:
            vector = b.stack(array.kind, len(rest))
            for k, item in enumerate(rest):
                b.put(vector, k, self(item))
            self._vectors[rest] = vector
        indices = b.module.table([place[1] for place in places if place])
        kernel = translate(b.module, dot if self.kind is float else lane_dot)
        return b.call(self.kind, kernel, [array, indices, self._vectors[rest], b.number(len(rest), int)])

    def _pick(self, node: Expr) -> Value:
        b, index, items = self.b, self(node.args[0]), node.args[1:]
        places = {x: None if x.args else self.place(x) for x in items if x.op != "num"}
        arrays = {place and place[0] for place in places.values()}
        if self.kind is not float or None in arrays or len(arrays) > 1:
            result = self(items[0])
            for k, item in enumerate(items[1:], 1):
                result = b.select(b.binary("fcmp oge", index, self.number(k)), self(item), result)
            return result
        constants = b.module.table([x.data if x.op == "num" else 0.0 for x in items])
        indices = b.module.table([place[1] if (place := places.get(x)) else -1 for x in items])
        arguments = [next(iter(arrays), None) or constants, indices, constants, b.number(len(items), int), index]
        return b.call(float, translate(b.module, picked), arguments)

    def _stack_block(self, node: Expr) -> Value:
        if node not in self._blocks:
            self._blocks[node] = self.b.stack(Floats, special.block_size(node))
            special.prepare(self, node, self._blocks[node])
        return self._blocks[node]
