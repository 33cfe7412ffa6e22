"""Expressions as MathML Core, which browsers typeset with no script."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

from sojourn.language.expressions import ADD, ATOM, COMPARE, MULTIPLY, NEGATE, NOT, OR, POWER
from sojourn.language.printing import SIGNS, Piece, format_number, listed, render
from sojourn.model.expr import Expr
from sojourn.model.names import split_name
from sojourn.model.paths import ARGUMENTS
from sojourn.show.latex import GREEK, is_signed, name_parts
from sojourn.show.page.markup import Markup, joined, tag

EQUALS = Markup('<mo form="infix">=</mo>')
MOST_TERMS = 40  # of a sum

_SIGNS = {"sub": "−", "le": "≤", "ge": "≥", "eq": "=", "ne": "≠", "and": "∧", "or": "∨"}
_FENCES = {"abs": "||", "floor": "⌊⌋"}
_OPEN, _CLOSE = "<mrow><mo>(</mo>", "<mo>)</mo></mrow>"
_COMMA, _THIN = "<mo>,</mo>", '<mspace width="0.17em"></mspace>'


def greek(word: str) -> str:
    """`beta` as its letter; any other word as it is."""
    if word not in GREEK:
        return word
    called = {"eps": "epsilon", "lambda": "lamda"}.get(word.lower(), word)
    return unicodedata.lookup(f"GREEK {'SMALL' if word.islower() else 'CAPITAL'} LETTER {called.upper()}")


def name_markup(name: str) -> Markup:
    head, below = name_parts(name)
    labelled = len(below) - len(split_name(name)[1])
    scripts = [tag("mtext", greek(x) if k < labelled else x) for k, x in enumerate(below)]
    base = tag("mi", greek(head))
    return tag("msub", base, tag("mrow", Markup(_COMMA.join(scripts)))) if below else base


def markup(expr: Expr) -> Markup:
    return Markup(render(expr, _layout, (_OPEN, _CLOSE)))


def formula(*parts: Markup | Expr) -> Markup:
    return tag("math", (markup(x) if isinstance(x, Expr) else x for x in parts), displaystyle="true")


def breakable(expr: Expr) -> Markup:
    """Browsers break no line inside a formula, so each term of a sum is a formula of its own."""
    terms = [*_terms(expr)][::-1]
    shown = [formula(Markup(sign), x) for sign, x in terms[:MOST_TERMS]]
    rest = f" … ({len(terms):,} terms in all)" if len(terms) > MOST_TERMS else None
    return joined(Markup("<wbr>".join(shown)), rest)


def _terms(node: Expr) -> Iterator[tuple[str, Expr]]:
    """From the last to the first, each with its sign."""
    while node.op in ("add", "sub") and _layout(node.args[0])[0] >= ADD:
        if _layout(node.args[1])[0] <= ADD or is_signed(node.args[1]):
            break
        yield tag("mo", _SIGNS.get(node.op, "+"), form="infix"), node.args[1]
        node = node.args[0]
    yield "", node


def _number(value: float) -> tuple[int, list[Piece]]:
    digits, _, power = format_number(abs(value)).partition("e")
    text: str = tag("mn", "∞" if math.isinf(value) else digits)
    if power:
        ten = tag("msup", tag("mn", "10"), tag("mn", power.replace("-", "−")))
        text = ten if digits == "1" else f"{text}<mo>×</mo>{ten}"
    return (NEGATE, ['<mo form="prefix">−</mo>', text]) if value < 0 else (MULTIPLY if power else ATOM, [text])


def _times(a: Expr, b: Expr) -> list[Piece]:
    first, last = b, a
    while first.op in ("mul", "pow"):
        first = first.args[0]
    while last.op in ("mul", "neg"):
        last = last.args[-1]
    words = any(x.op == "name" and re.fullmatch(r"\w{2,}", greek(name_parts(x.data)[0])) for x in (first, last))
    dotted = words or first.op == "num" or (last.op == "num" and b.op == "div")
    return [(a, MULTIPLY), "<mo>·</mo>" if dotted else _THIN, (b, POWER if is_signed(first) else MULTIPLY)]


def _row(node: Expr, level: int = OR) -> list[Piece]:
    return ["<mrow>", (node, level), "</mrow>"]


def _cases(test: Expr, yes: Expr, no: Expr) -> list[Piece]:
    cell = '<mtd style="text-align:left">'
    first: list[Piece] = [f"<mtr>{cell}", *_row(yes), f"</mtd>{cell}<mtext>if\u00a0</mtext>", *_row(test)]
    second: list[Piece] = [f"</mtd></mtr><mtr>{cell}", *_row(no), f"</mtd>{cell}<mtext>otherwise</mtext>"]
    return ["<mrow><mo>{</mo><mtable>", *first, *second, "</mtd></mtr></mtable></mrow>"]


def _layout(node: Expr) -> tuple[int, Sequence[Piece]]:
    op, args = node.op, node.args
    if op in _FENCES:
        return ATOM, [f"<mrow><mo>{_FENCES[op][0]}</mo>", *_row(args[0]), f"<mo>{_FENCES[op][1]}</mo></mrow>"]
    match op:
        case "name":
            return ATOM, [name_markup(node.data)]
        case "num":
            return _number(node.data)
        case "sqrt":
            return ATOM, ["<msqrt>", (args[0], OR), "</msqrt>"]
        case "div":
            return POWER, ["<mfrac>", *_row(args[0]), *_row(args[1]), "</mfrac>"]
        case "pow":
            return POWER, ["<msup>", *_row(args[0], ATOM), *_row(args[1]), "</msup>"]
        case "neg":
            return MULTIPLY, ['<mo form="prefix">−</mo>', (args[0], ATOM if is_signed(args[0]) else MULTIPLY)]
        case "not":
            return NOT, ["<mo>¬</mo>", (args[0], ATOM)]
        case "mul":
            return MULTIPLY, _times(*args)
        case "dot":
            return ADD, listed("", [*map(_times, args[::2], args[1::2])], "", "<mo>+</mo>")
        case "over":
            limits: list[Piece] = ["<msubsup><mo>∫</mo>", *_row(args[2]), *_row(args[3]), "</msubsup>"]
            return ADD, [*limits, (args[0], MULTIPLY), _THIN + '<mi mathvariant="normal">d</mi>', (args[1], ATOM)]
        case "at":
            return POWER, ["<mrow><mo>[</mo>", *_row(args[0]), "<mo>]</mo></mrow>" + _OPEN, *_row(args[1]), _CLOSE]
        case "if":
            return ADD, _cases(*args)
    if op not in SIGNS:
        return ATOM, _call(node)
    sign, level = SIGNS[op]
    left, right = level + (level == COMPARE), ATOM if level == ADD and is_signed(args[1]) else level + (op != "add")
    return level, [(args[0], left), tag("mo", _SIGNS.get(op, sign)), (args[1], right)]


def _call(node: Expr) -> list[Piece]:
    op, data = node.op, node.data
    head: str = tag("mi", {"log": "ln", "flux": "rate"}.get(op, op))
    items: list[list[Piece]] = [_row(arg) for arg in node.args]
    if op == "call":
        head = name_markup(data[0]) + '<mo lspace="0" rspace="0">′</mo>' * data[1]
    elif op == "dist" or op in ARGUMENTS:  # a path's known values are data, and no part of a formula
        word, keys = data or (op, ARGUMENTS[op])
        head = tag("mi", word)
        items = [[tag("mtext", key), "<mo>=</mo>", *item] for key, item in zip(keys, items, strict=False)]
    elif op == "series":
        head = tag("mtext", data.column)
    elif op == "weighted" and node.args[1].op == "call":
        items[1] = [name_markup(node.args[1].data[0])]
    elif op == "links":
        items = [[name_markup(end)] for end in data]
    elif data is not None:  # a flow, its name, or a column of a file
        items = [[tag("mtext", data.label if op == "flux" else getattr(data, "column", data))], *items]
    fixed = ' stretchy="false"' * (op != "dist" and all(not arg.args for arg in node.args))
    return listed(f"{head}<mrow><mo{fixed}>(</mo>", items, f"<mo{fixed}>)</mo></mrow>", _COMMA)
