"""What a model remembers in the long run: stays, `weighted` sums and lags.

Each is a population in age. Something enters it, and the rates read its `outputs` as names.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sojourn.longrun.clocks import clock_node, sped
from sojourn.model.expr import DISTRIBUTIONS, ONE, ZERO, Expr, make, name, names_in, num, substitute

STOPPED = 1e-100  # added to the speed of a clock with rivals, which may then be 0
SHORTEST_LAG = 1e-6  # stands for 0, at the end of a range that is varied
VANISHING_EXIT = num(1e-30)
"""The rate that R0 lends to a `weighted` compartment that nobody leaves, so that its ages come to rest."""
_UNIT_DELAY = Expr("dist", (ONE,), ("Fixed", ("value",)))


@dataclass(frozen=True)
class Memory:
    """The members age at `speed`, and other exits take them at the rate `hazard` per head.

    Clocks that cannot share that speed have their own in their `durations`. Those of them that follow the state are
    `drifting`, by their place.
    """

    outputs: tuple[str, ...]
    durations: tuple[Expr, ...]
    hazard: Expr = ZERO
    speed: Expr = ONE
    drifting: tuple[int, ...] = ()

    @property
    def own_speeds(self) -> list[Expr]:
        return [self.durations[k].args[-1] for k in self.drifting]

    @property
    def arguments(self) -> list[Expr]:
        return [x for duration in self.durations for x in duration.args]

    def at_rest(self) -> dict[str, Expr]:
        """The outputs, which may read those of other memories."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Clocked(Memory):
    """A compartment with `after` flows. An output is a clock's flux over its `factor`, so it has no jump with that."""

    name: str

    def factor(self, which: int) -> Expr:
        return self.durations[which].args[-1] if which in self.drifting else self.speed

    def at_rest(self) -> dict[str, Expr]:
        rates = (clock_node(k, self.hazard / self.speed, self.durations) for k in range(len(self.outputs)))
        rates = (x / self.factor(k) if k in self.drifting else x for k, x in enumerate(rates))
        return {key: name(self.name) * rate for key, rate in zip(self.outputs, rates, strict=True)}


@dataclass(frozen=True, kw_only=True)
class Weighed(Memory):
    """`weighted(name, profile)`. Its ages are real time."""

    name: str
    profile: Expr

    @property
    def _constants(self) -> list[str]:
        return sorted(names_in(self.profile) - {"pi"})

    @property
    def form(self) -> Expr:
        """The profile, with `#0`, `#1`, … for the last of `arguments`."""
        return substitute(self.profile, {key: name(f"#{k}") for k, key in enumerate(self._constants)})

    @property
    def arguments(self) -> list[Expr]:
        return [*super().arguments, *map(name, self._constants)]

    def at_rest(self) -> dict[str, Expr]:
        mean = clock_node(self.form, self.hazard, self.durations, [*map(name, self._constants)])
        return {self.outputs[0]: name(self.name) * mean}


@dataclass(frozen=True, kw_only=True)
class Lagged(Memory):
    """`lag(subject, delay)`: the subject enters, and leaves after the delay. `node` is as the solver reads it."""

    subject: Expr
    node: Expr

    def at_rest(self) -> dict[str, Expr]:
        return {self.outputs[0]: self.subject}


def lagged(key: str, subject: Expr, node: Expr) -> Lagged:
    delay = node.args[1]
    if delay.op in DISTRIBUTIONS:
        return Lagged((key,), (delay,), subject=subject, node=node)
    speed = 1 / make("max", delay, SHORTEST_LAG)  # so one approximation in age serves every delay
    return Lagged((key,), (_UNIT_DELAY,), speed=speed, subject=subject, node=node)


def in_real_time(durations: Sequence[Expr], speeds: Sequence[Expr]) -> tuple[Expr, ...]:
    return tuple(x if r is ONE else sped(x, r + STOPPED) for x, r in zip(durations, speeds, strict=True))
