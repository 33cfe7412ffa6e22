"""R0 of a flat Model, from the dense next-generation matrix."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sojourn.longrun.autonomous import Autonomous, check_parameters
from sojourn.longrun.memories import VANISHING_EXIT
from sojourn.longrun.r0 import notices as say
from sojourn.longrun.r0.carriers import left_out
from sojourn.longrun.r0.formula import Formulas
from sojourn.longrun.r0.generation import Generation, infected_of, is_new_infection, on_opposite_sides
from sojourn.longrun.r0.interval import generation_time, outlasting
from sojourn.longrun.r0.past import refuse_delayed_exits, with_exits
from sojourn.longrun.r0.result import DECIMALS, R0
from sojourn.longrun.r0.threshold import threshold_of
from sojourn.longrun.tape import Array, Tape
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import total
from sojourn.model.model import Model
from sojourn.transforms.prepare import deterministic

STEP = 1e-4  # relative, of the differences behind the elasticities
NOISE = 1e-8  # an elasticity below this is the rounding of those differences
KINK = 1e-3  # the gap between the elasticities from the left and from the right


def r0(model: Model, threshold: str | None = None, infected: Sequence[str] = (), at: float | None = None) -> R0:
    people, model = model.names, deterministic(model)
    varied = [] if threshold is None else [threshold]
    check_parameters(model, varied, "--threshold")
    chosen = infected_of(model, infected)
    generation, notices = generation_of(model, chosen, at), list(model.notices)
    unknown, rows = generation.flows.has_unknowns, generation.rows({})
    start, point = generation.at_start(rows), _disease_free(generation, notices)
    found: dict[str, Any] = {}
    if not generation.has_split:
        notices.append(say.NO_SPLIT)
    elif unknown:
        notices.append(Notice("W601", "with `unknown` functions R0 is a formula only. Give them with --set"))
    elif at is None:
        found["at_start"] = _number(generation.radius(start)[0])
    if point is not None:
        found["disease_free"] = dict(zip(generation.names, point.tolist(), strict=False))
        if not generation.exhausted(point[None])[0]:
            found |= _at_rest(generation, point, notices)
            notices += _if_short_of_people(generation, people, found.get("r0"))
            notices += (
                _if_reversed(generation, start[0], found)
                if at is None
                else say.if_pulsed(model, generation.flows.dynamics, {*chosen})
            )
    if threshold is not None:
        found["threshold"] = threshold_of(with_exits(model, chosen), chosen, threshold, at, notices)
    if missing := generation.carriers(start[:0] if point is None else point[None]):
        notices = [x for x in notices if x is not say.NO_INFECTION]
        found |= _with_carriers(
            generation, missing, notices, "Add {} to --infected" if infected else "Add {} to `infected:`"
        )
    return R0(
        _model=model,
        at=at,
        infected=chosen,
        **routes(generation.flows, chosen),
        warnings=tuple(dict.fromkeys(notices)),
        **found,
    )


def generation_of(model: Model, infected: Sequence[str], at: float | None, varied: Sequence[str] = ()) -> Generation:
    flows = Autonomous(with_exits(model, infected), varied, generic=True, at=at)
    refuse_delayed_exits(flows, infected)
    return Generation(flows, infected)


def outlasting_generations(result: R0, edges: Array) -> Array:
    generation = generation_of(result._model, result.infected, result.at)
    return outlasting(generation, generation.settled(generation.rows({}))[0], result.r0 or 0.0, edges)


def routes(flows: Autonomous, infected: Sequence[str]) -> dict[str, Any]:
    """The names of the `new_infections` and of the `transitions`."""
    found: dict[str, dict[str, None]] = {"new_infections": {}, "transitions": {}}
    moves = (x for x in flows.moves if x.flow.rate is not VANISHING_EXIT)
    for move in (x for x in moves if not {x.flow.source, x.target}.isdisjoint(infected)):
        kind = "new_infections" if is_new_infection(move, infected) else "transitions"
        found[kind][f"{move.flow.source or ''} -> {move.target or ''}".strip()] = None
    return {kind: tuple(names) for kind, names in found.items()}


def _if_reversed(generation: Generation, start: Array, found: Mapping[str, Any]) -> list[Notice]:
    """The state may settle only long after an outbreak has come and gone."""
    what, first, last = "R0", found.get("at_start"), found.get("r0" if generation.has_split else "growth_rate")
    if last is None or (first is None and generation.has_split):
        return []
    sides = np.array([first, last])
    if first is None:
        what, first = "the growth rate", generation.spectrum(start).values[0].real
        sides = 1 + np.array([first, last]) / (generation.linear.pace(start) or 1.0)
    if not on_opposite_sides(*sides):
        return []
    return [say.reversed_sides(what, first, last)]


def _if_short_of_people(generation: Generation, people: Sequence[str], value: float | None) -> list[Notice]:
    flows, rows = generation.flows, generation.rows({})
    keys = [x.name for x in flows.model.variables if x.name in people and not x.signed]
    whole, left = (
        Tape([total(start[key] for key in keys)], flows.parameters)(rows[0])[0]
        for start in (flows.initial(), flows.initial(generation.infected))
    )
    if not (value and say.falls_short(left, whole)):
        return []
    start = generation.at_start(rows)
    start[:, : len(generation.names)] *= whole / left
    return say.short_of_people(left, whole, value, generation.radius(generation.rested(start))[0])


def _with_carriers(
    generation: Generation, missing: Sequence[str], notices: list[Notice], remedy: str
) -> dict[str, Any]:
    """An outbreak's growth does not depend on what is listed, so it is that of the whole loop."""
    flows, found = generation.flows, dict[str, Any](generation_time=None)
    whole = Generation(flows, [key for key in flows.model.names if key in (*generation.infected, *missing)])
    message = f"{left_out(missing)}, and R0 and any threshold leave that out"
    point = None if flows.has_unknowns else whole.settled(whole.rows({}))[0]
    if point is not None and not np.isnan(point).any():
        found["growth_rate"] = _number(whole.spectrum(point).values[0].real)
        if whole.has_split and not math.isnan(value := whole.r0(whole.rows({}))[0]):
            message += f". Counting it gives R0 = {value:.6g}"
    notices.append(Notice("W602", f"{message}. {remedy.format(', '.join(missing[:8]))}"))
    return found


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _disease_free(generation: Generation, notices: list[Notice]) -> Array | None:
    rows = generation.rows({})
    point: Array = generation.settled(rows)[0]
    if not np.isnan(point).any():
        if generation.exhausted(point[None])[0]:
            notices.append(say.exhausted(held=generation.flows.at is not None))
        return point
    start, timed = generation.at_start(rows), generation.flows.at is not None
    if timed and (error := generation.uninfected.error(start[0])):
        raise error
    if not timed and generation.is_path_dependent(start):
        notices.append(say.PATH_DEPENDENT)
        return None
    imported = timed or bool(generation.imports(start)[0])
    notices.append(say.no_disease_free_state(imported=imported, switched=not imported and generation.settler.switched))
    return None


