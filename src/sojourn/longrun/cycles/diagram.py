"""The cycles of a bifurcation diagram: from its Hopf points, and from long runs across the range."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.io.progress import Progress
from sojourn.longrun.bifurcations.explore import spread
from sojourn.longrun.bifurcations.faces import Special as AtRest
from sojourn.longrun.cycles import refining
from sojourn.longrun.cycles.births import Focus
from sojourn.longrun.cycles.families import Families
from sojourn.longrun.cycles.family import Family, Row, Special
from sojourn.longrun.cycles.forcing import MOST_EFFORT, Forced
from sojourn.longrun.cycles.orbit import CONSTANT
from sojourn.longrun.cycles.propagator import Propagator
from sojourn.longrun.cycles.result import CyclePoint, Range
from sojourn.longrun.cycles.search import in_compartments, negative_rates, restlessness, settled
from sojourn.longrun.cycles.shooting import Free, Solved
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.tape import Array
from sojourn.model.errors import Error, Notice

VALUES, STARTS, FORCED_STARTS = 6, 7, 22  # for the long runs
ISOLATED = 1e-4  # a multiplier's distance from 1
CHECKED_EVERY = 10  # rows, for negative rates
SAME_VALUE = 1e-7  # of the range
_UNFINISHED = {
    "stuck": "a family of cycles could not be followed past {}",
    "long": "a family of cycles was followed as far as {} only, to bound the cost",
    "deep": "a family of cycles was followed as far as {} only, where a trough falls below 1e-250",
    "small": "a family of cycles shrinks to a point at {}, which is no Hopf point that was found",
    "unborn": "no family of cycles could be started at {}",
    "cascade": "a cascade of doublings is not followed past {}. Chaos may come after it",
    "continuum": "the cycles at {} form a continuum, which is not followed",
    "unsought": "the search for cycles became too costly, and made no long runs at {}",
    "jump": "the stability of a cycle changes near {}, at a kink or a point that could not be located",
}


@dataclass(frozen=True, eq=False)
class Stretch:
    """A part of a family along which the value moves one way and the stability stays the same."""

    rows: Sequence[Row]
    stable: bool | None
    is_doubled: bool

    @property
    def range(self) -> Range:
        return Range(min(x.value for x in self.rows), max(x.value for x in self.rows))

    @property
    def middle(self) -> Row:
        return self.rows[len(self.rows) // 2]

    @property
    def is_constant(self) -> bool:
        return all(bool((x.high - x.low <= CONSTANT * abs(x.high)).all()) for x in self.rows)


@dataclass(frozen=True)
class CycleDiagram:
    propagator: Propagator
    ends: tuple[float, float]
    families: Sequence[Family]
    specials: Sequence[Special]
    notices: Sequence[Notice]

    def named(self, state: Array) -> dict[str, float]:
        return dict(zip(self.propagator.compartments, state.tolist(), strict=True))

    @property
    def stretches(self) -> Iterator[Stretch]:
        for family in self.families:
            labels = [None if x is None else x == 0 for x in family.unstable]
            for label, group in itertools.groupby(range(len(labels)), key=labels.__getitem__):
                places = [*group]
                yield Stretch(family.rows[places[0] : places[-1] + 2], label, family.is_doubled)

    def points(self, key: str) -> Iterator[CyclePoint]:
        for x in sorted(self.specials, key=lambda x: x.row.value):
            if x.kind != "jump" and not self.is_threshold(x):
                period = x.row.period if math.isfinite(x.row.period) else None
                yield CyclePoint(x.kind, {key: x.row.value}, period, self.named(x.row.low), self.named(x.row.high))

    def is_threshold(self, special: Special) -> bool:
        """Whether the periodic R0 is 1 there."""
        return special.kind == "transcritical" and bool(self.propagator.forced.period) and self.is_healthy(special.row)

    def is_healthy(self, row: Row) -> bool:
        infected = self.propagator.flows.model.infected
        return bool(infected) and not any(self.named(row.high)[key] for key in infected)

    def tables(self, key: str) -> Iterator[dict[str, object]]:
        for family in self.families:
            low, high = (np.array(x).T for x in zip(*((x.low, x.high) for x in family.rows), strict=True))
            columns: dict[str, object] = {key: np.array([x.value for x in family.rows])}
            for compartment, *extremes in zip(self.propagator.compartments, low, high, strict=True):
                columns |= dict(zip((f"{compartment}_min", f"{compartment}_max"), extremes, strict=True))
            labels = [None if x is None else x == 0 for x in (*family.unstable, *family.unstable[-1:])]
            own = {"period": np.array([x.period for x in family.rows]), "stable": labels}
            yield columns | {name + "_" * (name == key): x for name, x in own.items()}

    def stable_ranges(self) -> list[Range]:
        found: list[Range] = []
        for x in sorted((x.range for x in self.stretches if x.stable and not x.is_constant), key=lambda x: x.low):
            joins = found and x.low <= found[-1].high + SAME_VALUE * (self.ends[1] - self.ends[0])
            found[len(found) - 1 if joins else len(found) :] = [
                Range(found[-1].low, max(found[-1].high, x.high)) if joins else x
            ]
        return found


def along(
    forcing: Forced,
    ends: tuple[float, float],
    system: DenseSystem | None = None,
    branches: Sequence[Sequence[Array]] = (),
    specials: Sequence[AtRest] = (),
) -> CycleDiagram:
    """`branches` and `specials` are those of the equilibria, as points of the `system`."""
    (key,), free = forcing.flows.parameters, Free(*ends)
    propagator = Propagator(forcing, rows_across(ends))

    def state(point: Array) -> Array:
        assert system
        return in_compartments(propagator, system, point)

    foci = [
        Focus(state(x.point), x.point[-1:], 2j * np.pi / x.period, x.lyapunov or np.nan) for x in specials if x.period
    ]
    folds = [(float(x.point[-1]), state(x.point)) for x in specials if x.kind == "fold"]
    cuts = np.unique([*ends, *(x.point[-1] for x in specials)])
    even = (ends[0] + (ends[1] - ends[0]) * (np.arange(2 * VALUES) + 0.9142) / (2 * VALUES)).tolist()
    between = (0.5858 * cuts[1:] + 0.4142 * cuts[:-1])[: 2 * VALUES].tolist()
    values = even if forcing.period else sorted({*spread(*ends, VALUES), *between})
    with np.errstate(all="ignore"), Progress("cycles") as progress:
        families = Families(propagator, free, system, foci, folds, progress.advance)
        runs = _Runs(
            propagator, families, lambda x: [state(y) for rows in branches for y in _crossing(np.array(rows), x)]
        )
        runs.at(values[1::2] + values[::2], progress)
        if len(runs.errors) == len(values) and not forcing.has_equilibria:
            raise runs.errors[0]
        # What invades an orbit may have its own cycles just beside that point.
        cuts = np.unique([*ends, *(x.row.value for x in families.specials if x.kind == "transcritical")])
        runs.at(
            [(a + b) / 2 for a, b in itertools.pairwise(cuts.tolist()) if not any(a < x < b for x in values)], progress
        )
    places: dict[str, list[float]] = {}
    for reason, value in [
        *families.unfinished,
        *runs.gaps,
        *((x.kind, x.row.value) for x in families.specials if x.kind == "jump"),
    ]:
        places.setdefault(reason, []).append(value)
    notices = [Notice("W624", _UNFINISHED[reason].format(_listed(key, own))) for reason, own in places.items()]
    notices += [restlessness(f" at {_listed(key, runs.restless)}")] * bool(runs.restless)
    with np.errstate(all="ignore"):
        notices += negative_rates(
            x.orbit for each in families.families for x in each.rows[::-CHECKED_EVERY] + each.rows[:1] if x.orbit
        )
    notices += [*forcing.notices, *refining.inaccuracy(families.errors, "the cycles")]
    return CycleDiagram(propagator, ends, [x for x in families.families if x.unstable], families.specials, notices)


class _Runs:
    """Adds the families on which long runs settle. `near` gives the equilibria at a value."""

    def __init__(self, propagator: Propagator, families: Families, near: Callable[[float], list[Array]]) -> None:
        self._propagator, self._families, self._near = propagator, families, near
        self.errors: list[Error] = []
        self.restless: list[float] = []
        self.gaps: list[tuple[str, float]] = []

    def at(self, values: Sequence[float], progress: Progress) -> None:
        forcing, seeds = self._propagator.forced, list[Solved]()
        before, count = forcing.effort.spent, FORCED_STARTS if forcing.period else STARTS
        for value in values:
            if forcing.effort.spent - before > MOST_EFFORT / 4:
                self.gaps.append(("unsought", value))
                continue
            found = settled(self._propagator, np.array([value]), self._near(value), count)
            self.errors += [found.error] if found.error and not found.cycles else []
            self.restless += [value] * found.restless
            self.gaps += [("continuum", value)] * found.has_continuum
            seeds += filter(_is_seed, found.cycles)
            progress.advance()
        for seed in sorted(seeds, key=lambda x: (x.orbit.multiple or x.orbit.period, x.orbit.values[0])):
            self._families.add(seed)


def _is_seed(found: Solved) -> bool:
    """One with a multiplier of 1 may lie in a continuum, through which no one family passes."""
    is_isolated = found.is_known and abs(found.multipliers - 1).min(initial=1) > ISOLATED
    return bool(is_isolated and (found.orbit.multiple or not found.orbit.is_constant))


def rows_across(ends: tuple[float, float]) -> Array:
    return np.array([[ends[0] + (ends[1] - ends[0]) * share] for share in (0.137, 0.4142, 0.9)])


def _crossing(rows: Array, value: float) -> Iterator[Array]:
    """About where a branch of equilibria has this value."""
    gaps = rows[:, -1] - value
    for k in np.flatnonzero((gaps[:-1] < 0) != (gaps[1:] < 0)).tolist():
        yield rows[k] + (rows[k + 1] - rows[k]) * gaps[k] / (gaps[k] - gaps[k + 1])


def _listed(key: str, values: Sequence[float]) -> str:
    shown = [*dict.fromkeys(f"{x:.6g}" for x in sorted(values))]
    return f"{key} = {', '.join(shown[:5])}" + f" and {len(shown) - 5} more" * (len(shown) > 5)
