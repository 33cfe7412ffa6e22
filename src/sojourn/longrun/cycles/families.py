"""All the families of orbits along one parameter: where each starts, and how it ends."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sojourn.longrun.bifurcations.curve import Point
from sojourn.longrun.cycles import ends, refining
from sojourn.longrun.cycles.births import Focus, Start, beside_doubling, beside_focus
from sojourn.longrun.cycles.family import Family, Row, Special, passes
from sojourn.longrun.cycles.following import HALVES_MEET, Step, steps_from
from sojourn.longrun.cycles.propagator import Propagator
from sojourn.longrun.cycles.settling import part_of, primitive
from sojourn.longrun.cycles.shooting import Free, Shooting, Solved, solved, with_multipliers
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.tape import Array

FEWEST_STEPS, MOST_STEPS = 3, 600  # of a family; the first once the search has become costly
MOST_DOUBLINGS, MOST_MULTIPLE = 3, 16  # in a row; of the forcing's period
REPELLING = 1e3  # a multiplier at which a family that doubling gave is left
VANISHED, DEEPEST = 1e-9, 1e-250  # of the most that a compartment held along the family; a trough
AT_END = 1e-8  # of the range
SMALLEST = 1e-5  # a relative amplitude


class Families:
    def __init__(
        self,
        propagator: Propagator,
        free: Free,
        system: DenseSystem | None,
        foci: Sequence[Focus],
        folds: Sequence[tuple[float, Array]],
        advance: Callable[[], None],
    ) -> None:
        self._propagator, self._free, self._advance = propagator, free, advance
        self._system, self._folds, self._width = system, folds, free.high - free.low
        self.families: list[Family] = []
        self.specials: list[Special] = []
        self._unfinished: list[tuple[str, float]] = []
        self.errors: list[float] = []
        self._foci, self._unborn = [*foci], [*foci]
        self._doublings: deque[Special] = deque()
        self._halved: list[tuple[Family, Row]] = []  # ends whose doubling point is not yet known
        while self._unborn:
            focus = self._unborn.pop(0)
            self._born(_at_rest(focus), beside_focus(propagator, focus, free), 0)

    @property
    def unfinished(self) -> list[tuple[str, float]]:
        """Why each family ends that could not be followed to its end, and at which value."""
        return [*self._unfinished, *(("stuck", row.value) for _, row in self._halved)]

    def _born(self, first: Row, start: Start | None, doublings: int) -> None:
        if start is None:
            self._unfinished.append(("unborn", first.value))
            return
        self.families.append(family := Family([first], is_doubled=bool(doublings)))
        self._follow(family, start, doublings)
        self._double()

    def _double(self) -> None:
        while self._doublings:
            special = self._doublings.popleft()
            assert special.row.orbit
            if joined := [x for x in self._halved if _is_half(special.row, x[1])]:
                self._halved.remove(joined[0])
                _joined(*joined[0], _doubled(special.row))
            elif special.doublings >= MOST_DOUBLINGS or 2 * special.row.orbit.multiple > MOST_MULTIPLE:
                self._unfinished.append(("cascade", special.row.value))
            else:
                self._born(_doubled(special.row), beside_doubling(special.row.orbit, self._free), special.doublings + 1)

    def add(self, found: Solved) -> None:
        """The family through an orbit, unless it is known."""
        error = float(np.nan_to_num(refining.truncation(found.orbit)))
        if any(passes(step, found.orbit, error) for x in self.families for step in x.steps):
            return
        if self._propagator.forced.effort.is_past(1.2):
            self._unfinished.append(("long", float(found.orbit.values[0])))
            return
        shooting = Shooting(found.orbit, self._free)
        if (point := shooting.held()) is None:
            self._unfinished.append(("unborn", float(found.orbit.values[0])))
            return
        self.families.append(family := Family())
        waiting = len(self._halved)
        if self._follow(family, (shooting, Point(point.z, -point.tangent)), 0) != "loop":
            family.reverse()
            self._follow(family, (shooting, point), 0)
        for _, row in self._halved[waiting:]:
            if row.orbit and (half := solved(part_of(row.orbit, 2))):
                self.add(primitive(half))
        self._double()

    def _follow(self, family: Family, start: Start, doublings: int) -> str:
        before, steps, end = with_multipliers(start[0], start[1].z), list[Step](), ""
        origin, largest = before.orbit, before.orbit.extremes[1]
        family.extend(Row.of(origin), before.unstable)
        for step in steps_from(start):
            self._advance()
            steps.append(step)
            self.errors.append(step.error)
            count = len(family.steps)
            met = [
                self._is_known(Special(kind, row, doublings), step.shooting.caps[-1])
                for kind, row in family.add(step, before)
            ]
            before, largest = step.end, np.maximum(largest, step.end.orbit.extremes[1])
            closing = [k for k in range(count, len(family.steps)) if len(steps) > 8 and passes(family.steps[k], origin)]
            if closing:
                family.close(len(family.steps) - closing[0])
                return "loop"
            if any(met):  # from there on it was followed before
                family.drop(len(met) - met.index(True))
                return "known"
            if doublings and abs(step.end.multipliers).max(initial=0) > REPELLING:
                return "left"
            if end := self._end(family, steps, largest) or "":
                break
        value = family.rows[-1].value
        if not end and min(value - self._free.low, self._free.high - value) > AT_END * self._width:
            end = self._on_saddle(family, steps, is_last=True) or "stuck"
        if end in ("stuck", "long", "deep", "small"):
            self._unfinished.append((end, value))
        return end

    def _end(self, family: Family, steps: Sequence[Step], largest: Array) -> str | None:
        step, row = steps[-1], family.rows[-1]
        orbit = step.end.orbit
        if not orbit.multiple and orbit.amplitude < step.shooting.base.amplitude:
            nearest = sorted(self._foci, key=lambda x: abs(x.values[0] - row.value))[:1]
            for focus in (x for x in nearest if orbit.amplitude < 0.1 and x.is_beside(step.end)):
                family.extend(_at_rest(focus), step.end.unstable)
                self._unborn = [x for x in self._unborn if x is not focus]
                return "hopf"
            if orbit.amplitude < SMALLEST:
                return "small"
        if step.halves:
            known = [x for x in self._doublings if _is_half(x.row, row)]
            self._halved.append((family, row))
            if not known and (met := [x for x in self.specials if x.kind == "doubling" and _is_half(x.row, row)]):
                _joined(*self._halved.pop(), _doubled(met[0].row))
            return "halved"
        if (last := ends.vanishing(family.rows[-3:], step.shooting.caps[-1])) is not None:
            family.extend(
                replace(last, value=min(max(last.value, self._free.low), self._free.high)), family.unstable[-1]
            )
            return "edge"
        if ((row.high < VANISHED * largest) & (row.high > 0)).any():
            return "edge"
        if ((row.low > 0) & (row.low < DEEPEST)).any():
            return "deep"
        is_costly = self._propagator.forced.effort.is_past() and len(steps) >= FEWEST_STEPS
        is_over = len(steps) >= MOST_STEPS or is_costly
        return self._on_saddle(family, steps, is_last=is_over) or ("long" if is_over else None)

    def _on_saddle(self, family: Family, steps: Sequence[Step], *, is_last: bool) -> str | None:
        if self._system is None or not steps:
            return None
        last, width = family.rows[-1], self._width
        scale = min(width, abs(last.value) + 1e-3 * width * (self._free.low <= 0))
        value = ends.on_fold(self._folds, steps)
        value = ends.homoclinic(self._system, steps, scale, is_last=is_last) if value is None else value
        if value is None or not self._free.low <= value <= self._free.high:
            return None
        row = replace(last, value=value if abs(value) > ends.SETTLED * scale else 0.0, period=np.inf)
        family.extend(row, family.unstable[-1])
        self.specials.append(Special("homoclinic", row))
        return "homoclinic"

    def _is_known(self, special: Special, scale: float) -> bool:
        """If not, it is from now on."""
        if any(x.is_same(special, scale) for x in self.specials):
            return special.kind in ("fold", "doubling", "torus")  # through the others, two families may pass
        self.specials.append(special)
        self._doublings += [special] * (special.kind == "doubling")
        return False


def _at_rest(focus: Focus) -> Row:
    return Row(float(focus.values[0]), focus.period, focus.state, focus.state)


def _doubled(row: Row) -> Row:
    return Row(row.value, 2 * row.period, row.low, row.high, row.orbit and row.orbit.repeated(2))


def _is_half(doubling: Row, end: Row) -> bool:
    assert doubling.orbit
    assert end.orbit
    is_near = abs(doubling.value - end.value) < HALVES_MEET * (abs(end.value) + abs(doubling.value))
    return is_near and end.orbit.resembles(doubling.orbit.repeated(2), 5 * HALVES_MEET)


def _joined(family: Family, end: Row, row: Row) -> None:
    if family.rows[0] is end:
        family.reverse()
    family.extend(row, family.unstable[-1])
