"""One family of orbits, and the points at which its multipliers cross the unit circle."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sojourn.longrun.bifurcations.curve import Point
from sojourn.longrun.cycles.births import NOISE
from sojourn.longrun.cycles.following import Step
from sojourn.longrun.cycles.orbit import SAME, Orbit
from sojourn.longrun.cycles.refining import ROUGH
from sojourn.longrun.cycles.shooting import Solved, with_multipliers
from sojourn.longrun.tape import TINY, Array

ON_CIRCLE = 1e-4  # the gap between a located multiplier's size and 1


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

    def is_same(self, other: "Special", scale: float) -> bool:
        mine, theirs = self.row, other.row
        is_near = self.kind == other.kind and abs(mine.value - theirs.value) < SAME * scale
        return bool(is_near and mine.orbit and theirs.orbit and mine.orbit.gap(theirs.orbit) < ROUGH)


@dataclass
class Family:
    """`unstable[k]` counts the multipliers outside the unit circle, from row k to the next."""

    rows: list[Row] = field(default_factory=list)
    unstable: list[int | None] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    is_doubled: bool = False

    def extend(self, row: Row, unstable: int | None) -> None:
        self.unstable += [unstable] * bool(self.rows)
        self.rows.append(row)

    def reverse(self) -> None:
        self.rows.reverse()
        self.unstable.reverse()

    def drop(self, count: int) -> None:
        del self.rows[-count:], self.unstable[-count:], self.steps[-count:]

    def close(self, count: int) -> None:
        """Its first row takes the place of its last few. It then starts where stability changes, if it does."""
        label = self.unstable[-count]
        self.rows[-count:], self.unstable[-count:] = [self.rows[0]], [label]
        first = next((k for k, x in enumerate(self.unstable) if x != label), 0)
        self.rows[:] = [*self.rows[first:-1], *self.rows[: first + 1]]
        self.unstable[:] = [*self.unstable[first:], *self.unstable[:first]]

    def add(self, step: Step, before: Solved) -> list[tuple[str, Row]]:
        """Split the step where a multiplier crosses the unit circle, and give those points with their kinds."""
        count, start, found = before.unstable, step.a, []
        for point, there, kind, after in _crossings(step, before):
            found.append((kind, row := Row.of(there.orbit)))
            self.extend(row, count)
            self.steps.append(replace(step, a=start, b=point, end=there))
            count, start = after, point
        self.extend(Row.of(step.end.orbit), count)
        self.steps.append(replace(step, a=start))
        return found


def passes(step: Step, orbit: Orbit, error: float = 0.0) -> bool:
    """Whether the family goes through this orbit within the step. `error` is that of the orbit's ages."""
    if not min(step.values) <= orbit.values[0] <= max(step.values):
        return False
    before, after = step.shooting.orbit(step.a.z), step.end.orbit
    is_near = min(before.gap(orbit), after.gap(orbit)) < 2 * before.gap(after) + ROUGH + 30 * error
    # The two may have ages of different fineness.
    tolerance = SAME if orbit.propagator.exact else ROUGH + 30 * (error + np.nan_to_num(step.error))
    return is_near and bool(step.at_value(float(orbit.values[0])).gap(orbit) < tolerance)


def _crossings(step: Step, before: Solved) -> Iterator[tuple[Point, Solved, str, int]]:
    """Each with its kind, and how many multipliers lie outside after it."""
    shooting, first, last = step.shooting, before.unstable, step.end.unstable
    while first is not None and last is not None and first != last:
        rank = first if last > first else first - 1

        def size(found: Solved, rank: int = rank) -> float:
            return float(np.log(abs(found.multipliers[rank]) + TINY)) if rank < len(found.multipliers) else -700.0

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
