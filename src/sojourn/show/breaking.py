"""Breaks the LaTeX of a formula into lines, as TeX does not in a display.

Widths are in points, for Computer Modern at 10 points, and err on the wide side.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

ROOM = 335.0  # a little less than a line of the class `article`
LEFT = 60.0  # what a left side may take of it
INDENT = 10.0  # of the lines that continue a formula

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\(?:left|right|bigl|bigr)(?:\\[a-z]+|.)|\\[A-Za-z]+|\\.|.", re.DOTALL)
_RELATIONS = {"=", "<", ">", r"\le", r"\ge", r"\ne"}
_SIGNS = {"+", "-", r"\land", r"\lor"}
_PRODUCTS = {r"\,", r"\cdot", r"\times"}
_WORDS = {r"\text", r"\mathrm", r"\mathit", r"\operatorname"}
_ARGUMENTS = {r"\frac": 2, r"\sqrt": 1, "^": 1, "_": 1} | dict.fromkeys(_WORDS, 1)
_FUNCTIONS = {rf"\{x}" for x in ("exp", "sin", "cos", "tan", "tanh", "min", "max", "ln", "log")}
_WIDTHS = (
    dict.fromkeys(_RELATIONS, 13.4) | dict.fromkeys([*_SIGNS, r"\times"], 12.3) | dict.fromkeys("ijlt()[]'.|", 4.2)
)
_WIDTHS |= {" ": 0, "\n": 0, ",": 4.5, r"\,": 1.7, r"\cdot": 7.3, r"\ ": 3.4, r"\int": 12, r"\infty": 10, r"\quad": 10}
_WIDTHS |= {"m": 8.8, "w": 7.5, "M": 10.8, "W": 10.9, "N": 9.2, "H": 9.2, "K": 9.3, "X": 9.1, "I": 5.2, "S": 6.8}
_SCRIPT, _TEXT_SPACE, _COLUMN_GAP = 0.82, 3.4, 10.0
_DEEPER, _AT_PRODUCT = 0.12, 0.3  # of a line: how much of it is left empty to avoid such a break


@dataclass
class _Node:
    """A token. A command has its `arguments`, and whatever opens a group has that as one, and then its `close`."""

    token: str
    arguments: list[list["_Node"]] = field(default_factory=list)
    close: str = ""

    def __str__(self) -> str:
        if self.close:
            return self.token + _written(self.arguments[0]) + self.close
        return self.token + "".join(f"{{{_written(x)}}}" for x in self.arguments)


def _written(nodes: Sequence[_Node]) -> str:
    return "".join(map(str, nodes))


def _parsed(tokens: Iterator[str]) -> tuple[list[_Node], str]:
    """Up to the token that closes the group."""
    nodes: list[_Node] = []
    for token in tokens:
        if token == "}" or token.startswith((r"\right", r"\end{")):
            return nodes, token
        if token == "{" or token.startswith((r"\left", r"\begin{")):
            inside, close = _parsed(tokens)
            if token == "{" and nodes and len(nodes[-1].arguments) < _ARGUMENTS.get(nodes[-1].token, 0):
                nodes[-1].arguments.append(inside)
            else:
                nodes.append(_Node(token, [inside], close))
        else:
            nodes.append(_Node(token))
    return nodes, ""


def _nodes(text: str) -> list[_Node]:
    return _parsed(iter(_TOKEN.findall(text)))[0]


def _split(nodes: Sequence[_Node], token: str) -> list[list[_Node]]:
    parts: list[list[_Node]] = [[]]
    for node in nodes:
        if node.token == token:
            parts.append([])
        else:
            parts[-1].append(node)
    return parts


def _cells(node: _Node) -> list[list[list[_Node]]]:
    return [_split(line, "&") for line in _split(node.arguments[0], "\\\\")]


def _width(nodes: Sequence[_Node]) -> float:
    return sum(map(_one_width, nodes))


def _letter(token: str) -> float:
    if token in _FUNCTIONS:
        return 5.6 * len(token) - 2
    return _WIDTHS.get(token, 5.0 if token.isdigit() else 8.4 if token.lstrip("\\")[:1].isupper() else 5.9)


def _one_width(node: _Node) -> float:
    token = node.token
    if token.startswith(r"\begin"):
        columns = zip(*([*map(_width, line)] for line in _cells(node)), strict=False)
        return sum(max(column) + _COLUMN_GAP for column in columns) + 12
    if token in _WORDS and node.arguments:
        letters = (_TEXT_SPACE if x.token == " " else min(_one_width(x), 10.9) for x in node.arguments[0])
        return sum(letters) + 3.4 * (token == r"\operatorname")
    inner = [*map(_width, node.arguments)]
    if not inner:
        return _letter(token)
    if token.startswith(r"\left"):
        return inner[0] + (19.5 if re.search(r"\\(frac|int|sqrt|begin)", str(node)) else 12.6)
    if token in ("^", "_"):
        return _SCRIPT * inner[0] + 0.5
    return max(inner) + {r"\frac": 2.4, r"\sqrt": 10.6}.get(token, 0)


def width(text: str) -> float:
    return _width(_nodes(text))


@dataclass(frozen=True)
class _Piece:
    """`cost` is that of a break before it, and None where there may be none. Its line then starts with `lead`."""

    text: str
    width: float
    cost: float | None = None
    lead: str | None = None


def _bracketed(nodes: Sequence[_Node]) -> str:
    is_sum = any(x.token in _SIGNS | _RELATIONS for x in nodes)
    return rf"\left({_written(nodes)}\right)" if is_sum else _written(nodes)


def _opened(node: _Node, room: float) -> str | None:
    """The same in a form that can be broken, with brackets that need no partner on their line."""
    token, first = node.token, node.arguments[0] if node.arguments else []
    if token == r"\frac":
        below = node.arguments[1]
        if _width(below) < room / 2:
            return rf"\frac{{1}}{{{_written(below)}}} \, {_bracketed(first)}"
        return rf"{_bracketed(first)} \big/ \left({_written(below)}\right)"
    if token == r"\sqrt":
        return rf"\left({_written(first)}\right)^{{1/2}}"
    if token.startswith(r"\left"):
        return " ".join([token.replace("left", "bigl", 1), _written(first), node.close.replace("right", "bigr", 1)])
    if token == r"\begin{cases}":
        (yes, test), (no, _) = _cells(node)
        return rf"\left({_written(yes)} \ {_written(test)}, \text{{ otherwise }} {_written(no)}\right)"
    if token == "^":
        return rf"\mathbin{{\uparrow}} \left({_written(first)}\right)"
    return _written(first) if token == "{" else None


def _pieces(nodes: Sequence[_Node], room: float, depth: int = 0) -> Iterator[_Piece]:
    before = ""
    for node in nodes:
        depth += (node.token == "(") - (node.token == ")")
        token, size, cost = node.token, _one_width(node), depth * _DEEPER
        if token == r"\text" and node.arguments:
            for k, word in enumerate(words := _split(node.arguments[0], " ")):
                text = _written(word) + " " * (k + 1 < len(words))
                yield _Piece(text := rf"\text{{{text}}}", width(text), cost if k else None)
        elif size > room and (opened := _opened(node, room)):
            yield from _pieces(_nodes(opened), room, depth + token.startswith(r"\left"))
        elif token in _RELATIONS | _SIGNS and before and not before.startswith(r"\bigl"):
            yield _Piece(token, size, cost + (_AT_PRODUCT if depth else -_DEEPER) * (token in _RELATIONS), "{}" + token)
        elif token in (*_PRODUCTS, r"\big"):
            lead = token if token == r"\big" else r"{}\times"
            yield _Piece(token, size, cost + (0 if token == r"\big" else _AT_PRODUCT), lead)
        else:
            yield _Piece(str(node), size, cost if before in (",", r"\ ") and token != " " else None)
        before = before if token == " " else token


def lines(text: str, room: float) -> list[str]:
    """Each break is the best within reach: late in its line, outside brackets, and before a sign."""
    try:
        nodes = _nodes(text)
        if _width(nodes) <= room:
            return [text]
        pieces = [*_pieces(nodes, room - 5 * INDENT)]
    except RecursionError:  # brackets that are hundreds deep
        return [text]
    found, start = [], 0
    while start < len(pieces):
        used, end, choices = 2.3 * INDENT if start else 0.0, start, list[tuple[float, int]]()
        while end < len(pieces) and (used <= room or not choices):
            if (cost := pieces[end].cost) is not None and end > start and used > 2 * INDENT:
                choices.append((cost - used / room, end))
            used, end = used + pieces[end].width, end + 1
        if used > room and choices:
            end = min(choices)[1]
        first = (pieces[start].lead if start else None) or pieces[start].text
        found.append((r"\quad " if start else "") + first + "".join(x.text for x in pieces[start + 1 : end]))
        start = end
    return [x.rstrip() + " " * x.rstrip().endswith("\\") for x in found]