def _at_rest(generation: Generation, point: Array, notices: list[Notice]) -> dict[str, Any]:
    formulas = Formulas(generation, point)
    if generation.flows.has_unknowns:
        return {"formula": formulas.text(formulas.r0(None))} if generation.has_split else {}
    found: dict[str, Any] = {"growth_rate": _number(generation.spectrum(point).values[0].real)}
    if found["growth_rate"] is None:
        notices.append(say.NO_GROWTH)
    if not generation.has_split:
        return found
    value = float(generation.radius(point[None])[0])
    if math.isnan(value):
        notices.append(say.NEGATIVE)
        return found
    if generation.capped and value == 0:
        cause = f"`{generation.capped[0].label}` is `total up to`, and takes the first few infected at once, so R0 is 0"
        notices.append(Notice("W602", f"{cause}. Papers often give R0 without it: set its capacity to 0"))
    if not generation.new:
        notices.append(say.NO_INFECTION)
    elasticities = _elasticities(generation, value)
    if 0 < value < math.inf and (
        blank := [f"`{key}`" for key, elasticity in elasticities.items() if elasticity is None]
    ):
        cause = "R0 has a kink or no value within 0.02% of it, as where two strains tie"
        notices.append(Notice("W605", f"there is no elasticity for {', '.join(blank[:8])}: {cause}"))
    found["generation_time"] = generation_time(generation, point, value)
    return found | {"r0": value, "formula": formulas.text(formulas.r0(value)), "elasticities": elasticities}


def _elasticities(generation: Generation, value: float) -> dict[str, float | None]:
    """d log R0 / d log p, by differences of fourth order. Parameters written in terms of p follow it."""
    flows, model = generation.flows, generation.flows.model
    if value in (0, math.inf):
        return dict.fromkeys(parameter.name for parameter in model.parameters)
    steps = 1 + STEP * np.array([-2, -1, 1, 2])
    rows = np.repeat(generation.rows({}), 4 * len(flows.parameters), axis=0)
    for k in range(len(flows.parameters)):
        rows[4 * k : 4 * k + 4, k] *= steps
    samples = dict(zip(flows.parameters, generation.r0(rows).reshape(-1, 4), strict=True)) if len(rows) else {}
    derived = [p.name for p in model.parameters if p.name not in samples]
    try:
        free = Generation(Autonomous(model, derived, at=flows.at), generation.infected) if len(derived) > 20 else None
        for key in derived:
            own = free or Generation(Autonomous(model, [key], at=flows.at), generation.infected)
            samples[key] = own.r0(own.rows({key: own.flows.values[key] * steps}))
    except InputError:  # moving it would make the model depend on time
        pass
    decimals = DECIMALS if flows.at is None else generation.uninfected.decimals
    return {
        p.name: elasticity_from(samples[p.name] / value, decimals) if p.name in samples else None
        for p in model.parameters
    }


def elasticity_from(ratios: Array, decimals: int) -> float | None:
    """At the edge of a parameter's range the differences are one-sided. At a kink there is none."""
    a, b, c, d = ratios.tolist()
    left, right = (3 - 4 * b + a) / (2 * STEP), (4 * c - 3 - d) / (2 * STEP)
    if math.isnan(left) or math.isnan(right):
        return _number(round(right if math.isnan(left) else left, min(decimals, 7)))
    if not abs(left - right) <= KINK * max(abs(left), 1):
        return None
    elasticity = (8 * (c - b) - (d - a)) / (12 * STEP)
    return float(round(elasticity, decimals)) + 0.0 if abs(elasticity) > NOISE else 0.0
