"""A model as fluxes that depend on the state and on some parameters, and on nothing else."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sojourn.longrun.clocks import closed_form
from sojourn.longrun.memories import Clocked, Lagged, Memory, Weighed, in_real_time, lagged
from sojourn.longrun.rewriting import replaced, simplified, summands
from sojourn.longrun.tape import value_of
from sojourn.longrun.timing import (
    follows_time,
    history_error,
    is_trigger,
    moves_nobody,
    pulse_error,
    time_error,
    without_idle_time,
)
from sojourn.model.dynamics import Dynamics, resolve
from sojourn.model.errors import InputError, Span, suggest
from sojourn.model.expr import (
    COMPARISONS,
    DISTRIBUTIONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    fold,
    name,
    names_in,
    num,
    ops_in,
    rebuild,
    substitute,
    total,
    walk,
)
from sojourn.model.model import Flow, Kind, Model
from sojourn.model.stays import shape_and_rate

MOST_VARIABLES = 1000
_REMEMBERED = ("latch", "cumulative", "series", "residual_rate")


@dataclass(frozen=True)
class Move:
    """One branch of a flow. In `flux` what is remembered is a name, and in `at_rest` its value at an equilibrium."""

    flow: Flow
    target: str | None
    flux: Expr
    at_rest: Expr


@dataclass(frozen=True)
class Term:
    """A part of a derivative at rest. It is zero while the compartment `per_head_of` is empty."""

    value: Expr
    per_head_of: str | None = None


def check_parameters(model: Model, names: Collection[str], flag: str) -> None:
    known = [parameter.name for parameter in model.parameters]
    for key in names:
        if key not in known:
            remedy = suggest(str(key), known, f"The parameters are {', '.join(known[:20]) or 'none'}.")
            raise InputError("E603", f"{flag} names `{key}`, which is not a parameter", remedy)


class Autonomous:
    """The `varied` parameters stay as names, and with `generic` all that are not written in terms of others.

    With `timed`, rates may depend on time: they are then read as frozen at one moment. With `at` that moment is
    given. What then needs a run, such as a `latch`, is `remembered` as one more parameter, whose value is NaN.
    """

    def __init__(
        self,
        model: Model,
        varied: Sequence[str] = (),
        *,
        generic: bool = False,
        timed: bool = False,
        at: float | None = None,
    ) -> None:
        if len(model.variables) > MOST_VARIABLES:
            taker = "`effective_r()` takes" if timed else "the long-run verbs take"
            cause = f"the model has {len(model.variables):,} compartments, and {taker} {MOST_VARIABLES:,}"
            remedy = "`sojourn r0` with --at gives R0 at one time." if timed else "Merge strata, or use `solve`."
            raise InputError("E606", cause, remedy)
        # A negative number of infected is no state of an epidemic, even where raw equations allow it.
        variables = tuple(replace(x, signed=x.signed and x.name not in model.infected) for x in model.variables)
        flows = tuple(_without_exponential_clock(_unless_stopped(x, model, varied)) for x in model.flows)
        self.model = model = replace(model, variables=variables, flows=flows)
        self.dynamics = dynamics = Dynamics(model)
        self.varied, self.generic, self.at = tuple(varied), generic, at
        self._timed = timed or at is not None
        self.remembered: dict[Expr, str] = {}
        self._held: dict[Expr, Expr] = {}
        derived = dynamics.in_terms_of(varied)
        plain = {p.name: dynamics.expand(p.value) for p in model.parameters if p.name not in derived}
        self.values = {key: _current(dynamics, value) for key, value in plain.items()}
        self.parameters = (*varied, *(key for key in plain if generic and key not in varied))
        fixed = {key: x if self.values[key] else ZERO for key, x in plain.items() if key not in self.parameters}
        self._written = fixed | {key: simplified(value, fixed) for key, value in derived.items()}
        self._memo: dict[Expr, Expr] = {}
        self._still: dict[Expr, Expr] = {}
        clocked = [flow for flow in model.flows if flow.kind is Kind.AFTER]
        self._flux_names = {flow: f"#flux{k}" for k, flow in enumerate(clocked)}
        self._refuse_pulses()
        self._past: dict[Expr, Expr] = {}
        self._lags: dict[str, Lagged] = {}
        self._sums: dict[str, Expr] = {}
        self._resting: dict[str, Expr] = {}
        self._opened: set[Flow | str] = set()
        self.clocked = [self._clocked(key) for key in dict.fromkeys(flow.source for flow in clocked) if key]
        self.moves = [move for flow in model.flows for move in self._moves(flow)]
        self.raw = {x.name: self.read(x.equation, x.span) for x in model.variables if x.equation is not None}
        self.parameters += tuple(self.remembered.values())
        self.values |= dict.fromkeys(self.remembered.values(), math.nan)

    def read(self, root: Expr, span: Span | None = None) -> Expr:
        """An expression of the model, written out."""
        written = self.dynamics.expand(root)
        written = written if self.at is None else fold(written, self._at_that_time, self._held)
        written = simplified(written, self._written, self._memo)
        written = fold(written, self._without_idle_time, self._still)
        if not self._timed and follows_time(written):
            defined = [x.name for x in self.model.definitions if follows_time(self.dynamics.expand(x.body))]
            rate = self.dynamics.expand(root)
            inside = {*walk(rate)}
            read = [key for key in defined if self.dynamics.expand(name(key)) in inside]
            raise history_error(written, span) or time_error(rate, self._settable, self.varied, read, span)
        return fold(written, lambda node, args: self._named_past(node, args, span), self._past)

    def _named_past(self, node: Expr, args: list[Expr], span: Span | None) -> Expr:
        if node.op == "flux":
            return self._clock_flux(node.data)
        if node.op == "weighted":
            self._sums[key := f"#weighted{len(self._sums)}"] = node
            return name(key)
        if node.op != "lag":
            return rebuild(node, args)
        delay = None if args[1].op in DISTRIBUTIONS else self._value(args[1])
        if delay is not None and not delay >= 0:
            raise InputError("E601", f"a `lag` is {delay:g}, so it would look ahead", "Keep it at least 0.", span)
        if delay == 0:
            return args[0]
        key = f"#lag{len(self._lags)}"
        self._lags[key] = lagged(key, args[0], node)
        return name(key)

    def _clock_flux(self, flow: Flow) -> Expr:
        if flow not in self._flux_names:
            raise InputError("E601", "a network model needs its pair closure here", "Run `sojourn pairs` first.")
        own = [x for x in self.dynamics.leaving(flow.source) if x.kind is Kind.AFTER]
        flux = name(self._flux_names[flow])
        return self._clocks(own).factor(own.index(flow)) * flux if flow.speed else flux

    def _speed(self, flow: Flow) -> Expr:
        if flow in self._opened:
            cause = f"the speed of `{flow.label}` reads the rate of a clock of its own compartment"
            raise InputError("E601", cause, "Write the speed in terms of compartments.", flow.span)
        self._opened.add(flow)
        speed = self.read(flow.speed or ONE, flow.span)
        self._opened.remove(flow)
        if (value := self._value(speed)) is not None and not value >= 0:
            raise InputError("E601", f"the speed of `{flow.label}` is {value:g}", "Keep it at least 0.", flow.span)
        return speed

    def _drifting(self, speeds: Sequence[Expr]) -> tuple[int, ...]:
        return tuple(k for k, x in enumerate(speeds) if names_in(x) - {*self.values, "pi", "t"})

    def _at_that_time(self, node: Expr, args: list[Expr]) -> Expr:
        if node.op == "lag" and follows_time(node.args[0]) and self._reads_state(node.args[0]):
            cause = "a `lag` of both time and the state has no value to hold, so it does not work with --at"
            raise InputError("E356", cause, "Give each factor a `lag` of its own.")
        if node.op in _REMEMBERED or (node.op == "lag" and follows_time(node.args[0])):
            return name(self.remembered.setdefault(node, f"#remembered{len(self.remembered)}"))
        return num(self.at or 0.0) if node is TIME else rebuild(node, args)

    def _reads_state(self, root: Expr) -> bool:
        now = walk(root, skip=lambda x: x.op in _REMEMBERED)
        return any(x.op == "flux" or (x.op == "name" and x.data in self.model.names) for x in now)

    @property
    def _settable(self) -> list[str]:
        return [parameter.name for parameter in self.model.parameters]

    def _without_idle_time(self, node: Expr, args: list[Expr]) -> Expr:
        made = rebuild(node, args)
        return made if self._timed else without_idle_time(made, self._value)

    def _value(self, root: Expr) -> float | None:
        used = names_in(root) - {"pi"}
        if (
            used - self.values.keys()
            or used & {*self.varied}
            or ops_in(root) & {"cumulative", "latch", "call", "flux", "lag"}
        ):
            return None
        return value_of(root, {key: self.values[key] for key in used})

    def _refuse_pulses(self) -> None:
        for flow in (flow for flow in self.model.flows if flow.kind is Kind.PULSE and not self._timed):
            if not (is_trigger(flow, self.dynamics) or self.is_idle(flow)):
                raise pulse_error(flow, self.dynamics.expand(flow.rate), self._settable, self.varied)

    def is_idle(self, pulse: Flow) -> bool:
        return moves_nobody(simplified(self.dynamics.expand(pulse.rate), self._written), self._value)

    def _clocks(self, own: Sequence[Flow], key: str = "") -> Clocked:
        """The `after` flows of one compartment, without its other exits."""
        durations, speeds = [self.read(x.rate, x.span) for x in own], [*map(self._speed, own)]
        fluxes = tuple(self._flux_names[flow] for flow in own)
        if len({*speeds}) == 1:
            return Clocked(fluxes, tuple(durations), speed=speeds[0], name=key)
        return Clocked(fluxes, in_real_time(durations, speeds), drifting=self._drifting(speeds), name=key)

    def _clocked(self, key: str) -> Clocked:
        leaving = self.dynamics.leaving(key)
        own = [flow for flow in leaving if flow.kind is Kind.AFTER]
        hazard = total(
            self.read(flow.rate, flow.span)
            if flow.kind is Kind.PER_CAPITA
            else self.read(self.dynamics.flux(flow), flow.span) / name(key)
            for flow in leaving
            if flow.kind is not Kind.AFTER
        )
        if own and names_in(hazard) & {*self._flux_names.values()}:
            cause = f"an exit of `{key}` competes with a clock and reads the rate of an `after` flow"
            raise InputError("E601", cause, "Write that exit in terms of compartments.", own[0].span)
        return replace(self._clocks(own, key), hazard=hazard)

    def _weighed(self, output: str) -> Weighed:
        members, profile = self._sums[output].args
        key, leaving = members.data, self.dynamics.leaving(members.data)
        own, hazard = [x for x in leaving if x.kind is Kind.AFTER], self._clocked(key).hazard
        if hazard is ZERO and not own:
            cause = f"nobody leaves `{key}`, so the ages that `weighted` reads never come to rest"
            raise InputError("E356", cause, "Give it an exit, or use `solve`.")
        speeds = [*map(self._speed, own)]
        durations = in_real_time([self.read(x.rate, x.span) for x in own], speeds)
        return Weighed((output,), durations, hazard, drifting=self._drifting(speeds), name=key, profile=profile)

    def _memory(self, output: str) -> Memory:
        if output in self._sums:
            return self._weighed(output)
        return self._lags.get(output) or next(x for x in self.clocked if output in x.outputs)

    @property
    def memories(self) -> list[Memory]:
        return [*self.clocked, *map(self._memory, [*self._sums]), *self._lags.values()]

    @property
    def at_rest(self) -> dict[str, Expr]:
        """The outputs of the memories, in terms of the state."""
        return {key: self._at_rest(key) for x in self.memories for key in x.outputs}

    def _at_rest(self, output: str) -> Expr:
        if output not in self._resting:
            if output in self._opened:
                cause = "an exit or a speed reads the `weighted` sum or the delayed outflow that it helps to set"
                raise InputError("E356", cause, "Write it in terms of compartments, or use `solve`.")
            self._opened.add(output)
            self._resting[output] = self.resting(self._memory(output).at_rest()[output])
        return self._resting[output]

    def _moves(self, flow: Flow) -> list[Move]:
        flux = self.read(self.dynamics.flux(flow), flow.span)
        shares = [self.read(branch.share, flow.span) for branch in flow.branches]
        if not self.generic and len(shares) > 1:
            shares[-1] = 1 - total(shares[:-1])  # rounded shares must not leak people
        parts = [flux * share for share in shares]
        return [Move(flow, x.target, part, self.resting(part)) for x, part in zip(flow.branches, parts, strict=True)]

    def with_some_infected(self, roots: Sequence[Expr], infected: Collection[str]) -> list[Expr]:
        """Settle tests such as `I > 0`, so that a derivative at 0 is that from inside the region.

        A compartment that `total up to` drains is left as it is, since it may be held at 0.
        """
        capped = {flow.source for flow in self.model.flows if flow.kind is Kind.UP_TO}
        few = {key: ONE for key in infected if key not in capped}
        few |= {key: ONE for key, x in self._lags.items() if x.subject is not ZERO and _is_sum_of(x.subject, few)}
        tests = (x for x in walk(*roots) if x.op in COMPARISONS and ZERO in x.args)
        known = {x: simplified(x, few) for x in tests if all(_is_sum_of(arg, few) for arg in x.args)}
        memo: dict[Expr, Expr] = {}
        return [replaced(root, known, memo) for root in roots] if known else list(roots)

    def resting(self, root: Expr) -> Expr:
        if not (self._flux_names or self._sums or self._lags):
            return root
        outputs = names_in(root) & {*self._flux_names.values(), *self._sums, *self._lags}
        return substitute(root, {key: self._at_rest(key) for key in sorted(outputs)})

    def with_clocks_resting(self, root: Expr) -> Expr:
        """As `resting`, but lags and `weighted` sums stay names."""
        rates = {key: rate for x in self.clocked for key, rate in x.at_rest().items()}
        while names_in(root) & rates.keys():
            root = substitute(root, rates)
        return root

    def as_written(self, root: Expr) -> Expr:
        """With lags and `weighted` sums as the solver reads them."""
        return substitute(root, self._sums | {key: x.node for key, x in self._lags.items()})

    def _whole(self, flow: Flow) -> Expr:
        return self.read(self.dynamics.flux(flow), flow.span)

    @cached_property
    def inflows(self) -> dict[str, Expr]:
        found = dict.fromkeys(self.model.names, ZERO)
        for move in self.moves:
            if move.target:
                found[move.target] += move.flux
        return found

    @cached_property
    def changes(self) -> dict[str, Expr]:
        """Each derivative, with the memories' outputs as names."""
        return {
            key: self.raw.get(key, ZERO) + inflow - total(map(self._whole, self.dynamics.leaving(key)))
            for key, inflow in self.inflows.items()
        }

    @cached_property
    def terms(self) -> dict[str, list[Term]]:
        found = {key: [Term(x) for x in summands(self.resting(self.raw.get(key, ZERO)))] for key in self.model.names}
        for move in self.moves:
            if move.target:
                found[move.target].append(Term(move.at_rest, _per_head(move.flow)))
        for flow in self.model.flows:
            if flow.source:
                found[flow.source].append(Term(-self.resting(self._whole(flow)), _per_head(flow)))
        return {key: [term for term in terms if term.value is not ZERO] for key, terms in found.items()}

    @cached_property
    def equations(self) -> dict[str, Expr]:
        """Each derivative at rest: they vanish at exactly the model's equilibria."""
        return {key: total(term.value for term in terms) for key, terms in self.terms.items()}

    def initial(self, empty: Collection[str] = ()) -> dict[str, Expr]:
        """The initial state, as it is written, when some compartments start empty."""
        given = {x.name: ZERO if x.name in empty else self.dynamics.expand(x.initial) for x in self.model.variables}
        return {key: simplified(x, self._written, self._memo) for key, x in resolve({"t": ZERO} | given).items()}

    @property
    def current(self) -> list[float]:
        """The values of `parameters`."""
        return [self.values[key] for key in self.parameters]

    @cached_property
    def has_unknowns(self) -> bool:
        return "call" in ops_in(*self.equations.values())


