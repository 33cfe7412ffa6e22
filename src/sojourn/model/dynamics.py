"""What a Model says, as expressions with every definition written out: fluxes, equations, initial values."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any

from sojourn.model import paths
from sojourn.model.calculus import derivative
from sojourn.model.errors import InputError
from sojourn.model.evaluate import value_of
from sojourn.model.expr import AGE, TIME, ZERO, Expr, fold, make, name, names_in, rebuild, substitute, total, walk
from sojourn.model.model import Branch, Flow, Kind, Model


class Dynamics:
    """Reads one Model, and remembers what it has written out.

    Results hold variables, parameters, `t`, `pi` and `unknown` functions. The flux of an `after` or a contact flow
    is not a function of the state; it stands as the leaf `Expr("flux", (), flow)`.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._definitions = {definition.name: definition.body for definition in model.definitions}
        self._functions = {function.name: function for function in model.functions}
        self._aliases = dict(model.aliases)
        self._before: _Before | None = None
        self._expanded: dict[Expr, Expr] = {}
        self._leaving: dict[str | None, list[Flow]] = {}
        self._entering: dict[str | None, list[tuple[Flow, Branch]]] = {}
        for flow in model.flows:
            self._leaving.setdefault(flow.source, []).append(flow)
            for branch in flow.branches:
                self._entering.setdefault(branch.target, []).append((flow, branch))

    def expand(self, root: Expr) -> Expr:
        """Write out definitions, defined functions, `during` and `rate(flow)`."""
        done, stack, opened = self._expanded, [root], set[Expr]()
        while stack:
            node = stack[-1]
            waiting = [] if node in done else [arg for arg in node.args if arg not in done]
            if node in done or waiting:
                stack[-1:] = [node, *waiting] if waiting else []
                continue
            args = [done[arg] for arg in node.args]
            meaning = self._meaning(node, args)
            if meaning is None:
                done[node] = rebuild(node, args)
            elif meaning in done:
                done[node] = self._applied(node, done[meaning], args)
            elif node in opened:
                raise _circular(node)
            else:
                opened.add(node)
                stack.append(meaning)
        return done[root]

    def _meaning(self, node: Expr, args: list[Expr]) -> Expr | None:
        """What a node stands for, one level down."""
        if node in self._aliases:
            return self._aliases[node]
        if node.op == "name":
            return self._definitions.get(node.data)
        if node.op == "during":
            return make("and", make("ge", TIME, args[0]), make("lt", TIME, args[1]))
        if node.op in paths.ARGUMENTS:
            return paths.meaning(node, self.model.time_unit)
        if node.op == "lag" and len(args) == 2:
            return Expr("lag", (*args, self.before_start(node.args[0], self.initial)))
        if node.op == "moving":
            return self._flux(node.data)
        if node.op == "rate":
            return self.moved(node.data, lambda flow, share: self._flux(flow) * share)
        if node.op == "call" and (function := self._functions[node.data[0]]).body is not None:
            # Arguments get names that no user can write, so a definition in the body cannot capture them.
            return substitute(function.body, {x: name(f"#{k}") for k, x in enumerate(function.arguments)})
        return None

    @staticmethod
    def _applied(node: Expr, meaning: Expr, args: list[Expr]) -> Expr:
        if node.op != "call":
            return meaning
        for _ in range(node.data[1]):
            meaning = derivative(meaning, "#0")
        return substitute(meaning, {f"#{k}": arg for k, arg in enumerate(args)})

    def before_start(self, written: Expr, state: Mapping[str, Expr]) -> Expr:
        """The value before the run, with the variables of `state` replaced."""
        return substitute(_Before.of(self).expand(written), {**state, "t": ZERO})

    def leaving(self, compartment: str | None) -> list[Flow]:
        return self._leaving.get(compartment, [])

    def entering(self, compartment: str | None) -> list[tuple[Flow, Expr]]:
        """The flows into a compartment, each with the share that arrives there."""
        return [(flow, branch.share) for flow, branch in self._entering.get(compartment, [])]

    def arriving(self, compartment: str, amount: Callable[[Flow, Expr], Expr]) -> Expr:
        """The sum over the flows into a compartment of an amount, which takes the flow and the share."""
        return total(x.by_target(branch, amount(x, branch.share)) for x, branch in self._entering.get(compartment, []))

    def departing(self, compartment: str, amount: Callable[[Flow], Expr], *kinds: Kind) -> Expr:
        """The sum of an amount over the flows out of a compartment, or over those of some kinds."""
        return total(flow.by_source(amount(flow)) for flow in self.leaving(compartment) if flow.kind in (kinds or Kind))

    def moved(self, key: str, amount: Callable[[Flow, Expr], Expr]) -> Expr:
        """As `arriving`, over all that a name of a flow stands for."""
        moves = self.model.moves[key]
        return total(self.model.counted(key, flow, branch, amount(flow, branch.share)) for flow, branch in moves)

    def flux(self, flow: Flow) -> Expr:
        """People per unit of time, over all branches. A pulse has none."""
        return self.expand(self._flux(flow))

    def _flux(self, flow: Flow) -> Expr:
        if flow.kind is Kind.PULSE:
            return ZERO
        if flow.kind in (Kind.AFTER, Kind.CONTACT):
            return Expr("flux", (), flow)
        rate = flow.own_rate
        if flow.source is None or flow.kind is Kind.TOTAL:
            return rate
        if flow.kind is Kind.PER_CAPITA:
            return rate * flow.held
        # An empty source passes on what arrives, shared among its capped flows in proportion to their caps.
        supply, demand = flow.at_source(self.supply(flow.source)), flow.at_source(self.demand(flow.source))
        served = supply * (1 if demand is rate else rate / demand)
        short = make("and", make("le", flow.held, 0), make("lt", supply, demand))
        return make("if", short, served, rate)

    def demand(self, compartment: str) -> Expr:
        """The sum of the caps of a compartment's `total up to` flows, as written."""
        return self.departing(compartment, lambda flow: flow.own_rate, Kind.UP_TO)

    def supply(self, compartment: str) -> Expr:
        """What flows into a compartment, less its `total` outflows but not below 0, as written."""
        inflow = self.arriving(compartment, lambda flow, share: Expr("moving", (), flow) * share)
        taken = self.departing(compartment, lambda flow: flow.own_rate, Kind.TOTAL)
        return inflow if taken is ZERO else make("max", inflow - taken, 0)

    @cached_property
    def equations(self) -> Mapping[str, Expr]:
        """The derivative of each variable."""
        result = {}
        for variable in self.model.variables:
            change = ZERO if variable.equation is None else self.expand(variable.equation)
            for flow, branch in self._entering.get(variable.name, []):
                change = change + flow.by_target(branch, self.flux(flow) * self.expand(branch.share))
            for flow in self.leaving(variable.name):
                change = change - flow.by_source(self.flux(flow))
            result[variable.name] = change
        return result

    @cached_property
    def initial(self) -> Mapping[str, Expr]:
        """Each initial value in terms of parameters alone."""
        written = {variable.name: self.expand(variable.initial) for variable in self.model.variables}
        return resolve({"t": ZERO} | written)

    def in_terms_of(self, inputs: Collection[str]) -> Mapping[str, Expr]:
        """The parameters that are written in terms of others, each in terms of the rest and of `inputs`."""
        values = {p.name: self.expand(p.value) for p in self.model.parameters if p.name not in inputs}
        constants = {"pi"} - {p.name for p in self.model.parameters}
        return resolve({key: value for key, value in values.items() if names_in(value) - constants})

    def parameter_values(self, changed: Mapping[str, float] | None = None) -> dict[str, Any]:
        """Every parameter's value, a float or a Block. Those written in terms of `changed` ones follow them."""
        changed = changed or {}
        derived = self.in_terms_of(changed)
        memo: dict[Expr, Any] = {}
        values = {p.name: value_of(self.expand(p.value), {}) for p in self.model.parameters
                  if p.name not in derived and p.name not in changed} | dict(changed)  # fmt: skip
        values |= {key: value_of(value, values, memo) for key, value in derived.items()}
        return {p.name: values[p.name] for p in self.model.parameters}

    def require_known(self, *roots: Expr) -> None:
        """Refuse numerical work on expanded expressions that still hold an `unknown` function."""
        for node in walk(*roots):
            if node.op == "call":
                function = self._functions[node.data[0]]
                head = f"{function.name}({', '.join(function.arguments)})"
                remedy = f"Give it a form with --set '{head}=…'."
                raise InputError("E291", f"`{head}` is unknown, so it has no value", remedy, function.span)


