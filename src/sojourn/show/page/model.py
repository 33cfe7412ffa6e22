"""What a model says, typeset: its flows, its equations and its parameters."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from sojourn.analysis.equations import Equations
from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import ONE, ZERO, name
from sojourn.model.model import Flow, Kind, Model
from sojourn.show.equations import Typeset
from sojourn.show.page.markup import Markup, joined, note, table, tag, wide
from sojourn.show.page.mathml import EQUALS, breakable, formula, name_markup
from sojourn.show.strata import first_strata
from sojourn.show.text import interval

Item = TypeVar("Item")

MOST_EQUATIONS = 30
MOST_FLOWS = 20
MOST_PARAMETERS = 60


def _listed(items: Iterable[Markup]) -> Markup:
    return Markup(", ".join(items))


def aligned(rows: Iterable[tuple[Markup, Markup]]) -> Markup:
    cells = ((tag("div", left, class_="left"), tag("div", right, class_="right")) for left, right in rows)
    return wide(tag("div", cells, class_="equations"))


def _some(items: Sequence[Item], names: Sequence[str]) -> list[Item]:
    return [items[k] for k in first_strata(names, MOST_EQUATIONS)[:MOST_EQUATIONS]]


def equations(result: Equations) -> Markup:
    def derivative(key: str) -> Markup:
        d = tag("mi", "d", mathvariant="normal")
        return tag("mfrac", tag("mrow", d, name_markup(key)), tag("mrow", d, tag("mi", "t")))

    parts = Typeset(result, formula, joined)
    changes, defined, said, integrals = parts.changes, parts.defined, parts.said, parts.integrals
    heads = [head.data[0] if head.op == "call" else head.data for head, _ in defined]
    rows = [(formula(derivative(key), EQUALS), breakable(x)) for key, x in _some(changes, [*result._compact])]
    rows += [(formula(head, EQUALS), breakable(body)) for head, body in _some(defined, heads)]
    rows += [(formula(head, EQUALS), breakable(body)) for head, body in integrals[:MOST_EQUATIONS]]
    shown, all_ = len(rows) + len(said[:MOST_EQUATIONS]), len([*changes, *defined, *integrals, *said])
    return joined(
        aligned(rows),
        (wide(tag("p", Markup(left), " ", Markup(right), ".")) for left, right in said[:MOST_EQUATIONS]),
        note(f"{shown} of the {all_:,} equations and definitions.") if shown < all_ else None,
    )


def observations(model: Model) -> Markup:
    drawn = Markup('<mo form="infix">∼</mo>')
    rows = [(formula(tag("mtext", x.column), drawn), formula(x.distribution)) for x in model.observations]
    return joined(tag("h3", "What is observed"), aligned(rows[:MOST_EQUATIONS])) if rows else joined()


def _route(flow: Flow) -> Iterator[str | None]:
    yield formula(name(flow.source)) if flow.source else None
    for k, branch in enumerate(flow.branches):
        yield " or " if k else "\u00a0→\u00a0"
        yield formula(name(branch.target)) if branch.target else "out" if len(flow.branches) > 1 else None
        yield (
            None
            if branch.share is ONE
            else joined(" ", formula(Markup("<mo>(</mo>"), branch.share, Markup("<mo>)</mo>")))
        )


def _rate(flow: Flow) -> Markup:
    kind = joined("per ", formula(name(flow.partner)), " contact") if flow.partner else flow.kind.value
    if flow.condition:
        kind = joined("when ", formula(flow.condition), " move")
    elif flow.kind is Kind.PULSE:
        when = joined("every ", formula(flow.period), " from ") if flow.period else "at "
        kind = joined(when, _listed(map(formula, flow.times)), " move")
    speed = [" ", tag("span", "speed", class_="kind"), " ", breakable(flow.speed)] if flow.speed else []
    return joined(tag("span", kind, class_="kind"), " ", breakable(flow.rate), *speed)


def flows(model: Model) -> Markup:
    """With too many flows, each statement is shown for its first stratum."""
    shown: Sequence[Flow] = model.flows
    if len(shown) > MOST_FLOWS:
        statements = {(x.span and x.span.line, (x.source or "").partition("[")[0], x.kind): x for x in shown[::-1]}
        shown = [*statements.values()][::-1][: 2 * MOST_FLOWS]
    rows = [(flow.name or "", joined(_route(flow)), _rate(flow)) for flow in shown]
    for rule in model.network.rules[:MOST_FLOWS] if model.network else ():
        targets = joined(" for ", _listed(formula(name(x)) for x in rule.targets)) if rule.targets else None
        route = joined(formula(name(rule.keeper)), " drops ", formula(name(rule.dropped)), targets)
        rows.append((rule.name or "", route, joined(tag("span", "per link", class_="kind"), " ", formula(rule.rate))))
    columns = dict(zip(("flow", "moves", "rate"), zip(*rows, strict=True), strict=True))
    degree = model.network and model.network.degree
    return joined(
        table({key: x for key, x in columns.items() if any(x)}, rows=len(rows)) if rows else None,
        note(f"{len(shown)} of the {len(model.flows):,} flows.") if len(shown) < len(model.flows) else None,
        tag("p", "People are nodes of a network, with degree ", formula(degree), ".") if degree else None,
    )


def parameters(model: Model) -> Markup:
    values, count = Dynamics(model).parameter_values(), len(model.parameters)
    listed = [model.parameters[k] for k in first_strata([x.name for x in model.parameters], MOST_PARAMETERS)]
    columns: dict[str, list[Any]] = {
        "name": [tag("code", x.name) for x in listed],
        "value": [values[x.name] for x in listed],
        "from": ["" if x.value.op == "num" else formula(x.value) for x in listed],
        "range": [interval(x.range).replace(" ", "\u00a0") if x.range else "" for x in listed],
        "prior": [formula(x.prior) if x.prior else "" for x in listed],
        "meaning": [x.description for x in listed],
    }
    kept = {key: column for key, column in columns.items() if key == "value" or any(column)}
    started = [x for x in model.variables if x.initial is not ZERO]
    shown = _some(started, [x.name for x in started])
    initial = [joined(formula(name(x.name), EQUALS), breakable(x.initial)) for x in shown]
    rest = ", …" if len(started) > len(initial) else "; the rest are 0." if len(started) < len(model.names) else "."
    return joined(
        table(kept, MOST_PARAMETERS) if listed else tag("p", "The model has no parameters."),
        note(f"{len(listed):,} of the {count:,} parameters: the first stratum of each.")
        if len(listed) < count
        else None,
        wide(tag("p", "At the start, ", _listed(initial), rest)) if initial else tag("p", "All starts at 0."),
    )
