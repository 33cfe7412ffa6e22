"""The machine code of a Process: functions of a run's numbers `x`, which set some of them and write to `out`."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import special
from sojourn.engine.codegen import Emitter
from sojourn.engine.compiled import LARGEST_OPTIMISED
from sojourn.engine.jump import lanes
from sojourn.engine.jump.process import Process
from sojourn.engine.jump.random import write_lane_functions
from sojourn.engine.jump.records import Assignments
from sojourn.jit import Floats, LaneArray, Lanes, Library
from sojourn.jit.ir import Builder, Module, Value
from sojourn.jit.library import vector_width
from sojourn.jit.translate import symbol_of
from sojourn.model.expr import INF, ONE, ZERO, Expr, make, name, names_in, walk
from sojourn.model.model import Flow

LARGEST_IN_LANES = 1500  # operations and slots

Parts = dict[str, tuple[Sequence[Expr], Assignments]]


def model_function(x: Floats, out: Floats) -> None:
    """The signature of them all."""


class Code:
    def __init__(self, process: Process) -> None:
        self.process = process
        self.slots = {key: k for k, key in enumerate(process.slots)}
        self.size = len(self.slots)
        self.blocks: dict[Expr, int] = {}  # of the distributions that stay the same throughout
        for key in special.blocks_in(*process.expressions()):
            if names_in(key) <= {*process.parameters, "pi"}:
                self.blocks[key] = self.size
                self.size += special.block_size(key)
        formulas = process.dependencies.formulas if process.dependencies else ()
        each_event: Parts = {
            "propensities": (_running_sums(() if process.dependencies else process.propensities), ()),
            "bounds": (process.bounds, ()),
            "update_latches": ((), process.latches),
            "record": ((), process.records),
        }
        others: Parts = {
            "amounts": (process.amounts, ()),
            "columns": (process.columns, process.marks),
            "summaries": (process.summaries, ()),
        }
        of_nodes: Parts = {}
        for k, formula in enumerate(formulas):
            of_nodes |= {f"value {k}": ([formula.value], ()), f"bounds {k}": (formula.bounds, ())}
        # Apart, so that a wide table does not leave the code of each event too long to optimise.
        self._libraries = self._compile(each_event | of_nodes)
        self._libraries |= self._compile(others | {"prepare": ([Expr("invalid", (key,)) for key in self.blocks], ())})
        self.addresses: dict[str, Any] = {
            x: self._libraries[x].address(x) for x in self._libraries if x not in of_nodes
        }
        self.formula_addresses = self._table(of_nodes)
        if process.extended:
            self._extend()

    def _extend(self) -> None:
        process = self.process
        each_event: Parts = {
            "triggers": (process.triggers, process.conditions),
            "lag_subjects": ([lag.subject for lag in process.lags], ()),
            "before_start": ([lag.before for lag in process.lags], ()),
            "undecided": ([process.undecided], ()),
        }
        speeds: Parts = {f"speed {k}": ([x.speed], ()) for k, x in enumerate(process.timers)}
        profiles: Parts = {}
        for k, x in enumerate(process.sums):
            profiles |= {f"profile {k}": ([x.value], ()), f"profile bounds {k}": (x.bounds, ())}
        self._libraries |= self._compile(each_event | speeds | profiles)
        self.addresses |= {symbol: self._libraries[symbol].address(symbol) for symbol in each_event}
        self.addresses |= {"speeds": self._table(speeds).repeat(2), "profiles": self._table(profiles)}

    def _table(self, symbols: Parts) -> NDArray[np.int64]:
        return np.array([self._libraries[symbol].address(symbol) for symbol in symbols], np.int64)

    def function(self, symbol: str) -> Callable[..., None]:
        return self._libraries[symbol].function(model_function, symbol)

    def _compile(self, parts: Parts) -> dict[str, Library]:
        module = Module()
        lines = sum(self._write(module, symbol, *part) for symbol, part in parts.items())
        return dict.fromkeys(parts, Library(module=module, optimise=lines < LARGEST_OPTIMISED))

    def _write(
        self, module: Module, symbol: str, outputs: Sequence[Expr], assignments: Assignments = (), kind: type = float
    ) -> int:
        array, flags = (Floats, "") if kind is float else (LaneArray, "internal alwaysinline")
        b = Builder(module, symbol, [array, array], None, flags)
        x, out = b.arguments
        prepared: dict[Expr, Value] = {}

        def place(node: Expr) -> tuple[Value, int] | None:
            if node.op == "out":
                return out, node.data
            return (x, self.slots[node.data]) if node.op == "name" and node.data in self.slots else None

        def block(key: Expr) -> Value:
            if key not in prepared:
                kept = key in self.blocks
                pointer = (
                    b.offset(x, self.blocks[key]) if kept else Value(Floats, b.slot(float, special.block_size(key)))
                )
                prepared[key] = pointer
                if symbol == "prepare" or not kept:
                    special.prepare(emit, key, pointer)
            return prepared[key]

        emit: Emitter = Emitter(b, place, kind, block)
        results = [emit(value) for value in outputs]
        changes = [(self.slots[key], emit(value)) for key, value in assignments]
        for k, result in enumerate(results):
            b.put(out, k, result)
        for slot, result in changes:
            b.put(x, slot, result)
        b.finish()
        return len(b.lines)

    def each_of(self, propensities: Sequence[Expr]) -> Callable[..., None]:
        """To find the one at fault."""
        module = Module()
        self._write(module, "each", propensities)
        return Library(module=module, optimise=False).function(model_function, "each")

    @functools.cached_property
    def fits_lanes(self) -> bool:
        process = self.process
        if process.clocks or process.pulses or process.bounds or process.latches or process.drains:
            return False
        if process.dependencies or process.extended:
            return False
        nodes = list(walk(*process.propensities, *(value for _, value in process.records)))
        small = len(nodes) + self.size < LARGEST_IN_LANES
        return small and not self.blocks and not any(node.op in special.OPERATIONS for node in nodes)

    @functools.cached_property
    def in_lanes(self) -> tuple[Callable[..., None], int]:
        """`simulate_in_lanes` with the model written into it, and the number of its lanes."""
        module = Module(2 * vector_width())  # two registers at once hide the latency of each
        write_lane_functions(module)
        self._write(module, symbol_of(lanes.lane_propensities), _running_sums(self.process.propensities), kind=Lanes)
        self._write(module, symbol_of(lanes.lane_record), (), self.process.records, Lanes)
        self._write(module, symbol_of(lanes.lane_fire), (), _firing(self.process), Lanes)
        return Library([lanes.simulate_in_lanes], module).function(lanes.simulate_in_lanes), module.width


@functools.lru_cache(maxsize=16)
def code_of(process: Process) -> Code:
    return Code(process)


def _running_sums(propensities: Sequence[Expr]) -> list[Expr]:
    """And last their total again, or NaN if any propensity is negative or not finite."""
    sums = list(itertools.accumulate(propensities))
    whole = sums[-1] if sums else ZERO
    valid = make("lt", whole, INF)
    for propensity in propensities:
        valid = make("and", valid, make("ge", propensity, 0))
    return [*sums, make("if", valid, whole, INF - INF)]


def _firing(process: Process) -> Assignments:
    """The change that the picked route makes, as arithmetic. A pick past the last sum changes nothing."""
    passed = [ONE, *(make("le", Expr("out", (), k), name("@pick")) for k in range(len(process.propensities)))]
    changes: dict[str, Expr] = {}
    for k, (origin, branch) in enumerate(process.routes):
        assert isinstance(origin, Flow) and branch
        for key, sign in ((origin.source, -1), (branch.target, 1), (f"@moved {k}", 1)):
            if key:
                changes[key] = changes.get(key, name(key)) + sign * (passed[k] - passed[k + 1])
    return tuple(changes.items())
