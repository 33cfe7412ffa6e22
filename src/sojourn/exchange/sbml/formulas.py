"""libSBML's formulas as expressions."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

from sojourn.exchange.extra import libsbml
from sojourn.exchange.sbml.document import invalid, refused, span_of
from sojourn.model.errors import Span
from sojourn.model.expr import ONE, PI, TIME, ZERO, Expr, make, name, num, substitute, total, walk
from sojourn.model.limits import MAX_EXPANSION, MAX_NESTING, too_large

AVOGADRO = 6.02214179e23  # as SBML Level 3 fixes it
NAN = num(math.nan)
_LONGEST_CHAIN = 16  # of nested `if`
LARGEST_FACTORIAL = 170  # that a float holds


def _sinh(x: Expr) -> Expr:
    return make("tanh", x) * _cosh(x)  # unlike a difference of exponentials, it keeps its digits near 0


def _cosh(x: Expr) -> Expr:
    return (make("exp", x) + make("exp", -x)) / 2


def _arcsinh(x: Expr) -> Expr:
    size = make("log", make("abs", x) + make("sqrt", x**2 + 1))
    return make("if", make("lt", x, 0), -size, size)


def _arccosh(x: Expr) -> Expr:
    return make("log", x + make("sqrt", x**2 - 1))


def _arctanh(x: Expr) -> Expr:
    return make("log", (1 + x) / (1 - x)) / 2


def _quotient(a: Expr, b: Expr) -> Expr:
    return make("if", make("lt", a / b, 0), -make("floor", -a / b), make("floor", a / b))


def _plain(op: str) -> Callable[..., Expr]:
    return lambda *args: make(op, *args)


def _folded(op: str, empty: Expr) -> Callable[..., Expr]:
    return lambda *args: reduce(_plain(op), args) if args else empty


def _chained(op: str) -> Callable[..., Expr]:
    return lambda *args: _folded("and", ONE)(*(make(op, a, b) for a, b in pairwise(args)))


def _piecewise(*args: Expr) -> Expr:
    """Values and conditions in turn, and then perhaps the value where none holds."""
    if len(args) < 2:
        return args[0] if args else NAN
    if len(args) <= 2 * _LONGEST_CHAIN:
        return make("if", args[1], args[0], _piecewise(*args[2:]))
    half = len(args) // 4 * 2
    return make("if", _folded("or", ZERO)(*args[1:half:2]), _piecewise(*args[: half - 1]), _piecewise(*args[half:]))


# By the name of libSBML's type, less `AST_` and its group. One with a fixed count is listed under that count.
_OPERATIONS: dict[int | None, dict[str, Callable[..., Expr]]] = {
    0: {
        "TIME": lambda: TIME,
        "AVOGADRO": lambda: num(AVOGADRO),
        "E": lambda: make("exp", 1),
        "PI": lambda: PI,
        "TRUE": lambda: ONE,
        "FALSE": lambda: ZERO,
    },
    1: {
        **{op.upper(): _plain(op) for op in ("exp", "abs", "floor", "sin", "cos", "tan", "tanh", "not")},
        "MINUS": _plain("neg"),
        "LN": _plain("log"),
        "LOG": _plain("log10"),
        "ROOT": _plain("sqrt"),
        "CEILING": lambda x: -make("floor", -x),
        "SEC": lambda x: 1 / make("cos", x),
        "CSC": lambda x: 1 / make("sin", x),
        "COT": lambda x: 1 / make("tan", x),
        "SINH": _sinh,
        "COSH": _cosh,
        "SECH": lambda x: 1 / _cosh(x),
        "CSCH": lambda x: 1 / _sinh(x),
        "COTH": lambda x: 1 / make("tanh", x),
        "ARCSINH": _arcsinh,
        "ARCCOSH": _arccosh,
        "ARCTANH": _arctanh,
        "ARCCSCH": lambda x: _arcsinh(1 / x),
        "ARCSECH": lambda x: _arccosh(1 / x),
        "ARCCOTH": lambda x: _arctanh(1 / x),
    },
    2: {
        "MINUS": _plain("sub"),
        "DELAY": lambda x, time: Expr("delay", (x, time)),
        "DIVIDE": _plain("div"),
        "POWER": _plain("pow"),
        "NEQ": _plain("ne"),
        "LOG": lambda base, x: make("log10", x) if base is num(10) else make("log", x) / make("log", base),
        "ROOT": lambda degree, x: make("sqrt", x) if degree is num(2) else x ** (1 / degree),
        "IMPLIES": lambda a, b: make("or", make("not", a), b),
        "QUOTIENT": _quotient,
        "REM": lambda a, b: a - b * _quotient(a, b),
    },
    None: {
        "PLUS": _folded("add", ZERO),
        "TIMES": _folded("mul", ONE),
        "MIN": _folded("min", NAN),
        "MAX": _folded("max", NAN),
        "AND": lambda *args: _folded("and", ONE)(*args) if len(args) != 1 else make("ne", args[0], 0),
        "OR": lambda *args: _folded("or", ZERO)(*args) if len(args) != 1 else make("ne", args[0], 0),
        "XOR": lambda *args: make("mod", total(make("ne", arg, 0) for arg in args), 2),
        **{tag: _chained(op) for tag, op in {"EQ": "eq", "LT": "lt", "GT": "gt", "LEQ": "le", "GEQ": "ge"}.items()},
        "PIECEWISE": _piecewise,
    },
}


def operation_of(tag: str, count: int) -> Callable[..., Expr] | None:
    """What the MathML operation of this name, in capitals, makes of `count` arguments."""
    return _OPERATIONS.get(count, {}).get(tag) or _OPERATIONS[None].get(tag)


class Formulas:
    """Reads the formulas of one model. Its function definitions are written out."""

    def __init__(self, model: Any, file: str) -> None:
        sbml, self.file = libsbml(), file
        groups = ("AST_FUNCTION_", "AST_RELATIONAL_", "AST_LOGICAL_", "AST_CONSTANT_", "AST_NAME_", "AST_")
        self._tags = {
            getattr(sbml, key): reduce(str.removeprefix, groups, key) for key in dir(sbml) if key.startswith("AST_")
        }
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._bodies: dict[str, Expr] = {}
        self._open: list[str] = []

    def of(self, element: Any, symbols: Mapping[str, Expr]) -> Expr:
        """The formula of a rule, a kinetic law or the like. `symbols` gives what each identifier stands for."""
        return self._tree(element.getMath(), symbols, span_of(self.file, element))

    def _tree(self, root: Any, symbols: Mapping[str, Expr], span: Span) -> Expr:
        values: list[Expr] = []
        stack = [(root, False)]
        while stack:
            node, ready = stack.pop()
            count = node.getNumChildren()
            if count and not ready:
                stack += [(node, True), *((node.getChild(k), False) for k in reversed(range(count)))]
            else:
                first = len(values) - count
                values[first:] = [self._node(node, values[first:], symbols, span)]
        return values[0]

    def _node(self, node: Any, args: Sequence[Expr], symbols: Mapping[str, Expr], span: Span) -> Expr:
        tag = self._tags.get(node.getType(), "")
        if tag == "RATIONAL":
            return num(node.getNumerator()) / num(node.getDenominator())
        if tag == "REAL_E" and math.isfinite(node.getMantissa()):  # libSBML's own product is off by a rounding
            digits, _, power = f"{node.getMantissa():.16e}".partition("e")
            return num(float(f"{digits}e{int(power) + node.getExponent()}"))
        if node.isNumber():
            return num(node.getValue())
        if tag == "NAME":
            if node.getName() not in symbols:
                raise invalid(f"`{node.getName()}` is used but not declared", span)
            return symbols[node.getName()]
        if tag == "FUNCTION":
            return self._call(node.getName(), args, span)
        if operation := operation_of(tag, len(args)):
            return operation(*args)
        if tag == "FACTORIAL" and [arg.op for arg in args] == ["num"] and args[0].data in range(LARGEST_FACTORIAL + 1):
            return num(math.factorial(int(args[0].data)))
        if any(tag in operations for operations in _OPERATIONS.values()):
            raise invalid(f"`{tag.lower()}` cannot take {len(args)} arguments", span)
        raise refused(f"the function `{'rateOf' if tag == 'RATE_OF' else tag.lower() or node.getName()}`", span)

    def _call(self, key: str, args: Sequence[Expr], span: Span) -> Expr:
        function = self._functions.get(key)
        if function is None or function.getBody() is None or function.getNumArguments() != len(args):
            raise invalid(f"there is no function `{key}` of {len(args)} arguments", span)
        if key not in self._bodies:
            if key in self._open:
                raise invalid(f"the function `{key}` calls itself", span)
            if len(self._open) > MAX_NESTING:
                raise too_large("functions are nested too deeply", MAX_NESTING, "Nest fewer calls.", span)
            self._open.append(key)
            arguments = {function.getArgument(k).getName(): name(f"#{k}") for k in range(len(args))}
            self._bodies[key] = self._tree(function.getBody(), arguments, span_of(self.file, function))
            self._open.pop()
        value = substitute(self._bodies[key], {f"#{k}": arg for k, arg in enumerate(args)})
        if sum(1 for _ in walk(value)) > MAX_EXPANSION:
            raise too_large(f"`{key}` has too many operations written out", MAX_EXPANSION, "Nest fewer calls.", span)
        return value
