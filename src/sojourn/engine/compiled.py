"""The machine code of a System: its layout in memory, and the functions that the solver calls."""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import cached_property

from sojourn.engine import special
from sojourn.engine.codegen import PLAIN_POWERS, Emitter
from sojourn.engine.elementary import QUICK
from sojourn.engine.jit import Floats, LaneArray, Lanes, Library
from sojourn.engine.jit.ir import Builder, Module, Value
from sojourn.engine.system import Assignments, Fault, System
from sojourn.model.calculus import directional
from sojourn.model.expr import Expr, fold, make, name, num, walk

FUNCTIONS = (
    "start",
    "settle",
    "jump",
    "release",
    "check",
    "derivative",
    "tangent",
    "watch",
    "record",
    "output",
    "summary",
)
LARGEST_OPTIMISED = 6000  # instructions; beyond this, optimising takes longer than it is likely to save
LARGEST_IN_LANES = 1500  # slots and instructions; beyond this the lanes no longer fit in the processor's cache


class Compiled:
    def __init__(self, system: System) -> None:
        self.system = system
        points = (*system.variables, *system.algebraic, "t", *(f"@d {key}" for key in system.variables))
        self._points = {key: k for k, key in enumerate(points)}
        self._moving: dict[Expr, bool] = {}
        self._hoisted: dict[Expr, Expr] = {}
        self._quickened: dict[Expr, Expr] = {}

        self._derivative = self._hoist((*system.derivatives, *system.loads))
        # A watch must round exactly as the mode or the fault that it stands for, or an event could pass unseen.
        self._watch = self._hoist((watch.value for watch in system.watches), regroup=False)
        memo: dict[Expr, Expr] = {}
        direction = {key: name(f"@d {key}") for key in system.variables}
        self._tangent = self._hoist(directional(x, direction, memo) for x in self._derivative[: len(system.variables)])
        self._modes = (*system.modes, *((slot.data, value) for value, slot in self._hoisted.items()))

        assigned = (*system.constants, *self._modes, *system.fired, *system.records)
        self.slots = {key: k for k, key in enumerate(dict.fromkeys([*system.inputs, *(key for key, _ in assigned)]))}
        self.slot_count = len(self.slots)
        self.blocks: dict[Expr, int] = {}
        for key in special.blocks_in(*self._expressions()):
            self.blocks[key] = self.slot_count
            self.slot_count += special.block_size(key)
        invalid = tuple(special.fault(key) for key in self.blocks)
        self._start_faults = (*invalid, *system.start_faults)
        self.faults = (*self._start_faults, *system.pulse_faults, *system.faults)
        self.library = self._scalar_library()

    def _expressions(self) -> Iterable[Expr]:
        for field in dataclasses.fields(self.system):
            part = getattr(self.system, field.name)
            for item in part if isinstance(part, tuple) else [part]:
                members = (
                    item if isinstance(item, tuple) else vars(item).values() if hasattr(item, "__dict__") else [item]
                )
                yield from (member for member in members if isinstance(member, Expr))

    def _moves(self, root: Expr) -> bool:
        return fold(
            root, lambda node, args: any(args) or (node.op == "name" and node.data in self._points), self._moving
        )

    def _hoist(self, roots: Iterable[Expr], regroup: bool = True) -> list[Expr]:
        """Move what stays put during a step into slots."""

        def kept(node: Expr) -> Expr:
            if not node.args or node.op in special.DISTRIBUTIONS or self._moves(node):
                return node
            return self._hoisted.setdefault(node, name(f"@hoisted {len(self._hoisted)}"))

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if not self._moves(node):
                return node
            if regroup and node.op == "div" and args[0].op == "mul" and not self._moves(args[1]):
                # `beta * I / N` needs no division in the step. A bare `S / N` keeps it, to be exactly 1 at S = N.
                for factor, other in (args[0].args, args[0].args[::-1]):
                    if not self._moves(factor):
                        return kept(factor / args[1]) * other
            return Expr(node.op, [kept(arg) for arg in args], node.data)

        memo: dict[Expr, Expr] = {}
        return [kept(fold(root, visit, memo)) for root in roots]

    def _quick(self, root: Expr) -> Expr:
        """Elementary functions of what moves, as arithmetic. Constants keep the C library's, so that `10^2 == 100`."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if not args or not self._moves(node):
                return node
            plain = node.op == "pow" and args[1].op == "num" and args[1].data in PLAIN_POWERS
            return Expr(node.op if plain else QUICK.get(node.op, node.op), args, node.data)

        return fold(root, visit, self._quickened)

    def _write(
        self, module: Module, symbol: str, outputs: Sequence[Expr], assignments: Assignments = (), kind: type = float
    ) -> int:
        array = Floats if kind is float else LaneArray
        b = Builder(module, symbol, [array] * 3, None)
        point, slots, out = b.arguments
        prepared: set[Expr] = set()

        def place(node: Expr) -> tuple[Value, int] | None:
            if node.data in self._points:
                return point, self._points[node.data]
            return (slots, self.slots[node.data]) if node.data in self.slots else None

        def block(node: Expr) -> Value:
            pointer = b.offset(slots, self.blocks[node])
            if symbol == "start" and node not in prepared:
                prepared.add(node)
                special.prepare(emit, node, pointer)
            return pointer

        if symbol in ("settle", "check", "derivative", "watch"):
            outputs, assignments = [*map(self._quick, outputs)], tuple((key, self._quick(x)) for key, x in assignments)
        emit: Emitter = Emitter(b, place, kind, block)
        for node in walk(*outputs, *(value for _, value in assignments)):
            if node.op == "old":
                emit(node)
        for key, value in assignments:
            emit.known[name(key)] = emit(value)
            b.put(slots, self.slots[key], emit(value))
        for k, value in enumerate(outputs):
            b.put(out, k, emit(value))
        b.finish()
        return len(b.lines)

    def _first(self, faults: Sequence[Fault], offset: int) -> Expr:
        index = num(-1)
        for k in reversed(range(len(faults))):
            index = make("if", faults[k].condition, offset + k, index)
        return index

    def _scalar_library(self) -> Library:
        system, module = self.system, Module()
        early = len(self._start_faults)
        jumped = (*system.jumped, self._first(system.pulse_faults, early), *system.pulse_loads)
        size = self._write(module, "start", (*system.initial, self._first(self._start_faults, 0)), system.constants)
        size += self._write(module, "settle", (system.next_stop, system.pulse_due), self._modes)
        size += self._write(module, "jump", jumped, system.fired)
        size += self._write(module, "release", system.released)
        size += self._write(module, "check", [self._first(system.faults, early + len(system.pulse_faults))])
        size += self._write(module, "record", (), system.records)
        parts = (self._derivative, self._tangent, self._watch, system.columns, system.summaries)
        for symbol, outputs in zip(("derivative", "tangent", "watch", "output", "summary"), parts, strict=True):
            size += self._write(module, symbol, outputs)
        return Library(module=module, optimise=size < LARGEST_OPTIMISED)

    @cached_property
    def fits_lanes(self) -> bool:
        nodes = list(walk(*self._derivative, *self._watch))
        plain = not self.system.clocks and not any(node.op in special.OPERATIONS for node in nodes)
        return plain and len(nodes) + self.slot_count < LARGEST_IN_LANES

    def lane_library(self, width: int) -> Library:
        """`derivative` and `watch` for that many lanes."""
        module = Module(width)
        self._write(module, "derivative", self._derivative, kind=Lanes)
        self._write(module, "watch", self._watch, kind=Lanes)
        return Library(module=module)
