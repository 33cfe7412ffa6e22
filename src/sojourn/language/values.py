"""Phase 6: checks on a model's numbers, and warnings of what is legal but seldom meant."""

import math
import random
from collections.abc import Iterator
from typing import Any

from sojourn.language.dependencies import flow_expressions
from sojourn.language.names import split_name
from sojourn.model.dynamics import Dynamics, resolve
from sojourn.model.errors import InputError, Notice, Span
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import ONE, ZERO, Expr, name, names_in, ops_in, substitute, total, walk
from sojourn.model.model import Flow, Kind, Model

SHARE_TOLERANCE = 1e-9
# These have no value until a function is given or a run is under way, so a NaN from them is no fault.
_DEFERRED = frozenset({"call", "hazard", "survival", "state_rate", "residual_rate"})


class Numbers:
    """A model's parameters and initial values, worked out."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, parameters = dynamics, dynamics.model.parameters
        self.plain = {x.name: x.value.data for x in parameters if x.value.op == "num"}
        self.derived = resolve({x.name: dynamics.expand(x.value) for x in parameters if x.value.op != "num"})
        self._memo: dict[Expr, Any] = {}
        self.values = self.plain | {key: evaluate(x, self.plain, self._memo) for key, x in self.derived.items()}

    def of(self, root: Expr) -> float | None:
        """The value of a constant, or None if it cannot be known yet."""
        expanded = self.dynamics.expand(root)
        value = evaluate(expanded, self.values, self._memo)
        if math.isnan(value):
            behind = [self.derived[key] for key in names_in(expanded) if key in self.derived]
            return None if ops_in(expanded, *behind) & _DEFERRED else value
        return value

    def is_constant(self, root: Expr) -> bool:
        leaves = [node for node in walk(self.dynamics.expand(root)) if not node.args and node.op != "empirical"]
        return all(x.op == "num" or (x.op == "name" and (x.data in self.values or x.data == "pi")) for x in leaves)

    def check_distribution(self, dist: Expr, span: Span | None) -> list[Notice]:
        arguments = [self.of(x) if self.is_constant(x) else None for x in dist.args]
        known = [x for x in arguments if x is not None]
        if len(known) < len(arguments):
            return []
        try:
            from sojourn.model.distributions import check_distribution
        except ImportError:
            return []

        return check_distribution(dist, known, span)


def check_values(dynamics: Dynamics, *, strict_ranges: bool) -> list[Notice]:
    model, numbers = dynamics.model, Numbers(dynamics)
    notices = [*_parameters(numbers, strict_ranges), *_initial(numbers)]
    splits = {tuple(branch.share for branch in flow.branches): flow for flow in reversed(model.flows)}
    for flow in reversed(splits.values()):
        notices += _shares(flow, numbers)
    for flow in model.flows:
        _pulse(flow, numbers)
        if flow.kind is Kind.PER_CAPITA and flow.source and _has_factor(dynamics.expand(flow.rate), name(flow.source)):
            source = split_name(flow.source)[0]
            message = (
                f"{_place(flow)}this `per capita` rate is itself proportional to `{source}`, so the flow grows with "
                f"`{source}` squared. If that is not meant, write `total`."
            )
            notices.append(Notice("W201", message))
    notices += [*_distributions(numbers), *_restarted_clocks(model), *_shared_names(model)]
    return list(dict.fromkeys(notices))


def _place(flow: Flow) -> str:
    return f"line {flow.span.line}: " if flow.span and flow.span.line else f"`{flow.label}`: "


def _parameters(numbers: Numbers, strict: bool) -> Iterator[Notice]:
    for parameter in numbers.dynamics.model.parameters:
        key, value = parameter.name, numbers.values[parameter.name]
        if not math.isfinite(value):
            if numbers.of(name(key)) is None:
                continue
            sources = walk(numbers.derived.get(key, parameter.value))
            meant = any(math.isinf(x.data if x.op == "num" else numbers.plain.get(x.data, 0)) for x in sources)
            if math.isnan(value) or not meant:
                remedy = "Look for a division by zero, or a root or logarithm of a negative number."
                raise InputError("E211", f"the parameter `{key}` {_unusable(value)}", remedy, parameter.span)
        if parameter.range and not parameter.range[0] <= value <= parameter.range[1]:
            cause = f"`{key}` is {value:.6g}, outside its range [{parameter.range[0]:.6g}, {parameter.range[1]:.6g}]"
            if strict and key in numbers.plain:
                raise InputError("E212", cause, "Change the value, or widen the range.", parameter.span)
            yield Notice("W204", cause)


def _unusable(value: float) -> str:
    return "is not a number" if math.isnan(value) else "is infinite" if math.isinf(value) else f"is {value:.6g}"


def _initial(numbers: Numbers) -> Iterator[Notice]:
    model, initial = numbers.dynamics.model, numbers.dynamics.initial
    values = {key: numbers.of(value) for key, value in initial.items()}
    for variable in model.variables:
        value = values[variable.name]
        if value is not None and (not math.isfinite(value) or (value < 0 and not variable.signed)):
            remedy = "A compartment starts at a finite number, zero or more. Check the values that go into it."
            raise InputError(
                "E211", f"the initial value of `{variable.name}` {_unusable(value)}", remedy, variable.span
            )
    closed = all(flow.source for flow in model.flows) and not any(x.equation for x in model.variables)
    if closed and all(value is ZERO for value in initial.values()):
        yield Notice("W206", "every compartment starts empty and nothing flows in. Give values under `initial:`.")


def _pulse(flow: Flow, numbers: Numbers) -> None:
    for time in map(numbers.of, flow.times):
        if time is not None and not time >= 0:
            raise InputError("E211", f"the time of this pulse {_unusable(time)}", "A run starts at 0.", flow.span)
    period = numbers.of(flow.period) if flow.period else None
    if period is not None and not 0 < period < math.inf:
        raise InputError("E211", f"the period of this pulse {_unusable(period)}", "Make it positive.", flow.span)


def _shares(flow: Flow, numbers: Numbers) -> Iterator[Notice]:
    shares = [numbers.dynamics.expand(branch.share) for branch in flow.branches]
    if shares == [ONE]:
        return
    remedy = "Write the last share as what the others leave: `R (1 - p) or D (p)`."
    for share in shares:
        value = numbers.of(share) if numbers.is_constant(share) else None
        if value is not None and not -SHARE_TOLERANCE <= value <= 1 + SHARE_TOLERANCE:
            raise InputError("E210", f"a share {_unusable(value)}", "Keep each share between 0 and 1.", flow.span)
    whole, draw = total(shares), random.Random(0)
    whole = substitute(whole, numbers.derived)
    nodes = list(walk(whole))
    used = {x.data: numbers.plain[x.data] for x in nodes if x.op == "name" and x.data in numbers.plain}
    moving = [x for x in nodes if x.op == "name" and x.data not in numbers.values and x.data != "pi"]
    moving += [x for x in nodes if x.op in _DEFERRED | {"series", "cumulative", "links", "flux"}]
    # Whatever changes in a run gets trial values: the shares must add up whatever they are.
    for trial in range(24):
        perturbed = trial >= 20
        values = {key: x * draw.uniform(0.9, 1) for key, x in used.items()} if perturbed else used
        scale = 10.0 ** (trial % 10 - 2)
        memo: dict[Expr, Any] = {x: draw.random() * (scale if x.op == "name" else 1) for x in moving}
        memo |= {x: float(trial % 2) for x in nodes if x.op == "latch"}
        found = evaluate(whole, values, memo)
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
    roots = [(x, flow.span) for flow in model.flows for x in flow_expressions(flow)]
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
            if node.op in ("dist", "empirical"):
                yield from numbers.check_distribution(node, span)


def _restarted_clocks(model: Model) -> Iterator[Notice]:
    clocked = {flow.source for flow in model.flows if flow.kind is Kind.AFTER}
    for flow in model.flows:
        if flow.source and flow.source in clocked and flow.kind is not Kind.AFTER:
            base = split_name(flow.source)[0]
            if any(x.target and x.target in clocked and split_name(x.target)[0] == base for x in flow.branches):
                message = f"those who move between strata of `{base}` start their `after` clock again, and stay longer"
                yield Notice("W202", _place(flow) + message)


def _shared_names(model: Model) -> Iterator[Notice]:
    first: dict[str, Flow] = {}
    for flow in model.flows:
        if flow.name and first.setdefault(flow.name, flow).span != flow.span:
            base = split_name(flow.name)[0]
            yield Notice("W205", f"{_place(flow)}an earlier flow is also named `{base}`, so that name means their sum")
