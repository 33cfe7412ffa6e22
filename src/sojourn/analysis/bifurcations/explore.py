"""Starts the curves of a diagram from all equilibria at several values, so that detached branches are found."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sojourn.analysis.bifurcations import ages
from sojourn.analysis.bifurcations.branches import FLOOR, Diagram, Frame, Special, is_near
from sojourn.analysis.bifurcations.kinks import Kink, Switch, switches_on
from sojourn.analysis.bifurcations.planar import Fold, Hopf, Line, Threshold, follow
from sojourn.analysis.equilibria.locate import locate
from sojourn.analysis.longrun.algebra import Deadline
from sojourn.analysis.longrun.system import System
from sojourn.analysis.longrun.tape import Array
from sojourn.io.progress import Progress

Ranges = Mapping[str, tuple[float, float]]

PROOF_SECONDS = 1.0  # at each value
ALL_PROOFS_SECONDS = 4.0
SEARCH_STARTS = 96
_LOCI = {"fold": Fold, "hopf": Hopf, "transcritical": Threshold}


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
    """`gap` says why the equilibria at some value were not proved complete, and `continua` if any were not isolated."""

    def __init__(self, system: System, ranges: Ranges, within: Ranges) -> None:
        self.system, self.ranges, self.within, self.n = system, list(ranges.values()), within, len(system.names)
        self.gap: str | None = None
        self.continua = False
        self.converged = True
        self.sizes: Array = np.ones(self.n)
        self.lost: list[Array] = []
        self.unfollowed: list[Array] = []  # where something happens on a slice of the plane, and no curve starts

    def seeds(self, rows: Sequence[Sequence[float]], progress: Progress) -> list[Array]:
        found, deadline = [], Deadline(ALL_PROOFS_SECONDS)
        for values in rows:
            if not self.gap and deadline.passed:
                self.gap = deadline.reason
            # Once a proof has failed, the others would most likely take as long to fail.
            located = locate(self.system, values, self.within, 0 if self.gap else PROOF_SECONDS, SEARCH_STARTS)
            self.gap = self.gap or located.gap
            self.continua |= any(x.continuum for x in located.found)
            found += [np.append(x.state, values) for x in located.found if not x.continuum]
            progress.advance()
        return found

    def frame(self, seeds: Sequence[Array]) -> Frame:
        system, n = self.system, self.n
        start = system.initial([(low + high) / 2 for low, high in self.ranges])
        states = abs(np.array([np.nan_to_num(start), *(seed[:n] for seed in seeds)]))
        totals, own = states.sum(axis=1), states.max(axis=0)
        typical = float(np.median(totals[totals > 0])) if totals.any() else 1.0
        sizes = np.where(system.signed & (own > 0), np.minimum(own, typical), typical)
        self.sizes = sizes
        bounds = [*(self.within.get(key, (-np.inf, np.inf)) for key in system.names), *self.ranges]
        low, high = np.array(bounds).T
        low[:n][(low[:n] <= 0) & ~system.signed] = -np.inf  # the curves mind that edge themselves
        return Frame(system, low, high, sizes)

    def one(self) -> Diagram:
        values = spread(*self.ranges[0], 24 if self.n <= 6 else 8)
        with Progress("equilibria", len(values)) as progress:
            seeds = self.seeds([[value] for value in values], progress)
        diagram = self._diagram(self.frame(seeds), seeds, self.n)
        if self.system.switches:
            self._past_switches(diagram)
        return diagram

    def _past_switches(self, diagram: Diagram) -> None:
        """Where a branch ends with its piece of a rate, start again on both sides, however short the next piece."""
        (low, high), tried, lost = self.ranges[0], list[float](), len(diagram.lost)
        step = 1e-5 * (high - low)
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

    def _diagram(self, frame: Frame, seeds: Sequence[Array], varied: int) -> Diagram:
        """With clocks, the approximation in age is refined until it misses nothing and the next finer one agrees."""

        def depth(seed: Array) -> float:
            """The seeds furthest below the floor go first, since their branches pass through the others."""
            state = seed[: self.n]
            return float((state / frame.sizes)[(state > 0) & ~self.system.signed].min(initial=FLOOR))

        while True:
            diagram = Diagram(frame, varied)
            for seed in sorted(seeds, key=depth):
                diagram.add(seed)
            if not self.system.flows.clocked or (level := ages.level_for(diagram)) == frame.level:
                break
            if level is None:
                self.converged = False
                ages.drop_doubtful(diagram)
                break
            frame = replace(frame, level=level)
        self.lost += diagram.lost
        return diagram

    def two(self) -> tuple[list[Line], list[Special], Frame]:
        """The curves start from the special points of slices across the plane, in both directions."""
        grids = [spread(*ends, 5 if self.n <= 6 else 3) for ends in self.ranges]
        lines: list[Line] = []
        with Progress("slices", len(grids[0]) * len(grids[1]) + sum(map(len, grids))) as progress:
            seeds = self.seeds([[p, q] for p in grids[0] for q in grids[1]], progress)
            frame = self.frame(seeds)
            for varied, held in ((0, 1), (1, 0)):
                for value in grids[held]:
                    diagram = self._diagram(frame, [x for x in seeds if x[self.n + held] == value], self.n + varied)
                    frame = diagram.frame
                    switches = [x for branch in diagram.branches for x in switches_on(branch)]
                    for special in (*diagram.specials, *switches):
                        self._extend(lines, frame, special)
                    known = [x.point for x in (*diagram.specials, *switches)]
                    self.unfollowed += [
                        x for x in diagram.dead_ends if not any(is_near(frame, x, y, 1e-3) for y in known)
                    ]
                    progress.advance()
        lines = [line for line in lines if {*line.directions} != {"crosses"}]  # such a kink bounds nothing
        found: list[Special] = []
        # A Hopf curve gives its end at a Bogdanov-Takens point more precisely than the fold curve does.
        for new in (x for line in sorted(lines, key=lambda line: line.kind != "hopf") for x in line.specials):
            if not any(old.kind == new.kind and is_near(frame, old.point, new.point, 1e-4) for old in found):
                found.append(new)
        return lines, sorted(found, key=lambda x: x.point[self.n]), frame

    def _extend(self, lines: list[Line], frame: Frame, seed: Special) -> None:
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
