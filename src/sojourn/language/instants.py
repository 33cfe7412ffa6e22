"""The parameters that a model uses as points in time, which a person wants to see as dates."""

from sojourn.language.dependencies import expressions_of
from sojourn.model.expr import COMPARISONS, TIME, walk
from sojourn.model.model import Model


def instants_of(model: Model) -> frozenset[str]:
    found = [time for flow in model.flows for time in flow.times]
    for node in walk(*expressions_of(model)):
        if node.op == "during" or (node.op in COMPARISONS and TIME in node.args):
            found += node.args
    return frozenset(x.data for x in found if x.op == "name") & {x.name for x in model.parameters}
