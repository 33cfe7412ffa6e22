"""Which pulses come at the same time. That may change from run to run, so the pair equations decide it as they go."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from sojourn.model.expr import ONE, TIME, ZERO, Expr, make, total
from sojourn.model.model import Flow

SAME_TIME = 1e-14  # relative; about what the solver cannot tell apart


def _due(pulse: Flow) -> Expr:
    """How many of a pulse's times are now."""
    times = pulse.times
    if pulse.period:
        turns = make("max", make("floor", (TIME - times[0]) / pulse.period + 0.5), 0)
        times = (times[0] + turns * pulse.period,)
    return total(make("le", make("abs", TIME - time), SAME_TIME * TIME) for time in times)


def _never_meet(a: Flow, b: Flow) -> bool:
    """Whether plain numbers show it. A pulse meets itself if it lists a time twice."""
    if a is b and len(a.times) == 1:
        return True
    if a.period or b.period or any(time.op != "num" for time in (*a.times, *b.times)):
        return False
    times = sorted(time.data for time in (a.times if a is b else (*{*a.times}, *{*b.times})))
    return all(later - earlier > SAME_TIME * later for earlier, later in pairwise(times))


def schedules(pulses: Sequence[Flow]) -> Iterator[tuple[Flow, dict[Flow, Expr], Expr]]:
    """For each schedule: a pulse that has it, how often each pulse is then due, and its share of the joint move.

    Where schedules meet, the first of them makes the whole move.
    """
    groups: dict[tuple[tuple[Expr, ...], Expr | None], list[Flow]] = {}
    for pulse in pulses:
        groups.setdefault((pulse.times, pulse.period), []).append(pulse)
    members = [*groups.values()]
    for k, (first, *_) in enumerate(members):
        own = ONE if _never_meet(first, first) else _due(first)
        due = [own if j == k else ZERO if _never_meet(first, x[0]) else _due(x[0]) for j, x in enumerate(members)]
        earlier = total(due[:k])
        share = make("if", earlier, 0, ONE if own is ONE else 1 / make("max", own, 1))
        yield (
            first,
            {x: count for xs, count in zip(members[k:], due[k:], strict=True) if count is not ZERO for x in xs},
            share,
        )