class _Before(Dynamics):
    """Before the run, the state is the initial one and nothing has moved."""

    @staticmethod
    def of(dynamics: Dynamics) -> "_Before":
        if dynamics._before is None:
            dynamics._before = _Before(dynamics.model)
        return dynamics._before

    def _meaning(self, node: Expr, args: list[Expr]) -> Expr | None:
        match node.op:
            case "rate" | "new" | "cumulative":
                return ZERO
            case "lag":
                return args[0]
            case "latch":
                return latched(args[0], args[1], ZERO)
            case "weighted":
                return args[0] * at_age(args[1], ZERO)
        return super()._meaning(node, args)


def latched(on: Expr, off: Expr, before: Expr) -> Expr:
    """The state of a latch, which starts at 0. Where both conditions hold, it is off."""
    return make("and", make("not", off), make("or", on, before))


def at_age(profile: Expr, age: Expr) -> Expr:
    """The second argument of `weighted`, written out, at an age."""
    return fold(profile, rebuild, {AGE: age})


def _circular(node: Expr) -> InputError:
    if node.op == "moving":
        cause = f"the flow `{node.data.label}` depends on itself, through what flows into its source"
        return InputError("E290", cause, "Make one flow of the loop `per capita`.", node.data.span)
    return InputError("E290", f"`{node.data}` depends on itself", "Break the cycle with a compartment.")


def resolve(values: Mapping[str, Expr]) -> dict[str, Expr]:
    """Substitute a set of acyclic definitions into each other, until none mentions another."""
    done: dict[str, Expr] = {}
    memo: dict[Expr, Expr] = {}
    stack = list(values)
    while stack:
        waiting = [key for key in names_in(values[stack[-1]]) if key in values and key not in done]
        if waiting:
            stack += waiting
        else:
            key = stack.pop()
            done[key] = substitute(values[key], done, memo)
    return {key: done[key] for key in values if key != "t"}


def by_element(model: Model, values: Mapping[str, Any]) -> dict[str, float]:
    """From the value of each name, a float or a Block, to that of each flat name."""
    if not model.shapes:
        return dict(values)
    from sojourn.model.blocks import spread

    rows = (
        zip(model.elements(key), spread(x, model.axes.get(key, ())).tolist(), strict=True) for key, x in values.items()
    )
    return {key: value for row in rows for key, value in row}
