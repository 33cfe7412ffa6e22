"""The value of an expression, interpreted. Like compiled code, it gives infinities and NaN, and never raises."""

import bisect
import math
from collections.abc import Mapping
from typing import Any

from sojourn.model.axes import factors
from sojourn.model.expr import SUMMARIES, Expr, Series, walk
from sojourn.model.operations import OPERATIONS

# These need a run, a compiled distribution or a function's form.
_DEFERRED = SUMMARIES | {"call", "latch", "flux", "links", "cumulative", "new", "integral", "accrued", "r0"}
_DEFERRED |= {"lag", "weighted", "age", "rises", "endemic"}
_DEFERRED |= {"effective_r", "hazard", "survival", "state_rate", "residual_rate", "hazard_slope", "state_rate_slope"}


def series_at(series: Series, t: float) -> float:
    times, values = series.times, series.values
    if not times[0] <= t <= times[-1]:
        return (values[0] if t < times[0] else values[-1]) if series.hold else math.nan
    k = bisect.bisect_right(times, t) - 1
    if series.steps or k == len(times) - 1:
        return values[k]
    return values[k] + (values[k + 1] - values[k]) / (times[k + 1] - times[k]) * (t - times[k])


def evaluate(root: Expr, values: Mapping[str, Any], memo: dict[Expr, Any] | None = None) -> float:
    """Definitions must be written out, and `values` must hold every name. What needs a run's history is NaN."""
    return float(value_of(root, values, memo))


def value_of(root: Expr, values: Mapping[str, Any], memo: dict[Expr, Any] | None = None) -> Any:
    """As `evaluate`, where values over strata are Blocks."""
    done = {} if memo is None else memo

    def known(node: Expr) -> Any:
        if node not in done:  # a sum, which looks at its factors and not at their product
            done[node] = _summed(node, values, done)
        return done[node]

    for node in walk(root, skip=lambda x: x in done or x.op == "sum"):
        done[node] = _applied(node, [*map(known, node.args)], values)
    return known(root)


def _summed(node: Expr, values: Mapping[str, Any], done: dict[Expr, Any]) -> Any:
    from sojourn.model.blocks import contracted

    parts = (1 / factor if divides else factor for factor, divides in factors(node.args[0]))
    return contracted([value_of(part, values, done) for part in parts], node.data)


def _applied(node: Expr, args: list[Any], values: Mapping[str, Any]) -> Any:
    if operation := OPERATIONS.get(node.op):
        if all(isinstance(arg, float) for arg in args):
            return operation.of_floats(*args)
        from sojourn.model.blocks import mapped

        return mapped(operation.of_arrays, *args)
    match node.op:
        case "num" | "table":
            return node.data
        case "name":
            value = math.pi if node.data == "pi" and "pi" not in values else values[node.data]
            return value if hasattr(value, "axes") else float(value)
        case "during":
            return float(args[0] <= values["t"] < args[1])
        case "series":
            return series_at(node.data, args[0])
        case "dist" | "empirical":
            return args
        case "gather" | "mask":
            from sojourn.model import blocks

            return blocks.gathered(args[0], node.data) if args else blocks.masked(node.data)
    if node.op not in _DEFERRED:
        raise KeyError(f"the operation `{node.op}` has no value")
    return math.nan
