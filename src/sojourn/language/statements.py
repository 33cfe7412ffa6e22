"""Phase 2, for statements: tokens to a Document, which holds each section as it was written."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from sojourn.language.expressions import Node, Parser, written
from sojourn.language.lexer import SECTIONS, Statement, Token
from sojourn.model.calendar import DAYS_PER_UNIT
from sojourn.model.errors import InputError, Span, suggest
from sojourn.model.limits import MAX_LABELS, too_large
from sojourn.model.model import Kind

T = TypeVar("T")


@dataclass
class Assignment:
    """`target = value`, `target ~ value`, or a bare name. A function has `arguments`, and no value if it is unknown."""

    target: Node
    value: Node | None = None
    comment: str = ""
    arguments: tuple[Token, ...] | None = None
    trend: str | None = None
    range: Node | None = None
    prior: Node | None = None


@dataclass
class FlowStatement:
    name: Node | None
    sources: list[Node]
    branches: list[tuple[Node | None, Node | None]]  # target and share
    kind: Kind
    rate: Node
    span: Span
    comment: str
    partner: Node | None = None
    times: list[Node] = field(default_factory=list)
    period: Node | None = None
    speed: Node | None = None
    condition: Node | None = None


@dataclass
class RuleStatement:
    name: Node | None
    keeper: Node
    dropped: Node
    targets: list[Node]
    rate: Node
    span: Span
    comment: str


@dataclass
class Document:
    headers: dict[str, Token] = field(default_factory=dict)
    strata: list[tuple[Token, list[tuple[Token, Sequence[str] | range]]]] = field(default_factory=list)
    compartments: list[Assignment] = field(default_factory=list)
    infected: list[Assignment] = field(default_factory=list)
    parameters: list[Assignment] = field(default_factory=list)
    define: list[Assignment] = field(default_factory=list)
    initial: list[Assignment] = field(default_factory=list)
    equations: list[Assignment] = field(default_factory=list)
    observe: list[Assignment] = field(default_factory=list)
    flows: list[FlowStatement] = field(default_factory=list)
    rules: list[RuleStatement] = field(default_factory=list)
    degree: Node | None = None
    time: tuple[str, datetime.date | None] | None = None


def read_document(statements: list[Statement]) -> Document:
    document, section = Document(), None
    for statement in statements:
        parser = Parser(statement.tokens)
        first = parser.next
        if first.kind == "name" and parser.peek().kind == ":":
            kinds = {token.kind for token in statement.tokens}
            if first.text in SECTIONS:
                if "->" in kinds and first.text != "flows":
                    cause = f"`{first.text}` names a section, so it cannot name a flow"
                    raise InputError("E108", cause, "Choose another name.", first.span())
                section = parser.advance().text
                document.headers.setdefault(section, first)
                parser.advance()
            elif "->" not in kinds and (section not in ("flows", "network") or _is_header(statement)):
                remedy = suggest(first.text, SECTIONS, f"The sections are {', '.join(SECTIONS)}.")
                raise InputError("E104", f"`{first.text}` is not a section", remedy, first.span())
        elif len(statement.tokens) == 1 and first.text in SECTIONS and section not in ("compartments", "infected"):
            raise InputError("E104", "a section's name needs a colon", f"Write `{first.text}:`.", first.span())
        if parser.next.kind != "end":
            _read(document, _placed(section, statement), parser, statement.comment)
            parser.finish()
    return document


def _is_header(statement: Statement) -> bool:
    return len(statement.tokens) == 2 or bool(suggest(statement.tokens[0].text, ("compartments", "infected", "time")))


def _placed(section: str | None, statement: Statement) -> str:
    """The section of a statement, unless its look shows that a heading is missing."""
    first = statement.tokens[0]
    if section != "flows" and any(token.kind == "->" for token in statement.tokens):
        raise InputError("E104", "this flow is outside `flows:`", "Put the line `flows:` above it.", first.span())
    if section is None:
        remedy = "Start with a heading such as `compartments:`, `parameters:` or `equations:`."
        raise InputError("E104", "this statement is in no section", remedy, first.span())
    return section


def _read(document: Document, section: str, parser: Parser, comment: str) -> None:
    match section:
        case "compartments" | "infected":
            names = _listed(parser, parser.reference)
            getattr(document, section).extend(Assignment(x, comment=comment * (len(names) == 1)) for x in names)
            parser.finish("Separate the names with commas. Values go under `parameters:` or `initial:`.")
        case "strata":
            shape = 'Write `age = child, adult, "65+"`.'
            name, _ = parser.expect("name", shape), parser.expect("=", shape)
            document.strata.append((name, _listed(parser, lambda: _labels(parser))))
            parser.finish(shape)
        case "time":
            if document.time:
                raise InputError("E202", "`time:` is given twice", "Keep one.", parser.next.span())
            document.time = _time(parser)
        case "flows":
            document.flows.append(_flow(parser, comment))
        case "network":
            _network(document, parser, comment)
        case "observe":
            quoted = parser.advance() if parser.next.kind == "string" else None
            target = Node("name", (), (), quoted, quoted) if quoted else parser.reference()
            parser.expect("~", "Write `cases ~ Poisson(new(infection))`.")
            document.observe.append(Assignment(target, parser.expression(), comment))
        case "equations":
            shape = "Write `x' = expression`."
            target = parser.reference(shape)
            parser.expect("'", shape)
            parser.expect("=", shape)
            document.equations.append(Assignment(target, parser.expression(), comment))
        case _:
            assignment = read_assignment(parser, comment)
            if assignment.arguments is not None and section != "define":
                remedy = "Move it there." if section == "parameters" else "Write `S = 999`."
                raise InputError("E104", "a function belongs in `define:`", remedy, assignment.target.span)
            if (extra := assignment.range or assignment.prior) and section != "parameters":
                remedy = "Make this value a parameter, and give that the range or the prior."
                raise InputError("E104", "only a parameter has a range or a prior", remedy, extra.span)
            getattr(document, section).append(assignment)


def _labels(parser: Parser) -> tuple[Token, Sequence[str] | range]:
    """A label, or the whole numbers of `1..100`."""
    first = parser.label()
    if not parser.accept(".."):
        return first, [first.text]
    last = parser.label()
    if not all(x.kind == "number" and float(x.text) % 1 == 0 for x in (first, last)) or float(first.text) > float(
        last.text
    ):
        remedy = "Write two whole numbers, the lower first: `cell = 1..100`."
        raise InputError("E208", f"`{written(first, last)}` is no range of labels", remedy, first.span(last))
    if float(last.text) - float(first.text) >= MAX_LABELS:
        raise too_large("this stratum has too many labels", MAX_LABELS, "Use fewer.", first.span(last))
    return first, range(int(float(first.text)), int(float(last.text)) + 1)


def _listed(parser: Parser, item: Callable[[], T]) -> list[T]:
    items = [item()]
    while parser.accept(",") and parser.next.kind != "end":
        items.append(item())
    return items


def read_target(parser: Parser) -> Assignment:
    """The left side of an assignment."""
    result = Assignment(parser.reference())
    if not result.target.data and parser.accept("("):
        shape = "A function's arguments are names, as in `K(x) = …`. An initial value is written `S = 999`."
        result.arguments = tuple(_listed(parser, lambda: parser.expect("name", shape)))
        parser.expect(")", shape)
    return result


def read_value(parser: Parser, result: Assignment) -> Assignment:
    """The right side of an assignment."""
    if parser.next.kind == "unknown":
        if result.arguments is None:
            remedy = "Write `K(x) = unknown`. To estimate a parameter, give it a value and a range."
            raise InputError("E108", "only a function can be `unknown`", remedy, parser.next.span())
        parser.advance()
        if parser.accept("("):
            shape = "Write `unknown(increasing)` or `unknown(decreasing)`."
            if parser.next.text not in ("increasing", "decreasing"):
                raise parser.unexpected("a trend", shape)
            result.trend = parser.advance().text
            parser.expect(")", shape)
        return result
    result.value = parser.expression()
    if parser.accept("in"):
        result.range = parser.expression()
        if result.range.op != "list" or len(result.range.args) != 2:
            raise InputError("E102", "a range has two ends", "Write `in [low, high]`.", result.range.span)
    if parser.accept("~"):
        result.prior = parser.expression()
        if parser.next.kind == "in":
            parser.finish("Write the range before the prior.")
    return result


def read_assignment(parser: Parser, comment: str) -> Assignment:
    result = read_target(parser)
    result.comment = comment
    primed = parser.next.kind == "'"
    parser.expect("=", "A derivative belongs in `equations:`." if primed else "Write `name = value`.")
    return read_value(parser, result)


def _time(parser: Parser) -> tuple[str, datetime.date | None]:
    unit = parser.advance()
    if unit.text not in DAYS_PER_UNIT:
        remedy = suggest(unit.text, DAYS_PER_UNIT, f"The units are {', '.join(DAYS_PER_UNIT)}.")
        raise InputError("E110", f"`{unit.text}` is not a unit of time", remedy, unit.span())
    if not parser.accept("name", "from"):
        parser.finish("Write `time: days from 2020-02-24`.")
        return unit.text, None
    first, text = parser.next, ""
    while parser.next.kind != "end":
        text += parser.advance().text
    try:
        return unit.text, datetime.date.fromisoformat(text)
    except ValueError:
        remedy = "Write year, month and day: `from 2020-02-24`."
        raise InputError("E110", "this is not a date", remedy, first.span(parser.previous)) from None


def _given_name(parser: Parser) -> Node | None:
    if not any(token.kind == ":" for token in parser.tokens[parser.position :]):
        return None
    name = parser.reference()
    parser.expect(":", "A flow's name is one word, followed by a colon.")
    return name


def _flow(parser: Parser, comment: str) -> FlowStatement:
    first, name = parser.next, _given_name(parser)
    shape = "Write `name: source -> target  per capita rate`."
    sources = [] if parser.next.kind == "->" else _listed(parser, lambda: parser.reference(shape))
    arrow = parser.expect("->", shape)
    branches = [_branch(parser)]
    while parser.accept("or"):
        branches.append(_branch(parser))
    partner, period, condition, times = None, None, None, []
    if parser.accept("per"):
        kind = Kind.PER_CAPITA
        if not parser.accept("name", "capita"):
            kinds = "Write `per capita r`, or on a network `per I contact r`."
            kind, partner = Kind.CONTACT, parser.reference(kinds)
            if not parser.accept("name", "contact"):
                raise InputError("E107", f"`per {partner.first.text}` is no kind of rate", kinds, partner.span)
    elif parser.accept("total"):
        kind = Kind.UP_TO if (parser.next.text, parser.peek().text) == ("up", "to") else Kind.TOTAL
        if kind is Kind.UP_TO:
            parser.advance()
            parser.advance()
    elif parser.accept("after"):
        kind = Kind.AFTER
    elif parser.accept("at"):
        kind, times = Kind.PULSE, _listed(parser, lambda: parser.expression("move"))
    elif parser.accept("every"):
        kind, period = Kind.PULSE, parser.expression("move" if _lacks(parser, "from") else "from")
        parser.expect("name", "Say when the first pulse comes: `every 365 from 30 move n`.", "from")
        times = [parser.expression("move")]
    elif parser.accept("name", "when"):
        kind, condition = Kind.PULSE, parser.expression("move")
    else:
        raise _no_kind(parser, arrow, branches)
    if kind is Kind.PULSE:
        parser.expect("name", f"Write `{'when I > 100' if condition else 'at 30, 60'} move n`.", "move")
    rate = parser.expression("speed" * (kind is Kind.AFTER))
    speed = parser.expression() if parser.accept("name", "speed") else None
    span = first.span((speed or rate).last)
    return FlowStatement(name, sources, branches, kind, rate, span, comment, partner, times, period, speed, condition)


def _lacks(parser: Parser, word: str) -> bool:
    return all(token.text != word for token in parser.tokens[parser.position :])


def _starts_condition(parser: Parser) -> bool:
    """`when` is no reserved word: it names a compartment in a flow of any other kind."""
    kinds = {token.kind for token in parser.tokens[parser.position :]}
    others = kinds & {"per", "total", "after", "at", "every"} or parser.peek().text == "when"
    return parser.next.text == "when" and not others and not _lacks(parser, "move")


def _branch(parser: Parser) -> tuple[Node | None, Node | None]:
    if _starts_condition(parser):
        return None, None
    target = parser.reference() if parser.next.kind == "name" else None
    if not parser.accept("("):
        return target, None
    share = parser.expression()
    parser.expect(")", "Write a share in brackets: `R (1 - p) or D (p)`.")
    return target, share


def _no_kind(parser: Parser, arrow: Token, branches: list[tuple[Node | None, Node | None]]) -> InputError:
    if parser.next.kind == ",":
        return parser.unexpected("one target", "Split a flow with shares: `I -> R (1 - p) or D (p)`.")
    if parser.next.kind == "->":
        return parser.unexpected("a rate", "Write one flow a line, each with its rate.")
    start, last = parser.next, parser.tokens[-2]
    if len(branches) == 1 and start.kind in ("*", "/", "+", "-", "^", "end"):
        # What was read as a share, or else as the target, is the start of the rate.
        target, share = branches[0]
        after = parser.tokens.index(target.last if target and share else arrow) + 1
        start = parser.tokens[after] if share or start.kind != "end" else start
    rate = "r" if start.kind == "end" else written(start, last)
    remedy = (
        f"Write `per capita {rate}` if each member of the source leaves at that rate,\n"
        f"or `total {rate}` if that many people move per unit of time."
    )
    span = start.span() if start.kind == "end" else start.span(last)
    return InputError("E107", "this flow does not say what kind of rate it has", remedy, span)


def _network(document: Document, parser: Parser, comment: str) -> None:
    first = parser.next
    if first.text == "degree" and parser.peek().kind in ("~", "="):
        if document.degree:
            raise InputError("E202", "the degree is given twice", "Keep one.", first.span())
        parser.advance()
        parser.expect("~", "Write `degree ~ Poisson(10)`.")
        document.degree = parser.expression()
        return
    shape = "Write `degree ~ Poisson(10)`, or a rule such as `S drops I for S, R  per link w`."
    name, keeper = _given_name(parser), parser.reference(shape)
    parser.expect("name", shape, "drops")
    dropped = parser.reference(shape)
    targets = _listed(parser, parser.reference) if parser.accept("name", "for") else []
    parser.expect("per", shape)
    parser.expect("name", shape, "link")
    rate = parser.expression()
    document.rules.append(RuleStatement(name, keeper, dropped, targets, rate, first.span(rate.last), comment))
