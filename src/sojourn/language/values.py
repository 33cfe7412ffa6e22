"""Phase 6: checks on a model's numbers, and warnings of what is legal but seldom meant."""

import math
import random
from collections.abc import Iterator
from typing import Any

from sojourn.language.printing import format_expression
from sojourn.model.distributions import check_distribution, require_density
from sojourn.model.dynamics import Dynamics, resolve
from sojourn.model.errors import InputError, Notice, Span
from sojourn.model.evaluate import value_of
from sojourn.model.expr import (
    DISTRIBUTIONS,
    LOGIC,
    ONE,
    TIME,
    ZERO,
    Expr,
    make,
    name,
    names_in,
    ops_in,
    substitute,
    total,
    walk,
)
from sojourn.model.model import Flow, Kind, Model
from sojourn.model.names import split_name
from sojourn.model.paths import ARGUMENTS, KNOWN, noises_of, paths_of

SHARE_TOLERANCE = 1e-9
_CONSTANTS = ("num", "empirical", "table", "mask")
# These have no value until a function is given or a run is under way, so a NaN from them is no fault.
_DEFERRED = frozenset({"call", "hazard", "survival", "state_rate", "residual_rate", "lag"})
STATE_TRIALS, PARAMETER_TRIALS = 20, 4  # of whether shares add up to 1
_STEPS = {"floor", "latch", *LOGIC}


class Numbers:
    """A model's parameters and initial values, worked out."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, parameters = dynamics, dynamics.model.parameters
        self.plain = {x.name: x.value.data for x in parameters if x.value.op == "num"}
        self.derived = resolve({x.name: dynamics.expand(x.value) for x in parameters if x.value.op != "num"})
        self._memo: dict[Expr, Any] = {}
        self.values = self.plain | {key: value_of(x, self.plain, self._memo) for key, x in self.derived.items()}

    def of(self, root: Expr) -> list[tuple[str, float]]:
        """As `extremes`, of a constant; none if it cannot be known yet."""
        expanded = self.dynamics.expand(root)
        found = self.extremes(value_of(expanded, self.values, self._memo))
        if math.isnan(found[0][1]):
            behind = [self.derived[key] for key in names_in(expanded) if key in self.derived]
            return [] if ops_in(expanded, *behind) & _DEFERRED else found
        return found

    def extremes(self, value: Any) -> list[tuple[str, float]]:
        """A number, or an array's least and greatest, each with the words that say where it is. NaN comes first."""
        if isinstance(value, float):
            return [("", value)]
        model, items = self.dynamics.model, value.items.ravel()
        return [(f" for {model.labels_at(value.axes, k)}", float(items[k])) for k in (items.argmin(), items.argmax())]

    def is_constant(self, root: Expr) -> bool:
        leaves = [node for node in walk(self.dynamics.expand(root)) if not node.args]
        return all(x.op in _CONSTANTS or (x.op == "name" and (x.data in self.values or x.data == "pi")) for x in leaves)

    def check_lag(self, node: Expr, span: Span | None) -> None:
        for where, time in self.of(node.args[1]) if node.op == "lag" and node.args[1].op not in DISTRIBUTIONS else ():
            if not 0 <= time < math.inf:
                remedy = "A lag looks back, so give it 0 or more."
                raise InputError("E513", f"the time of this `lag` {_unusable(time)}{where}", remedy, span)

    def check_distribution(self, dist: Expr, span: Span | None) -> list[Notice]:
        if not all(self.is_constant(x) and self.of(x) for x in dist.args):
            return []
        cases = [[value_of(self.dynamics.expand(x), self.values, self._memo) for x in dist.args]]
        if not all(isinstance(x, float) for x in cases[0]):
            from sojourn.model.blocks import distinct_rows

            cases = distinct_rows(cases[0])
        return [notice for case in cases for notice in check_distribution(dist, case, span)]


def check_values(dynamics: Dynamics, *, strict_ranges: bool) -> list[Notice]:
    model, numbers = dynamics.model, Numbers(dynamics)
    notices = [*_parameters(numbers, strict_ranges), *_initial(numbers)]
    _paths(numbers)
    splits = {tuple(branch.share for branch in flow.branches): flow for flow in reversed(model.flows)}
    for flow in reversed(splits.values()):
        notices += _shares(flow, numbers)
    for flow in model.flows:
        _pulse(flow, numbers)
        if flow.kind is Kind.PER_CAPITA and flow.source and _has_factor(dynamics.expand(flow.rate), flow.held):
            source = split_name(flow.source)[0]
            message = (
                f"{_place(flow)}this `per capita` rate is itself proportional to `{source}`, so the flow grows with "
                f"`{source}` squared. If that is not meant, write `total`."
            )
            notices.append(Notice("W201", message))
    notices += [*_distributions(numbers), *_restarted_clocks(model), *_instants(dynamics), *_shared_names(model)]
    return list(dict.fromkeys(notices))


