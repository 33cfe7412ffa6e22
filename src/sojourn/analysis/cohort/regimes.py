"""Cohorts at an endemic equilibrium, and at the start of an invasion. Each is a cohort of a simpler model."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn.analysis.cohort.follow import Follower
from sojourn.analysis.cohort.result import Cohort
from sojourn.analysis.cohort.tracer import Exit, exits_of, per_head
from sojourn.analysis.runs import AIM
from sojourn.engine.solver import Solver
from sojourn.longrun.autonomous import Autonomous, with_closed_clocks
from sojourn.longrun.balls import limit_at
from sojourn.longrun.equilibria.listing import equilibria
from sojourn.longrun.memories import Clocked, Lagged, Weighed
from sojourn.longrun.r0.generation import Generation, infected_of
from sojourn.longrun.r0.past import refuse_delayed_exits, with_exits
from sojourn.longrun.rewriting import jacobian, simplified
from sojourn.longrun.tape import Array, Tape
from sojourn.longrun.timing import noting_triggers
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Error, InputError, Notice
from sojourn.model.expr import ONE, ZERO, Expr, name, names_in, num, total
from sojourn.model.model import Branch, Flow, Kind, Model, Variable
from sojourn.transforms.prepare import deterministic

OFF = 0.05
NOTABLE = 0.01  # of the mean stay
CEILING = 1e120  # linear growth levels off here, far past where it matters, so that it cannot overflow
Ages = Sequence[float] | None


def _closed(model: Model, compartment: str, exits: Sequence[str]) -> Model:
    infected_of(model)
    exits_of(model, compartment, exits)
    return deterministic(
        model, [per_head(x) for x in exits_of(model, compartment, ()) if x.flow.kind is not Kind.AFTER]
    )


def _exits_only(model: Model, compartment: str, write: Callable[[Expr], Expr]) -> Model:
    """The model with no flows but those out of the compartment, whose rates per head and shares are rewritten."""
    flows = []
    for flow in (flow for flow in model.flows if flow.source == compartment and flow.kind is not Kind.PULSE):
        branches = tuple(replace(x, share=x.share if x.share is ONE else write(x.share)) for x in flow.branches)
        if flow.kind is not Kind.AFTER:
            flow = replace(flow, kind=Kind.PER_CAPITA, rate=write(per_head(Exit("", flow, ONE))), partner=None)
        flows.append(replace(flow, branches=branches, speed=flow.speed and write(flow.speed)))
    variables = tuple(Variable(key) for key in model.names)
    return replace(model, variables=variables, flows=tuple(flows), network=None, observations=())


def _limits(roots: Sequence[Expr], state: Mapping[str, float]) -> Array:
    tape, point = Tape(roots, [*state]), np.array([*state.values()])
    values = tape(point)
    return values if np.isfinite(values).all() else limit_at(tape, point, np.flatnonzero(point == 0).tolist())


def endemic(model: Model, compartment: str, exits: Sequence[str], ages: Ages, notices: list[Notice]) -> list[Cohort]:
    """One cohort for each stable endemic equilibrium."""
    closed = _closed(model, compartment, exits)
    found, flows = equilibria(closed), Autonomous(closed)
    notices += [notice for notice in found.warnings if notice.code != "W610"]
    states = [x.state for x in found.equilibria if x.kind == "endemic" and x.stability == "stable"]
    if not states:
        remedy = "`sojourn equilibria` lists the equilibria. Give times to --enter, or `invasion`."
        raise InputError("E609", "the model has no stable endemic equilibrium at these parameters", remedy)
    cohorts = []
    for state in states:

        def at_rest(root: Expr, state: Mapping[str, float] = state) -> Expr:
            (value,) = _limits([flows.resting(flows.read(root))], state)
            if not math.isfinite(value):
                cause = f"`{compartment}` is empty at the equilibrium, and its exits have no rate per head"
                raise InputError("E609", cause, "Follow another compartment.")
            return num(value)

        follower = Follower(_exits_only(model, compartment, at_rest), compartment, exits)
        cohorts.append(replace(follower.follow(0.0, ages), enter="endemic", state=state))
        notices += follower.notices
    return cohorts


def invasion(model: Model, compartment: str, exits: Sequence[str], ages: Ages, notices: list[Notice]) -> list[Cohort]:
    """The infected follow the system linearised at the disease-free state, where the others stay."""
    closed = _closed(model, compartment, exits)
    flows = Autonomous(with_exits(closed, closed.infected))
    refuse_delayed_exits(flows, closed.infected)
    notices += noting_triggers(model).notices
    flows.dynamics.require_known(*flows.equations.values())
    generation = Generation(flows, closed.infected)
    point = generation.settled(generation.rows({}))[0]
    if np.isnan(point).any() or not generation.has_split:
        remedy = "`sojourn r0` says why. Give times to --enter."
        raise InputError("E609", "the model has no disease-free state with flows to linearise", remedy)
    state = dict(zip(generation.names, point.tolist(), strict=True))
    variables, linear = _linearised(generation, state)
    simple = _exits_only(model, compartment, lambda x: _in_shadows(generation, state, flows.read(x)))
    follower = Follower(
        replace(simple, variables=(*simple.variables, *variables), flows=(*simple.flows, *linear)), compartment, exits
    )
    cohort = follower.follow(0.0, ages)
    notices += follower.notices
    both = replace(closed, variables=(*closed.variables, *variables), flows=(*closed.flows, *linear))
    watched = [compartment] if compartment in closed.infected else [x for x in closed.infected if x in model.names]
    until = _departure(both, watched or closed.infected, generation.linear.pace(point) or 1.0)
    beyond = 0.0
    if until < math.inf and cohort.mean > 0:
        beyond = max(1 - follower.mean_up_to(0.0, until) / cohort.mean, 0.0) if until else 1.0
    cohort = replace(cohort, enter="invasion", state=state, linear_until=until, beyond_linear=beyond)
    notices += _past_linear(model, compartment, exits, cohort) if beyond > NOTABLE else []
    return [cohort]


def _past_linear(model: Model, compartment: str, exits: Sequence[str], cohort: Cohort) -> list[Notice]:
    """Late ages are harmless where the exits do not follow the state."""
    ways, dynamics = exits_of(model, compartment, exits), Dynamics(model)
    rates = [dynamics.expand(x.share if x.flow.kind is Kind.AFTER else per_head(x)) for x in ways]
    rates += [dynamics.expand(x.flow.speed) for x in ways if x.flow.speed]
    if not (names_in(*rates) & {*model.names} or model.network):
        return []
    full = "--enter 0 follows the first cases in the full model"
    with suppress(Error):
        mean = Follower(model, compartment, exits).follow(0.0, [0.0]).mean
        if math.isclose(mean, cohort.mean, rel_tol=AIM) and mean < math.inf:
            return []
        full += f", where their mean is {mean:.5g}"
    cause = f"{100 * (cohort.beyond_linear or 0):.3g}% of the mean stay is spent at ages past {cohort.linear_until:.4g}"
    return [
        Notice("W608", f"{cause}, where the linearisation no longer holds; `sd` and `never` rest on them too. {full}")
    ]


def _shadow(key: str) -> str:
    return f"linearised {key}"


def _remembered(
    generation: Generation, state: Mapping[str, float], root: Expr, write: Callable[[Expr], Expr]
) -> dict[str, Expr]:
    """The lags and `weighted` sums that `root` reads, over the shadows. `write` does that for a lag's subject."""
    flows, found = generation.flows, {}
    for x in flows.memories:
        if isinstance(x, Clocked) or (key := x.outputs[0]) not in names_in(root):
            continue
        if isinstance(x, Weighed) and x.name in generation.infected:
            found[key] = Expr("weighted", (name(_shadow(x.name)), x.profile))
        elif isinstance(x, Lagged) and names_in(subject := write(x.subject)):
            _, delay, before = x.node.args
            found[key] = Expr("lag", (subject, delay, *[ZERO] * (before is ZERO)))
        else:
            found[key] = num(_limits([flows.resting(name(key))], state)[0])
    return found


