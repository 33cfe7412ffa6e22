"""The families of orbits along one parameter, with their special points."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from sojourn.longrun.bifurcations.curve import Point
from sojourn.longrun.cycles import ends
from sojourn.longrun.cycles.births import NOISE, Focus, Start, beside_doubling, beside_focus
from sojourn.longrun.cycles.following import Step, steps_from
from sojourn.longrun.cycles.orbit import Orbit
from sojourn.longrun.cycles.propagator import Propagator
from sojourn.longrun.cycles.settling import part_of, primitive
from sojourn.longrun.cycles.shooting import Free, Shooting, Solved, solved, with_multipliers
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.tape import Array

FEWEST_STEPS, MOST_STEPS = 3, 600  # of a family; the first once the search has become costly
MOST_DOUBLINGS, MOST_MULTIPLE = 3, 16  # in a row; of the forcing's period
REPELLING = 1e3  # a multiplier at which a family that doubling gave is left
ON_CIRCLE = 1e-4  # the gap between a located multiplier's size and 1
VANISHED, DEEPEST = 1e-9, 1e-250  # of the most that a compartment held along the family; a trough
SMALLEST = 1e-5  # a relative amplitude


@dataclass(frozen=True, eq=False)
class Row:
    """An orbit of a family. At a Hopf point there is none, and at a homoclinic end it is the last that was found."""

    value: float
    period: float
    low: Array
    high: Array
    orbit: Orbit | None = None

    @staticmethod
    def of(orbit: Orbit) -> "Row":
        return Row(float(orbit.values[0]), orbit.period, *orbit.extremes, orbit)


@dataclass(frozen=True, eq=False)
class Special:
    """`kind` is `transcritical` where an empty compartment starts to fill, and `jump` where a multiplier jumps."""

    kind: str
    row: Row
    doublings: int = 0


@dataclass
class Family:
    """`unstable[k]` counts the multipliers outside the unit circle, from row k to the next."""

    rows: list[Row] = field(default_factory=list)
    unstable: list[int | None] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)

    def extend(self, row: Row, unstable: int | None) -> None:
        self.unstable += [unstable] * bool(self.rows)
        self.rows.append(row)

    def holds(self, orbit: Orbit) -> bool:
        value, own = float(orbit.values[0]), Row.of(orbit)
        for step in (x for x in self.steps if min(x.values) <= value <= max(x.values)):
            before, after = step.shooting.orbit(step.a.z), step.end.orbit
            near = min(before.gap(own.orbit or orbit), after.gap(orbit)) < 2 * before.gap(after) + 1e-3
            if near and step.at_value(value).gap(orbit) < 1e-5 + 10 * np.nan_to_num(step.error, nan=1e-4) + 1e-3 * (
                not orbit.propagator.exact
            ):
                return True
        return False


def _count(found: Solved) -> int | None:
    return found.unstable if found.is_known else None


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
        self._propagator, self._free, self._system, self._folds, self._advance = (
            propagator,
            free,
            system,
            folds,
            advance,
        )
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
        self.families.append(family := Family([first]))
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

    def add(self, found: Solved, doublings: int = 0) -> None:
        """The family through an orbit, unless it is known."""
        if any(x.holds(found.orbit) for x in self.families):
            return
        if self._propagator.forced.effort.is_past(2):
            self._unfinished.append(("long", float(found.orbit.values[0])))
            return
        shooting = Shooting(found.orbit, self._free)
        if (point := shooting.held()) is None:
            self._unfinished.append(("unborn", float(found.orbit.values[0])))
            return
        self.families.append(family := Family())
        waiting = len(self._halved)
        if self._follow(family, (shooting, Point(point.z, -point.tangent)), doublings) != "loop":
            family.rows.reverse()
            family.unstable.reverse()
            self._follow(family, (shooting, point), doublings)
        for _, row in self._halved[waiting:]:
            if row.orbit and (half := solved(part_of(row.orbit, 2))):
                self.add(primitive(half))
        self._double()

    def _follow(self, family: Family, start: Start, doublings: int) -> str:
        before, steps, end = with_multipliers(start[0], start[1].z), list[Step](), "stuck"
        family.extend(first := Row.of(before.orbit), _count(before))
        largest = first.high
        for step in steps_from(start):
            self._advance()
            steps.append(step)
            self.errors.append(step.error)
            is_closed = len(steps) > 8 and Family(steps=[step]).holds(start[0].orbit(start[1].z))
            self._record(family, step, before, doublings)
            before, largest = step.end, np.maximum(largest, step.end.orbit.extremes[1])
            is_left = doublings and abs(step.end.multipliers).max(initial=0) > REPELLING
            if end := "loop" if is_closed else "left" if is_left else self._end(family, steps, largest) or "":
                break
        value = family.rows[-1].value
        if not end or not steps:
            end = (
                "range"
                if not self._free.low < value < self._free.high
                else self._on_saddle(family, steps, True) or "stuck"
            )
        if end in ("stuck", "long", "deep", "small"):
            self._unfinished.append((end, value))
        return end

    def _end(self, family: Family, steps: Sequence[Step], largest: Array) -> str | None:
        step, row = steps[-1], family.rows[-1]
        orbit = step.end.orbit
        if not orbit.multiple and orbit.amplitude < step.shooting.base.amplitude:
            nearest = sorted(self._foci, key=lambda x: abs(x.values[0] - row.value))[:1]
            for focus in (x for x in nearest if orbit.amplitude < 0.1 and x.is_beside(step.end)):
                family.extend(_at_rest(focus), _count(step.end))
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
        if ((row.high < VANISHED * largest) & (row.high > 0)).any():
            return "edge"
        if ((row.low > 0) & (row.low < DEEPEST)).any():
            return "deep"
        is_costly = self._propagator.forced.effort.is_past() and len(steps) >= FEWEST_STEPS
        is_over = len(steps) >= MOST_STEPS or is_costly
        return self._on_saddle(family, steps, is_over) or ("long" if is_over else None)

    def _on_saddle(self, family: Family, steps: Sequence[Step], is_last: bool) -> str | None:
        if self._system is None or not steps:
            return None
        last, width = family.rows[-1], self._free.high - self._free.low
        scale = min(width, abs(last.value) + 1e-3 * width * (self._free.low <= 0))
        value = ends.on_fold(self._folds, steps)
        value = ends.homoclinic(self._system, steps, scale, is_last=is_last) if value is None else value
        if value is None or not self._free.low <= value <= self._free.high:
            return None
        family.extend(
            row := Row(value if abs(value) > ends.SETTLED * scale else 0.0, np.inf, last.low, last.high, last.orbit),
            family.unstable[-1],
        )
        self.specials.append(Special("homoclinic", row))
        return "homoclinic"

    def _record(self, family: Family, step: Step, before: Solved, doublings: int) -> None:
        """Split the step where a multiplier crosses the unit circle."""
        count, start = _count(before), step.a
        for point, found, kind, after in _crossings(step, before):
            special = Special(kind, Row.of(found.orbit), doublings)
            if not any(
                x.kind == kind
                and x.row.orbit
                and abs(x.row.value - special.row.value) < 1e-6 * step.shooting.caps[-1]
                and x.row.orbit.gap(found.orbit) < 1e-3
                for x in self.specials
            ):
                self.specials.append(special)
                self._doublings += [special] * (kind == "doubling")
            family.extend(special.row, count)
            family.steps.append(Step(step.shooting, start, point, found, False, step.error))
            count, start = after, point
        family.extend(Row.of(step.end.orbit), count if before.is_known else None)
        family.steps.append(Step(step.shooting, start, step.b, step.end, False, step.error))


def _crossings(step: Step, before: Solved) -> Iterator[tuple[Point, Solved, str, int]]:
    """Each with its kind, and how many multipliers lie outside after it."""
    shooting, first, last = step.shooting, _count(before), _count(step.end)
    while first is not None and last is not None and first != last:
        rank = first if last > first else first - 1

        def size(found: Solved, rank: int = rank) -> float:
            return float(np.log(abs(found.multipliers[rank]) + 1e-300)) if rank < len(found.multipliers) else -700.0

        sizes = size(before), size(step.end)
        if max(map(abs, sizes)) < NOISE:
            return
        point = shooting.zero(step.a, step.b, lambda x: size(with_multipliers(shooting, x.z)), sizes)
        found = with_multipliers(shooting, point.z)
        value = found.multipliers[min(rank, len(found.multipliers) - 1)]
        slopes = np.array([step.a.tangent[-1], step.b.tangent[-1]]) / shooting.caps[-1]
        turns = slopes.prod() < 0 or abs(slopes).min() < ON_CIRCLE
        if not abs(size(found)) < ON_CIRCLE and not (turns and value.real > 0 and abs(slopes).max() < ON_CIRCLE):
            yield point, found, "jump", last
            return
        kind = (
            "torus" if abs(value.imag) > ON_CIRCLE else "doubling" if value.real < 0 else "fold" if turns else "branch"
        )
        first += (2 if kind == "torus" and abs(last - first) > 1 else 1) * (1 if last > first else -1)
        yield point, found, "transcritical" if found.invading[rank] and value.real > 0 else kind, first


def _at_rest(focus: Focus) -> Row:
    return Row(float(focus.values[0]), focus.period, focus.state, focus.state)


def _doubled(row: Row) -> Row:
    return Row(row.value, 2 * row.period, row.low, row.high, row.orbit and row.orbit.repeated(2))


def _is_half(doubling: Row, end: Row) -> bool:
    assert doubling.orbit
    assert end.orbit
    return doubling.orbit.repeated(2).gap(end.orbit) < 0.15 and abs(doubling.value - end.value) < 0.02 * (
        abs(end.value) + abs(doubling.value)
    )


def _joined(family: Family, end: Row, row: Row) -> None:
    if family.rows[0] is end:
        family.rows.reverse()
        family.unstable.reverse()
    family.extend(row, family.unstable[-1])
