"""How many people each flow moves in the deterministic solution, from which the size of chance follows."""

from collections.abc import Sequence

import numpy as np

from sojourn.analysis.rows import rows_at
from sojourn.analysis.runs import Array, runs_of
from sojourn.model.errors import Error
from sojourn.model.expr import ZERO, Expr, name
from sojourn.model.model import Model


def traffic(model: Model, names: Sequence[str], values: Array, times: Array) -> tuple[Array, Array] | None:
    """By window between the `times` and by flow: its count, and the time that people spent in its source.

    The model is flat and has no network. None if the run fails.
    """
    moved = [Expr("moving", (), flow) for flow in model.flows]
    held = [name(flow.source) if flow.source else ZERO for flow in model.flows]
    columns = {f"@{k}": Expr("accrued", (x,)) for k, x in enumerate([*moved, *held])}
    try:
        outcome = runs_of(model, columns, {}, names).run(rows_at(times), values[None], rtol=1e-4, quick=False)
    except Error:
        return None
    counts, exposures = np.split(outcome.table[0, 1:], 2, axis=1)
    return None if outcome.failed[0] else (counts, exposures)
