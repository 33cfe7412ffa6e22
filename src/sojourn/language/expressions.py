"""Phase 2, for expressions: tokens to syntax trees, by precedence climbing (Pratt, 1973)."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sojourn.language.lexer import KEYWORDS, Token
from sojourn.model.errors import InputError, Span
from sojourn.model.limits import MAX_LABELS, MAX_NESTING, too_large

LONGEST_QUOTED, QUOTED_END = 200, 90  # characters


class Node(NamedTuple):
    """An expression as it was written.

    | op | args | data |
    |---|---|---|
    | `number`, `string` | | the value |
    | `name` | | its index tokens; the name is `first.text` |
    | `chain` | operands of one precedence, so that a long sum is not deep | the operations between them |
    | `neg`, `not`, `pow`, `list` | the operands or items | |
    | `call` | the arguments | (the number of primes, each argument's name token or None) |
    | `sum` | the term | (the letter's token, the stratum's token) |
    | `route` | the names that spell `S[a]_to_I[a]` | |
    """

    op: str
    args: Sequence["Node"]
    data: Any
    first: Token
    last: Token

    @property
    def span(self) -> Span:
        return self.first.span(self.last)

    def walk(self) -> Iterator["Node"]:
        stack = [self]
        while stack:
            yield (node := stack.pop())
            stack += reversed(node.args)


COMPARISON_SIGNS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
OR, AND, NOT, COMPARE, ADD, MULTIPLY, NEGATE, POWER, ATOM = range(1, 10)
INFIX = {"or": ("or", OR), "and": ("and", AND), "+": ("add", ADD), "-": ("sub", ADD)}
INFIX |= {"*": ("mul", MULTIPLY), "/": ("div", MULTIPLY)} | {s: (op, COMPARE) for s, op in COMPARISON_SIGNS.items()}


# Without spaces these are dates, and as arithmetic they would give a wrong number in silence.
_DATE = re.compile(r"(?:1[5-9]|20)\d\d([-/])\d\d?\1\d\d?(?![\w.])|\d\d?([-/])\d\d?\2(?:1[5-9]|20)\d\d(?![\w.])")


def written(first: Token, last: Token) -> str:
    """The user's text between two tokens, for a message."""
    text = first.line.text[first.start : last.stop] if first.line is last.line else f"{first.text} … {last.text}"
    return text if len(text) < LONGEST_QUOTED else f"{text[:QUOTED_END]} … {text[-QUOTED_END:]}"


class Parser:
    """A cursor over one statement."""

    def __init__(self, tokens: Sequence[Token]) -> None:
        last = tokens[-1]
        self.tokens = [*tokens, Token("end", "", last.line, last.stop, last.stop + 1)]
        self.position = 0
        self.next = self.tokens[0]
        self._depth = 0

    @property
    def previous(self) -> Token:
        return self.tokens[self.position - 1]

    def peek(self, ahead: int = 1) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def advance(self) -> Token:
        token = self.next
        self.position += 1
        self.next = self.tokens[self.position]
        return token

    def accept(self, kind: str, text: str | None = None) -> bool:
        found = self.next.kind == kind and text in (None, self.next.text)
        if found:
            self.advance()
        return found

    def expect(self, kind: str, remedy: str, text: str | None = None) -> Token:
        if not self.accept(kind, text):
            raise self.unexpected("a name" if kind == "name" and not text else f"`{text or kind}`", remedy)
        return self.previous

    def finish(self, remedy: str = "Put each statement on a line of its own.") -> None:
        if self.next.kind == "," and self.previous.kind == self.peek().kind == "number":
            remedy = "Write numbers with a decimal point and no commas: 0.5, 10000."
        elif self.next.kind == "=":
            remedy = "Compare with `==`, and put each statement on a line of its own."
        if self.next.kind != "end":
            raise self.unexpected("the end of the statement", remedy)

    def unexpected(self, wanted: str, remedy: str) -> InputError:
        token = self.next
        if token.kind in KEYWORDS and wanted in ("a name", "a value"):
            cause = f"expected {wanted}, but `{token.text}` is a reserved word"
            return InputError("E108", cause, "Choose another name, or complete what comes before it.", token.span())
        found = "the statement ends" if token.kind == "end" else f"found `{written(token, token)}`"
        return InputError("E102", f"expected {wanted}, but {found}", remedy, token.span())

    def expression(self, until: str = "") -> Node:
        """A whole expression. `until` is a word that may follow it."""
        node = self._climb(OR)
        if self.next.kind in ("name", "number", "(") and self.next.text != until:
            raise self._juxtaposed(node, until)
        return node

    def _juxtaposed(self, node: Node, until: str) -> InputError:
        place, pieces = self.next, [written(node.first, self.previous)]
        if place.kind == self.previous.kind == "number":
            return self.unexpected("an operator", "Write a number without spaces: 10000.")
        try:
            while self.next.kind in ("name", "number", "(") and self.next.text != until:
                pieces.append(written(self.next, self._climb(OR).last))
        except InputError:
            pieces.append("…")
        if pieces[:2] == ["up", "to"]:
            return InputError(
                "E106", "only `total` takes `up to`", "For a pulse, write `move min(10, S)`.", place.span()
            )
        return InputError("E106", "a product needs its `*`", f"Write `{' * '.join(pieces)}`.", place.span())

    def _climb(self, floor: int) -> Node:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise too_large("this is nested too deeply", MAX_NESTING, "Name its parts in `define:`.", self.next.span())
        first = self.next
        if first.kind in ("-", "+") or (first.kind == "not" and floor <= NOT):
            self.advance()
            node = self._climb(NOT if first.kind == "not" else NEGATE)
            if first.kind != "+":
                node = Node("not" if first.kind == "not" else "neg", (node,), None, first, node.last)
        else:
            node = self._atom()
            if self.accept("^"):
                node = Node("pow", (node, self._climb(NEGATE)), None, first, self.previous)
        while (level := INFIX.get(self.next.kind, ("", 0))[1]) >= floor:
            operands, signs = [node], []
            while INFIX.get(self.next.kind, ("", 0))[1] == level:
                signs.append(self.advance())
                operands.append(self._climb(level + 1))
            if level == COMPARE and len(signs) > 1:
                raise _chained(operands, signs)
            node = Node("chain", operands, [INFIX[sign.kind][0] for sign in signs], first, self.previous)
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        first = self.next
        if first.kind == "number" and (date := _DATE.match(first.line.text, first.start)):
            while self.next.line is first.line and self.next.kind != "end" and self.next.start < date.end():
                self.advance()
            return Node("date", (), date[0], first, self.previous)
        if self.accept("number"):
            value = float(first.text)
            if math.isinf(value) or (value == 0 and first.text.lower().partition("e")[0].strip("-0._")):
                remedy = "Keep numbers between 1e-308 and 1e308."
                raise InputError("E211", "this number is too large or too small to hold", remedy, first.span())
            return Node("number", (), value, first, first)
        if self.accept("string"):
            return Node("string", (), first.text, first, first)
        if self.accept("("):
            inner = self.expression()
            last = self.expect(")", "Check the brackets and commas. Compare with `==`.")
            return Node("chain", (inner,), (), first, last)
        if self.accept("["):
            items = [self.expression()]
            while self.accept(",") and self.next.kind != "]":
                items.append(self.expression())
            return Node("list", items, None, first, self.expect("]", "Separate the items with commas."))
        if first.kind != "name":
            raise self.unexpected("a value", "Write a number, a name or a bracket here.")
        if self.peek().kind in ("(", "'"):
            return self._call()
        node = self.reference()
        if node.data and self.next.kind == "name" and self.next.text.startswith("_to_"):
            return Node("route", (node, self.reference()), None, first, self.previous)
        return node

    def reference(self, remedy: str = "A name starts with a letter.") -> Node:
        """A name, with its indices if it has any."""
        first, indices = self.expect("name", remedy), []
        if self.accept("["):
            indices.append(self._index())
            while self.accept(","):
                indices.append(self._index())
            self.expect("]", 'An index is one letter or a label. Quote a label such as "65+".')
        return Node("name", (), tuple(indices), first, self.previous)

    def _index(self) -> Token:
        index = self.label()
        if self.next.kind not in ("+", "-") or self.peek().kind not in ("number", "name"):
            return index
        sign, step = self.advance(), self.advance()
        if index.kind != "name" or len(index.text) > 1:
            remedy = "Name that label itself, or use a letter, as in `I[a + 1]`."
            remedy = f'Quote a label such as "{written(index, step)}".' if index.kind == "number" else remedy
            cause = f"`{index.text}` is no index, so it has no neighbour"
            raise InputError("E102" if index.kind == "number" else "E208", cause, remedy, index.span(step))
        if not (step.text.isdecimal() and float(step.text) < MAX_LABELS):
            remedy = "Write a neighbour as `I[a + 1]` or `I[a - 2]`."
            cause = f"an index moves by a whole number of labels, in digits and below {MAX_LABELS:,}"
            raise InputError("E208", cause, remedy, step.span())
        return index._replace(
            shift=int(float(sign.text + step.text)), stop=step.stop if step.line is index.line else index.stop
        )

    def label(self) -> Token:
        if self.next.kind not in ("name", "number", "string"):
            raise self.unexpected("a label", 'Quote a label such as "65+".')
        return self.advance()

    def _call(self) -> Node:
        first, primes = self.advance(), 0
        while self.accept("'"):
            primes += 1
        self.expect("(", "A prime marks the derivative of a function, as in `K'(I)`. For a flow, use `rate(flow)`.")
        if first.text == "sum":
            shape = "Write `sum(b in age, I[b])`."
            letter, _, stratum, _ = (self.expect(kind, shape) for kind in ("name", "in", "name", ","))
            return Node("sum", (self.expression(),), (letter, stratum), first, self.expect(")", shape))
        arguments: list[Node] = []
        names: list[Token | None] = []
        while self.next.kind != ")":
            names.append(self.advance() if self.next.kind in ("name", "every") and self.peek().kind == "=" else None)
            if names[-1]:
                self.advance()
            arguments.append(self.expression())
            if not self.accept(","):
                break
        last = self.expect(")", "Separate the arguments with commas. Compare with `==`.")
        return Node("call", arguments, (primes, names), first, last)


def _chained(operands: list[Node], signs: list[Token]) -> InputError:
    texts = [written(node.first, node.last) for node in operands]
    mended = " and ".join(f"{a} {sign.text} {b}" for a, sign, b in zip(texts, signs, texts[1:], strict=False))
    return InputError("E105", "comparisons cannot be chained", f"Write `{mended}`.", signs[1].span())
