"""R0 of a Model of arrays, by iteration."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sojourn.longrun.arrays import ArrayEquations, Values, Vectors
from sojourn.longrun.r0 import notices as say
from sojourn.longrun.r0.generation import infected_of, on_opposite_sides
from sojourn.longrun.r0.interval import GenerationTime
from sojourn.longrun.r0.operator import LEFT, RIGHT, Linearised, Operators
from sojourn.longrun.r0.perron import Eigen
from sojourn.longrun.r0.result import DECIMALS, R0
from sojourn.longrun.r0.threshold import Threshold, nearest_crossing
from sojourn.longrun.tape import Array
from sojourn.model import blocks
from sojourn.model.adjoint import gradient
from sojourn.model.dynamics import Dynamics, by_element
from sojourn.model.errors import InputError, Notice
from sojourn.model.evaluate import value_of
from sojourn.model.expr import Expr, names_in
from sojourn.model.irregular import Irregular
from sojourn.model.model import Model
from sojourn.transforms.inputs import as_inputs

AIM = 1e-7  # the relative error of R0 past which there is a warning
ROUNDING = 1e-15
MOST_ELASTICITIES = 200_000  # past this, an array of parameters has one for all its elements together
DAMPING, DAMPED_STEPS = 1e-7, 4  # of the fastest rate: the state at rest may be one of a continuum
CHECK_STEP = 1e-5
AGREEMENT = 1e-2  # of CHECK_STEP, between a difference and the elasticities


class Large:
    """`value` is NaN where there is no R0."""

    def __init__(self, model: Model, varied: Sequence[str] = (), at: float | None = None) -> None:
        self.operators = Operators(ArrayEquations(model, held=at is not None, varied=varied), varied, at)

    def exhausted(self, state: Values) -> bool:
        sources = Vectors(
            {flow.source: None for flow, _ in self.operators.new if flow.source}, self.operators.shapes.declared
        )
        return bool(sources.size) and not sources.joined(state[key] for key in sources.axes).any()

    def radius(self, state: Values | None, start: Array | None = None) -> float:
        if state is None or self.exhausted(state) or (linear := Linearised(self.operators, state)).imports:
            return math.nan
        if not self.operators.new:
            return 0.0
        found = None if linear.negative else linear.radius(start=start)
        return found.value if found else math.nan

    def r0_and_at_start(self, rows: Array) -> tuple[Array, Array]:
        found: list[tuple[float, float]] = []
        for row in rows.tolist():
            start = self.operators.at_start(self.operators.parameters(row))
            if not found:
                _refuse_carriers(Linearised(self.operators, start))
            state = self.operators.settled(start)
            found.append((value := self.radius(state), value if state is start else self.radius(start)))
        at_rest, at_start = np.array(found).T
        return at_rest, at_start


def _refuse_carriers(linear: Linearised) -> None:
    if missing := linear.carriers():
        raise Irregular(f"`{missing[0]}` passes infection on, and is not listed under `infected:`")


def r0(model: Model, threshold: str | None, infected: Sequence[str], at: float | None) -> R0:
    if not {*infected} <= {*model.names}:
        raise Irregular("--infected names single strata")
    model = replace(model, infected=infected_of(model, infected))
    large, notices = Large(model, at=at), list(model.notices)
    operators, staged = large.operators, large.operators.equations.model
    start = operators.at_start(operators.parameters())
    _refuse_carriers(first := Linearised(operators, start))
    state = None if first.imports else operators.settled(start)
    linear = first if state is start else state and Linearised(operators, state)
    found: dict[str, Any] = {}
    if state is None or not linear or linear.imports:
        notices.append(say.no_disease_free_state(imported=first.imports or state is not None))
    else:
        _refuse_carriers(linear)
        shown = {
            key: value_of(operators.equations.dynamics.expand(Expr("name", (), key)), state) for key in model.names
        }
        found["disease_free"] = by_element(
            model,
            {
                k: x
                for k, x in shown.items()
                if k in operators.others.axes or k in model.infected or k not in staged.names
            },
        )
        if large.exhausted(state):
            notices.append(say.exhausted(held=at is not None))
        else:
            found |= _at_rest(large, linear, start, notices)
    if at is None:
        last = found.get("r0", math.nan)
        value = last if state is start else large.radius(start)
        found["at_start"] = None if math.isnan(value) else value
        notices += [say.reversed_sides("R0", value, last)] if on_opposite_sides(value, last) else []
    else:
        notices += say.if_pulsed(staged, operators.equations.dynamics, {*staged.infected})
    notices += _if_short_of_people(large, start, found.get("r0"))
    if threshold is not None:
        found["threshold"] = _threshold(model, threshold, at, notices)
    routes = [(x.source, y.target) for x in model.flows for y in x.branches if {x.source, y.target} & {*model.infected}]
    reading = {x.source for x, _ in operators.new}
    new = [
        (a, b)
        for a, b in routes
        if a not in model.infected and b in model.infected and (a in reading or a not in staged.names)
    ]

    def spelled(pairs: Sequence[tuple[str | None, str | None]]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(f"{a or ''} -> {b or ''}".strip() for a, b in pairs))

    return R0(
        _model=model,
        at=at,
        infected=tuple(flat for key in model.infected for flat in model.elements(key)),
        new_infections=spelled(new),
        transitions=spelled([route for route in routes if route not in new]),
        warnings=tuple(dict.fromkeys(notices)),
        **found,
    )


def _at_rest(large: Large, linear: Linearised, start: Values, notices: list[Notice]) -> dict[str, Any]:
    if linear.negative:
        notices.append(say.NEGATIVE)
        return {}
    if not large.operators.new:
        notices.append(say.NO_INFECTION)
        return {"r0": 0.0, "growth_rate": linear.growth(None)}
    right, left = linear.radius(), linear.left()
    if right is None or left is None:
        notices.append(Notice("W609", "the iteration for R0 did not converge, so there is none"))
        return {}
    # An eigenvalue moves by its residual over the cosine between its two eigenvectors (Wilkinson, 1965, chapter 2).
    cosine, residual = abs(float(left.vector @ right.vector)), min(right.residual, left.residual)
    error = AIM * right.value
    accurate = abs(right.value - left.value) <= error and residual + ROUNDING * right.value <= error * cosine
    if not accurate:
        cause = "the next-generation operator is ill-conditioned, as where infection passes one way along a chain"
        notices.append(Notice("W609", f"R0 and the growth rate may be inaccurate: {cause}"))
    found: dict[str, Any] = {"r0": right.value, "growth_rate": linear.growth(right)}
    if found["growth_rate"] is None:
        notices.append(say.NO_GROWTH)
    elasticities = (
        _elasticities(large, linear, start, right, left) if right.value > 0 and large.operators.at is None else None
    )
    if right.value == 0:
        return found
    if accurate:
        found["generation_time"] = _generation_time(linear, right, left)
    if elasticities is None:
        why = (
            "R0 has a kink, as where two groups tie"
            if large.operators.at is None
            else "they are not computed with --at at this size"
        )
        notices.append(Notice("W605", f"there are no elasticities: {why}"))
    elif shaping := large.operators.equations.shaping:
        listed = ", ".join(f"`{key}`" for key in sorted(shaping)[:8])
        notices.append(Notice("W605", f"there is no elasticity for {listed}: at this size a number of stages is fixed"))
        return found | {
            "elasticities": {k: None if k.partition("[")[0] in shaping else x for k, x in elasticities.items()}
        }
    return found | {"elasticities": elasticities}


def _generation_time(linear: Linearised, right: Eigen, left: Eigen) -> GenerationTime | None:
    """As in `interval`. Groups that tie for R0 and differ in it would give each case another mean."""
    infects, starts = linear.generations(right, left)
    stays = linear.inverse(starts, "N")
    later = linear.inverse(stays, "N")
    first, second = float(infects @ later), 2 * float(infects @ linear.inverse(later, "N"))
    other = linear.radius(start=np.random.default_rng(0).uniform(0, 1, len(right.vector)))
    if other is None:
        return None
    infects, starts = linear.generations(other, left)
    again = infects @ linear.inverse(linear.inverse(starts, "N"), "N")
    return GenerationTime.of(first, second) if math.isclose(first, again, rel_tol=AIM) else None


def outlasting_generations(result: R0, edges: Array) -> Array:
    """The share of generation times that exceed each of some evenly spaced ages from 0."""
    from scipy.sparse.linalg import expm_multiply

    operators = Large(result._model, at=result.at).operators
    state = operators.settled(operators.at_start(operators.parameters()))
    assert state
    linear = Linearised(operators, state)
    right, left = linear.radius(), linear.left()
    assert right and left
    infects, x = linear.generations(right, left)
    ahead, found = linear.inverse(infects, "T"), []
    for _ in edges:
        found.append(ahead @ x)
        x = expm_multiply(-edges[1] * linear.v, x)
    return np.array(found)


def _elasticities(
    large: Large, linear: Linearised, start: Values, right: Eigen, left: Eigen
) -> dict[str, float] | None:
    """From dR0 = u (dF - R0 dV) w / (u V w), with u and w the eigenvectors; None if a difference disagrees."""
    operators = large.operators
    model, dynamics, infected, others = (
        operators.equations.model,
        operators.equations.dynamics,
        operators.infected,
        operators.others,
    )
    w, u = (vectors := linear.vectors(right, left))[RIGHT], vectors[LEFT]
    if not (scale := u @ (linear.v @ w) * right.value):
        return None
    u = u / scale
    parameters = Vectors((x.name for x in model.parameters), model.axes)
    by = Vectors([*parameters.axes, *others.axes], model.axes)

    def pulled_back(roots: Sequence[Expr], names: Vectors, weights: Array, values: Values) -> Array:
        values, memo = values | names.split(weights, LEFT), dict[Expr, Any]()
        partials = gradient(operators.paired(roots, names), [*by.axes], operators.shapes)
        return by.joined(value_of(partial, values, memo) for partial in partials.values())

    lost = operators.applied(operators.losses, [*infected.axes])
    pencil = [gain - right.value * loss for gain, loss in zip(operators.f, lost, strict=True)]
    partials, through = np.split(
        pulled_back(pencil, infected, u, linear.values | infected.split(w, RIGHT)), [parameters.size]
    )
    # The state at rest follows the parameters too. Implicit steps of Euler's method, in reverse, find how.
    changes = [dynamics.equations[key] for key in others.axes]
    jacobian, moved = linear.jacobian(changes, others), np.zeros(others.size)
    if (damping := DAMPING * abs(jacobian.diagonal()).max(initial=0)) > 1e-30:
        factors = splu(sparse.csc_array(damping * sparse.eye_array(others.size) - jacobian))
        for _ in range(DAMPED_STEPS):
            moved += (step := factors.solve(through, "T"))
            through = damping * step
        partials += pulled_back(changes, others, moved, linear.values)[: parameters.size]
    partials += pulled_back([operators.initial[key] for key in others.axes], others, through, start)[: parameters.size]
    # A parameter that is written in terms of others passes its derivative on to them.
    values, pending = {x.name: dynamics.expand(x.value) for x in model.parameters}, partials
    while pending.any():
        pending = pulled_back([*values.values()], parameters, pending, start)[: parameters.size]
        partials = partials + pending
    numbers = parameters.joined(start[key] for key in parameters.axes)
    found = np.where(numbers != 0, partials * numbers, 0.0)
    if not _agrees(large, parameters, numbers, found, right):
        return None
    found = np.round(found, DECIMALS) + 0.0
    if parameters.size > MOST_ELASTICITIES:
        return {key: float(found[span].sum()) for key, span in parameters.spans.items()}
    return by_element(model, parameters.split(np.asarray(found, float)))


def _agrees(large: Large, parameters: Vectors, numbers: Array, elasticities: Array, right: Eigen) -> bool:
    """Move all the plain parameters at once, each its own way."""
    model = large.operators.equations.model
    plain = [x.name for x in model.parameters if not names_in(large.operators.equations.dynamics.expand(x.value))]
    plain = [key for key in plain if key not in large.operators.equations.shaping]
    steps = np.zeros(parameters.size)
    for k, key in enumerate(plain):
        steps[parameters.spans[key]] = CHECK_STEP * math.sin(k + 1)
    moved = parameters.split(np.asarray(numbers * (1 + steps), float))
    tables = {key: Expr("table" if isinstance(x := moved[key], blocks.Block) else "num", (), x) for key in plain}
    other = Large(
        replace(model, parameters=tuple(replace(x, value=tables.get(x.name, x.value)) for x in model.parameters))
    )
    state = other.operators.settled(other.operators.at_start(other.operators.parameters()))
    change = other.radius(state, right.vector) / right.value - 1
    return bool(abs(change - elasticities @ steps) < AGREEMENT * CHECK_STEP)


def _if_short_of_people(large: Large, start: Values, value: float | None) -> list[Notice]:
    operators = large.operators
    model, dynamics = operators.equations.model, operators.equations.dynamics
    people = Vectors((x.name for x in model.variables if not x.signed), model.axes)
    whole = people.joined(value_of(dynamics.initial[key], start) for key in people.axes).sum()
    left = people.joined(start[key] for key in people.axes).sum()
    if not (value and say.falls_short(left, whole)):
        return []
    scaled = (replace(x, initial=operators.initial[x.name] * (whole / left)) for x in operators.uninfected.variables)
    other = Large(replace(model, variables=tuple(scaled)), at=operators.at)
    return say.short_of_people(
        left, whole, value, other.radius(other.operators.settled(other.operators.at_start(start)))
    )


def _threshold(model: Model, key: str, at: float | None, notices: list[Notice]) -> Threshold:
    base = key.partition("[")[0]
    if base not in (x.name for x in model.parameters) or key in model.axes:
        remedy = "Name one parameter, or one element of an array; `sojourn check` lists them."
        raise InputError("E603", f"--threshold names `{key}`, which is not a parameter", remedy)
    large = Large(*as_inputs(model, [key], "--threshold"), at=at)
    current = by_element(model, {base: Dynamics(model).parameter_values()[base]})[key]
    declared = next(x.range for x in model.parameters if x.name == base)

    def excess(values: Array) -> Array:
        operators = large.operators
        states = (operators.settled(operators.at_start(operators.parameters([x]))) for x in values.tolist())
        return np.array([_or_nan(large, state) - 1 for state in states])

    value, rises = nearest_crossing(excess, key, current, declared, True, notices, coarse=True)
    return Threshold(key, value, None, rises)


def _or_nan(large: Large, state: Values | None) -> float:
    try:
        return large.radius(state)
    except Irregular:  # at an extreme value, such as a rate of 0
        return math.nan
