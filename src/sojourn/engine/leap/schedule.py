"""Where the steps end, and how many classes of age they need.

Rows, pulses and switches in time are stops. Between two of those, the steps are even and no longer than the leap.
"""

import functools
import math
import operator
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sojourn.engine.jump.plan import Constants, pulse_stops, row_fields
from sojourn.engine.jump.state import SAME_TIME
from sojourn.engine.leap.constants import Array, OfTime, value_by_row
from sojourn.engine.leap.scheme import Meaning
from sojourn.model.blocks import distinct_rows
from sojourn.model.errors import InputError
from sojourn.model.expr import COMPARISONS, SUMMARIES, TIME, Expr, fold, make, names_in, walk
from sojourn.model.irregular import Irregular
from sojourn.system.system import MEMORIES

MAX_STEPS = 10_000_000
TAIL = 1e-6  # the share of stays that outlast the classes, and go on at the hazard of the last
_AGES = 2.0 ** (np.arange(100) / 4)  # in leaps
_EVEN = 1 - 1e-9  # so that rounding adds no step
_ULPS = 4e-16
_STATE, _TIME = 1, 2


class Schedule(NamedTuple):
    times: Array
    fields: dict[str, Any]  # of a `Block`


class Scheduler:
    """`asked` are the columns and summaries. `since` is when `new(…)` starts to count for the first row."""

    def __init__(
        self,
        system: Meaning,
        constants: Constants,
        asked: Sequence[Expr],
        leap: float,
        rows: Array,
        since: float,
        until: float,
    ) -> None:
        self._constants, self._leap, self._rows, self._since, self._until = constants, leap, rows, since, until
        if until / leap > MAX_STEPS:
            raise _too_many_steps()
        model, inputs = system.model, {*constants.inputs}
        nodes = [*walk(*map(system.expand, asked))]
        watched = [x for node in nodes if node.op in {"latch", *SUMMARIES} - {"final", "value"} for x in node.args]
        roots = [*(system.expand(x) for flow in model.flows for x in flow.expressions), *watched]
        moving = {*model.names, *system.noises}
        self._switches = [OfTime(constants.formula(x), constants.inputs) for x in _switches_in(roots, moving)]
        self._pulses, self._marks = [x.flow for x in system.events], [x.args[1] for x in nodes if x.op == "value"]
        timing = [*self._marks, *(x for flow in self._pulses for x in (*flow.times, flow.period) if x)]
        self.timing = names_in(*map(constants.formula, timing)) & inputs
        self.switching = {key for x in self._switches for key in x.reads}
        self._stays = [
            (flow.source or "", OfTime(Expr("survival", (constants.formula(flow.rate), TIME)), constants.inputs))
            for flow in filter(system.is_aged, model.flows)
        ]

    def schedule(self, values: Array, parts: int = 1, unsure: frozenset[str] = frozenset()) -> Schedule:
        """For one row of inputs, with each step in `parts`. Switches that read `unsure` inputs are no stops."""

        def constant(written: Expr) -> float:
            found = distinct_rows([value_by_row(self._constants.formula(written), self._constants.inputs, values)])
            if found[1:]:
                raise Irregular("the time of a pulse differs between strata")
            return found[0][0]

        until = self._until
        rows = row_fields(self._rows, self._since, until, [*map(constant, self._marks)])
        pulses = sorted(x for x in pulse_stops(self._pulses, constant, until) if x[0] <= until * (1 + SAME_TIME))
        pulse_times, switches = np.array([t for t, _ in pulses], float), self._switch_times(values, unsure)
        stops = np.unique(np.concatenate([[0], rows["row_times"][:-1], pulse_times, switches]))
        stops = stops[np.append(np.diff(stops) > SAME_TIME * stops[1:], True)]  # the last of those that come together
        counts = parts * np.ceil(np.diff(stops) / self._leap * _EVEN).astype(np.int64)
        if counts.sum() > parts * MAX_STEPS:
            raise _too_many_steps()
        places = np.append(0, counts.cumsum())
        times = np.interp(np.arange(places[-1] + 1), places, stops)
        fields = {
            "times": times,
            "last_stop": len(times) - 1,
            "row_stops": np.searchsorted(times, rows["row_times"]),
            "row_times": rows["row_times"],
            "row_places": rows["row_places"],
            "first_due": np.searchsorted(np.searchsorted(times, pulse_times), np.arange(len(times) + 1)),
            "due": np.array([k for _, k in pulses], np.int64),
        }
        return Schedule(times, fields)

    def _switch_times(self, values: Array, unsure: frozenset[str]) -> Array:
        """By bisection from a grid. Inner switches come first, so that an outer one is read on both sides of each."""
        switches, found = [x for x in self._switches if unsure.isdisjoint(x.reads)], [np.zeros(0)]
        points = np.linspace(0, self._until, math.ceil(self._until / self._leap) + 1 if switches else 0)
        for switch in switches:
            for own in switch.sets(values)[:, None]:
                while True:
                    levels = np.nan_to_num(switch(own, points)[0], nan=np.inf)
                    cells = np.flatnonzero(levels[1:] != levels[:-1])
                    low, high, level = points[cells], points[cells + 1], levels[cells]
                    if self._close(low, high):
                        break
                    while not self._close(low, high):
                        middle = (low + high) / 2
                        same = np.nan_to_num(switch(own, middle)[0], nan=np.inf) == level
                        low, high = np.where(same, middle, low), np.where(same, high, middle)
                    points = np.unique(np.concatenate([points, low, high]))
                    if len(points) > 3 * MAX_STEPS:
                        raise _too_many_steps()
                found.append(high[low > 0])
        times = np.array([float(f"{time:.15g}") for time in np.concatenate(found).tolist()])
        return times[times < self._until]

    def _close(self, low: Array, high: Array) -> bool:
        return bool((high - low <= _ULPS * np.maximum(high, self._leap * SAME_TIME)).all())

    def reaches(self, values: Array, tail: float = TAIL) -> dict[str, float]:
        """For each compartment with stays, an age that all but the `tail` leave by, for any of these rows."""
        found, ages = dict[str, float](), self._leap * _AGES[: np.searchsorted(_AGES, self._until / self._leap) + 1]
        for key, survival in self._stays:
            sets = survival.sets(values)
            longest = bisect_left(
                ages.tolist(), True, key=lambda age: not (survival(sets, np.array([age])) > tail).any()
            )
            found[key] = max(found.get(key, 0), float(ages[min(longest, len(ages) - 1)]))
        return found