def _place(flow: Flow) -> str:
    return f"line {flow.span.line}: " if flow.span and flow.span.line else f"`{flow.label}`: "


def _parameters(numbers: Numbers, strict: bool) -> Iterator[Notice]:
    for parameter in numbers.dynamics.model.parameters:
        key = parameter.name
        for where, value in numbers.of(name(key)):
            if not math.isfinite(value):
                sources = walk(numbers.derived.get(key, parameter.value))
                meant = any(math.isinf(x.data if x.op == "num" else numbers.plain.get(x.data, 0)) for x in sources)
                if math.isnan(value) or not meant:
                    remedy = "Look for a division by zero, or a root or logarithm of a negative number."
                    raise InputError("E211", f"the parameter `{key}` {_unusable(value)}{where}", remedy, parameter.span)
            if (ends := parameter.range) and not ends[0] <= value <= ends[1]:
                cause = f"`{key}` is {value:.6g}{where}, outside its range [{ends[0]:.6g}, {ends[1]:.6g}]"
                if strict and (key in numbers.plain or (where and not names_in(parameter.value))):
                    raise InputError("E212", cause, "Change the value, or widen the range.", parameter.span)
                yield Notice("W204", cause)


def _unusable(value: float) -> str:
    return "is not a number" if math.isnan(value) else "is infinite" if math.isinf(value) else f"is {value:.6g}"


def _initial(numbers: Numbers) -> Iterator[Notice]:
    model, initial = numbers.dynamics.model, numbers.dynamics.initial
    for variable in model.variables:
        for where, value in numbers.of(initial[variable.name]):
            if not math.isfinite(value) or (value < 0 and not variable.signed):
                cause = f"the initial value of `{variable.name}` {_unusable(value)}{where}"
                remedy = "A compartment starts at a finite number, zero or more. Check the values that go into it."
                raise InputError("E211", cause, remedy, variable.span)
    closed = all(flow.source for flow in model.flows) and not any(x.equation for x in model.variables)
    if closed and all(value is ZERO for value in initial.values()):
        yield Notice("W206", "every compartment starts empty and nothing flows in. Give values under `initial:`.")


def _paths(numbers: Numbers) -> None:
    for path in (*paths_of(numbers.dynamics.model), *noises_of(numbers.dynamics.model)):
        arguments = [(key, path.argument(key)) for key in ARGUMENTS[path.op] if key != "start"]
        for key, written in (*arguments, *((KNOWN[path.op], x) for x in path.known)):
            for _, value in numbers.of(written):
                if not (0 < value < math.inf or (value == 0 and key == "sd")):
                    cause = f"{'one of ' * (key in KNOWN.values())}the `{key}` of this `{path.op}` {_unusable(value)}"
                    raise InputError("E211", cause, "Make it positive.", path.definition.span)


def _pulse(flow: Flow, numbers: Numbers) -> None:
    for _, time in (found for written in flow.times for found in numbers.of(written)):
        if not time >= 0:
            raise InputError("E211", f"the time of this pulse {_unusable(time)}", "A run starts at 0.", flow.span)
    for _, period in numbers.of(flow.period) if flow.period else ():
        if not 0 < period < math.inf:
            raise InputError("E211", f"the period of this pulse {_unusable(period)}", "Make it positive.", flow.span)


