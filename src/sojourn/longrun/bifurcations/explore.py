"""Starts the curves of a diagram from all equilibria at several values, so that detached branches are found."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sojourn.io.progress import Progress
from sojourn.longrun.algebra import Deadline
from sojourn.longrun.bifurcations import ages
from sojourn.longrun.bifurcations.branches import Diagram
from sojourn.longrun.bifurcations.dense import DenseFrame
from sojourn.longrun.bifurcations.faces import FLOOR, Frame, Special, is_near
from sojourn.longrun.bifurcations.kinks import Kink, Switch, switches_on
from sojourn.longrun.bifurcations.planar import Fold, Hopf, Line, Threshold, follow
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equations import Equations
from sojourn.longrun.equilibria.locate import locate
from sojourn.longrun.equilibria.proof import Found
from sojourn.longrun.stability import APPROXIMATE
from sojourn.longrun.tape import Array
from sojourn.model.errors import Notice

Ranges = Mapping[str, tuple[float, float]]

PROOF_SECONDS = 1.0  # at each value
ALL_PROOFS_SECONDS = 4.0
SEARCH_STARTS = 96
_LOCI = {"fold": Fold, "hopf": Hopf, "transcritical": Threshold}
PAST_SWITCH = 1e-5  # of the range: where new branches start, on both sides
SAME_END = 1e-3  # the relative distance from the end of a branch to a point that explains it
SAME_POINT = 1e-4  # the same, between points that two curves give


def spread(low: float, high: float, count: int) -> list[float]:
    """Values across a range, and by their exponents too if it spans decades. They avoid round numbers, at which a
    model is often degenerate."""
    shares = (np.arange(count) + 0.4142) / count
    values = [*(low + (high - low) * np.array([*shares, 1.37e-4, 1 - 1.37e-4]))]
    if low >= 0 and high > 30 * low:
        least = low or 1e-4 * high
        values += [*(least * (high / least) ** shares[::2])]
    digits = 6 + max(int(np.log10(max(abs(low), abs(high)) / (high - low))), 0)
    return [float(f"{value:.{digits}g}") for value in values]


class Explorer:
    """`continua` says if some equilibria were not isolated, and `lost` has those from which no curve would start."""

    def __init__(self, system: Equations, ranges: Ranges, within: Ranges) -> None:
        self.system, self.ranges, self.within, self.n = system, list(ranges.values()), within, len(system.names)
        self.continua = False
        self.sizes: Array = np.ones(self.n)
        self.lost: list[Array] = []
        self.unfollowed: list[Array] = []  # where something happens on a slice of the plane, and no curve starts

    def equilibria(self, values: Sequence[float]) -> list[Found]:
        raise NotImplementedError

    def one(self) -> Diagram:
        raise NotImplementedError

    def two(self) -> tuple[list[Line], list[Special]]:
        raise NotImplementedError

    def disease_free(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """Functions of the parameter's values: one that is positive where infection spreads, and the points."""
        raise NotImplementedError

    def notices(self, row: Array | None) -> list[Notice]:
        """How far the starts and the stability can be trusted. `row` is a point of some curve."""
        raise NotImplementedError

    def seeds(self, rows: Sequence[Sequence[float]], progress: Progress) -> list[Array]:
        seeds = []
        for values in rows:
            found = self.equilibria(values)
            self.continua |= any(x.continuum for x in found)
            seeds += [np.append(x.state, values) for x in found if not x.continuum]
            progress.advance()
        return seeds

    def bounds(self) -> tuple[Array, Array]:
        low, high = np.array([*(self.within.get(key, (-np.inf, np.inf)) for key in self.system.names), *self.ranges]).T
        low[: self.n][(low[: self.n] <= 0) & ~self.system.signed] = -np.inf  # the curves mind that edge themselves
        return low, high

    def followed(self, frame: Frame, seeds: Sequence[Array], varied: int) -> Diagram:
        def depth(seed: Array) -> float:
            """The seeds furthest below the floor go first, since their branches pass through the others."""
            state = seed[: self.n]
            return float((state / frame.sizes)[(state > 0) & ~self.system.signed].min(initial=FLOOR))

        diagram = Diagram(frame, varied)
        for seed in sorted(seeds, key=depth):
            diagram.add(seed)
        return diagram