def check_used(flows: Autonomous, roots: Sequence[Expr], flag: str, keys: Sequence[str] = ()) -> None:
    used, when = names_in(*roots), "in the long run" if flows.at is None else "at that time"
    for key in keys or flows.varied:
        if key not in used:
            raise no_effect(flag, key, when)


def no_effect(flag: str, key: str, when: str = "in the long run") -> InputError:
    return InputError("E603", f"{flag} names `{key}`, which has no effect {when}", "Choose a parameter of a rate.")


def with_closed_clocks(root: Expr) -> Expr:
    """Write out each clock's rate at rest, where it has a formula."""
    return fold(root, lambda node, args: (node.op == "clock" and closed_form(node, args)) or rebuild(node, args))


def _current(dynamics: Dynamics, value: Expr) -> float:
    if value.op == "num":
        return float(value.data)
    return value_of(value, dynamics.parameter_values() if names_in(value) else {})


def _is_sum_of(root: Expr, names: Collection[str]) -> bool:
    return all(x.op == "name" and x.data in names for x in summands(root))


def _per_head(flow: Flow) -> str | None:
    return flow.source if flow.kind in (Kind.PER_CAPITA, Kind.AFTER) else None


def _unless_stopped(flow: Flow, model: Model, varied: Collection[str]) -> Flow:
    """A clock that the parameters hold still takes nobody."""
    if not flow.speed:
        return flow
    dynamics = Dynamics(model)
    speed = simplified(dynamics.expand(flow.speed), dynamics.in_terms_of(varied))
    zeros = {key: ZERO for key, value in dynamics.parameter_values().items() if not value and key not in varied}
    return replace(flow, kind=Kind.PER_CAPITA, rate=ZERO, speed=None) if simplified(speed, zeros) is ZERO else flow


def _without_exponential_clock(flow: Flow) -> Flow:
    if flow.kind is Kind.AFTER and flow.rate.op == "dist" and flow.rate.data[0] == "Exponential":
        return replace(flow, kind=Kind.PER_CAPITA, rate=shape_and_rate(flow.rate)[1] * (flow.speed or 1), speed=None)
    return flow
