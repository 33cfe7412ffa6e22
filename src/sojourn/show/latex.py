"""Expressions as LaTeX, for amsmath. A user's text is escaped, so that it cannot be a command."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from sojourn.language.expressions import ADD, ATOM, COMPARE, MULTIPLY, NEGATE, NOT, OR, POWER
from sojourn.language.printing import SIGNS, Piece, format_number, listed, render
from sojourn.model.expr import Expr
from sojourn.model.model import Model
from sojourn.model.names import split_name
from sojourn.model.paths import ARGUMENTS
from sojourn.show import breaking

_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
GREEK = {word: "\\" + word for word in f"{_LOWER} omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split()}
GREEK["eps"] = r"\varepsilon"
_ESCAPES = {sign: "\\" + sign for sign in "#$%&_{}"}
_ESCAPES |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
_RELATIONS = {"le": r"\le", "ge": r"\ge", "eq": "=", "ne": r"\ne", "and": r"\land", "or": r"\lor"}
_OPERATORS = {op: "\\" + op for op in ("exp", "sin", "cos", "tan", "tanh", "min", "max")}
_OPERATORS |= {"log": r"\ln", "log10": r"\log_{10}"}
_FENCES = {"sqrt": (r"\sqrt{", "}"), "abs": (r"\left|", r"\right|"), "floor": (r"\left\lfloor ", r"\right\rfloor")}
LINES_TOGETHER = 12  # a longer display may go on over a page
_OPEN, _CLOSE = r"\left(", r"\right)"


def latex_words(text: str) -> str:
    return "".join(_ESCAPES.get(sign, sign) for sign in text)


def latex_text(text: str) -> str:
    return rf"\text{{{latex_words(text)}}}"


def _word(word: str, style: str) -> str:
    if len(word) == 1 and (called := unicodedata.name(word, "")).startswith("GREEK"):
        spelled = called.split()[-1].replace("LAMDA", "LAMBDA")
        return GREEK.get(spelled.lower() if word.islower() else spelled.title(), word)
    if word in GREEK or not (word.isascii() and word.isalnum()):
        return GREEK.get(word) or latex_text(word)
    return word if len(word) == 1 or word.isdigit() else f"\\{style}{{{word}}}"


def name_parts(name: str) -> tuple[str, list[str]]:
    """`mu0` is mu with the subscript 0; so are the parts after an underscore, and labels."""
    base, labels = split_name(name)
    head, *rest = base.split("_") if all(base.split("_")) else [base]
    if numbered := re.fullmatch(r"(\D+)([0-9]+)", head):
        head, rest = numbered[1], [numbered[2], *rest]
    return head, [*rest, *labels]


def latex_name(name: str) -> str:
    head, subscripts = name_parts(name)
    below = ",".join(_word(part, "mathrm") for part in subscripts)
    return _word(head, "mathit") + (f"_{{{below}}}" if below else "")


def latex(expr: Expr) -> str:
    return render(expr, _layout, (_OPEN, _CLOSE))


def links_of(model: Model) -> dict[str, Expr]:
    """The variables of pair equations that count links, which are written as `[SI]`."""
    return {x.data: links for links, x in model.aliases[::-1] if links.op == "links" and x.op == "name"}


def aligned(rows: Iterable[tuple[str, str]]) -> str:
    """Left and right sides, in one environment, broken to fit a page. Each right side starts with its relation."""
    sides = [(x, y) if breaking.width(x) <= 2 * breaking.LEFT else ("", f"{x} {y}") for x, y in rows]
    room = breaking.ROOM - max((breaking.width(left) for left, _ in sides), default=0)
    lines = [
        f"  {'' if k else left} &{line}" for left, right in sides for k, line in enumerate(breaking.lines(right, room))
    ]
    between = " \\displaybreak[0]" * (len(lines) > LINES_TOGETHER) + " \\\\\n"
    return "\\begin{align*}\n" + between.join(lines) + "\n\\end{align*}"


def _number(value: float) -> tuple[int, list[Piece]]:
    digits, _, power = format_number(abs(value)).partition("e")
    text = r"\infty" if math.isinf(value) else f"{digits} \\times 10^{{{power}}}" if power else digits
    return NEGATE if value < 0 else MULTIPLY if power else ATOM, ["-" * (value < 0) + text.removeprefix("1 \\times ")]


def _times(a: Expr, b: Expr) -> list[Piece]:
    first = b
    while first.op in ("mul", "pow"):
        first = first.args[0]
    between = r" \cdot " if first.op == "num" or (a.op == "num" and b.op == "div") else r" \, "
    return [(a, MULTIPLY), between, (b, POWER if first.op == "neg" or b.op == "num" or is_signed(first) else MULTIPLY)]


def is_signed(node: Expr) -> bool:
    while node.op == "mul":
        node = node.args[0]
    return node.op == "neg" or (node.op == "num" and node.data < 0)


def _layout(node: Expr) -> tuple[int, Sequence[Piece]]:
    op, args = node.op, node.args
    match op:
        case "num":
            return _number(node.data)
        case "name":
            return ATOM, [latex_name(node.data)]
        case "neg":
            return MULTIPLY, ["-", (args[0], ATOM if is_signed(args[0]) else MULTIPLY)]
        case "not":
            return NOT, [r"\lnot ", (args[0], ATOM)]
        case "mul":
            return MULTIPLY, _times(*args)
        case "div":
            return POWER, [r"\frac{", (args[0], OR), "}{", (args[1], OR), "}"]
        case "pow":
            return POWER, ["{", (args[0], ATOM), "}^{", (args[1], OR), "}"]
        case "dot":
            return ADD, listed("", [_times(a, b) for a, b in zip(args[::2], args[1::2], strict=True)], "", " + ")
        case "if":
            cases: list[Piece] = [(args[1], OR), r" & \text{if } ", (args[0], OR), r" \\ ", (args[2], OR)]
            return ADD, [r"\begin{cases} ", *cases, r" & \text{otherwise} \end{cases}"]
        case "over":
            limits: list[Piece] = [r"\int_{", (args[2], OR), "}^{", (args[3], OR), "} "]
            return ADD, [*limits, (args[0], MULTIPLY), r" \, d", (args[1], ATOM)]
        case "at":
            return POWER, [r"\left[", (args[0], OR), r"\right]" + _OPEN, (args[1], OR), _CLOSE]
        case "links":
            return ATOM, ["[" + (r"\," * (max(map(len, node.data)) > 1)).join(map(latex_name, node.data)) + "]"]
        case "lambertw":
            return ATOM, ["W_{", (args[1], OR), "}" + _OPEN, (args[0], OR), _CLOSE]
    if op in _FENCES:
        return ATOM, [_FENCES[op][0], (args[0], OR), _FENCES[op][1]]
    if op in SIGNS:
        sign, level = SIGNS[op]
        right = ATOM if level == ADD and is_signed(args[1]) else level + (op != "add")
        return level, [(args[0], level + (level == COMPARE)), f" {_RELATIONS.get(op, sign)} ", (args[1], right)]
    return ATOM, _call(node)


def _call(node: Expr) -> list[Piece]:
    op, data = node.op, node.data
    items: list[list[Piece]] = [[(arg, OR)] for arg in node.args]
    head = _OPERATORS.get(op) or _operator(op)
    match op:
        case "call":
            head = latex_name(data[0]) + "'" * data[1]
        case "dist":
            head = _operator(data[0])
            items = [[latex_text(key) + " = ", *item] for key, item in zip(data[1], items, strict=True)]
        case "walk" | "weekday":
            items = [[latex_text(key) + " = ", *item] for key, item in zip(ARGUMENTS[op], items, strict=False)]
        case "series":
            head = latex_text(data.column)
        case "residual_rate" | "empirical":
            items = [[latex_text(data.column)], *items]
        case "rate" | "cumulative" | "new":
            items = [[latex_text(data)]]
        case "flux":
            head, items = _operator("rate"), [[latex_text(data.label)]]
        case "weighted" if node.args[1].op == "call":
            items[1] = [latex_name(node.args[1].data[0])]
    plain = all(not arg.args for arg in node.args)
    return listed(head + ("(" if plain else _OPEN), items, ")" if plain else _CLOSE)


def _operator(word: str) -> str:
    return r"\operatorname{" + word.replace("_", r"\_") + "}"
