"""Which pulses come at the same time. That may change from run to run, so the pair equations decide it as they go."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import INF, ONE, TIME, ZERO, Expr, make, name, names_in, ops_in, total
from sojourn.model.model import Branch, Flow, Kind, Model, Variable
from sojourn.transforms.naming import Names

SAME_TIME = 1e-14  # relative; about what the solver cannot tell apart


def flags_of(model: Model, names: Names) -> dict[Expr, str]:
    """Where triggers may meet, each condition gets a compartment that is 1 from its pulse until it is false again."""
    conditions = dict.fromkeys(flow.condition for flow in model.flows if flow.condition)
    return {condition: names.fresh("fired") for condition in conditions} if len(conditions) > 1 else {}


def flag_parts(flags: Mapping[Expr, str]) -> tuple[list[Variable], list[Flow]]:
    variables, flows = [], []
    for condition, key in flags.items():
        variables.append(Variable(key, ZERO, description="1 while a trigger waits for its condition to be false"))
        flows.append(Flow(None, None, (Branch(key),), Kind.PULSE, ONE, condition=condition))
        flows.append(Flow(None, key, (Branch(None),), Kind.PULSE, name(key), condition=make("not", condition)))
    return variables, flows


def require_apart(pulses: Sequence[Flow], dynamics: Dynamics) -> None:
    """A trigger can come together with a planned pulse only at the start, or by a condition on the time."""
    planned, triggered = [x for x in pulses if x.times], [x for x in pulses if x.condition]
    if not (planned and triggered):
        return
    values = dynamics.parameter_values()
    from_start = any(evaluate(dynamics.expand(time), values) <= 0 for x in planned for time in x.times)
    for flow in triggered:
        condition = dynamics.expand(flow.condition or ZERO)
        if from_start or "t" in names_in(condition) or ops_in(condition) & {"lag", "weighted"}:
            cause = "`when` does not work in pair equations where it may come together with a planned pulse"
            raise InputError("E356", cause, "Write both with `when`, or use `simulate`.", flow.span)


def _due(pulse: Flow, flags: Mapping[Expr, str]) -> Expr:
    """How many of a pulse's times are now."""
    if condition := pulse.condition:  # a latch changes with the trigger, whatever rounding does to the condition
        holds = Expr("latch", (condition, make("not", condition)))
        return make("and", holds, make("lt", name(flags[condition]), 0.5))
    times = pulse.times
    if pulse.period:
        turns = make("max", make("floor", (TIME - times[0]) / pulse.period + 0.5), 0)
        times = (times[0] + turns * pulse.period,)
    return total(make("le", make("abs", TIME - time), SAME_TIME * TIME) for time in times)


def _never_meet(a: Flow, b: Flow) -> bool:
    """Whether plain numbers show it. A pulse meets itself if it lists a time twice."""
    if a.condition or b.condition:
        return a is b or not (a.condition and b.condition)
    if a is b and len(a.times) == 1:
        return True
    if a.period or b.period or any(time.op != "num" for time in (*a.times, *b.times)):
        return False
    times = sorted(time.data for time in (a.times if a is b else (*{*a.times}, *{*b.times})))
    return all(later - earlier > SAME_TIME * later for earlier, later in pairwise(times))


def schedules(pulses: Sequence[Flow], flags: Mapping[Expr, str]) -> Iterator[tuple[Flow, dict[Flow, Expr], Expr]]:
    """For each schedule: a pulse that has it, how often each pulse is then due, and its share of the joint move.

    Where schedules meet, the first of them makes the whole move.
    """
    groups: dict[tuple[tuple[Expr, ...], Expr | None, Expr | None], list[Flow]] = {}
    for pulse in pulses:
        groups.setdefault((pulse.times, pulse.period, pulse.condition), []).append(pulse)
    members = [*groups.values()]
    for k, (first, *_) in enumerate(members):
        own = ONE if _never_meet(first, first) else _due(first, flags)
        due = [
            own if j == k else ZERO if _never_meet(first, x[0]) else _due(x[0], flags) for j, x in enumerate(members)
        ]
        earlier = total(due[:k])
        share = make("if", earlier, 0, ONE if own is ONE else 1 / make("max", own, 1))
        if names_in(*first.times) and any(x.condition for x in pulses):  # a sweep that takes it to the start must fail
            share = make("if", make("gt", TIME, 0), share, INF - INF)
        yield (
            first,
            {x: count for xs, count in zip(members[k:], due[k:], strict=True) if count is not ZERO for x in xs},
            share,
        )
