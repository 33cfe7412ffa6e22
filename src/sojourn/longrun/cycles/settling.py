"""The periodic orbits on which long runs settle.

Each round carries the runs on for four times as long, and then watches them return to a Poincaré section.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sojourn.longrun.cycles.orbit import PHASE, Orbit
from sojourn.longrun.cycles.propagator import MOST_STEPS, Propagator, Starts
from sojourn.longrun.cycles.shooting import Solved, clear_of_events, fewest_segments, solved
from sojourn.longrun.tape import TINY, Array
from sojourn.model.errors import Error

ROUNDS, LONGEST_ROUNDS = 20, 8  # in all; of those that are as long as a round may be
STRAGGLERS = 4  # the runs that go on past the second of those
MOST_TURNS = 1500  # in one round
RETURNS, MOST_LOOPS = 40, 16  # that are watched; in one period
ROWS = 1600
RTOL, ROUGH_RTOL = 1e-9, 1e-7  # while runs are watched, and between
AT_REST, FADED = 1e-6, 1e-9  # a relative change over a round; a share of the most that a compartment has held
CONVERGING = 1e-3  # a relative change below which a run that slows down is taken to come to rest
SMALLEST = 1e-4  # a relative amplitude that is worth Newton's method
CLOSE = 0.05  # of the amplitude: a return that is worth Newton's method


def starts_around(propagator: Propagator, values: Array, states: Sequence[Array], count: int) -> Starts:
    """The initial state, the same with no infected, and others near to it and to `states` and far from them."""
    draw, size = np.random.default_rng(0), len(propagator.compartments)
    whole, signed = propagator.initial(values), propagator.signed_contents[:size]
    infected = np.isin(propagator.compartments, propagator.flows.model.infected)
    anchors = np.nan_to_num([*states, whole[:size]])
    largest = abs(anchors).max(axis=0)
    typical = largest[~signed].max(initial=0) or largest.max() or 1.0
    centres = anchors[np.arange(count) % len(anchors)]
    widths = np.array([0.02, 1.0, 0.3, 2.0])[np.arange(count) // len(anchors) % 4, None]
    noise = widths * draw.standard_normal((count, size))
    people = np.where(centres > 0, centres, typical * 10 ** draw.uniform(-4, -1, (count, size))) * np.exp(noise)
    people[:, infected] *= 10 ** (draw.uniform(-3, 1, (count, 1)) * (widths >= 1))
    if propagator.forced.period and size > 2:  # a population of another size would take generations to return
        people *= (centres @ ~signed / (people @ ~signed + TINY))[:, None] + ~centres.any(axis=1, keepdims=True)
    contents = np.where(signed, centres + noise * np.where(largest > 0, largest, typical), people)
    contents = np.hstack([contents, np.tile(whole[size:], (count, 1))])
    contents = _with_totals(propagator, contents, whole)
    healthy = whole * ~np.append(infected, np.zeros(len(whole) - size, bool))
    own = [whole, *_with_totals(propagator, healthy[None], whole)[: bool(propagator.forced.period and infected.any())]]
    return propagator.starts(np.vstack([own, contents]), values)


def _with_totals(propagator: Propagator, contents: Array, initial: Array) -> Array:
    """The rows that can be scaled to have the conserved sums of the initial state."""
    laws, signed = propagator.laws, propagator.signed_contents
    for _ in range(60 if len(laws) else 0):
        gaps, weights = (initial - contents) @ laws.T, abs(contents) + signed * abs(initial).max() * 1e-3
        if (fits := (abs(gaps) <= 1e-13 * weights @ abs(laws.T)).all(axis=1)).all():
            break
        steps = (np.linalg.pinv(laws * weights[:, None] @ laws.T) @ gaps[..., None])[..., 0] @ laws
        contents = np.where(signed, contents + steps * weights, contents * np.exp(np.clip(steps, -2, 2)))
    return contents[fits] if len(laws) else contents


@dataclass
class Settled:
    """`restless` says that some run came to no rest and no cycle. `error` is why the model's own run failed."""

    cycles: list[Solved] = field(default_factory=list)
    restless: bool = False
    error: Error | None = None
    _tried: list[Orbit] = field(default_factory=list)

    @property
    def has_continuum(self) -> bool:
        return sum(x.stability == "marginal" and not x.orbit.is_constant for x in self.cycles) > 1

    def add(self, found: Solved) -> None:
        if not any(x.orbit.is_same(found.orbit) for x in self.cycles):
            self.cycles.append(found)

    def takes(self, guess: Orbit, distance: float = 0.0) -> bool:
        """Whether a run that is on this orbit, but for a `distance`, has settled."""
        scale = 1.0 if guess.multiple else guess.amplitude
        near = [x for x in self.cycles if guess.gap(x.orbit) < 0.02 * scale]
        if not near and not any(guess.gap(x) < min(0.1, 3 * distance + 1e-4) * scale for x in self._tried):
            self._tried.append(guess)
            if found := solved(guess):
                self.add(found := primitive(found))
                near = [found] * (found.orbit.gap(guess) < 0.1 * scale)
        # A run stays on an unstable one if it lacks whoever would invade.
        return any(guess.gap(x.orbit) < 10 * AT_REST or x.stability != "unstable" for x in near)