def class_count(times: Array, reach: float) -> int:
    """It comes from a short list, so that most changes of a duration need no new code."""
    steps = int((np.arange(len(times)) - np.searchsorted(times, times - reach)).max())
    return math.ceil(2 ** (math.ceil(2 * math.log2(steps + 4)) / 2))


def _switches_in(roots: Sequence[Expr], moving: set[str]) -> Iterator[Expr]:
    """Functions of the time alone that change just where a rate may jump or bend."""

    def reads(node: Expr, args: list[int]) -> int:
        own = node.op in MEMORIES or node.op == "flux" or (node.op == "name" and node.data in moving)
        return functools.reduce(operator.or_, args, _STATE * own | _TIME * (node is TIME))

    memo: dict[Expr, int] = {}
    for node in walk(*roots):
        if fold(node, reads, memo) != _TIME:
            continue
        if node.op in COMPARISONS or node.op == "floor":
            yield node
        elif node.op == "mod":
            yield make("floor", node.args[0] / node.args[1])
        elif node.op == "series":
            yield Expr("row", node.args, (node.data, 1))


def _too_many_steps() -> InputError:
    cause = f"the run would take over {MAX_STEPS:,} steps, the limit"
    return InputError("E353", cause, "Give a longer --leap or a shorter run, or let the rates switch less often.")
