"""A model's equations as text or LaTeX, with the definitions that they mention."""

from collections.abc import Callable, Iterator

from sojourn.analysis.equations import Equations, by_name
from sojourn.language.printing import format_expression, format_name
from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import Expr, name, walk
from sojourn.model.model import Kind
from sojourn.show.integrals import Integrals
from sojourn.show.latex import aligned, latex, latex_name, latex_text


def definitions(result: Equations) -> Iterator[tuple[Expr, Expr]]:
    model = result._model
    bodies = {name(x.name): x.body for x in model.definitions}
    functions = {x.name: x for x in model.functions}
    roots = [
        *result._compact.values(),
        *(y for x in model.flows if x.kind in (Kind.PULSE, Kind.AFTER) for y in x.expressions),
    ]
    seen: set[Expr] = set()
    for root in roots:  # the list grows as definitions mention others
        for node in walk(root, skip=seen.__contains__):
            seen.add(node)
            if node in bodies:
                roots.append(bodies[node])
                yield node, bodies[node]
            elif node.op == "call" and (function := functions.pop(node.data[0], None)) and function.body:
                roots.append(function.body)
                yield Expr("call", [name(x) for x in function.arguments], (function.name, 0)), function.body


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
        self.changes = [(key, integrals.typeset(change)) for key, change in result._compact.items()]
        self.defined = [(head, integrals.typeset(body)) for head, body in definitions(result)]
        self.integrals = [*integrals.rows()]
        written = {formula(head) for head, _ in self.integrals}
        said = [*remarks(result, lambda x: formula(integrals.typeset(x)), words), *integrals.remarks(formula, words)]
        self.said = [(left, right) for left, right in said if left not in written]


def as_latex(result: Equations) -> str:
    parts = Typeset(result, latex, latex_text)
    rows = [(f"\\frac{{d{latex_name(key)}}}{{dt}}", f"= {latex(change)}") for key, change in parts.changes]
    rows += [(latex(head), f"= {latex(body)}") for head, body in (*parts.defined, *parts.integrals)]
    return aligned([*rows, *((left, "\\ " + right) for left, right in parts.said)])


def describe(result: Equations) -> str:
    if result._in_latex:
        return as_latex(result)
    width = max(len(format_name(key)) for key in result._compact) + 1
    lines = [f"{format_name(key) + chr(39):<{width}} = {format_expression(x)}" for key, x in result._compact.items()]
    where = [f"  {format_expression(head)} = {format_expression(body)}" for head, body in definitions(result)]
    where += [f"  {left} {right}" for left, right in remarks(result, format_expression, str)]
    return "\n".join([*lines, "where", *where] if where else lines)
