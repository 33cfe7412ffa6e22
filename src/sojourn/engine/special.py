"""The operations that are calls to kernels: durations, series from files, and special functions. They take no lanes.

A distribution, and the table behind a `residual_rate`, is prepared once into a *block* of doubles. Its *key* is the
`dist` or `empirical` node, or `Expr("residuals", (dist,), series)`.
"""

from __future__ import annotations

import ctypes
import functools
import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from llvmlite.binding import add_symbol

from sojourn.engine import distributions
from sojourn.engine.distributions import block, fields, kernels, residual, slopes
from sojourn.jit import Floats
from sojourn.jit.builtin import BUILTINS
from sojourn.jit.ir import Value
from sojourn.jit.translate import signature, symbol_of, translate
from sojourn.model import operations
from sojourn.model.expr import Expr, Series, walk
from sojourn.model.families import family_name
from sojourn.system.ode.hybrid import Fault

if TYPE_CHECKING:
    from sojourn.engine.codegen import Emitter

DISTRIBUTIONS = frozenset({"dist", "empirical", "residuals"})
_OF_A_DURATION = {"hazard": kernels.hazard, "survival": kernels.survival, "state_rate": kernels.state_rate}
_SLOPES = {"hazard_slope": slopes.hazard_slope, "state_rate_slope": slopes.state_rate_slope}
_KERNELS = {key: x.kernel for key, x in operations.OPERATIONS.items() if x.kernel}
OPERATIONS = frozenset({*_OF_A_DURATION, *_SLOPES, *_KERNELS, "residual_rate", "invalid", "row", "series"})


def piece(times: Floats, values: Floats, rows: int, hold: bool, t: float) -> tuple[float, float, float, float]:
    """Where the straight piece of a series that holds `t` begins and ends, its first value, and its slope."""
    last = times[rows - 1]
    if t < times[0]:
        return 0.0, times[0], values[0] if hold else math.nan, 0.0
    if t >= last:
        end = math.inf if hold else last * (1 + 1e-14)  # the last row itself lies within the series
        return last, end, values[rows - 1] if t <= end else math.nan, 0.0
    low, high = 0, rows - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if times[middle] <= t:
            low = middle
        else:
            high = middle
    return times[low], times[high], values[low], (values[high] - values[low]) / (times[high] - times[low])


def _called(emitter: Emitter, kernel: Callable[..., float] | str, arguments: list[Value]) -> Value:
    b = emitter.b
    if kernel in BUILTINS:
        return BUILTINS[kernel](b, *arguments)
    if not isinstance(kernel, str):
        return b.call(float, translate(b.module, kernel), arguments)
    return b.external(float, _from_scipy(kernel), *arguments, b.number(0, int))  # Cython's flag `skip_dispatch`


@functools.cache
def _from_scipy(function: str) -> str:
    """Make the C function behind one of `scipy.special` known, for doubles, and give its symbol."""
    from scipy import LowLevelCallable
    from scipy.special import cython_special

    exported = (key for key in cython_special.__pyx_capi__ if re.fullmatch(rf"(__pyx_fuse_\d+)?{function}", key))
    overloads = (LowLevelCallable.from_cython(cython_special, key) for key in exported)
    found = next(x for x in overloads if re.fullmatch(r"double \((double, )+int \w+\)", x.signature))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(found.function, found.signature.encode())
    add_symbol(symbol := f"scipy.special.{function}", address)
    return symbol


def _shared(emitter: Emitter, kernel: Callable[..., Any], *arguments: Value) -> Value:
    distributions.library()
    return emitter.b.external(signature(kernel)[1], symbol_of(kernel), *arguments)


def _columns(emitter: Emitter, series: Series) -> list[Value]:
    return [emitter.b.module.table([float(x) for x in column]) for column in (series.times, series.values)]


def _piece(emitter: Emitter, series: Series, t: Value) -> list[Value]:
    b = emitter.b
    arguments = [*_columns(emitter, series), b.number(len(series.times), int), b.number(series.hold, bool), t]
    found = b.call(signature(piece)[1], translate(b.module, piece), arguments)
    return [b.emit(float, f"extractvalue {b.typed(found)}, {k}") for k in range(4)]


def emit(emitter: Emitter, node: Expr) -> Value:
    b, first, last = emitter.b, node.args[0], node.args[-1]
    if node.op in _KERNELS:
        return _called(emitter, _KERNELS[node.op], [*map(emitter, node.args)])
    match node.op:
        case "row":
            return _piece(emitter, node.data[0], emitter(first))[int(node.data[1])]
        case "series":
            begin, _, level, slope = _piece(emitter, node.data, emitter(first))
            rise = b.binary("fmul", slope, b.binary("fsub", emitter(first), begin))
            return level if node.data.steps else b.binary("fadd", level, rise)
        case "invalid":
            pointer = emitter.block(first)
            kind = emitter.number(0) if first.op == "residuals" else b.get(pointer, fields.KIND)
            return b.convert(b.binary("fcmp uno", kind, kind), float)
        case "hazard_slope" | "state_rate_slope":
            return _shared(emitter, _SLOPES[node.op], emitter.block(first), emitter(last), b.number(node.data, int))
        case "residual_rate":
            table = emitter.block(Expr("residuals", (first,), node.data))
            return _shared(emitter, residual.residual_rate, table, emitter(last))
    return _shared(emitter, _OF_A_DURATION[node.op], emitter.block(first), emitter(last))


def blocks_in(*roots: Expr) -> list[Expr]:
    """The keys of the blocks that these expressions need."""
    keys = (Expr("residuals", x.args[:1], x.data) if x.op == "residual_rate" else x for x in walk(*roots))
    return list(dict.fromkeys(key for key in keys if key.op in DISTRIBUTIONS))


def block_size(key: Expr) -> int:
    return residual.residual_size(len(key.data.times)) if key.op == "residuals" else distributions.layout(key).size


def prepare(emitter: Emitter, key: Expr, pointer: Value) -> None:
    b = emitter.b
    if key.op == "residuals":
        rows, duration = b.number(len(key.data.times), int), emitter.block(key.args[0])
        _shared(emitter, residual.prepare_residual, duration, rows, *_columns(emitter, key.data), pointer)
        return
    code, arguments, _, formula = distributions.layout(key)
    if key.op == "empirical":
        values = b.module.table([argument.data for argument in arguments])
    else:
        values = b.stack(Floats, len(arguments) + 1)
        if formula:
            add_symbol(symbol := f"sojourn.survival.{key.data[0]}", formula.address("function"))
            b.module.parts.setdefault(symbol, f'declare void @"{symbol}"(ptr, ptr)')
            b.put(values, len(arguments), b.emit(int, f'ptrtoint ptr @"{symbol}" to i64'))
        for k, argument in enumerate(arguments):
            b.put(values, k, emitter(argument))
    _shared(emitter, block.prepare, b.number(code, int), values, pointer)


def fault(key: Expr) -> Fault:
    """Its condition also has the block prepared."""
    family = family_name(key.args[0] if key.op == "residuals" else key)
    remedy = "Run `sojourn check` with these values as --set to see what is allowed."
    if family == "Erlang":
        remedy += " Its shape must be whole: to fit or sweep it, write `Gamma`."
    return Fault(Expr("invalid", (key,)), "E508", f"no `{family}` distribution has these arguments", remedy, None)
