"""Expressions to MathML."""

import math
from collections.abc import Callable, Sequence

from sojourn.language.expressions import ATOM
from sojourn.language.printing import Piece, render
from sojourn.model.expr import LOGIC, ONE, PI, TIME, ZERO, Expr, fold, total

TIME_URL = "http://www.sbml.org/sbml/symbols/time"
DELAY_URL = "http://www.sbml.org/sbml/symbols/delay"
_TAGS = {op: op for op in ("exp", "abs", "sin", "cos", "tan", "tanh", "floor", "min", "max", *LOGIC)}
_TAGS |= {"add": "plus", "sub": "minus", "neg": "minus", "mul": "times", "div": "divide", "pow": "power"}
_TAGS |= {"le": "leq", "ge": "geq", "ne": "neq", "log": "ln", "log10": "log", "sqrt": "root"}
OPERATIONS = frozenset({*_TAGS, "num", "name", "if", "mod", "dot", "delay"})


def mathml(root: Expr, identifier: Callable[[str], str], *, truth: bool = False) -> str:
    """`root` holds only `OPERATIONS`. It is written as a number, or as a condition if `truth`."""
    typed = fold(root, _typed)
    body = render(_truth(typed) if truth else _number(typed), lambda node: (ATOM, _layout(node, identifier)))
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{body}</math>'


def _truth(node: Expr) -> Expr:
    return node if node.op in LOGIC else Expr("ne", (node, ZERO))


def _number(node: Expr) -> Expr:
    return Expr("if", (node, ONE, ZERO)) if node.op in LOGIC else node


def _typed(node: Expr, args: list[Expr]) -> Expr:
    """Many simulators keep conditions and numbers apart."""
    if node.op in ("and", "or", "not"):
        return Expr(node.op, [_truth(arg) for arg in args])
    if node.op == "if":
        return Expr("if", (_truth(args[0]), _number(args[1]), _number(args[2])))
    args = [_number(arg) for arg in args]
    if node.op == "dot":
        return total(a * b for a, b in zip(args[::2], args[1::2], strict=True))
    if node.op == "mod":  # MathML's remainder takes the other sign
        return args[0] - args[1] * Expr("floor", (args[0] / args[1],))
    return Expr(node.op, args, node.data)


def _layout(node: Expr, identifier: Callable[[str], str]) -> Sequence[Piece]:
    if node.op == "num":
        return [_constant(node.data)]
    if node is TIME:
        return [f'<csymbol encoding="text" definitionURL="{TIME_URL}">time</csymbol>']
    if node.op == "name":
        return ["<pi/>" if node is PI and not identifier("pi") else f"<ci>{identifier(node.data)}</ci>"]
    if node.op == "if":
        test, yes, no = ((arg, ATOM) for arg in node.args)
        return ["<piecewise><piece>", yes, test, "</piece><otherwise>", no, "</otherwise></piecewise>"]
    if node.op == "delay":
        symbol = f'<csymbol encoding="text" definitionURL="{DELAY_URL}">delay</csymbol>'
        return [f"<apply>{symbol}", *((arg, ATOM) for arg in node.args), "</apply>"]
    later, first = list[Expr](), node
    while node.op in ("add", "mul") and first.op == node.op:  # a long sum stays flat
        later.append(first.args[1])
        first = first.args[0]
    args = [first, *reversed(later)] if later else node.args
    return [f"<apply><{_TAGS[node.op]}/>", *((arg, ATOM) for arg in args), "</apply>"]


def _constant(value: float) -> str:
    if math.isfinite(value):
        return f"<cn>{value!r}</cn>"
    return (
        "<notanumber/>" if math.isnan(value) else "<infinity/>" if value > 0 else "<apply><minus/><infinity/></apply>"
    )
