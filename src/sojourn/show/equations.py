"""A model's equations as text or LaTeX, with the definitions that they mention."""

from collections.abc import Callable, Iterator

from sojourn.analysis.equations import Equations, by_name
from sojourn.language.printing import format_expression, format_name
from sojourn.longrun.paper import cancelled
from sojourn.longrun.paper import definitions as mentioned
from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import Expr, name, substitute
from sojourn.model.model import Kind
from sojourn.show.integrals import Integrals
from sojourn.show.latex import aligned, latex, latex_text, links_of


def definitions(result: Equations) -> Iterator[tuple[Expr, Expr]]:
    timed = (y for x in result._model.flows if x.kind in (Kind.PULSE, Kind.AFTER) for y in x.expressions)
    return mentioned(result._model, [*result._compact.values(), *timed])


def remarks(
    result: Equations, formula: Callable[[Expr], str], words: Callable[[str], str]
) -> Iterator[tuple[str, str]]:
    """What the equations cannot say: clocks, contacts and pulses."""
    for flow in result._model.flows:
        source, rate = formula(name(flow.source)) if flow.source else "", formula(flow.rate)
        flux = formula(Expr("flux", (), flow))
        if flow.kind is Kind.AFTER:
            speed = words(" on a clock of speed ") + formula(flow.speed) if flow.speed else ""
            yield flux, words("counts those who leave ") + source + words(" after a stay drawn from ") + rate + speed
        elif flow.partner:
            yield flux, words("is ") + rate + words(" times ") + formula(Expr("links", (), (flow.source, flow.partner)))
        elif flow.condition:
            yield words(flow.label), words("moves ") + rate + words(" each time that ") + formula(flow.condition)
        elif flow.kind is Kind.PULSE:
            times = words(", ").join(map(formula, flow.times))
            when = words(" every ") + formula(flow.period) + words(" from ") if flow.period else words(" at ")
            yield words(flow.label), words("moves ") + rate + when + formula(name("t")) + " = " + times


class Typeset:
    """With stays and delays as integrals. `said` is what is left for words."""

    def __init__(self, result: Equations, formula: Callable[[Expr], str], words: Callable[[str], str]) -> None:
        integrals = Integrals(result._model, Dynamics(by_name(result._model)))
        self.changes = [(key, integrals.typeset(cancelled(change))) for key, change in result._compact.items()]
        self.defined = [(head, integrals.typeset(body)) for head, body in definitions(result)]
        self.integrals = [*integrals.rows()]
        written = {formula(head) for head, _ in self.integrals}
        said = [*remarks(result, lambda x: formula(integrals.typeset(x)), words), *integrals.remarks(formula, words)]
        self.said = [(left, right) for left, right in said if left not in written]


def as_latex(result: Equations) -> str:
    links = links_of(result._model)

    def write(formula: Expr) -> str:
        return latex(substitute(formula, links) if links else formula)

    parts = Typeset(result, write, latex_text)
    rows = [(f"\\frac{{d{write(name(key))}}}{{dt}}", f"= {write(change)}") for key, change in parts.changes]
    rows += [(write(head), f"= {write(body)}") for head, body in (*parts.defined, *parts.integrals)]
    return aligned([*rows, *((left, "\\ " + right) for left, right in parts.said)])


def describe(result: Equations) -> str:
    if result._in_latex:
        return as_latex(result)
    width = max(len(format_name(key)) for key in result._compact) + 1
    lines = [
        f"{format_name(key) + chr(39):<{width}} = {format_expression(cancelled(x))}"
        for key, x in result._compact.items()
    ]
    where = [f"  {format_expression(head)} = {format_expression(body)}" for head, body in definitions(result)]
    where += [f"  {left} {right}" for left, right in remarks(result, format_expression, str)]
    return "\n".join([*lines, "where", *where] if where else lines)
