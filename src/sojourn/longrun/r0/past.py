"""What R0 asks of a model with `lag` or `weighted`."""

from collections.abc import Collection
from dataclasses import replace

from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.memories import VANISHING_EXIT, Lagged
from sojourn.longrun.rewriting import simplified
from sojourn.model.errors import InputError
from sojourn.model.expr import ZERO, names_in
from sojourn.model.model import Branch, Flow, Kind, Model
from sojourn.system.system import System


def with_exits(model: Model, infected: Collection[str]) -> Model:
    """In a renewal equation nobody need leave the infected, since their profile fades. R0 is then a limit."""
    system = System(model)
    kept = dict.fromkeys(node.args[0].data for node in system.weighted())
    exits = [
        Flow(None, key, (Branch(None),), Kind.PER_CAPITA, VANISHING_EXIT)
        for key in kept
        if key in infected and all(x.kind is Kind.PULSE for x in system.leaving(key))
    ]
    return replace(model, flows=(*model.flows, *exits)) if exits else model


def refuse_delayed_exits(flows: Autonomous, infected: Collection[str]) -> None:
    """An exit such as `total lag(rate(infection), 5)` does not say who leaves, so F and V cannot be told apart."""
    lags = {x.outputs[0] for x in flows.memories if isinstance(x, Lagged)}
    for move in (x for x in flows.moves if lags and x.flow.source in infected and x.flow.kind is Kind.TOTAL):
        if names_in(move.flux) & lags and simplified(move.flux, {str(move.flow.source): ZERO}) is not ZERO:
            cause = f"`{move.flow.label}` takes the infected by a `lag`, so R0 cannot tell how long each stays"
            raise InputError("E356", cause, "Write the stay with `after`, as in `after Fixed(5)`.", move.flow.span)
