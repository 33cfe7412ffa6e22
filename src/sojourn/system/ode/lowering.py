"""From a Model, and what is asked of it, to the OdeSystem that the solver runs."""

import functools
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

from sojourn.model.axes import Axes
from sojourn.model.calculus import directional
from sojourn.model.dynamics import at_age
from sojourn.model.expr import INF, ONE, TIME, ZERO, Expr, fold, make, name, names_in, rebuild, total, walk
from sojourn.model.limits import too_large
from sojourn.model.model import Flow, Kind, Model, Variable
from sojourn.system.ode import faults
from sojourn.system.ode.fluxes import Fluxes
from sojourn.system.ode.hybrid import Assumptions, Clock, OdeSystem, Watch
from sojourn.system.ode.kinds import COMPARTMENT, COUNTER, MOST_INTEGRALS, PEAK, SIGNED, SWITCH
from sojourn.system.ode.lags import Lags
from sojourn.system.ode.past import Helper, Past
from sojourn.system.ode.signs import Signs
from sojourn.system.ode.stages import erlang_chains
from sojourn.system.ode.switches import TIMED


def lower(
    model: Model, columns: Sequence[Expr], summaries: Sequence[Expr], varied: Collection[str], pairs: Sequence[int] = ()
) -> OdeSystem:
    """`varied` names the parameters that each run sets anew; those written in terms of them follow. With
    `pairs`, stays have expansions with so many pairs of terms.

    Besides the language's own operations, a column may hold `integral(x)`, from time 0, and `accrued(x)`, from the
    row before.
    """
    lags = Lags(model, asked := (*columns, *summaries))
    system = _Lowering(lags, varied, pairs).system(lags.asked[: len(columns)], lags.asked[len(columns) :], varied)
    return replace(system, people=len(model.names), assumed=replace(system.assumed, asked=asked))


def inputs_for(system: OdeSystem, model: Model, varied: Collection[str]) -> dict[str, Any] | None:
    """Its inputs for a model that differs only in its parameters' numbers, if it serves that one too."""
    lags = Lags(model, system.assumed.asked)
    model, fluxes = lags.model, Fluxes(lags.model)
    values = fluxes.parameter_values()
    fixed = {key: x for key, x in (dict(system.inputs) | values).items() if key not in system.assumed.changing}
    stages = {flow: count for flow, (count, _) in erlang_chains(fluxes, varied, lags.asked).items()}
    holds = all(map(Signs(_never_negative(model), fixed).not_negative, system.assumed.not_negative))
    return (
        {key: values.get(key, x) for key, x in system.inputs.items()}
        if holds and stages == system.assumed.stages
        else None
    )


def _never_negative(model: Model) -> list[str]:
    return ["t", *(x.name for x in model.variables if not x.signed)]


