"""LLVM IR as text: typed values, and the instructions that kernels and models share."""

import struct
import typing
from collections.abc import Sequence
from typing import Any, NamedTuple

from sojourn.jit import bounds
from sojourn.jit.values import Floats, Ints, LaneArray, Lanes, Mask

ITEMS: dict[Any, Any] = {Floats: float, Ints: int, LaneArray: Lanes}

# Type-based alias classes: a store to an array then leaves a struct's fields in registers.
_ALIASES = {"field": 1, float: 2, Lanes: 2, int: 3}
_ROLLED = '!90 = distinct !{!90, !{!"llvm.loop.unroll.disable"}}'
_METADATA = ['!0 = !{!"kernels"}'] + [
    line for k in (1, 2, 3) for line in (f'!1{k} = !{{!"class {k}", !0}}', f"!{k} = !{{!1{k}, !1{k}, i64 0}}")
]


class Value(NamedTuple):
    kind: Any
    text: str


class Loop(NamedTuple):
    counter: Value
    place: str
    label: str


def literal(x: float) -> str:
    return "0x" + struct.pack(">d", x).hex()


class Module:
    """Collects definitions and what they declare. `width` is the number of lanes.

    With `long_loops`, LLVM vectorises loops too. That only costs time where they have a few turns.
    """

    def __init__(self, width: int = 1, *, long_loops: bool = False) -> None:
        self.width, self.long_loops = width, long_loops
        self.parts: dict[str, str] = {}

    def spell(self, kind: Any) -> str:
        if typing.get_origin(kind) is tuple:
            return "{" + ", ".join(map(self.spell, typing.get_args(kind))) + "}"
        plain = {float: "double", int: "i64", bool: "i1", None: "void", type(None): "void"}
        return plain.get(kind) or {Lanes: f"<{self.width} x double>", Mask: f"<{self.width} x i1>"}.get(kind, "ptr")

    def table(self, items: Sequence[float]) -> Value:
        """A constant array."""
        whole = all(isinstance(item, int) for item in items)
        cells = ", ".join(f"i64 {item}" if whole else f"double {literal(item)}" for item in items)
        body = f"[{len(items)} x {'i64' if whole else 'double'}] [{cells}]"
        if body not in self.parts:
            self.parts[body] = f"@table.{len(self.parts)} = private unnamed_addr constant {body}"
        return Value(Ints if whole else Floats, self.parts[body].partition(" ")[0])

    def text(self) -> str:
        stack = "alignstack=64" if self.width > 1 else ""  # or a spilled vector straddles two cache lines
        wide = f'attributes #0 = {{ nounwind {stack} "prefer-vector-width"="512" "min-legal-vector-width"="512" }}'
        return "\n".join([*self.parts.values(), wide, *_METADATA, _ROLLED])


