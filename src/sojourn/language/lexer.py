"""Phase 1: text to statements, each a list of tokens."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

from sojourn.model.errors import InputError, Span
from sojourn.model.limits import MAX_CHARACTERS, too_large

SECTIONS = (
    *("compartments", "infected", "time", "parameters", "define", "initial"),
    *("flows", "equations", "network", "strata", "observe"),
)
KEYWORDS = frozenset({"per", "total", "after", "at", "every", "or", "and", "not", "in", "unknown"})


class Line(NamedTuple):
    file: str
    number: int | None
    text: str


class Token(NamedTuple):
    """`kind` is `name`, `number`, `string`, `end`, or else the sign or keyword itself."""

    kind: str
    text: str
    line: Line
    start: int
    stop: int
    shift: int = 0  # of an index, as in `I[i + 1]`

    def span(self, last: "Token | None" = None) -> Span:
        stop = self.stop if last is None else last.stop if last.line is self.line else len(self.line.text)
        return Span(self.line.file, self.line.number, self.start + 1, stop - self.start, self.line.text)


@dataclass
class Statement:
    tokens: list[Token] = field(default_factory=list)
    comment: str = ""


# One character for one, so that columns stay true.
_PASTED = {
    "-": "−–—‐‑",
    "*": "×·⋅∙∗",
    "/": "÷∕⁄",
    '"': "“”„",
    "'": "‘’′",
    "~": "∼",
    " ": "\ufeff\u200b\u200e\u2060\xad",
}
_PLAIN = str.maketrans({sign: plain for plain, signs in _PASTED.items() for sign in signs})
_SIGNS = {"→": "->", "⟶": "->", "**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<number>(?:[0-9]+(?:_[0-9]{{3}})*(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<sign>->|\.\.|\*\*|[<>=!]=|[-+*/^<>=~,:()\[\]→⟶≤≥≠]|(?<=[\w\]'])')
    | (?P<raised>⁻?[{_RAISED}]+)
    | (?P<name>[^\W\d](?:[^\W{_RAISED}]|[\u0300-\u036f])*|∞)
    | (?P<string>"[^"]*"|'[^']*')
    | (?P<comment>\#.*)
    | (?P<other>\S))""",
    re.VERBOSE,
)
_HEADER = re.compile(rf"\s*(?:{'|'.join(SECTIONS)})\s*:")
_GOES_ON = frozenset(
    {"+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!=", "=", "~", ",", "->", "and", "or", "not"}
)
_PAIRS = {"(": ")", "[": "]"}
_HINTS = {
    "%": "Write a share as a number, such as 0.05, and a remainder as `mod(a, b)`.",
    ";": "Put each statement on a line of its own.",
    "&": "Write `and`.",
    "|": "Write `or`, or `abs(x)`.",
    "!": "Write `not`.",
    "{": "Use round brackets.",
    "\\": "Write names without a backslash. A statement goes on to the next line when it ends in an operator.",
    "√": "Write `sqrt(x)`.",
}


def lines_of(text: str) -> list[str]:
    return re.split(r"\r\n|[\r\n\u2028\u2029]", text.removeprefix("\ufeff"))


def tokenize(text: str, file: str, *, numbered: bool = True) -> tuple[list[Statement], str]:
    """The statements of a text, and its title."""
    if len(text) > MAX_CHARACTERS:
        raise too_large("the model has too many characters", MAX_CHARACTERS, "Move tables to files.", Span(file))
    statements: list[Statement] = []
    current, title = Statement(), None
    opened: list[Token] = []
    for number, raw in enumerate(lines_of(text), 1):
        if current.tokens and _HEADER.match(raw):
            _require_closed(opened)
            statements.append(current)
            current = Statement()
        comment = _scan(Line(file, number if numbered else None, raw), current.tokens, opened)
        if comment:
            title = ("" if current.tokens else comment) if title is None else title
            current.comment = current.comment or (comment if current.tokens else "")
        if current.tokens and not opened and current.tokens[-1].kind not in _GOES_ON:
            statements.append(current)
            current = Statement()
    _require_closed(opened)
    return [*statements, current] if current.tokens else statements, title or ""


def _scan(line: Line, tokens: list[Token], opened: list[Token]) -> str:
    """Add a line's tokens, and return its comment."""
    for match in _TOKEN.finditer(line.text.translate(_PLAIN).rstrip()):
        kind = match.lastgroup or ""
        text, (start, stop) = match[kind], match.span(kind)
        if kind == "sign":
            kind = text = _SIGNS.get(text, text)
        elif kind == "name":
            # NFKC makes one name of the look-alikes that papers hold: µ and μ, 𝛽 and β, R₀ and R0.
            text = "inf" if text == "∞" else unicodedata.normalize("NFKC", text)
            kind = text if text in KEYWORDS else kind if text.isidentifier() else "other"
        elif kind == "string":
            text = line.text[start + 1 : stop - 1]
        elif kind == "raised":
            tokens.append(Token("^", "^", line, start, stop))
            kind, text = "number", unicodedata.normalize("NFKC", text).replace("−", "-")
        elif kind == "comment":
            return line.text[start:].lstrip("#").strip()
        token = Token(kind, text, line, start, stop)
        if kind in _PAIRS:
            opened.append(token)
        elif kind in (")", "]"):
            if not opened or _PAIRS[opened[-1].kind] != kind:
                _require_closed(opened[-1:])
                raise InputError("E103", f"this `{kind}` closes nothing", "Remove it, or open it.", token.span())
            opened.pop()
        elif kind == "other":
            raise _stray(token)
        tokens.append(token)
    return ""


def _require_closed(opened: list[Token]) -> None:
    if opened:
        bracket = opened[0]
        remedy = f"Add the missing `{_PAIRS[bracket.kind]}`."
        raise InputError("E103", f"this `{bracket.kind}` is never closed", remedy, bracket.span())


def _stray(token: Token) -> InputError:
    if token.text in ('"', "'"):
        return InputError("E103", "this quotation mark is never closed", "Close it on the same line.", token.span())
    shown = f"`{token.text}`" if token.text.isprintable() else f"the character U+{ord(token.text[0]):04X}"
    remedy = _HINTS.get(token.text, "Remove it, or start a comment with `#`.")
    return InputError("E101", f"{shown} has no meaning in a model", remedy, token.span())