def part_of(orbit: Orbit, parts: int) -> Orbit:
    """A guess at an orbit with that much less of a period."""
    count = max(len(orbit.nodes) // parts, 1) if orbit.multiple or len(orbit.nodes) == 1 else len(orbit.nodes)
    nodes = orbit.at(orbit.phases[0] + np.arange(count) / count / parts).states[:, 0]
    shares, period = np.full(count, 1 / count), orbit.period / parts
    return replace(orbit, nodes=nodes, shares=shares, period=period, multiple=orbit.multiple // parts)


def primitive(found: Solved) -> Solved:
    """With its least period."""
    orbit = found.orbit
    sizes = abs(orbit.nodes[0]) + orbit.propagator.signed * abs(orbit.nodes).max() * 1e-2 + TINY
    for parts in (k for k in range(MOST_LOOPS, 1, -1) if not orbit.multiple % k):
        if (
            abs((orbit.at(orbit.phases[:1] + 1 / parts).states[0, 0] - orbit.nodes[0]) / sizes).max()
            < 1e-4 * orbit.amplitude + 1e-8
        ):
            return solved(part_of(orbit, parts)) or found
    return found


def _through(propagator: Propagator, start: Starts, period: float, multiple: int) -> Orbit:
    count = 1 if propagator.has_events else 2 * multiple or fewest_segments(len(propagator.names))
    orbit = Orbit(propagator, start.states, np.ones(1), period, start.values[0], start.latches[0], multiple)
    shift = clear_of_events(orbit) if propagator.has_events and not multiple else 0.0
    return orbit.resampled(np.full(count, 1 / count), shift)


def _returns(features: Array) -> tuple[Array, Array]:
    """The rows at which the feature that changes most rises through the middle of its range, and all features there."""
    leading = features[:, np.ptp(features, axis=0).argmax()]
    above = leading - (leading.max() + leading.min()) / 2
    rows = np.flatnonzero((above[:-1] <= 0) & (above[1:] > 0))
    shares = above[rows] / (above[rows] - above[rows + 1])
    return rows + shares, features[rows] + shares[:, None] * (features[rows + 1] - features[rows])


def _is_converging(contents: Array, sizes: Array, largest: Array) -> bool:
    """Whether each compartment is all but gone and falling, or close to a level that it nears ever more slowly."""
    early, late = np.array_split(contents, 2)
    is_falling = (abs(late).max(axis=0) <= CONVERGING * largest) & (np.diff(abs(late), axis=0) <= 0).all(axis=0)
    last = np.ptp(late, axis=0)
    is_steady = (last < CONVERGING * sizes) & (last < np.ptp(early, axis=0) / 3) | (last <= AT_REST * sizes)
    return bool((is_falling | is_steady).all() and is_steady.any())


class _Watcher:
    def __init__(self, propagator: Propagator, starts: Starts) -> None:
        self.propagator, self.starts, self.found = propagator, starts, Settled()
        self.forcing = float(propagator.period(starts.values[:1])[0])
        count = len(starts.states)
        self.largest = np.zeros((count, len(propagator.contents)))
        self.spreads: list[list[float]] = [[] for _ in range(count)]
        self.turns = np.full(count, self.forcing)  # the time between returns; 0 if there are none
        if self.forcing:
            self.lengths = np.full(count, 2.0 * RETURNS * self.forcing)
            self._advance(np.arange(count), 0.0, np.full(count, PHASE * self.forcing), (1.0,))
        else:
            rates = abs(propagator.velocities(starts) / starts.states)[:, : len(propagator.plain) or None]
            usual = rates[np.isfinite(rates) & (rates > 0)]
            self.lengths = np.full(count, 30 / np.median(usual) if len(usual) else 1.0)

    def _advance(self, runs: Any, begin: float, lengths: Array, rows: Any, rtol: float = RTOL) -> tuple[Array, Any]:
        turns = float((lengths / self.turns[runs]).max(where=self.turns[runs] > 0, initial=0))
        result = self.propagator.run(self.starts[runs], begin, lengths, rows, rtol, turns)
        if runs[0] == 0 and result.batch.failed[0] and result.batch.steps[0] < MOST_STEPS:
            self.found.error = self.found.error or result.batch.error(0)
        self.starts.states[runs] = result.states[:, -1]
        self.starts.latches[runs] = result.marks[:, -1, : self.starts.latches.shape[1]]
        return result.contents, result.batch.steps

    def settle(self) -> Settled:
        runs, longest, begin = np.arange(len(self.turns)), np.zeros(len(self.turns), int), PHASE * self.forcing
        rows = np.linspace(0, 1, 4 * RETURNS + 1 if self.forcing else ROWS)
        for _ in range(ROUNDS):
            unseen = np.where(self.turns > 0, self.lengths, 1e-9 * self.lengths)[runs]
            steps = self._advance(runs, begin, unseen, (1.0,), ROUGH_RTOL)[1]
            windows = np.where(self.turns > 0, RETURNS * self.turns, self.lengths)[runs]
            contents, watched = self._advance(runs, begin, windows, rows)
            steps = np.where(self.turns[runs] > 0, steps, watched)
            is_over = [self._is_over(*each) for each in zip(runs.tolist(), contents, windows.tolist(), strict=True)]
            full = (steps > MOST_STEPS / 6) | ((self.turns > 0) & (self.lengths > MOST_TURNS / 4 * self.turns))[runs]
            self.lengths[runs[~full]] *= 4
            longest[runs] += full
            runs = runs[~np.array(is_over)]
            for run in runs[longest[runs] >= LONGEST_ROUNDS].tolist():
                last = np.array(self.spreads[run][-3:])
                self.found.restless |= bool(self.turns[run]) and not (last[1:] < 0.97 * last[:-1]).all()
            runs = runs[(longest[runs] < 2) | (np.cumsum(longest[runs] >= 2) <= STRAGGLERS)]
            if not len(runs := runs[longest[runs] < LONGEST_ROUNDS]) or self.found.has_continuum:
                break
        return self.found

    def _is_over(self, run: int, contents: Array, window: float) -> bool:
        if not np.isfinite(contents).all() or self.found.has_continuum:
            return True
        propagator, sizes = self.propagator, abs(contents).max(axis=0)
        self.largest[run] = np.maximum(self.largest[run], sizes)
        early, late = (abs(x).max(axis=0) for x in np.array_split(contents, 2))
        faded = (late < FADED * np.maximum(self.largest[run], FADED * sizes.max())) & (
            (late < 0.9 * early) | (late == 0)
        )
        faded |= (contents < 0).any(axis=0) & ~propagator.signed_contents & (sizes < AT_REST * self.largest[run])
        sizes = np.maximum(sizes, np.append(usual := propagator.usual_sizes, np.zeros(len(sizes) - len(usual))))
        logged = ~propagator.signed_contents & (contents > 0).all(axis=0)
        features = np.where(logged, np.log(np.where(logged, contents, 1)), contents / (sizes + TINY))[:, ~faded]
        spreads = np.ptp(features, axis=0)
        self.spreads[run].append(spread := float(spreads.max(initial=0)))
        if (
            spread < SMALLEST
            and not self.forcing
            and (spread < AT_REST or spread < min(self.spreads[run][:-1], default=0))
        ):
            return len(self.spreads[run]) > 1
        if not self.forcing and len(self.spreads[run]) > 1 and _is_converging(contents, sizes, self.largest[run]):
            return True
        start = self.starts[[run]]
        start.states[:, faded[propagator.owners]] = 0
        if self.forcing:
            if not features.size:
                return True
            times, returns = (
                np.arange(RETURNS + 1) * self.forcing,
                features[::4] / (spreads + min(spread, 1) / 20 + AT_REST / CLOSE),
            )
        else:
            places, returns = _returns(features / (spreads + min(spread, 1) / 20))
            times = places * window / (len(contents) - 1)
            self.turns[run] = np.diff(times).mean() if len(times) > 2 else 0.0
            if not 3 < len(times) < 3 * RETURNS:
                return False
        loops = np.arange(1, min(MOST_LOOPS, len(times) // 2) + 1)
        distances = np.array([abs(returns[-k:] - returns[-2 * k : -k]).max() for k in loops])
        best = int(np.argmax(distances <= 2 * distances.min() + (AT_REST if self.forcing else CLOSE / 10)))
        if self.forcing and (best or distances[best] > CLOSE):
            self._try_the_middle(start, contents[::4])
        if distances[best] > CLOSE or (spread < SMALLEST and not self.forcing):
            return False
        count, whole = best + 1, (len(times) - 1) // (best + 1)
        period = (times[-1] - times[-1 - whole * count]) / whole
        guess = _through(propagator, start, float(period), count if self.forcing else 0)
        return self.found.takes(guess, float(distances[best])) or spread < AT_REST

    def _try_the_middle(self, start: Starts, returns: Array) -> None:
        """What does not repeat with the forcing often winds round an unstable orbit that does."""
        if not any(x.orbit.multiple == 1 and not x.orbit.empty.any() for x in self.found.cycles):
            logged = (returns > 0).all(axis=0)
            middle = np.where(logged, np.exp(np.log(np.where(logged, returns, 1)).mean(axis=0)), returns.mean(axis=0))
            self.found.takes(
                _through(self.propagator, self.propagator.starts(middle[None], start.values[0]), self.forcing, 1), 1
            )


def settle(propagator: Propagator, starts: Starts) -> Settled:
    """The first start is the model's own."""
    return _Watcher(propagator, starts).settle()
