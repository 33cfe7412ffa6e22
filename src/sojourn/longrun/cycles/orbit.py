"""A periodic orbit, as its states at a few times."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.longrun.cycles.propagator import Propagator, Runs, Starts
from sojourn.longrun.tape import TINY, Array

PHASE = 0.0381966  # of the forcing's period: where a forced orbit starts, clear of the round times at which pulses come
JUST_AFTER = 1e-12  # of the period: a state at the time of a pulse is the one after it, as in `solve`
SAME = 1e-5  # the relative gap between the periods and the extremes of two orbits that are one
SMOOTH, MOST_HALVINGS = 8.0, 24  # amplitudes, over the count, between two times of a sample; of such a gap
CONSTANT = 1e-9  # a relative amplitude that is rounding


@dataclass(frozen=True, eq=False)
class Orbit:
    """Segment k starts from `nodes[k]`, and lasts for `shares[k]` of the period.

    The period of a forced orbit is a `multiple` of the forcing's. That of any other has the multiple 0.
    """

    propagator: Propagator
    nodes: Array
    shares: Array
    period: float
    values: Array
    latches: Array
    multiple: int = 0

    @property
    def starts(self) -> Starts:
        count = len(self.nodes)
        return Starts(self.nodes, np.tile(self.values, (count, 1)), np.tile(self.latches, (count, 1)))

    @property
    def phases(self) -> Array:
        """Where the segments begin, in periods."""
        return np.asarray(np.cumsum(self.shares) - self.shares + (PHASE / self.multiple if self.multiple else 0))

    def at(self, phases: Array) -> Runs:
        """One run to each of these shares of the period."""
        own = self.phases
        phases = own[0] + (phases - own[0]) % 1
        segments = np.searchsorted(own, phases, "right") - 1
        lengths = phases - own[segments] + JUST_AFTER
        return self.propagator.run(self.starts[segments], own[segments] * self.period, lengths * self.period)

    def resampled(self, shares: Array, shift: float = 0.0) -> "Orbit":
        runs = self.at(replace(self, shares=shares).phases + shift)
        return replace(self, nodes=runs.states[:, 0], shares=shares, latches=runs.marks[0, 0, : len(self.latches)])

    def repeated(self, times: int) -> "Orbit":
        nodes, shares = np.tile(self.nodes, (times, 1)), np.tile(self.shares, times) / times
        return replace(self, nodes=nodes, shares=shares, period=times * self.period, multiple=times * self.multiple)

    def sample(self, count: int) -> tuple[Array, Array]:
        """Times from 0 to the period, closer where it moves fast, and the compartments then."""
        each = max(count // len(self.shares), 8)
        inside = np.arange(each) / each
        runs = self.propagator.run(self.starts, self.phases * self.period, self.shares * self.period, inside)
        phases = np.append((self.phases[:, None] + self.shares[:, None] * inside) % 1, [0.0, 1.0])
        states = np.vstack([*runs.contents, self.at(np.zeros(1)).contents[[0, 0], 0]])
        states, widths = states[:, : len(self.sizes)], self.extremes[1] - self.extremes[0] + CONSTANT * self.sizes
        for rounds in range(MOST_HALVINGS + 1):  # an outbreak may take a millionth of a long period
            phases, order = np.unique(phases, return_index=True)
            states = states[order]
            rough = np.flatnonzero(abs(np.diff(states, axis=0) / widths).max(axis=1) > SMOOTH / count)
            if rounds == MOST_HALVINGS or not len(rough) or len(phases) > 8 * count:
                break
            middles = (phases[rough] + phases[rough + 1]) / 2
            phases, states = (
                np.append(phases, middles),
                np.vstack([states, self.at(middles).contents[:, 0, : len(widths)]]),
            )
        return phases * self.period, states

    @cached_property
    def strobe(self) -> Array:
        """The compartments of a forced orbit at each multiple of the forcing's period."""
        return self.at(np.arange(self.multiple) / self.multiple).contents[:, 0, : len(self.propagator.compartments)]

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        return self.propagator.extremes(self.starts, self.phases * self.period, self.shares * self.period)

    @cached_property
    def sizes(self) -> Array:
        """Of the compartments. One that may be negative can swing about 0, so it is at least its usual size."""
        return np.asarray(np.maximum(abs(np.array(self.extremes)).max(axis=0), self.propagator.usual_sizes) + TINY)

    @property
    def amplitude(self) -> float:
        """Of the compartment that changes most, relative to its size."""
        return float(((self.extremes[1] - self.extremes[0]) / self.sizes).max())

    @property
    def is_constant(self) -> bool:
        return self.amplitude < CONSTANT

    @cached_property
    def empty(self) -> Any:
        """Which variables count people, and are 0 throughout."""
        low, high = (np.append(x, np.zeros(len(self.propagator.contents) - len(x))) for x in self.extremes)
        usual = np.append(self.propagator.usual_sizes, np.zeros(len(low) - len(self.sizes)))
        return ~self.nodes.any(axis=0) & ((low == 0) & (high == 0) & (usual == 0))[self.propagator.owners]

    def gap(self, other: "Orbit") -> float:
        """The relative difference in period and extremes."""
        if self.multiple != other.multiple:
            return np.inf
        (low, high), (other_low, other_high) = self.extremes, other.extremes
        sizes = self.sizes
        return float(
            max(abs(other.period / self.period - 1), *abs(other_low - low) / sizes, *abs(other_high - high) / sizes)
        )

    def resembles(self, other: "Orbit", share: float) -> bool:
        """Whether the extremes differ by less than a share of the amplitude, in logarithms where they can."""
        both = np.array([self.extremes, other.extremes])
        both = np.where((both > 0).all(axis=(0, 1)), np.log(np.maximum(both, TINY)), both / self.sizes)
        is_near = (abs(both[0] - both[1]) <= share * (both[0, 1] - both[0, 0]) + SAME).all()
        return bool(is_near and self.multiple == other.multiple and abs(other.period / self.period - 1) < share)

    def is_same(self, other: "Orbit") -> bool:
        return self.gap(other) < SAME * min(10 * self.amplitude + 0.01, 1)
