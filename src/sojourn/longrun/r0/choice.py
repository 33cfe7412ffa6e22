"""Chooses between the dense next-generation matrix, iteration, and the periodic R0."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.longrun.autonomous import MOST_VARIABLES, Autonomous
from sojourn.longrun.r0 import dense
from sojourn.longrun.r0.formula import MOST_INFECTED
from sojourn.longrun.r0.result import R0
from sojourn.longrun.tape import Array
from sojourn.longrun.timing import needless_period, noting_triggers, unless_not_periodic
from sojourn.model.axes import size_of
from sojourn.model.errors import InputError
from sojourn.model.flatten import can_flatten, flatten
from sojourn.model.irregular import Irregular
from sojourn.model.model import Model

MOST_PERIODIC = 450  # compartments


def r0(model: Model, threshold: str | None, infected: Sequence[str], at: float | None, period: float | None) -> R0:
    if at is not None and period is not None:
        raise InputError("E611", "--at holds the rates still, so they have no --period", "Give one of the two.")
    try:
        if period is None:
            return _at_rest(model, threshold, infected, at)
    except InputError as error:
        if error.code not in ("E600", "E601") or at is not None or model.size > MOST_PERIODIC:
            raise
        refusal = error
    else:
        refusal = needless_period()
    from sojourn.longrun.r0 import seasonal

    with unless_not_periodic(refusal):
        found = seasonal.r0(flatten(model), threshold, infected, period)
    if found is None:
        raise refusal
    return found


def _at_rest(model: Model, threshold: str | None, infected: Sequence[str], at: float | None) -> R0:
    """The dense matrix says more, so a model that it can take is iterated only where nothing is lost by that."""
    model = noting_triggers(model)
    if not model.shapes:
        return dense.r0(model, threshold, infected, at)
    if model.size > MOST_VARIABLES or not can_flatten(model):
        try:
            return _iterated(model, threshold, infected, at)
        except Irregular as error:
            remedy = f"`r0` takes that only with the strata written out, and at most {MOST_VARIABLES:,} variables."
            raise InputError(error.code, error.cause, remedy, error.span) from None
    plain = threshold is None and at is None and not infected
    if plain and sum(size_of(model.axes.get(key, ())) for key in model.infected) > MOST_INFECTED:
        try:
            found = _iterated(model, None, (), None)
        except InputError:
            found = None
        if found and found.elasticities and found.warnings == model.notices:
            return replace(found, **dense.routes(Autonomous(flatten(model), generic=True), found.infected))
    return dense.r0(flatten(model), threshold, infected, at)


def generation_density(result: R0) -> tuple[Array, Array]:
    """The middles of some bins of age, and the mean density of the generation time in each."""
    assert result.generation_time
    edges = result.generation_time.edges
    if result._model.shapes:
        from sojourn.longrun.r0 import large

        left = large.outlasting_generations(result, edges)
    else:
        left = dense.outlasting_generations(result, edges)
    return (edges[1:] + edges[:-1]) / 2, np.maximum(-np.diff(left) / edges[1], 0)


def _iterated(model: Model, threshold: str | None, infected: Sequence[str], at: float | None) -> R0:
    from sojourn.longrun.r0 import large  # which imports SciPy

    return large.r0(model, threshold, infected, at)
