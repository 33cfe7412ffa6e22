"""The one table of operations: how each is written, its value, its derivative and its range.

Every interpreter reads it, and an operation that it lacks is an error. Like compiled code, a value may be infinite or
NaN, but never raises. Truth is 1 and 0.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sojourn.model import densities
from sojourn.model.expr import ONE, ZERO, Expr, make, rebuild
from sojourn.model.lambert import lambertw

Range = tuple[float, float]
Derivative = Callable[[Expr, Sequence[Expr]], Expr]
"""From a node, and the derivatives of its arguments, to its own."""

ANY, NOT_NEGATIVE, UNIT, WAVE = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0), (-1.0, 1.0)
_STEP = 1e-5  # relative, of a central difference


@dataclass(frozen=True)
class Operation:
    """`array` is the name of NumPy's function, or takes NumPy and the arguments.

    `usage` is there for a function of the language. `bounds` is a range, or takes those of the arguments; it is not
    rounded outwards. `increasing` says that a function of one argument is so wherever it has a value. An operation
    that `switches` has a jump or a kink. One for which the processor has no instruction needs a `kernel`: a function of
    `math`, one in the subset of `jit`, or the name of one in `scipy.special`.
    """

    arity: int | None
    value: Callable[..., Any]
    array: str | Callable[..., Any]
    derivative: Derivative
    usage: str = ""
    bounds: Range | Callable[..., Range] = ANY
    increasing: bool = False
    switches: bool = False
    kernel: Callable[..., float] | str | None = None

    def of_floats(self, *args: float) -> float:
        try:
            return float(self.value(*args))
        except OverflowError:
            return math.inf
        except ValueError:
            return math.nan

    def of_arrays(self, *args: Any) -> Any:
        """The caller silences NumPy's warnings."""
        import numpy

        found = getattr(numpy, self.array)(*args) if isinstance(self.array, str) else self.array(numpy, *args)
        return found + 0.0 if getattr(found, "dtype", None) == "bool" else found


def _divide(a: float, b: float) -> float:
    return a / b if b else a * math.copysign(math.inf, b)


def _power(a: float, b: float) -> float:
    try:
        return math.pow(a, b)
    except OverflowError:
        return -math.inf if math.copysign(1, a) < 0 and b % 2 == 1 else math.inf
    except ValueError:
        return (math.copysign(math.inf, a) if b % 2 == 1 else math.inf) if a == 0 else math.nan


def _floor(x: float) -> float:
    return float(math.floor(x)) if math.isfinite(x) else x


def _lambertw(numpy: Any, x: Any, branch: Any) -> Any:
    from scipy import special

    value = special.lambertw(x, numpy.asarray(branch, int), tol=1e-14)
    return numpy.where(x == -math.exp(-1), -1.0, numpy.where((value.imag == 0) | (x == 0), value.real, math.nan))


def _dot(*x: Any) -> Any:
    return sum(map(operator.mul, x[2::2], x[3::2]), x[0] * x[1])


def _pick(index: float, *items: Any) -> Any:
    return items[int(min(index, len(items) - 1)) if index > 0 else 0]


def _pick_each(numpy: Any, index: Any, *items: Any) -> Any:
    index, *items = numpy.broadcast_arrays(index, *items)
    places = numpy.where(index > 0, numpy.minimum(index, len(items) - 1), 0).astype(int)
    return numpy.take_along_axis(numpy.array(items), places[None], 0)[0]


def _product_bounds(a: Range, b: Range) -> Range:
    ends = [x * y if x and y else 0.0 for x in a for y in b]
    return min(ends), max(ends)


def _quotient_bounds(a: Range, b: Range) -> Range:
    return _product_bounds(a, (1 / b[1], 1 / b[0] if b[0] else math.inf)) if b[0] >= 0 and b[1] > 0 else ANY


def _power_derivative(node: Expr, d: Sequence[Expr]) -> Expr:
    base, exponent = node.args
    by_exponent = make("if", make("eq", node, 0), 0, node * make("log", base)) * d[1]
    return exponent * base ** (exponent - 1) * d[0] + by_exponent


def _dot_derivative(node: Expr, d: Sequence[Expr]) -> Expr:
    pairs = [*zip(d[::2], node.args[1::2], strict=True), *zip(node.args[::2], d[1::2], strict=True)]
    return make("dot", *(factor for pair in pairs for factor in pair))


def _function(
    key: str, slope: Callable[[Expr, Expr], Expr], value: Callable[[float], float] | None = None, **traits: Any
) -> dict[str, Operation]:
    """Of one argument. `slope` takes the argument and the value."""

    def derivative(node: Expr, d: Sequence[Expr]) -> Expr:
        return slope(node.args[0], node) * d[0]

    return {key: Operation(1, value or getattr(math, key), key, derivative, f"{key}(x)", **traits)}


def _special(key: str, arity: int, slope: Callable[..., Expr], **traits: Any) -> dict[str, Operation]:
    """One of `scipy.special`. `slope` takes the value and the arguments, and is the derivative in the last.

    Those in the others, its shapes, have no closed form. They are central differences, good to about 1e-9.
    """

    def value(*args: Any) -> Any:
        from scipy import special

        return getattr(special, key)(*args)

    def derivative(node: Expr, d: Sequence[Expr]) -> Expr:
        result = slope(node, *node.args) * d[-1]
        for k, shape in enumerate(node.args[:-1]):
            up, down = (make(key, *node.args[:k], shape * (1 + x), *node.args[k + 1 :]) for x in (_STEP, -_STEP))
            result += (up - down) / (2 * _STEP * shape) * d[k]
        return result

    return {key: Operation(arity, value, lambda _, *args: value(*args), derivative, kernel=key, **traits)}


