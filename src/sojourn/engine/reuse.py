"""Keeps the code of recent models, so that other numbers for their parameters are neither lowered nor compiled."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

from sojourn.engine.compiled import Compiled
from sojourn.model.expr import ZERO, Expr, ops_in
from sojourn.model.model import Model, Parameter
from sojourn.model.recent import KEPT
from sojourn.system.ode.hybrid import OdeSystem
from sojourn.system.ode.lowering import inputs_for, lower

Transform = Callable[[OdeSystem], OdeSystem]

_RECENT: OrderedDict[Hashable, Compiled] = OrderedDict()
_LOCK = threading.Lock()


def _structure(model: Model) -> Hashable:
    """All but the numbers of the parameters, and with the lines that messages name."""

    def blank(x: Parameter) -> Parameter:
        return Parameter(x.name, ZERO if x.value.op == "num" or not ops_in(x.value) & {"name", "call"} else x.value)

    lines = tuple(x.span for part in (model.variables, model.flows) for x in part)
    return replace(model, parameters=tuple(map(blank, model.parameters)), observations=()), lines


def compiled_for(
    model: Model,
    columns: tuple[Expr, ...],
    summaries: tuple[Expr, ...],
    varied: tuple[str, ...],
    then: Transform | None,
    pairs: tuple[int, ...],
) -> tuple[Compiled, dict[str, Any]]:
    """With this model's values for the inputs of its OdeSystem."""
    key = _structure(model), columns, summaries, varied, then, pairs
    with _LOCK:
        compiled = _RECENT.pop(key, None)
    inputs = inputs_for(compiled.system, model, varied) if compiled else None
    if compiled is None or inputs is None:
        system = lower(model, columns, summaries, varied, pairs)
        compiled = Compiled(then(system) if then else system)
        inputs = dict(compiled.system.inputs)
    with _LOCK:
        _RECENT[key] = compiled
        while len(_RECENT) > KEPT:
            _RECENT.popitem(last=False)
    return compiled, inputs
