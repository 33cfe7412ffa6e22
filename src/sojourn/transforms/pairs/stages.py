"""Erlang clocks on a network as chains of stages, which a link can tell apart (the linear chain trick)."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import INF, ONE, ZERO, Expr, make, name, total
from sojourn.model.model import Branch, Definition, Flow, Kind, LinkRule, Model, Variable
from sojourn.transforms.naming import Names, without_aliases

MAX_STAGES = 100  # of one compartment


def staged(model: Model) -> Model:
    """A compartment with stages becomes a definition, their sum."""
    if all(flow.kind is not Kind.AFTER for flow in model.flows):
        return model
    return _Stages(model).result()


def _chain(flow: Flow, dynamics: Dynamics) -> tuple[int, Expr]:
    """How many stages a clock has, and the rate at which each is left."""
    family, keys = flow.rate.data if flow.rate.op == "dist" else ("Empirical", ())
    if family not in ("Erlang", "Exponential"):
        cause = f"`after {family}(…)` has no pair equations, which this verb needs on a network"
        remedy = "Use `after Erlang(mean=…, shape=…)`, whose shape is (mean / sd)^2, or run `simulate`."
        raise InputError("E801", cause, remedy, flow.span)
    given = dict(zip(keys, flow.rate.args, strict=True))
    shape = given.get("shape", ONE)
    count = int(evaluate(dynamics.expand(shape), dynamics.parameter_values()))
    rate = given.get("rate") or (1 / given["scale"] if "scale" in given else count / given["mean"])
    # The chain's length is built in. A verb that varies the shape must fail, and not go on with the old one.
    return count, rate if shape.op == "num" else make("if", make("eq", shape, count), rate, INF - INF)


class _Stages:
    def __init__(self, model: Model) -> None:
        self.model, dynamics, names = model, Dynamics(model), Names(model)
        self.clocks = {key: [x for x in dynamics.leaving(key) if x.kind is Kind.AFTER] for key in model.names}
        self.chains = {flow: _chain(flow, dynamics) for clocks in self.clocks.values() for flow in clocks}
        self.stages: dict[str, dict[tuple[int, ...], str]] = {}  # competing clocks each have their own position
        for key, clocks in self.clocks.items():
            counts = [self.chains[flow][0] for flow in clocks]
            if math.prod(counts) > MAX_STAGES:
                cause = f"`{key}` would have {math.prod(counts):,} stages: the limit on a network is {MAX_STAGES}"
                raise InputError("E801", cause, "Use a smaller shape, or run `simulate`.", clocks[0].span)
            places = list(itertools.product(*(range(1, count + 1) for count in counts)))
            labels = [names.fresh("_".join([key, *map(str, place)])) for place in places] if places[1:] else [key]
            self.stages[key] = dict(zip(places, labels, strict=True))
        self.split = {key for key, stages in self.stages.items() if len(stages) > 1}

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
        return without_aliases(replace(changed, aliases=(*self._link_aliases(), *self._flow_aliases(changed))))

    def _variables(self, variable: Variable) -> Iterator[Variable]:
        for k, stage in enumerate(self.of(variable.name)):
            yield replace(variable, name=stage, initial=ZERO if k else variable.initial)

    def _flows(self, flow: Flow) -> Iterator[Flow]:
        source = flow.source
        branches = tuple(Branch(x.target and self.of(x.target)[0], x.share) for x in flow.branches)
        if source is None:
            yield replace(flow, branches=branches)
            return
        for place, stage in self.stages[source].items():
            copy = replace(flow, source=stage, branches=branches)
            if flow.kind is Kind.AFTER:
                k = next(k for k, clock in enumerate(self.clocks[source]) if clock is flow)
                following = self.stages[source].get((*place[:k], place[k] + 1, *place[k + 1 :]))
                copy = replace(copy, kind=Kind.PER_CAPITA, rate=self.chains[flow][1])
                yield replace(copy, name=None, branches=(Branch(following),)) if following else copy
            elif flow.partner:
                yield from (replace(copy, partner=partner) for partner in self.of(flow.partner))
            elif flow.kind is Kind.PER_CAPITA or source not in self.split:
                yield copy
            elif flow.kind is Kind.UP_TO:
                cause = f"`total up to` from `{source}`, which has a clock, has no pair equations"
                raise InputError("E801", cause, "Make it `per capita`, or run `simulate`.", flow.span)
            else:
                part = make("if", make("gt", name(source), 0), name(stage) / name(source), 0)
                yield replace(copy, rate=flow.rate * part)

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
