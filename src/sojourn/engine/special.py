"""The operations that are calls to kernels: durations, series from files, and Lambert's W. They take no lanes.

A distribution, and the table behind a `residual_rate`, is prepared once into a *block* of doubles. Its *key* is the
`dist` or `empirical` node, or `Expr("residuals", (dist,), series)`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sojourn.engine import distributions
from sojourn.engine.distributions import block, kernels, residual, slopes
from sojourn.engine.jit import Floats
from sojourn.engine.jit.ir import Value
from sojourn.engine.jit.translate import signature, symbol_of, translate
from sojourn.model.expr import Expr, Series, walk
from sojourn.system.system import Fault

if TYPE_CHECKING:
    from sojourn.engine.codegen import Emitter

DISTRIBUTIONS = frozenset({"dist", "empirical", "residuals"})
_OF_A_DURATION = {"hazard": kernels.hazard, "survival": kernels.survival, "state_rate": kernels.state_rate}
_SLOPES = {"hazard_slope": slopes.hazard_slope, "state_rate_slope": slopes.state_rate_slope}
OPERATIONS = frozenset({*_OF_A_DURATION, *_SLOPES, "residual_rate", "invalid", "lambertw", "row", "series"})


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


def lambertw(x: float, branch: float) -> float:
    """Halley's iteration, from the starting points of Corless and others (Adv. Comput. Math. 5, 1996)."""
    square = 2 * (math.e * x + 1)
    if not square > -1e-15 or (branch != 0 and x > 0):
        return math.nan
    if x == 0 or x == math.inf:
        return x if branch == 0 else -math.inf
    if square < 0.5:
        p = math.sqrt(max(square, 0.0)) * (1 if branch == 0 else -1)
        w = -1 + p * (1 + p * (-1 / 3 + p * (11 / 72 - p * 43 / 540)))
        if square < 1e-7:
            return w
    elif branch == 0 and x < 3:
        w = math.log1p(x)
    else:
        w = math.log(abs(x)) - math.log(abs(math.log(abs(x))))
    for _ in range(8):
        miss = w - x * math.exp(-w / 2) * math.exp(-w / 2)
        w -= miss / (w + 1 - (w + 2) * miss / (2 * w + 2))
    return w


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
    match node.op:
        case "lambertw":
            return b.call(float, translate(b.module, lambertw), [emitter(first), emitter(last)])
        case "row":
            return _piece(emitter, node.data[0], emitter(first))[int(node.data[1])]
        case "series":
            begin, _, level, slope = _piece(emitter, node.data, emitter(first))
            rise = b.binary("fmul", slope, b.binary("fsub", emitter(first), begin))
            return level if node.data.steps else b.binary("fadd", level, rise)
        case "invalid":
            pointer = emitter.block(first)
            kind = emitter.number(0) if first.op == "residuals" else b.get(pointer, block.KIND)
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
    code, arguments, _ = distributions.layout(key)
    if key.op == "empirical":
        values = b.module.table([argument.data for argument in arguments])
    else:
        values = b.stack(Floats, len(arguments))
        for k, argument in enumerate(arguments):
            b.put(values, k, emitter(argument))
    _shared(emitter, block.prepare, b.number(code, int), values, pointer)


def fault(key: Expr) -> Fault:
    """Its condition also has the block prepared."""
    family = key.data[0] if key.op == "dist" else "Empirical"
    remedy = "Run `sojourn check` with these values as --set to see what is allowed."
    if family == "Erlang":
        remedy += " Its shape must be whole: to fit or sweep it, write `Gamma`."
    return Fault(Expr("invalid", (key,)), "E508", f"no `{family}` distribution has these arguments", remedy, None)