def _in_shadows(generation: Generation, state: Mapping[str, float], root: Expr) -> Expr:
    """A rate, with the shadows for the infected and the others at rest."""
    root = with_closed_clocks(generation.flows.with_clocks_resting(root))
    values = {key: name(_shadow(key)) if key in generation.infected else num(value) for key, value in state.items()}
    return simplified(root, values | _remembered(generation, state, root, partial(_in_shadows, generation, state)))


def _linearised(generation: Generation, state: Mapping[str, float]) -> tuple[list[Variable], list[Flow]]:
    """Copies of the infected compartments, and linear flows between them. Clocks stay clocks."""
    flows, infected = generation.flows, generation.infected
    initial, shadows = flows.initial(), [name(_shadow(key)) for key in infected]
    variables = [Variable(_shadow(key), num(Tape([initial[key]], [])([])[0])) for key in infected]
    at_rest = flows.at_rest
    around = {**state, **dict(zip(at_rest, _limits([*at_rest.values()], state).tolist(), strict=True))}

    def slopes(root: Expr, names: Sequence[str] = infected) -> list[float]:
        found = _limits(jacobian([root], names), around)
        if not np.isfinite(found).all():
            cause = "a rate is infinite at the disease-free state, so the system has no linearisation there"
            raise InputError("E609", cause, "Give times to --enter.")
        return [*found.tolist()]

    def first_order(root: Expr) -> Expr:
        root = flows.with_clocks_resting(root)
        parts = dict(zip(infected, shadows, strict=True)) | _remembered(generation, state, root, first_order)
        return total(k * x for k, x in zip(slopes(root, [*parts]), parts.values(), strict=True) if x.op != "num")

    def branch(target: str | None, share: Expr = ONE) -> Branch:
        return Branch(_shadow(target) if target in infected and target else None, share)

    linear = []
    for flow in flows.model.flows:
        if flow.source in infected and flow.source and flow.kind is Kind.AFTER:
            shares = _limits([flows.read(x.share) for x in flow.branches], around)
            branches = tuple(branch(x.target, num(share)) for x, share in zip(flow.branches, shares, strict=True))
            speed = flow.speed and num(_limits([flows.read(flow.speed)], around)[0])
            linear.append(Flow(None, _shadow(flow.source), branches, Kind.AFTER, flow.rate, speed=speed))
    for move in flows.moves:
        source = move.flow.source
        if source in infected and source and move.flow.kind is not Kind.AFTER:
            rate = num(slopes(move.at_rest)[infected.index(source)])
            linear.append(Flow(None, _shadow(source), (branch(move.target),), Kind.PER_CAPITA, rate))
        elif move in generation.new:
            flux = first_order(move.flux)
            linear.append(Flow(None, None, (branch(move.target),), Kind.TOTAL, flux / (1 + total(shadows) / CEILING)))
    return variables, [flow for flow in linear if flow.rate is not ZERO]


def _departure(both: Model, watched: Sequence[str], pace: float) -> float:
    """When the linear solution is first 5% off the full one; infinite if both die out before that."""
    solver = Solver(both, [total(map(name, watched)), total(name(_shadow(key)) for key in watched)])

    def excess(low: float, high: float) -> tuple[Array, Array, bool]:
        times = np.linspace(low, high, 513)
        batch = solver.run(high, times)
        full, linear = batch.table[0].T
        gaps = abs(linear - full) - OFF * full - 1e-40 * np.nanmax(full)
        if batch.failed[0] and not (gaps > 0).any():
            raise batch.error(0)
        return times, gaps, bool(full[-1] <= 1e-12 * full.max())

    for horizon in 4.0 ** np.arange(1, 10) / pace:
        times, gaps, gone = excess(0, horizon)
        if (gaps > 0).any():
            k = max(int(np.argmax(gaps > 0)), 1)
            times, gaps, _ = excess(times[k - 1], times[k])
            k = max(int(np.argmax(gaps > 0)), 1)
            return float(np.interp(0, gaps[k - 1 : k + 1], times[k - 1 : k + 1]))
        if gone:
            break
    return math.inf
