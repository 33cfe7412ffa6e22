"""The value of an expression, interpreted. Like compiled code, it gives infinities and NaN, and never raises."""

import bisect
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from sojourn.model.expr import Expr, Series, fold


def _divide(a: float, b: float) -> float:
    return a / b if b else a * math.copysign(math.inf, b)


def _power(a: float, b: float) -> float:
    try:
        return math.pow(a, b)
    except OverflowError:
        return -math.inf if a < 0 and b % 2 == 1 else math.inf
    except ValueError:
        return math.inf if a == 0 else math.nan


def _floor(x: float) -> float:
    return float(math.floor(x)) if math.isfinite(x) else x


def _lambertw(x: float, branch: float) -> float:
    from scipy.special import lambertw

    if x == -math.exp(-1):
        return -1.0
    value = complex(lambertw(x, int(branch), tol=1e-14))
    return value.real if value.imag == 0 or x == 0 else math.nan


_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{op: getattr(operator, op) for op in ("add", "sub", "mul", "neg", "abs", "lt", "le", "gt", "ge", "eq", "ne")},
    **{op: getattr(math, op) for op in ("exp", "sqrt", "sin", "cos", "tan", "tanh")},
    "div": _divide,
    "pow": _power,
    "floor": _floor,
    "lambertw": _lambertw,
    "dot": lambda *x: sum(map(operator.mul, x[::2], x[1::2])),
    "log": lambda x: math.log(x) if x else -math.inf,
    "log10": lambda x: math.log10(x) if x else -math.inf,
    "min": lambda a, b: a if a <= b or a != a else b,
    "max": lambda a, b: a if a >= b or a != a else b,
    "mod": lambda a, b: a - b * _floor(_divide(a, b)),
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    "not": lambda a: not a,
    "if": lambda test, yes, no: yes if test else no,
}


def series_at(series: Series, t: float) -> float:
    times, values = series.times, series.values
    if not times[0] <= t <= times[-1]:
        return (values[0] if t < times[0] else values[-1]) if series.hold else math.nan
    k = bisect.bisect_right(times, t) - 1
    if series.steps or k == len(times) - 1:
        return values[k]
    return values[k] + (values[k + 1] - values[k]) / (times[k + 1] - times[k]) * (t - times[k])


def evaluate(root: Expr, values: Mapping[str, float], memo: dict[Expr, Any] | None = None) -> float:
    """Definitions must be written out, and `values` must hold every name. What needs a run's history is NaN."""

    def visit(node: Expr, args: list[Any]) -> Any:
        match node.op:
            case "num":
                return node.data
            case "name":
                return math.pi if node.data == "pi" and "pi" not in values else float(values[node.data])
            case "during":
                return float(args[0] <= values["t"] < args[1])
            case "series":
                return series_at(node.data, args[0])
            case "dist" | "empirical":
                return args
        try:
            return float(_FUNCTIONS[node.op](*args)) if node.op in _FUNCTIONS else math.nan
        except OverflowError:
            return math.inf
        except ValueError:
            return math.nan

    return float(fold(root, visit, memo))
