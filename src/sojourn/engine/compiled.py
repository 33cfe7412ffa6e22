"""The machine code of an OdeSystem: its layout in memory, and the functions that the solver calls."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import special
from sojourn.engine.codegen import Emitter, quickened
from sojourn.engine.hoisting import Hoister
from sojourn.engine.layout import Region, located, padded, regions_of
from sojourn.engine.loops import Loops, View
from sojourn.jit import Floats, LaneArray, Lanes, Library
from sojourn.jit.ir import Builder, Module, Value
from sojourn.jit.library import vector_width
from sojourn.model.axes import Axes, Shapes
from sojourn.model.blocks import spread
from sojourn.model.calculus import directional
from sojourn.model.expr import INF, ZERO, Expr, make, name, num, walk
from sojourn.system.ode.hybrid import Assignments, Clock, Crossing, Fault, OdeSystem, Watch

Output = tuple[Expr, Region]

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
    "weigh",
    "arrive",
    "depart",
)
LARGEST_OPTIMISED = 6000  # instructions; beyond this, optimising takes longer than it is likely to save
LARGEST_IN_LANES = 12_000  # slots and instructions; beyond this the lanes no longer fit in the processor's cache
LARGEST_WITH_LOOPS = 60_000  # instructions: loops repay far more
_CHECKED = ("settle", "check", "derivative", "watch", "arrive")  # these must round alike, or an event may pass unseen


class Compiled:
    """`variables`, `watches`, `columns` and `slots` give the regions of each. With arrays, the `n` numbers of the state
    and the `watch_count` watched values end in zeros that fill a whole vector."""

    def __init__(self, system: OdeSystem) -> None:
        self.system, self.arrays = system, any(system.shapes.values())
        self.width = vector_width() if self.arrays else 1
        self._axes = dict(system.axes)
        self.shapes = shapes = Shapes(self._axes)

        self.variables, end = regions_of(self._axes.get(key, ()) for key in system.variables)
        self.n = padded(end, self.width)
        self._points = dict(zip(system.variables, self.variables, strict=True))
        self._points |= {key: Region(self.n + k, ()) for k, key in enumerate((*system.algebraic, "t"))}
        watched: list[Axes] = []
        for watch in system.watches:
            watched.append(watched[watch.kind] if watch.kind >= 0 else shapes.of(watch.value))
        self.watches, end = regions_of(watched)
        self.watch_count = padded(end, self.width)
        shown = [*map(shapes.of, system.columns[: len(system.columns) // (1 + system.directions)])]
        self.columns, self.column_count = regions_of(shown * (1 + system.directions))
        self.vector = self._vector(shown)
        after = self._points["t"].start + 1
        self._points |= {f"@d {key}": x._replace(start=after + x.start) for key, x in self.vector.items()}
        self._axes |= {f"@d {key}": x.axes for key, x in self.vector.items() if self.arrays}

        self.hoister = Hoister(self._points.keys(), self._axes, shapes, self.width)
        self._quickened: dict[Expr, Expr] = {}
        self._derivative = self.hoister.hoisted((*system.derivatives, *system.loads))
        self._watch = self.hoister.hoisted((watch.value for watch in system.watches), regroup=False)
        self._tangent = self.hoister.hoisted(self._tangent_of(self._derivative))
        self._check = self.hoister.hoisted((x.condition for x in system.faults), regroup=False, always=False)
        self._output = self.hoister.hoisted(system.columns, regroup=False, always=False)
        adjoint = system.adjoint.functions if system.adjoint else {}
        self._adjoint = {symbol: self._hoisted(symbol, parts) for symbol, parts in adjoint.items()}
        self._modes = (*system.modes, *self.hoister.assignments)

        own = dict.fromkeys([*system.inputs, *(key for key, _ in system.assigned)])
        keys = [*own, *(key for key, _ in self.hoister.assignments)]
        regions, self.slot_count = regions_of(self._axes.get(key, ()) for key in keys)
        self.slots = dict(zip(keys, regions, strict=True))
        self.modes_end = sum(region.size for region in regions[: len(own)])
        self.blocks: dict[Expr, int] = {}
        for key in special.blocks_in(*_expressions_in(system)):
            self.blocks[key] = self.slot_count
            self.slot_count += special.block_size(key)
        self._scratch = self.slot_count  # each function has the slots from here on for itself
        self._start_faults = (*map(special.fault, self.blocks), *system.start_faults)
        self._faults = (*self._start_faults, *system.pulse_faults, *system.faults)
        self._fault_regions, _ = regions_of(shapes.of(fault.condition) for fault in self._faults)
        self._lane_libraries: dict[int, Library] = {}
        self.library = self._scalar_library()
        self._tangents = {frozenset[Expr](): self.library}

    def _vector(self, columns: Sequence[Axes]) -> dict[str, Region]:
        """The parts of the vector that follows a point: a direction, or what `Adjoint` says."""
        system = self.system
        found = dict(self._of_variables(system.variables))
        if system.adjoint:
            parts: dict[str, Axes] = dict.fromkeys(("t", *system.adjoint.inputs), ())
            parts |= {**system.adjoint.coefficients, **{f"@column {k}": axes for k, axes in enumerate(columns)}}
            found |= zip(parts, regions_of(parts.values(), self.n)[0], strict=True)
        return found

    def _hoisted(self, symbol: str, parts: Assignments) -> list[Output]:
        values = [value for _, value in parts]
        values = self.hoister.hoisted(values) if symbol == "derivative_adjoint" else values
        return [(value, self.vector[key]) for (key, _), value in zip(parts, values, strict=True)]

    def _of_variables(self, values: Iterable[Any]) -> list[tuple[Any, Region]]:
        return [*zip(values, self.variables, strict=False)]

    def _state(self, values: Sequence[Expr]) -> list[Output]:
        """One for each variable, then the zeros, then the rest."""
        count, end = len(self.variables), self.variables[-1].span.stop
        filling = _in_a_row([ZERO] * (self.n - end), end)
        return [*self._of_variables(values), *filling, *_in_a_row(values[count:], self.n)]

    def _watched(self) -> list[Output]:
        return [*zip(self._watch, self.watches, strict=True)]

    def _tangent_of(self, derivatives: Sequence[Expr], held: Iterable[Expr] = ()) -> list[Expr]:
        memo, direction = dict.fromkeys(held, ZERO), {key: name(f"@d {key}") for key in self.system.variables}
        return [directional(x, direction, memo) for x in derivatives[: len(self.variables)]]

    def tangent_without(self, held: frozenset[Expr]) -> Library:
        """A `tangent` in which these nodes count as constants. It may need more slots."""
        if held not in self._tangents:
            module = Module(self.width, long_loops=True)
            self._write(
                module, "tangent", self._state(self.hoister.reused(self._tangent_of(self.system.derivatives, held)))
            )
            self._tangents[held] = Library(module=module)
        return self._tangents[held]

    def by_element(self, values: Sequence[int], regions: Sequence[Region], count: int, rest: int) -> NDArray[np.int64]:
        """A value for each region as one for each of `count` elements."""
        repeated = np.repeat(np.array(values, np.int64), [region.size for region in regions])
        return np.append(repeated, np.full(count - len(repeated), rest, np.int64))

    def defaults(self, inputs: Mapping[str, Any]) -> NDArray[np.float64]:
        """The first slots."""
        if not self.arrays:
            return np.array([*inputs.values()], float)
        return np.concatenate([np.zeros(0), *(spread(value, self.slots[key].axes) for key, value in inputs.items())])

    def fault(self, number: int) -> tuple[Fault, Axes, int]:
        """With the axes of its condition, and the element for which it holds."""
        k, element = located(self._fault_regions, number)
        return self._faults[k], self._fault_regions[k].axes, element

    def _write(
        self, module: Module, symbol: str, outputs: Sequence[Output], assignments: Assignments = (), kind: type = float
    ) -> int:
        b = Builder(module, symbol, [Floats if kind is float else LaneArray] * 3, None, "noalias" * self.arrays)
        point, slots, out = b.arguments
        prepared, free = set[Expr](), self._scratch

        def stored(node: Expr) -> View:
            array, regions = (point, self._points) if node.data in self._points else (slots, self.slots)
            return View.of(array, regions[node.data])

        def place(node: Expr) -> tuple[Value, int] | None:
            return stored(node)[:2] if node.data in self._points or node.data in self.slots else None

        def block(node: Expr) -> Value:
            pointer = b.offset(slots, self.blocks[node])
            if symbol == "start" and node not in prepared:
                prepared.add(node)
                special.prepare(emit, node, pointer)
            return pointer

        def scratch(size: int) -> tuple[Value, int]:
            nonlocal free
            start = padded(free, self.width)
            free = start + size
            self.slot_count = max(self.slot_count, free)
            return slots, start

        def finished(value: Expr) -> Expr:
            value = self.hoister.with_products(value)
            return quickened(value, self.hoister.moves, self._quickened) if symbol in _CHECKED else value

        outputs = [(finished(value), region) for value, region in outputs]
        assignments = tuple((key, finished(value)) for key, value in assignments)
        emit: Emitter = Emitter(b, place, kind, block)
        loops = Loops(emit, self.shapes, stored, scratch)
        for node in walk(*(value for value, _ in outputs), *(value for _, value in assignments)):
            if node.op == "old":
                loops.keep(node)
        for key, value in assignments:
            loops.write([(value, slots, self.slots[key])])
            if not self.slots[key].axes:
                emit.known[name(key)] = emit(value)
        loops.write([(value, out, region) for value, region in outputs])
        b.finish()
        return len(b.lines)

    def _first(self, conditions: Sequence[Expr], first: int) -> Expr:
        """The number of the first of these faults that holds, or -1."""
        index = num(-1)
        for condition, region in reversed([*zip(conditions, self._fault_regions[first:], strict=False)]):
            number = num(region.start)
            if region.axes:
                number = make("least", make("if", condition, Expr("position", (), region.axes) + region.start, INF))
                condition = make("lt", number, INF)
            index = make("if", condition, number, index)
        return index

    def _scalar_library(self) -> Library:
        system, module = self.system, Module(self.width, long_loops=self.arrays)
        early, conditions = len(self._start_faults), [fault.condition for fault in self._faults]
        jumped = (
            *system.jumped,
            self._first(conditions[early : early + len(system.pulse_faults)], early),
            *system.pulse_loads,
        )
        initial = (*system.initial, self._first(conditions[:early], 0))
        written: dict[str, tuple[Sequence[Output], Assignments]] = {
            "start": (self._state(initial), system.constants),
            "settle": (_in_a_row((system.next_stop, system.pulse_due)), self._modes),
            "jump": (self._state(jumped) if system.jumped else [], system.fired),
            "release": (_in_a_row(system.released), ()),
            "check": (_in_a_row([self._first(self._check, early + len(system.pulse_faults))]), ()),
            "record": ([], system.records),
            "derivative": (self._state(self._derivative), ()),
            "tangent": (self._state(self._tangent), ()),
            "watch": ([*self._watched(), *self._unwatched()], ()),
            "output": ([*zip(self._output, self.columns, strict=True)], ()),
            "weigh": (_in_a_row(system.profiles), ()),
            "summary": (_in_a_row(system.summaries), ()),
        }
        crossing = system.crossing
        written["arrive"] = (self._state(crossing.arrived), crossing.arrival) if crossing else ([], ())
        written["depart"] = (self._state(crossing.departed) if crossing else [], ())
        if system.adjoint:
            written |= {symbol: (outputs, ()) for symbol, outputs in self._adjoint.items()}
            written["hoist"] = ([], tuple(self.hoister.assignments))
        size = sum(self._write(module, symbol, *parts) for symbol, parts in written.items())
        return Library(module=module, optimise=size < (LARGEST_WITH_LOOPS if self.arrays else LARGEST_OPTIMISED))

    def _unwatched(self) -> list[Output]:
        end = sum(region.size for region in self.watches)
        return _in_a_row([ZERO] * (self.watch_count - end), end)

    @cached_property
    def lanes(self) -> int:
        """How many runs may share a step, or 0. Several registers at once hide the latency of each."""
        nodes = list(walk(*self._derivative, *self._watch))
        if self.arrays or self.system.clocks or any(node.op in special.OPERATIONS for node in nodes):
            return 0
        size = len(nodes) + self.slot_count
        return vector_width() * (4 if size < LARGEST_IN_LANES / 8 else 1 if size < LARGEST_IN_LANES else 0)

    def lane_library(self, width: int) -> Library:
        """`derivative` and `watch` for that many lanes."""
        if width not in self._lane_libraries:
            module = Module(width)
            self._write(module, "derivative", self._state(self._derivative), kind=Lanes)
            self._write(module, "watch", self._watched(), kind=Lanes)
            self._lane_libraries[width] = Library(module=module)
        return self._lane_libraries[width]


def _in_a_row(values: Sequence[Expr], start: int = 0) -> list[Output]:
    return [(value, Region(start + k, ())) for k, value in enumerate(values)]


def _expressions_in(part: Any) -> Iterator[Expr]:
    if isinstance(part, Expr):
        yield part
    elif isinstance(part, OdeSystem | Crossing | Fault | Watch | Clock):
        yield from _expressions_in(tuple(getattr(part, field.name) for field in dataclasses.fields(part)))
    elif isinstance(part, tuple):
        for item in part:
            yield from _expressions_in(item)
