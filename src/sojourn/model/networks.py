"""What every verb asks of a network model."""

from sojourn.model.distributions import check_distribution
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.evaluate import evaluate
from sojourn.model.model import Model


def check_network(model: Model) -> None:
    if model.network is None:
        remedy = "Add a `network:` section with `degree ~ Poisson(10)`, and a flow such as `S -> I per I contact beta`."
        raise InputError("E213", "this needs a model with a network", remedy)
    for flow in model.flows:
        if flow.source is None:
            cause = f"`{flow.label}` brings in new people, and a network has no rule for their links"
            remedy = "Let newcomers take the place of those who leave, as in `R -> S  per capita d`."
            raise InputError("E800", cause, remedy, flow.span)
    equations = {variable.name for variable in model.variables if variable.equation}
    ends = [(x.partner, x.span) for x in model.flows]
    ends += [(end, x.span) for x in model.network.rules for end in (x.keeper, x.dropped, *x.targets)]
    for end, span in ends:
        if end in equations:
            cause = f"`{end}` is given by an equation, so it has no nodes and no links"
            raise InputError("E803", cause, "Write that equation as flows.", span)
    if model.network.degree:
        check_distribution(model.network.degree, degree_arguments(model), model.network.span, "degree")


def degree_arguments(model: Model) -> list[float]:
    assert model.network and model.network.degree
    dynamics = Dynamics(model)
    values = dynamics.parameter_values()
    return [evaluate(dynamics.expand(argument), values) for argument in model.network.degree.args]