def _shares(flow: Flow, numbers: Numbers) -> Iterator[Notice]:
    shares = [numbers.dynamics.expand(branch.share) for branch in flow.branches]
    if shares == [ONE]:
        return
    remedy = "Write the last share as what the others leave: `R (1 - p) or D (p)`."
    for share in shares:
        for where, value in numbers.of(share) if numbers.is_constant(share) else ():
            if not -SHARE_TOLERANCE <= value <= 1 + SHARE_TOLERANCE:
                cause = f"a share {_unusable(value)}{where}"
                raise InputError("E210", cause, "Keep each share between 0 and 1.", flow.span)
    whole, draw = total(shares), random.Random(0)
    whole = substitute(whole, numbers.derived)
    nodes = list(walk(whole))
    used = {x.data: numbers.plain[x.data] for x in nodes if x.op == "name" and x.data in numbers.plain}
    moving = [x for x in nodes if x.op == "name" and x.data not in numbers.values and x.data != "pi"]
    moving += [x for x in nodes if x.op in _DEFERRED | {"series", "cumulative", "links", "flux", "weighted"}]
    # Whatever changes in a run gets trial values: the shares must add up whatever they are.
    for trial in range(STATE_TRIALS + PARAMETER_TRIALS):
        perturbed = trial >= STATE_TRIALS
        values = {key: x * draw.uniform(0.9, 1) for key, x in used.items()} if perturbed else used
        scale = 10.0 ** (trial % 10 - 2)
        memo: dict[Expr, Any] = {x: draw.random() * (scale if x.op == "name" else 1) for x in moving}
        memo |= {x: float(trial % 2) for x in nodes if x.op == "latch"}
        found = max((x for _, x in numbers.extremes(value_of(whole, values, memo))), key=lambda x: abs(x - 1))
        if abs(found - 1) > SHARE_TOLERANCE:
            if not perturbed:
                cause = "do not always add up to 1" if moving else f"add up to {found:.10g}, not 1"
                raise InputError("E210", f"the shares of this flow {cause}", remedy, flow.span)
            message = "these shares add up to 1 only at the present values, so varying one would make or lose people"
            yield Notice("W203", f"{_place(flow)}{message}. {remedy}")
            return


def _has_factor(root: Expr, factor: Expr) -> bool:
    """Whether `factor` multiplies every term of `root`."""
    found: dict[Expr, bool] = {}
    for node in walk(root, skip=lambda x: x is not factor and x.op not in ("mul", "div", "neg", "add", "sub")):
        parts = [found.get(arg, False) for arg in node.args]
        if node.op == "div":
            found[node] = parts[0] and not parts[1]
        else:
            found[node] = node is factor or (any(parts) if node.op == "mul" else all(parts))
    return found.get(root, False)


def _distributions(numbers: Numbers) -> Iterator[Notice]:
    model = numbers.dynamics.model
    roots = [(x, flow.span) for flow in model.flows for x in flow.expressions]
    roots += [(x.prior, x.span) for x in model.parameters if x.prior]
    roots += [(x.value, x.span) for x in model.parameters if x.value.args]
    roots += [(x.body, x.span) for x in model.definitions]
    roots += [(x, v.span) for v in model.variables for x in (v.initial, v.equation) if x]
    roots += [(x.distribution, x.span) for x in model.observations]
    if model.network and model.network.degree:
        roots.append((model.network.degree, model.network.span))
    seen: set[Expr] = set()
    for root, span in roots:
        for node in walk(numbers.dynamics.expand(root), skip=lambda x: x in seen or x.op == "name"):
            seen.add(node)
            require_density(node, span)
            numbers.check_lag(node, span)
            if node.op in DISTRIBUTIONS:
                yield from numbers.check_distribution(node, span)


def _restarted_clocks(model: Model) -> Iterator[Notice]:
    clocked = {flow.source for flow in model.flows if flow.kind is Kind.AFTER}
    for flow in model.flows:
        if flow.source and flow.source in clocked and flow.kind is not Kind.AFTER:
            base = split_name(flow.source)[0]
            if any(x.target and x.target in clocked and split_name(x.target)[0] == base for x in flow.branches):
                message = f"those who move between strata of `{base}` start their `after` clock again, and stay longer"
                yield Notice("W202", _place(flow) + message)


def _instants(dynamics: Dynamics) -> Iterator[Notice]:
    """A run sees that a condition has turned, but not one that holds at a single instant."""
    model = dynamics.model
    ends = {end for x in model.flows if x.kind is not Kind.PULSE for end in (x.source, *(y.target for y in x.branches))}
    flowing = {"t", *ends, *(x.name for x in model.variables if x.equation not in (None, ZERO))}

    def flows(root: Expr) -> bool:
        return any(x.op == "name" and x.data in flowing for x in walk(root, skip=lambda x: x.op in _STEPS))

    for flow in model.flows:
        for node in walk(dynamics.expand(flow.condition)) if flow.condition else ():
            if (node.op == "eq" and any(map(flows, node.args))) or node is make("le", TIME, 0):
                cause = f"`{format_expression(node)}` may hold only for an instant, which a deterministic run misses"
                yield Notice("W208", f"{_place(flow)}{cause}. Write `>=` or `<`, or give the times with `at`.")


def _shared_names(model: Model) -> Iterator[Notice]:
    first: dict[str, Flow] = {}
    for flow in model.flows:
        if flow.name and first.setdefault(flow.name, flow).span != flow.span:
            base = split_name(flow.name)[0]
            yield Notice("W205", f"{_place(flow)}an earlier flow is also named `{base}`, so that name means their sum")