class Builder:
    """Writes one function."""

    def __init__(self, module: Module, symbol: str, arguments: Sequence[Any], result: Any, flags: str = "") -> None:
        self.module, self.symbol, self.result, self.flags = module, symbol, result, flags
        self.arguments = [Value(kind, f"%a{k}") for k, kind in enumerate(arguments)]
        self.entry: list[str] = []
        self.lines: list[str] = []
        self.count = 0

    def finish(self) -> None:
        """Add the function to its module. `flags` may hold `internal`, `alwaysinline`, and `noalias` for arrays."""
        linkage = "internal " if "internal" in self.flags else ""
        inlining = "alwaysinline " if "alwaysinline" in self.flags else ""
        result = self.module.spell(self.result)
        arguments = self.listed(self.arguments).replace("ptr ", "ptr noalias " if "noalias" in self.flags else "ptr ")
        head = f'define {linkage}{result} @"{self.symbol}"({arguments}) {inlining}#0 {{'
        last = "ret void" if result == "void" else "unreachable"
        self.module.parts[self.symbol] = "\n".join([head, *self.entry, *self.lines, last, "}"])

    def typed(self, value: Value) -> str:
        return f"{self.module.spell(value.kind)} {value.text}"

    def listed(self, values: Sequence[Value]) -> str:
        return ", ".join(map(self.typed, values))

    def fresh(self) -> str:
        self.count += 1
        return f"v{self.count}"

    def emit(self, kind: Any, instruction: str) -> Value:
        result = "%" + self.fresh()
        self.lines.append(f"{result} = {instruction}")
        return Value(kind, result)

    def leave(self, instruction: str, then: str | None = None) -> None:
        """End the block with a branch or a return, and go on in block `then`, or in one that nothing reaches."""
        self.lines += [instruction, f"{then or self.fresh()}:"]

    def begin_loop(self) -> Loop:
        """What is written until `end_loop` runs at least once, with the counter going up from 0."""
        place, label = self.slot(int), self.fresh()
        self.store(self.number(0, int), place)
        self.leave(f"br label %{label}", label)
        return Loop(self.load(int, place), place, label)

    def end_loop(self, loop: Loop, count: int, *, rolled: bool = False) -> None:
        """A loop that is `rolled` may be vectorised, but is never unrolled."""
        following, after = self.binary("add nuw nsw", loop.counter, self.number(1, int)), self.fresh()
        self.store(following, loop.place)
        again = self.binary("icmp ult", following, self.number(count, int))
        self.leave(f"br i1 {again.text}, label %{loop.label}, label %{after}" + ", !llvm.loop !90" * rolled, after)

    def slot(self, kind: Any, count: int = 1) -> str:
        place = "%" + self.fresh()
        self.entry.append(f"{place} = alloca {self.module.spell(kind)}, i64 {count}")
        return place

    def number(self, x: float, kind: Any = float) -> Value:
        if kind is Lanes:
            return Value(Lanes, f"splat (double {literal(x)})")
        return Value(kind, literal(x) if kind is float else str((int(x) + 2**63) % 2**64 - 2**63))

    def convert(self, value: Value, kind: Any) -> Value:
        """Widen along bool, int, float, Lanes."""
        if value.kind == kind:
            return value
        if (value.kind, kind) == (bool, int):
            return self.emit(int, f"zext i1 {value.text} to i64")
        if value.kind in (bool, int) and kind in (float, Lanes):
            return self.convert(self.emit(float, f"sitofp {self.typed(self.convert(value, int))} to double"), kind)
        if (value.kind, kind) == (float, Lanes):
            vector = self.module.spell(Lanes)
            first = self.typed(self.emit(Lanes, f"insertelement {vector} poison, {self.typed(value)}, i64 0"))
            return self.emit(
                Lanes, f"shufflevector {first}, {vector} poison, <{self.module.width} x i32> zeroinitializer"
            )
        raise TypeError(f"{value.kind} where {kind} is needed")

    def common(self, *values: Value) -> list[Value]:
        kinds = [value.kind for value in values]
        kind = next((kind for kind in (Lanes, float, int) if kind in kinds), kinds[0])
        return [self.convert(value, kind) for value in values]

    def binary(self, instruction: str, a: Value, b: Value) -> Value:
        compares = instruction[1:4] == "cmp"
        kind = (Mask if a.kind is Lanes else bool) if compares else a.kind
        return self.emit(kind, f"{instruction} {self.typed(a)}, {b.text}")

    def select(self, test: Value, yes: Value, no: Value) -> Value:
        return self.emit(yes.kind, f"select {self.listed([test, yes, no])}")

    def negation(self, test: Value) -> Value:
        return self.binary("xor", test, Value(test.kind, "splat (i1 true)" if test.kind is Mask else "true"))

    def call(self, result: Any, callee: str, arguments: Sequence[Value]) -> Value:
        instruction = f"call {self.module.spell(result)} {callee}({self.listed(arguments)})"
        if self.module.spell(result) != "void":
            return self.emit(result, instruction)
        self.lines.append(instruction)
        return Value(None, "")

    def external(self, result: Any, symbol: str, *arguments: Value) -> Value:
        """Call a function of the C library, of LLVM, or of a library that was loaded before."""
        kinds = ", ".join(self.module.spell(argument.kind) for argument in arguments)
        self.module.parts.setdefault(symbol, f'declare {self.module.spell(result)} @"{symbol}"({kinds})')
        return self.call(result, f'@"{symbol}"', arguments)

    def intrinsic(self, operation: str, *arguments: Value) -> Value:
        kind = arguments[0].kind
        return self.external(kind, f"llvm.{operation}.{f'v{self.module.width}' * (kind is Lanes)}f64", *arguments)

    def offset(self, array: Value, index: Value | int) -> Value:
        index = self.number(index, int) if isinstance(index, int) else self.convert(index, int)
        item = self.module.spell(ITEMS[array.kind])
        return self.emit(array.kind, f"getelementptr inbounds {item}, ptr {array.text}, i64 {index.text}")

    def load(self, kind: Any, place: str, alias: Any = None) -> Value:
        place = self.resolved(place, self.words(kind)) if alias else place
        return self.emit(kind, f"load {self.module.spell(kind)}, ptr {place}{_access(alias)}")

    def store(self, value: Value, place: str, alias: Any = None) -> None:
        place = self.resolved(place, self.words(value.kind)) if alias else place
        self.lines.append(f"store {self.typed(value)}, ptr {place}{_access(alias)}")

    def words(self, kind: Any) -> int:
        return self.module.width if kind is Lanes else 1

    def in_bytes(self, words: Value | int) -> Value:
        return self.number(8 * words, int) if isinstance(words, int) else self.binary("mul", words, self.number(8, int))

    def resolved(self, place: str, words: Value | int) -> str:
        """The address of that many words, after the check of their bounds if there is one."""
        if not bounds.ENABLED:
            return place
        where = f'@"name of {self.symbol}"'
        self.module.parts[bounds.RESOLVE] = bounds.RESOLVE_IR
        self.module.parts[where] = f'{where} = private constant [{len(self.symbol) + 1} x i8] c"{self.symbol}\\00"'
        arguments = [Value(Floats, place), self.in_bytes(words), Value(Floats, where)]
        return self.call(Floats, f"@{bounds.RESOLVE}", arguments).text

    def bounded(self, array: Value, words: Value | int) -> Value:
        if not bounds.ENABLED:
            return array
        address = Value(array.kind, self.resolved(array.text, words))
        return self.external(array.kind, bounds.BOUNDED, address, self.in_bytes(words))

    def stack(self, kind: Any, count: int) -> Value:
        """An array that lasts until the function returns."""
        return self.bounded(Value(kind, self.slot(ITEMS[kind], count)), count * self.words(ITEMS[kind]))

    def get(self, array: Value, index: Value | int) -> Value:
        return self.load(ITEMS[array.kind], self.offset(array, index).text, ITEMS[array.kind])

    def put(self, array: Value, index: Value | int, value: Value) -> None:
        self.store(self.convert(value, ITEMS[array.kind]), self.offset(array, index).text, ITEMS[array.kind])


def _access(alias: Any) -> str:
    return f", align 8, !tbaa !{_ALIASES[alias]}" if alias else ""
