"""The forward sensitivity equations: how each variable and column responds to each parameter."""

from collections.abc import Sequence
from dataclasses import replace

from sojourn.model.calculus import directional
from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import COMPARISONS, ONE, Expr, fold, name, names_in, rebuild, substitute, walk
from sojourn.model.model import Kind, Model, Variable

SLOPE = "the slope of "  # starts the name of each new variable, and marks each new integral
MOST_EQUATIONS = 600  # more take longer to compile than differences take to run
_SWITCHES = COMPARISONS | {"and", "or", "not", "if", "min", "max", "abs", "floor", "mod"}
_ROUGH = {"latch", "cumulative", "flux", "hazard", "survival", "state_rate", "residual_rate"}


def with_sensitivities(model: Model, inputs: Sequence[str], columns: Sequence[Expr]) -> tuple[Model, list[Expr]] | None:
    """The model with its sensitivities as more variables, and the slope of each column by each input.

    The answer is None where those equations do not hold (at pulses, clocks, and switches that the state or an input
    moves), or are too many.
    """
    if any(flow.kind not in (Kind.PER_CAPITA, Kind.TOTAL) for flow in model.flows):
        return None
    if len(model.names) * len(inputs) > MOST_EQUATIONS:
        return None
    dynamics = Dynamics(model)
    derived, memo = dynamics.in_terms_of(inputs), dict[Expr, Expr]()

    def as_integral(node: Expr, args: list[Expr]) -> Expr:
        if node.op not in ("new", "cumulative"):
            return rebuild(node, args)
        return Expr("accrued" if node.op == "new" else "integral", (dynamics.expand(Expr("rate", (), node.data)),))

    equations = [substitute(x, derived, memo) for x in dynamics.equations.values()]
    initial = [substitute(dynamics.initial[key], derived, memo) for key in model.names]
    shown = [substitute(fold(dynamics.expand(x), as_integral), derived, memo) for x in columns]
    moving = {*model.names, *inputs}
    for node in walk(*equations, *shown):
        tested = node.args[:1] if node.op == "if" else node.args
        if node.op in _ROUGH or (node.op in _SWITCHES and not names_in(*tested).isdisjoint(moving)):
            return None

    def marked(node: Expr, args: list[Expr]) -> Expr:
        return Expr(node.op, args, SLOPE) if node.op in ("integral", "accrued") else rebuild(node, args)

    variables, slopes, seen = list(model.variables), [], {node: node for node in walk(*shown)}
    for parameter in inputs:
        response = {key: name(f"{SLOPE}{key} by {parameter}") for key in model.names}
        direction, at_start, known = response | {parameter: ONE}, dict[Expr, Expr](), dict[Expr, Expr]()
        for key, start, equation in zip(model.names, initial, equations, strict=True):
            first, change = directional(start, {parameter: ONE}, at_start), directional(equation, direction, known)
            variables.append(Variable(response[key].data, first, change, signed=True))
        slopes.append([fold(directional(column, direction, known), marked, seen) for column in shown])
    return replace(model, variables=tuple(variables)), [
        slope for column in zip(*slopes, strict=True) for slope in column
    ]
