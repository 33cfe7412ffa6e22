"""Expressions back to text that parses to the same value."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence

from sojourn.language.expressions import ADD, ATOM, COMPARE, INFIX, MULTIPLY, NEGATE, NOT, OR, POWER
from sojourn.language.lexer import KEYWORDS
from sojourn.model.expr import Expr
from sojourn.model.families import FAMILIES
from sojourn.model.limits import MAX_FORMULA, too_large
from sojourn.model.names import ROUTE, quoted, split_name
from sojourn.model.paths import ARGUMENTS, KNOWN, known_of

Piece = str | tuple[Expr, int]
"""Text, or an expression with the lowest precedence that it may have there without brackets."""
Layout = Callable[[Expr], tuple[int, Sequence[Piece]]]

SIGNS = {op: (sign, level) for sign, (op, level) in INFIX.items()}
LARGEST_WHOLE = 1e15  # a larger number is written with an exponent


def format_number(value: float) -> str:
    if math.isnan(value):
        return "(inf - inf)"
    if value.is_integer() and abs(value) < LARGEST_WHOLE:
        return str(int(value))
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(value))


def is_name(text: str) -> bool:
    return text.isidentifier() and text not in KEYWORDS and unicodedata.normalize("NFKC", text) == text


def format_label(label: str) -> str:
    return label if is_name(label) or re.fullmatch("[0-9]+", label) else quoted(label)


def format_name(name: str) -> str:
    """A flat name, or a flow's, with its labels quoted where they need it."""
    if "[" not in name:
        return name
    if route := ROUTE.fullmatch(name):
        return f"{format_name(route[1])}_to_{format_name(route[2])}"
    base, labels = split_name(name)
    return f"{base}[{', '.join(map(format_label, labels))}]" if labels else name


def render(root: Expr, layout: Layout, brackets: tuple[str, str] = ("(", ")")) -> str:
    """Write out a tree of any depth. Shared parts are repeated, so the text can be far larger than the tree."""
    texts: dict[Expr, tuple[int, Sequence[Piece]]] = {}
    lengths: dict[Expr, int] = {}
    waiting = [root]
    while waiting:
        node = waiting[-1]
        if node not in texts:
            texts[node] = layout(node)
            waiting += [x[0] for x in texts[node][1] if not isinstance(x, str) and x[0] not in lengths]
        elif waiting.pop() not in lengths:
            lengths[node] = sum(len(x) if isinstance(x, str) else lengths[x[0]] for x in texts[node][1])
    if lengths[root] > MAX_FORMULA:
        raise too_large("this formula has too many characters", MAX_FORMULA, "Nest fewer definitions.")
    out: list[str] = []
    stack: list[Piece] = [(root, OR)]
    while stack:
        piece = stack.pop()
        if isinstance(piece, str):
            out.append(piece)
        else:
            level, pieces = texts[piece[0]]
            stack += reversed([brackets[0], *pieces, brackets[1]] if level < piece[1] else pieces)
    return "".join(out)


def listed(head: str, items: Sequence[Sequence[Piece]], tail: str = ")", between: str = ", ") -> list[Piece]:
    return [head, *[piece for k, item in enumerate(items) for piece in [between * (k > 0), *item]], tail]


def format_expression(expr: Expr, spell: Callable[[str], str] = format_name) -> str:
    return render(expr, lambda node: _layout(node, spell))


def _layout(node: Expr, spell: Callable[[str], str]) -> tuple[int, Sequence[Piece]]:
    op, args = node.op, node.args
    if op in SIGNS:
        sign, level = SIGNS[op]
        # The right operand keeps its brackets even in a sum or a product, since rounding follows the grouping.
        right = POWER if level in (ADD, MULTIPLY) and _is_negative(args[1]) else level + 1
        return level, [(args[0], level + (level == COMPARE)), f" {sign} ", (args[1], right)]
    match op:
        case "num":
            return NEGATE if node.data < 0 else ATOM, [format_number(node.data)]
        case "name":
            return ATOM, [spell(node.data)]
        case "age":
            return ATOM, ["age"]
        case "neg":
            # `-a * b` reads back as `(-a) * b`, which is the same number.
            return (MULTIPLY, ["-", (args[0], MULTIPLY)]) if _is_product(args[0]) else (NEGATE, ["-", (args[0], POWER)])
        case "not":
            return NOT, ["not ", (args[0], NOT)]
        case "pow":
            return POWER, [(args[0], ATOM), "^", (args[1], POWER)]
        case "dot":
            pairs = zip(args[::2], args[1::2], strict=True)
            return ADD, listed("", [[(a, MULTIPLY), " * ", (b, POWER)] for a, b in pairs], "", " + ")
    return ATOM, _call(node, spell)


def _is_negative(node: Expr) -> bool:
    return node.op == "neg" or (node.op == "num" and node.data < 0)


def _is_product(node: Expr) -> bool:
    first = node
    while first.op in ("mul", "div"):
        first = first.args[0]
    return first is not node and not _is_negative(first)


def _call(node: Expr, spell: Callable[[str], str]) -> list[Piece]:
    op, data = node.op, node.data
    items: list[list[Piece]] = [[(arg, OR)] for arg in node.args]
    match op:
        case "call":
            op = data[0] + "'" * data[1]
        case "dist":
            op = data[0]
            if not FAMILIES[op].positional:
                items = [[f"{key}=", *item] for key, item in zip(data[1], items, strict=True)]
        case "series" | "residual_rate" | "empirical":
            options: list[list[Piece]] = [[x] for x in ("steps", "hold") if op == "series" and getattr(data, x)]
            items = [[quoted(data.file)], [quoted(data.column)], *items[:-1], *options]
            op = "Empirical" if op == "empirical" else op
        case "rate" | "cumulative" | "new":
            items = [[spell(data)]]
        case "walk" | "weekday":
            known = [listed(f"{KNOWN[op]}=[", items[len(ARGUMENTS[op]) :], "]")] * bool(known_of(node))
            items = [[f"{key}=", *item] for key, item in zip(ARGUMENTS[op], items, strict=False)] + known
        case "lag":
            items = items[:2]
        case "weighted" if node.args[1].op == "call":
            items[1] = [node.args[1].data[0]]
        case "links":
            items = [[spell(end)] for end in data]
        case "flux":
            op, items = "rate", [[spell(data.label)]]
    return listed(f"{op}(", items)
