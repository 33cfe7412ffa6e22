"""Erlang stays as chains of exponential stages: the linear chain trick (Hurtado and Kirosingh, J. Math. Biol. 79)."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from sojourn.language.dependencies import expressions_of
from sojourn.model.axes import is_identity, size_of
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.evaluate import value_of
from sojourn.model.expr import INF, ONE, ZERO, Expr, make, name, names_in, total, walk
from sojourn.model.families import family_name, stay_of
from sojourn.model.irregular import Irregular
from sojourn.model.limits import MAX_WITH_STAGES, too_large
from sojourn.model.model import EACH, Branch, Definition, Flow, Kind, LinkRule, Model, Variable
from sojourn.model.stays import WHOLE, arguments, shape_and_rate, whole_shape
from sojourn.transforms.naming import Names, without_aliases

MAX_STAGES = 100  # of one compartment; a longer chain is slower than the integral equation


def staged(model: Model) -> Model:
    """A compartment with stages becomes a definition, their sum."""
    if all(flow.kind is not Kind.AFTER for flow in model.flows):
        return model
    return _Stages(model).result()


def chain_of(flow: Flow, dynamics: Dynamics, values: Mapping[str, Any]) -> tuple[int, Expr] | None:
    """How many stages a stay has, and the rate at which each is left, if it is a gamma of whole shape.

    In an array, all the elements must share that shape, and each must have this one flow.
    """
    if flow.kind is not Kind.AFTER or not stay_of(flow.rate).gamma:
        return None
    shape, rate = shape_and_rate(flow.rate)
    count = whole_shape(value_of(dynamics.expand(shape), values))
    if not (count and flow.exists is ONE and is_identity(flow.place) and len(flow.place) == len(flow.axes)):
        return None
    return count, count / arguments(flow.rate)["mean"] if "mean" in flow.rate.data[1] else rate


def require_room(model: Model, chains: Mapping[Flow, tuple[int, Expr]]) -> None:
    stages = dict.fromkeys(model.names, 1)
    for flow, (count, _) in chains.items():
        stages[flow.source or ""] *= count
    if (size := sum(count * size_of(model.axes.get(key, ())) for key, count in stages.items())) > MAX_WITH_STAGES:
        span = max(chains, key=lambda flow: chains[flow][0]).span
        remedy = "Use a smaller shape, or fewer strata."
        raise too_large(
            f"with the stages of its stays the model has {size:,} compartments", MAX_WITH_STAGES, remedy, span
        )


def _fixed_chain(flow: Flow, dynamics: Dynamics) -> tuple[int, Expr]:
    if (chain := chain_of(flow, dynamics, dynamics.parameter_values())) is None:
        cause = f"`after {family_name(flow.rate)}(…)` has no pair equations, which this verb needs on a network"
        remedy = "Use `after Erlang(mean=…, shape=…)`, whose shape is (mean / sd)^2, or run `simulate`."
        raise InputError("E801", cause, remedy, flow.span)
    (count, rate), shape = chain, shape_and_rate(flow.rate)[0]
    # The chain's length is built in. A verb that varies the shape must fail, and not go on with the old one.
    same = make("le", make("abs", shape - count), WHOLE * count) if shape.args else make("eq", shape, count)
    return count, make("if", same, rate, INF - INF) if names_in(shape) else rate


class _Stages:
    def __init__(self, model: Model) -> None:
        self.model, dynamics, names = model, Dynamics(model), Names(model)
        self.clocks = {key: [x for x in dynamics.leaving(key) if x.kind is Kind.AFTER] for key in model.names}
        self.chains = {flow: _fixed_chain(flow, dynamics) for clocks in self.clocks.values() for flow in clocks}
        self.stages: dict[str, dict[tuple[int, ...], str]] = {}  # competing clocks each have their own position
        for key, clocks in self.clocks.items():
            counts = [self.chains[flow][0] for flow in clocks]
            if math.prod(counts) > MAX_STAGES:
                cause = f"`{key}` would have {math.prod(counts):,} stages: the limit on a network is {MAX_STAGES}"
                raise InputError("E801", cause, "Use a smaller shape, or run `simulate`.", clocks[0].span)
            places = list(itertools.product(*(range(1, count + 1) for count in counts)))
            labels = [names.fresh("_".join([key, *map(str, place)])) for place in places] if places[1:] else [key]
            self.stages[key] = dict(zip(places, labels, strict=True))
        require_room(model, self.chains)
        self.split = {key for key, stages in self.stages.items() if len(stages) > 1}
        for node in walk(*expressions_of(model)):
            if node.op == "weighted" and node.args[0].data in self.split:
                cause = f"`weighted` does not work where the stay in `{node.args[0].data}` is written as stages"
                raise InputError("E356", cause, "Use a verb that follows each member's age, such as `simulate`.")

    def of(self, key: str) -> list[str]:
        return list(self.stages[key].values())

    def result(self) -> Model:
        model, network = self.model, self.model.network
        sums = [Definition(key, total(map(name, self.of(key)))) for key in model.names if key in self.split]
        flows = tuple(new for flow in model.flows for new in self._flows(flow))
        changed = replace(
            model,
            variables=tuple(new for variable in model.variables for new in self._variables(variable)),
            definitions=(*model.definitions, *sums),
            flows=flows,
            infected=tuple(stage for key in model.infected for stage in self.of(key)),
            network=network
            and replace(network, rules=tuple(new for rule in network.rules for new in self._rules(rule))),
        )
        if model.shapes:
            return self._of_arrays(changed)
        return without_aliases(replace(changed, aliases=(*self._link_aliases(), *self._flow_aliases(changed))))

    def _of_arrays(self, changed: Model) -> Model:
        named = {flow.name for flow in self.model.flows}
        for node in walk(*expressions_of(replace(changed, observations=()))):
            if node.op in ("rate", "cumulative") and node.data.removesuffix(EACH) not in named:
                raise Irregular(f"the flow `{node.data.removesuffix(EACH)}` is named by its ends, and there are stages")
        shapes = {key: x for key, x in self.model.shapes if not key.endswith(EACH) or key.removesuffix(EACH) in named}
        shapes |= {stage: shapes[key] for key in self.model.names if key in shapes for stage in self.of(key)}
        return replace(changed, shapes=tuple(shapes.items()))

    def _variables(self, variable: Variable) -> Iterator[Variable]:
        for k, stage in enumerate(self.of(variable.name)):
            yield replace(variable, name=stage, initial=ZERO if k else variable.initial)

    def _flows(self, flow: Flow) -> Iterator[Flow]:
        source = flow.source
        branches = tuple(replace(x, target=x.target and self.of(x.target)[0]) for x in flow.branches)
        if source is None:
            yield replace(flow, branches=branches)
            return
        for place, stage in self.stages[source].items():
            copy = replace(flow, source=stage, branches=branches)
            if flow.kind is Kind.AFTER:
                k = next(k for k, clock in enumerate(self.clocks[source]) if clock is flow)
                following = self.stages[source].get((*place[:k], place[k] + 1, *place[k + 1 :]))
                rate = self.chains[flow][1] * (flow.speed or 1)
                copy = replace(copy, kind=Kind.PER_CAPITA, rate=rate, speed=None)
                yield replace(copy, name=None, branches=(Branch(following, ONE, flow.place),)) if following else copy
            elif flow.partner:
                yield from (replace(copy, partner=partner) for partner in self.of(flow.partner))
            elif flow.kind is Kind.PER_CAPITA or source not in self.split:
                yield copy
            elif flow.kind is Kind.UP_TO:
                cause = f"`total up to` from `{source}`, which has a clock, has no pair equations"
                raise InputError("E801", cause, "Make it `per capita`, or run `simulate`.", flow.span)
            else:
                part = make("if", make("gt", name(source), 0), name(stage) / name(source), 0)
                yield replace(copy, rate=flow.rate * flow.at_source(part))

    def _rules(self, rule: LinkRule) -> Iterator[LinkRule]:
        targets = tuple(stage for key in rule.targets for stage in self.of(key))
        for keeper, dropped in itertools.product(self.of(rule.keeper), self.of(rule.dropped)):
            either_end = rule.keeper == rule.dropped and keeper != dropped
            rate = rule.rate / 2 if either_end else rule.rate
            yield replace(rule, keeper=keeper, dropped=dropped, targets=targets, rate=rate)

    def _link_aliases(self) -> Iterator[tuple[Expr, Expr]]:
        for a, b in itertools.product(self.model.names, repeat=2):
            if self.split & {a, b}:
                pairs = {frozenset(pair): pair for pair in itertools.product(self.of(a), self.of(b))}
                yield Expr("links", (), (a, b)), total(Expr("links", (), pair) for pair in pairs.values())

    def _flow_aliases(self, changed: Model) -> Iterator[tuple[Expr, Expr]]:
        """Names such as `to_I` keep their meaning: steps from stage to stage do not count."""
        given = {spelling for x in self.model.flows if x.name for spelling in (x.name, x.name.partition("[")[0])}
        for key, moves in self.model.moves.items():
            routes = dict.fromkeys((flow.source or "", branch.target) for flow, branch in moves)
            if key in given or not any(self.split & {*route} for route in routes):
                continue
            terms = [term for route in routes for term in self._route(*route, changed)]
            for op in ("rate", "cumulative", "new"):
                meaning = total(sign * Expr(op, (), label) for sign, label in terms)
                if key not in (label for _, label in terms):
                    yield Expr(op, (), key), meaning

    def _route(self, source: str, target: str | None, changed: Model) -> Iterator[tuple[int, str]]:
        if target and not source:  # an inflow has no name, but is all that comes from nowhere else
            first = self.of(target)[0]
            origins = dict.fromkeys(flow.source for flow, _ in changed.moves[f"to_{first}"] if flow.source)
            yield from [(1, f"to_{first}"), *((-1, f"{other}_to_{first}") for other in origins)]
            return
        for stage in self.of(source):
            if target:
                label = f"{stage}_to_{self.of(target)[0]}"
                yield from [(1, label)] if label in changed.moves else []
            else:  # what leaves for the outside has no name, but is all that goes nowhere else
                others = dict.fromkeys(branch.target for _, branch in changed.moves[f"from_{stage}"] if branch.target)
                yield from [(1, f"from_{stage}"), *((-1, f"{stage}_to_{other}") for other in others)]