def _test(arity: int, value: Callable[..., Any], array: str) -> Operation:
    return Operation(arity, value, array, lambda *_: ZERO, bounds=UNIT, switches=True)


def _extreme(key: str, test: str, pick: Callable[[float, float], float]) -> Operation:
    return Operation(
        2,
        lambda a, b: a if getattr(operator, test)(a, b) or a != a else b,
        f"{key}imum",
        lambda node, d: make("if", make(test, *node.args), *d),
        f"{key}(a, b)",
        lambda a, b: (pick(a[0], b[0]), pick(a[1], b[1])),
        switches=True,
    )


OPERATIONS: dict[str, Operation] = {
    "add": Operation(2, operator.add, "add", rebuild, bounds=lambda a, b: (a[0] + b[0], a[1] + b[1])),
    "sub": Operation(2, operator.sub, "subtract", rebuild, bounds=lambda a, b: (a[0] - b[1], a[1] - b[0])),
    "neg": Operation(1, operator.neg, "negative", rebuild, bounds=lambda a: (-a[1], -a[0])),
    "mul": Operation(
        2, operator.mul, "multiply", lambda x, d: d[0] * x.args[1] + x.args[0] * d[1], bounds=_product_bounds
    ),
    "div": Operation(2, _divide, "divide", lambda x, d: (d[0] - x * d[1]) / x.args[1], bounds=_quotient_bounds),
    "pow": Operation(2, _power, "power", _power_derivative, bounds=lambda a, _: NOT_NEGATIVE if a[0] >= 0 else ANY),
    # a1, b1, a2, b2, …: the sum of the products, which compiled code keeps as a loop
    "dot": Operation(
        None,
        _dot,
        lambda _, *x: _dot(*x),
        _dot_derivative,
        bounds=lambda *x: NOT_NEGATIVE if all(low >= 0 for low, _ in x) else ANY,
    ),
    **_function("exp", lambda _, y: y, bounds=NOT_NEGATIVE, increasing=True),
    **_function("log", lambda x, _: 1 / x, lambda x: math.log(x) if x else -math.inf, increasing=True),
    **_function(
        "log10", lambda x, _: 1 / (x * math.log(10)), lambda x: math.log10(x) if x else -math.inf, increasing=True
    ),
    **_function("sqrt", lambda _, y: 1 / (2 * y), bounds=NOT_NEGATIVE, increasing=True),
    **_function("abs", lambda x, _: make("if", make("ge", x, 0), 1, -1), abs, bounds=NOT_NEGATIVE, switches=True),
    **_function("sin", lambda x, _: make("cos", x), bounds=WAVE),
    **_function("cos", lambda x, _: -make("sin", x), bounds=WAVE),
    **_function("tan", lambda _, y: 1 + y**2),
    **_function("tanh", lambda _, y: 1 - y**2, bounds=WAVE, increasing=True),
    **_function("floor", lambda *_: ZERO, _floor, switches=True),
    "mod": Operation(
        2,
        lambda a, b: a - b * _floor(_divide(a, b)),
        lambda numpy, a, b: a - b * numpy.floor(numpy.divide(a, b)),
        lambda x, d: d[0] - make("floor", x.args[0] / x.args[1]) * d[1],
        "mod(x, period)",
        switches=True,
    ),
    "lambertw": Operation(
        2,
        lambertw,
        _lambertw,
        lambda x, d: 1 / (x.args[0] + make("exp", x)) * d[0],
        "lambertw(x, branch)",
        kernel=lambertw,
    ),
    # For the mass of a prior within its parameter's range.
    **_special("log_ndtr", 1, lambda y, x: make("exp", -x * x / 2 - y) / math.sqrt(math.tau), increasing=True),
    **_special("gammainc", 2, lambda _, a, x: make("exp", densities.gamma(x, a, ONE))),
    **_special("gammaincc", 2, lambda _, a, x: -make("exp", densities.gamma(x, a, ONE))),
    **_special("betainc", 3, lambda _, a, b, x: make("exp", densities.beta(x, a, b))),
    "min": _extreme("min", "le", min),
    "max": _extreme("max", "ge", max),
    "if": Operation(
        3,
        lambda test, yes, no: yes if test else no,
        lambda numpy, test, yes, no: numpy.where(test != 0, yes, no),
        lambda x, d: make("if", x.args[0], d[1], d[2]),
        "if(condition, a, b)",
        lambda _, a, b: (min(a[0], b[0]), max(a[1], b[1])),
        switches=True,
    ),
    # k, x0, x1, …: item k, which compiled code looks up. Past an end it is the item at that end
    "pick": Operation(
        None,
        _pick,
        _pick_each,
        lambda x, d: make("pick", x.args[0], *d[1:]),
        bounds=lambda _, *x: (min(low for low, _ in x), max(high for _, high in x)),
        switches=True,
    ),
    "lt": _test(2, operator.lt, "less"),
    "le": _test(2, operator.le, "less_equal"),
    "gt": _test(2, operator.gt, "greater"),
    "ge": _test(2, operator.ge, "greater_equal"),
    "eq": _test(2, operator.eq, "equal"),
    "ne": _test(2, operator.ne, "not_equal"),
    "and": _test(2, lambda a, b: bool(a and b), "logical_and"),
    "or": _test(2, lambda a, b: bool(a or b), "logical_or"),
    "not": _test(1, operator.not_, "logical_not"),
}
