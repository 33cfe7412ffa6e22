"""`r0()` in summaries and `effective_r()` in columns."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.r0.carriers import is_fed, refuse
from sojourn.longrun.r0.effective import effective_r
from sojourn.longrun.r0.generation import Generation, infected_of, on_opposite_sides
from sojourn.longrun.r0.past import refuse_delayed_exits, with_exits
from sojourn.longrun.tape import Array
from sojourn.longrun.timing import noting_triggers, unless_not_periodic
from sojourn.model.errors import InputError
from sojourn.model.expr import ZERO, Expr, name
from sojourn.model.model import Model, Parameter

R0_INPUT = "r0()"


def with_reproduction_numbers(
    model: Model, wanted: Collection[str], varied: Sequence[str]
) -> tuple[Model, Callable[[Array], tuple[Array, Array]] | None]:
    """The model in which the `wanted` ops have a meaning.

    `r0()` becomes the parameter `R0_INPUT`, and for rows of the `varied` ones the function gives its value, and
    whether R0 at the start lies on the other side of 1.
    """
    aliases, rows, model = [], None, noting_triggers(model)
    if "effective_r" in wanted:
        aliases.append((Expr("effective_r"), effective_r(model, varied)))
    if "r0" in wanted:
        rows = _of_arrays(model, varied) if model.shapes else _of_flat(model, varied)
        aliases.append((Expr("r0"), name(R0_INPUT)))
        model = replace(model, parameters=(*model.parameters, Parameter(R0_INPUT, ZERO)))
    return replace(model, aliases=(*model.aliases, *aliases)), rows


def _of_flat(model: Model, varied: Sequence[str]) -> Callable[[Array], tuple[Array, Array]]:
    infected = infected_of(model)
    try:
        generation = Generation(Autonomous(with_exits(model, infected), varied), infected)
    except InputError as error:
        if error.code != "E600":
            raise
        return _of_forced(model, infected, varied, error)
    refuse_delayed_exits(generation.flows, infected)
    generation.flows.dynamics.require_known(*generation.flows.equations.values())
    _require_split(generation.flows, infected)
    return partial(_r0, generation)


def _require_split(flows: Autonomous, infected: Sequence[str]) -> None:
    if flows.raw.keys() & {*infected}:
        cause = "`equations:` do not say which terms are new infections, so there is no `r0()`"
        raise InputError("E608", cause, "Write the infection as `flows:`.")


def _of_forced(
    model: Model, infected: Sequence[str], varied: Sequence[str], refusal: InputError
) -> Callable[[Array], tuple[Array, Array]]:
    from sojourn.longrun.r0 import periodic

    with unless_not_periodic(refusal):
        _require_split(periodic.with_seasons(model, infected, varied, None).flows, infected)

    def rows(values: Array) -> tuple[Array, Array]:
        return periodic.of_rows(model, infected, varied, values), np.zeros(len(values))

    return rows


def _of_arrays(model: Model, varied: Sequence[str]) -> Callable[[Array], tuple[Array, Array]]:
    from sojourn.longrun.r0.large import Large

    large = Large(replace(model, infected=infected_of(model)), varied)

    def rows(values: Array) -> tuple[Array, Array]:
        at_rest, at_start = large.r0_and_at_start(values)
        return at_rest, on_opposite_sides(at_rest, at_start)

    return rows


def _r0(generation: Generation, rows: Array) -> tuple[Array, Array]:
    if is_fed(generation.flows, generation.infected):
        refuse(generation.carriers(generation.settled(rows[:: len(rows) // 64 + 1])), "r0()")
    at_rest, at_start = generation.r0_and_at_start(rows)
    return at_rest, on_opposite_sides(at_rest, at_start)
