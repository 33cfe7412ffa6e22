"""Phase 4, for flows and networks: one flat Flow for each source and each combination of labels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sojourn.language.expressions import Node
from sojourn.language.lowering import Lowering
from sojourn.language.scope import Bound, Scope
from sojourn.language.statements import Document, FlowStatement
from sojourn.model.errors import InputError, Span
from sojourn.model.expr import ONE, ZERO
from sojourn.model.limits import MAX_DECLARATIONS, too_large
from sojourn.model.model import Branch, Flow, Kind, LinkRule, Network
from sojourn.model.names import flat_name


class Route(NamedTuple):
    """A flow without its expressions, which may name any other flow."""

    flow: Flow
    statement: FlowStatement
    bound: Bound


def routes_of(statements: Sequence[FlowStatement], scope: Scope) -> list[Route]:
    routes: list[Route] = []
    for statement in statements:
        check_form(statement, scope)
        targets = [target for target, _ in statement.branches if target]
        ends = [*statement.sources, *targets, *filter(None, [statement.partner])]
        for name, bound in _instances(statement.name, ends, scope, statement.span):
            if any(scope.labels(end, bound) is None for end in ends):
                scope.left_out |= {name} if name else set()
                continue
            branches = tuple(Branch(scope.resolve(x, bound) if x else None) for x, _ in statement.branches)
            partner = scope.resolve(statement.partner, bound) if statement.partner else None
            sources: list[str | None] = [scope.resolve(node, bound) for node in statement.sources]
            if len(set(sources)) < len(sources):
                raise InputError("E202", "a source is listed twice", "List each once.", statement.span)
            for source in sources or [None]:
                if any(branch.target != source for branch in branches):
                    flow = Flow(name, source, branches, statement.kind, ZERO, partner, span=statement.span)
                    routes.append(Route(flow, statement, bound))
                elif not bound:
                    cause = f"this flow leads from `{source}` to itself"
                    raise InputError("E209", cause, "Give it another target.", statement.span)
        if len(routes) > MAX_DECLARATIONS:
            raise too_large("the model has too many flows", MAX_DECLARATIONS, "Use fewer strata.", statement.span)
        if not routes or routes[-1].statement is not statement:
            raise leads_nowhere(statement)
    return routes


def leads_nowhere(statement: FlowStatement) -> InputError:
    remedy = "Use two letters, as in `I[a] -> I[b]`, or a neighbour, as in `I[a] -> I[a + 1]`."
    cause = "this flow leads from each compartment to itself, or past an end"
    return InputError("E209", cause, remedy, statement.span)


def _instances(name: Node | None, ends: list[Node], scope: Scope, span: Span) -> Iterator[tuple[str | None, Bound]]:
    """Each combination of labels, with the statement's name for it: `infection[child]`."""
    letters = scope.letters(ends)
    if name:
        given = [letters.get(token.text) or scope.holding({token.text}) or "" for token in name.data]
        scope.flow_shapes[name.first.text] = tuple(given or letters.values())
    for token in name.data if name else ():
        scope.require_index(token, ())
        if token.text not in letters and not scope.holding({token.text}):
            raise scope.bad_index(token, None)
    for labels in scope.combinations(letters.values(), span):
        bound = dict(zip(letters, labels, strict=True))
        indices = [bound.get(token.text, token.text) for token in name.data] if name and name.data else labels
        yield flat_name(name.first.text, indices) if name else None, bound


def check_form(statement: FlowStatement, scope: Scope) -> None:
    kind, span = statement.kind, statement.span
    if not statement.sources and not any(target for target, _ in statement.branches):
        raise InputError("E209", "this flow has neither a source nor a target", "Name at least one.", span)
    if not statement.sources and kind not in (Kind.TOTAL, Kind.PULSE):
        remedy = "Give an inflow as a total, as in `-> S  total d * N`."
        raise InputError("E209", f"a flow of the kind `{kind.value}` needs a source", remedy, span)
    if len(statement.sources) > 1 and kind in (Kind.TOTAL, Kind.UP_TO, Kind.PULSE):
        remedy = "Write one flow for each source, so that it is clear how many leave each."
        raise InputError("E209", f"a flow of the kind `{kind.value}` takes one source", remedy, span)
    if len(statement.branches) > 1 and not all(share for _, share in statement.branches):
        raise InputError("E210", "each branch needs its share", "Write `I -> R (1 - p) or D (p)`.", span)
    if kind is Kind.CONTACT and not scope.has_network:
        remedy = (
            "Add a `network:` section with `degree ~ Poisson(10)`, or use `per capita`. "
            "If --graph gives the network, an empty `network:` section is enough."
        )
        raise InputError("E213", "a contact flow needs a network", remedy, span)


def lower_flow(route: Route, lowering: Lowering) -> Flow:
    flow, statement, bound = route
    shares = [lowering.lower(share, bound) if share else ONE for _, share in statement.branches]
    after = flow.kind is Kind.AFTER
    return replace(
        flow,
        branches=tuple(replace(branch, share=share) for branch, share in zip(flow.branches, shares, strict=True)),
        rate=lowering.distribution(statement.rate, "duration", bound)
        if after
        else lowering.lower(statement.rate, bound),
        times=tuple(lowering.lower(time, bound) for time in statement.times),
        period=lowering.lower(statement.period, bound) if statement.period else None,
        speed=lowering.lower(statement.speed, bound) if statement.speed else None,
        condition=lowering.lower(statement.condition, bound) if statement.condition else None,
        description=statement.comment,
    )


def lower_network(document: Document, lowering: Lowering) -> Network | None:
    if "network" not in document.headers:
        return None
    scope, rules = lowering.scope, []
    for rule in document.rules:
        ends = [rule.keeper, rule.dropped, *rule.targets]
        for name, bound in _instances(rule.name, ends, scope, rule.span):
            if any(scope.labels(end, bound) is None for end in ends):
                continue
            keeper, dropped, *targets = (scope.resolve(end, bound) for end in ends)
            if len(set(targets)) < len(targets):
                raise InputError("E202", "a compartment is listed twice after `for`", "List each once.", rule.span)
            rate = lowering.lower(rule.rate, bound)
            rules.append(
                LinkRule(name, keeper, dropped, tuple(targets), rate, span=rule.span, description=rule.comment)
            )
    degree = lowering.distribution(document.degree, "degree", {}) if document.degree else None
    span = document.degree.span if document.degree else document.headers["network"].span()
    return Network(degree, tuple(rules), span=span)