class _Lowering(Past):
    def net(self, compartment: str) -> tuple[Expr, Expr]:
        """What flows into a compartment, and what flows out of it."""
        outflow = self.fluxes.departing(compartment, self.fluxes.flux)
        return self.frozen(self.inflow(compartment)), self.frozen(outflow)

    def derivative(self, variable: Variable, found: faults.Faults) -> Expr:
        inflow, outflow = self.net(variable.name)
        change = inflow - outflow if variable.equation is None else self.frozen(variable.equation) + inflow - outflow
        drains = [flow for flow in self.fluxes.leaving(variable.name) if self.fluxes.drains(flow)]
        if variable.signed or not (drains or found.may_drain(variable)):
            return change
        occupied = self.frozen(make("gt", name(variable.name), 0))
        found.overdraft(variable, make("if", occupied, -1, -change - 1e-12 * inflow), drains)
        filling = make("max", change, 0)
        if any(flow.kind is Kind.UP_TO for flow in drains):
            supply, demand = self.fluxes.supply(variable.name), self.fluxes.demand(variable.name)
            filling = make("if", self.frozen(make("lt", supply, demand)), 0, filling)
        return make("if", occupied, change, filling)

    def pulses(self, found: faults.Faults) -> tuple[dict[Flow, Expr], list[tuple[str, Expr]], Expr]:
        """How many each pulse moves now, the slots that count those applied, and whether any is due."""
        amounts: dict[Flow, Expr] = {}
        fired, due = [], ZERO
        for k, event in enumerate(self.fluxes.events):
            flow, slot, reached = event.flow, f"@pulses {k}", self.frozen(event.count)
            self.constants.append((slot, self.live(event.missed)))
            fired.append((slot, reached))
            pending = reached - Expr("old", (), slot)
            amounts[flow] = make("if", pending, pending * self.live(self.fluxes.rate(flow)), 0)
            found.pulse(flow, pending)
            due = due - self.switches.least(-pending)
        return amounts, fired, due

    def system(self, columns: Sequence[Expr], summaries: Sequence[Expr], varied: Collection[str]) -> OdeSystem:
        model, fluxes, switches = self.model, self.fluxes, self.switches
        derived = fluxes.in_terms_of(varied)
        self.constants += [(key, self.live(value)) for key, value in derived.items()]
        values, changing = fluxes.parameter_values(), set(varied)
        changing |= {key for key, value in derived.items() if not names_in(value).isdisjoint(varied)}
        self.inputs |= {key: value for key, value in values.items() if key not in changing}
        signs = Signs(_never_negative(model), self.inputs)
        found = faults.Faults(fluxes, switches, signs)
        found.flows()
        for flow, (_, rate) in self.chains.items():
            found.stage_rate(flow, rate)
        numbers = {key: x for x, count in self.expansions.values() for key in x.inputs(count)}
        for expansion, _ in self.expansions.values():
            found.scale(expansion)
        derivatives = [self.derivative(variable, found) for variable in model.variables]
        shown, answers = [self.live(column) for column in columns], [self.live(summary) for summary in summaries]
        amounts, fired, due = self.pulses(found)
        found.lags(self.lags.times)
        members = [*(flow.source or "" for flow in self.timers), *(x.args[0].data for x in self.weighed)]
        sources = list(dict.fromkeys(members))
        for key in (key for key, count in Counter(members).items() if count > MOST_INTEGRALS):
            if any(x.args[0].data == key for x in self.weighed) or any(x.speed for x in self.timers if x.source == key):
                raise too_large(f"`{key}` has too many stays and `weighted` sums", MOST_INTEGRALS, "Use fewer.")
        times = [x.speed and self.helper(Expr("own time", (x.speed,)), self.speed(x), COUNTER) for x in self.timers]
        loads = [load for source in sources for load in self.loads(source)]
        while len(derivatives) < len(model.names) + len(self.helpers) or self.pace(derivatives):
            derivatives.append(self.frozen([*self.helpers.values()][len(derivatives) - len(model.names)].derivative))
        found.undefined(derivatives)
        derivatives = self.total_functions(derivatives)

        helpers = self.helpers.values()
        variables = (*model.names, *(helper.name for helper in helpers))
        jumped, moved = [], {}
        for variable in model.variables:
            arriving, leaving = self.arriving(amounts, variable.name), self.leaving(amounts, variable.name)
            jumped.append(found.jump(variable, arriving, leaving, amounts))
            moved[variable.name] = (arriving, make("if", leaving, make("min", leaving / name(variable.name), 1), 0))
        jumped += [self.counted(amounts, helper) for helper in helpers]
        velocity = dict(zip(variables, derivatives, strict=True)) | {"t": ONE}
        velocity |= {key: name(slope) for key, slope in zip(self.algebraic[::2], self.algebraic[1::2], strict=True)}
        initial = [self.live(fluxes.initial[key]) for key in model.names]
        found.start(initial)
        watches = tuple(self.watches(velocity, found.guards))
        return OdeSystem(
            variables=variables,
            algebraic=tuple(self.algebraic),
            people=len(model.names),
            roles=(*(SIGNED if v.signed else COMPARTMENT for v in model.variables), *(h.role for h in helpers)),
            resets=(*(False for _ in model.names), *(helper.resets for helper in helpers)),
            varied=tuple(varied),
            inputs={key: x for key, x in (values | self.inputs).items() if key not in derived}
            | dict.fromkeys(numbers, 0.0),
            supplied=tuple(key for key, x in numbers.items() if x.shape is not None),
            shapes={key: model.axes.get(key, ()) for key in (*model.names, *values)}
            | self.table_shapes()
            | {key: x.axes for key, x in numbers.items()},
            assumed=Assumptions(
                tuple(signs.proved), frozenset(changing), {x: n for x, (n, _) in self.chains.items()}, ()
            ),
            constants=(*self.constants, *switches.first_modes),
            initial=(
                *initial,
                *(initial[model.names.index(h.source)] if h.source and h.first else ZERO for h in helpers),
            ),
            modes=tuple(switches.modes),
            triggers=tuple(switches.triggers.values()),
            next_stop=functools.reduce(lambda a, b: make("min", a, b), dict.fromkeys(switches.stops), INF),
            pulse_due=due,
            fired=tuple(fired),
            jumped=tuple(jumped) if amounts else (),
            released=tuple(self.released(sources)) if sources else (),
            derivatives=tuple(derivatives),
            watches=watches,
            records=tuple(self.records),
            columns=tuple(shown),
            summaries=tuple(answers),
            start_faults=tuple(found.at_start),
            pulse_faults=tuple(found.at_pulses),
            faults=tuple(found.on_the_way),
            clocks=(
                *(
                    Clock(variables.index(x.source), self.live(x.rate), variables.index(time.data) if time else None)
                    for x, time in zip(self.timers, times, strict=True)
                ),
                *(Clock(variables.index(x.args[0].data), None) for x in self.weighed),
            ),
            profiles=(*(ZERO for _ in self.timers), *(self.live(at_age(x.args[1], TIME)) for x in self.weighed)),
            loads=tuple(self.total_functions(loads)),
            pulse_loads=tuple(load for source in sources for load in moved[source]),
            expanded=bool(self.expansions),
            timed=any(switches.motion(value) & TIMED for value in (*derivatives, *switches.guards, *self.peaks)),
            ones=tuple(self.ones),
        )

    def table_shapes(self) -> dict[str, Axes]:
        return {key: self.inputs[key].axes for key in self.tables.values()}

    def _share_of(self, amounts: dict[Flow, Expr]) -> Callable[[Flow, Expr], Expr]:
        return lambda flow, share: amounts[flow] * self.fluxes.rounded(share) if flow in amounts else ZERO

    def arriving(self, amounts: dict[Flow, Expr], compartment: str) -> Expr:
        return self.switches.live(self.fluxes.arriving(compartment, self._share_of(amounts)))

    def leaving(self, amounts: dict[Flow, Expr], compartment: str) -> Expr:
        return self.switches.live(self.fluxes.departing(compartment, lambda x: amounts.get(x, ZERO), Kind.PULSE))

    def counted(self, amounts: dict[Flow, Expr], helper: Helper) -> Expr:
        """A helper after these amounts have moved."""
        if helper.source:
            leaving = self.leaving(amounts, helper.source)
            staying = make("if", leaving, make("max", 1 - leaving / name(helper.source), 0), 1)
            return name(helper.name) * staying + (self.arriving(amounts, helper.source) if helper.first else ZERO)
        moved = self.fluxes.moved(helper.flow, self._share_of(amounts)) if helper.flow else ZERO
        return name(helper.name) + self.switches.live(moved)

    def released(self, sources: Sequence[str]) -> list[Expr]:
        """The variables after clocks have released people all at once. The solver finds the sources' own sizes."""
        amounts = {flow: name(outflow) for flow, outflow in zip(self.timers, self.algebraic[::2], strict=False)}
        arriving = {key: self.arriving(amounts, key) for key in self.model.names}
        counters = [self.counted(amounts, helper) for helper in self.helpers.values()]
        return [
            *(name(key) + people for key, people in arriving.items()),
            *counters,
            *map(arriving.__getitem__, sources),
        ]

    def loads(self, source: str) -> tuple[Expr, Expr]:
        """What enters a compartment with clocks, and the hazard of the exits that compete with them."""
        inflow, size, exits = self.net(source)[0], name(source), self.fluxes.leaving(source)
        each = self.frozen(total(self.fluxes.rate(flow) for flow in exits if flow.kind is Kind.PER_CAPITA))
        taken = self.frozen(total(self.fluxes.flux(flow) for flow in exits if flow.kind in (Kind.TOTAL, Kind.UP_TO)))
        occupied = make("gt", size, 0)
        if any(map(self.fluxes.drains, exits)):
            occupied = self.frozen(occupied)
        hazard = (
            make("if", occupied, each + taken / size, 0) if self.switches.motion(each) or taken is not ZERO else each
        )
        return inflow if taken is ZERO else make("if", occupied, inflow, make("max", inflow - taken, 0)), hazard

    def pace(self, derivatives: Sequence[Expr]) -> bool:
        """Integrate each wave inside a switch, a peak or a spike, so that steps follow it while nothing else moves."""
        before = len(self.helpers)
        spikes = [node.args[0] for node in walk(*derivatives) if node.op in ("exp", "pow")]
        for node in walk(*self.switches.guards, *self.peaks, *spikes):
            if node.op in ("sin", "cos", "tan") and self.switches.motion(node) == TIMED:
                self.helper(Expr("wave", node.args), make("cos", *node.args), SIGNED)
        return len(self.helpers) > before

    def total_functions(self, values: Sequence[Expr]) -> list[Expr]:
        """Give roots a value past zero, so that a step can cross the switch that guards them. `Faults` watches on."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if faults.is_root(node) and self.switches.motion(node.args[0]):
                base = make("max", args[0], 0)
                if node.op == "pow" and node.args[1].op != "num":
                    base = make("if", make("eq", make("floor", args[1]), args[1]), args[0], base)
                args = [base, *args[1:]]
            return rebuild(node, args)

        memo: dict[Expr, Expr] = {}
        return [fold(value, visit, memo) for value in values]

    def watches(self, velocity: dict[str, Expr], alarms: Sequence[Expr]) -> list[Watch]:
        memo: dict[Expr, Expr] = {}
        motion = self.switches.motion
        watches = [Watch(directional(value, velocity, memo), PEAK) for value in self.peaks if motion(value)]
        # A guard that crosses zero and returns within a step shows in its slope. An alarm gets that care where time
        # itself drives it.
        guards: dict[Expr, Expr | None] = {**self.switches.guards, **{alarm: None for alarm in alarms if motion(alarm)}}
        for guard, origin in guards.items():
            watches.append(Watch(guard, SWITCH, origin))
            if (origin or motion(guard) & TIMED) and motion(slope := directional(guard, velocity, memo)):
                watches.append(Watch(slope, len(watches) - 1))
        return watches