class DenseExplorer(Explorer):
    """`gap` says why the equilibria at some value were not proved complete."""

    system: DenseSystem

    def __init__(self, system: DenseSystem, ranges: Ranges, within: Ranges) -> None:
        super().__init__(system, ranges, within)
        self.gap: str | None = None
        self.converged, self._deadline = True, Deadline(ALL_PROOFS_SECONDS)

    def seeds(self, rows: Sequence[Sequence[float]], progress: Progress) -> list[Array]:
        self._deadline = Deadline(ALL_PROOFS_SECONDS)
        return super().seeds(rows, progress)

    def equilibria(self, values: Sequence[float]) -> list[Found]:
        if not self.gap and self._deadline.passed:
            self.gap = self._deadline.reason
        # Once a proof has failed, the others would most likely take as long to fail.
        located = locate(self.system, values, self.within, 0 if self.gap else PROOF_SECONDS, SEARCH_STARTS)
        self.gap = self.gap or located.gap
        return located.found

    def disease_free(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        from sojourn.longrun.r0.generation import Generation

        generation = Generation(self.system.flows, self.system.model.infected)

        def excess(values: Array) -> Array:
            return generation.r0(values[:, None]) - 1 if generation.has_split else generation.growth(values[:, None])

        def rows_at(values: Array) -> Array:
            found = dict(zip(generation.inputs, generation.settled(values[:, None]).T, strict=True))
            return np.array([found.get(key, 0 * values) for key in self.system.inputs]).T

        return excess, rows_at

    def notices(self, row: Array | None) -> list[Notice]:
        found, searched = [], "the branches start from a search, and there may be more"
        if self.gap:
            found.append(Notice("W612", f"{searched}. The proof stopped: {self.gap}"))
        if not self.converged:
            cause = "the approximation of the `after` flows did not converge everywhere, so Hopf points may be missing"
            found.append(Notice("W614", f"{cause} and some stretches have no label. `equilibria` goes further"))
        elif row is not None and not all(x.ages.exact for x in self.system.linear.at(row).blocks):
            found.append(APPROXIMATE)
        return found

    def frame(self, seeds: Sequence[Array]) -> DenseFrame:
        system, n = self.system, self.n
        start = system.initial([(low + high) / 2 for low, high in self.ranges])
        states = abs(np.array([np.nan_to_num(start), *(seed[:n] for seed in seeds)]))
        totals, own = states.sum(axis=1), states.max(axis=0)
        typical = float(np.median(totals[totals > 0])) if totals.any() else 1.0
        self.sizes = np.where(system.signed & (own > 0), np.minimum(own, typical), typical)
        return DenseFrame(system, *self.bounds(), self.sizes)

    def one(self) -> Diagram:
        values = spread(*self.ranges[0], 24 if self.n <= 6 else 8)
        with Progress("equilibria", len(values)) as progress:
            seeds = self.seeds([[value] for value in values], progress)
        diagram, _ = self._diagram(self.frame(seeds), seeds, self.n)
        if self.system.switches:
            self._past_switches(diagram)
        return diagram

    def _past_switches(self, diagram: Diagram) -> None:
        """Where a branch ends with its piece of a rate, start again on both sides, however short the next piece."""
        (low, high), tried, lost = self.ranges[0], list[float](), len(diagram.lost)
        step = PAST_SWITCH * (high - low)
        for branch in diagram.branches:  # which grows meanwhile
            for end, point in zip(branch.ends, (branch.points[0], branch.points[-1]), strict=True):
                value = float(point.z[-1])
                known = [*tried, *(x.point[-1] for x in diagram.specials)]
                if end in ("switch", "edge", "stuck") and len(tried) < 12 and all(abs(value - x) > step for x in known):
                    tried.append(value)
                    values = [[x] for x in (value - step, value + step) if low < x < high]
                    with Progress("switches", len(values)) as progress:
                        for seed in self.seeds(values, progress):
                            diagram.add(seed)
        self.lost += diagram.lost[lost:]

    def _diagram(self, frame: DenseFrame, seeds: Sequence[Array], varied: int) -> tuple[Diagram, DenseFrame]:
        """With clocks, the approximation in age is refined until it misses nothing and the next finer one agrees."""
        while True:
            diagram = self.followed(frame, seeds, varied)
            if not self.system.flows.memories or (level := ages.level_for(diagram, frame)) == frame.level:
                break
            if level is None:
                self.converged = False
                ages.drop_doubtful(diagram, frame)
                break
            frame = replace(frame, level=level)
        self.lost += diagram.lost
        return diagram, frame

    def two(self) -> tuple[list[Line], list[Special]]:
        """The curves start from the special points of slices across the plane, in both directions."""
        grids = [spread(*ends, 5 if self.n <= 6 else 3) for ends in self.ranges]
        lines: list[Line] = []
        with Progress("slices", len(grids[0]) * len(grids[1]) + sum(map(len, grids))) as progress:
            seeds = self.seeds([[p, q] for p in grids[0] for q in grids[1]], progress)
            frame = self.frame(seeds)
            for varied, held in ((0, 1), (1, 0)):
                for value in grids[held]:
                    diagram, frame = self._diagram(
                        frame, [x for x in seeds if x[self.n + held] == value], self.n + varied
                    )
                    switches = [x for branch in diagram.branches for x in switches_on(branch, self.system)]
                    for special in (*diagram.specials, *switches):
                        self._extend(lines, frame, special)
                    known = [x.point for x in (*diagram.specials, *switches)]
                    self.unfollowed += [
                        x for x in diagram.dead_ends if not any(is_near(frame, x, y, SAME_END) for y in known)
                    ]
                    progress.advance()
        lines = [line for line in lines if {*line.directions} != {"crosses"}]  # such a kink bounds nothing
        found: list[Special] = []
        # A Hopf curve gives its end at a Bogdanov-Takens point more precisely than the fold curve does.
        for new in (x for line in sorted(lines, key=lambda line: line.kind != "hopf") for x in line.specials):
            if not any(old.kind == new.kind and is_near(frame, old.point, new.point, SAME_POINT) for old in found):
                found.append(new)
        return lines, sorted(found, key=lambda x: x.point[self.n])

    def _extend(self, lines: list[Line], frame: DenseFrame, seed: Special) -> None:
        if seed.kind == "branch":
            self.unfollowed.append(seed.point)
            return

        def is_known(point: Array) -> bool:
            return any(line.kind == seed.kind and line.curve.holds(line.points, point) for line in lines)

        if is_known(seed.point):
            return
        curve = Kink(frame, seed) if isinstance(seed, Switch) else _LOCI[seed.kind](frame, seed)
        if (start := curve.begin(seed.point[curve.columns])) is None:
            self.lost.append(seed.point)
        elif not is_known(curve.full(start.z)):  # the seed of a kink lies a little to one side of it
            lines.append(follow(seed.kind, curve, start))
