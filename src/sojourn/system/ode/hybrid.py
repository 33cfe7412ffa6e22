"""A System as the solver sees it: smooth equations between switches, and what to watch, check and record."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sojourn.model.axes import Axes, inferred
from sojourn.model.errors import Span
from sojourn.model.expr import Expr
from sojourn.model.model import Flow

Assignments = tuple[tuple[str, Expr], ...]
"""Slots to set, in order. An expression sees those set before it, and `Expr("old", (), slot)` the value on entry."""


@dataclass(frozen=True)
class Fault:
    """A condition that ends a run. `cause` gets the time added, unless the fault is found at the start."""

    condition: Expr
    code: str
    cause: str
    remedy: str
    span: Span | None


@dataclass(frozen=True)
class Watch:
    """A value whose changes of sign are located. `origin` is the expression that it comes from, for messages."""

    value: Expr
    kind: int
    origin: Expr | None = None


@dataclass(frozen=True)
class Trigger:
    """A mode at which the derivatives or the state may jump. It turns when `value` passes `threshold`."""

    mode: str
    value: Expr
    threshold: Expr


@dataclass(frozen=True)
class Crossing:
    """How sensitivities pass an event whose time depends on what is varied.

    `arrived` and `departed` are the variables before and after all else that happens then. Each is followed by a flag
    that says that there is no derivative.
    """

    arrival: Assignments
    arrived: tuple[Expr, ...]
    departed: tuple[Expr, ...]


@dataclass(frozen=True)
class Adjoint:
    """Vector-Jacobian products. Each function reads and writes parts of one vector, whose part `x` is named `@d x`.

    The vector holds the variables, `t`, the `inputs`, the `coefficients` of the derivatives, and the columns. The
    inputs are those varied ones that are read by name, and then one for each of the `picks`.
    """

    inputs: tuple[str, ...]
    picks: tuple[Expr, ...]  # each looks up a varied input by a mode, so a long list costs a step nothing
    coefficients: Mapping[str, Axes]
    functions: Mapping[str, Assignments]


@dataclass(frozen=True)
class Clock:
    """An integral over a compartment's members: the outflow of a stay, or a `weighted` sum if there is no `duration`.

    `source` is the compartment's index among the variables, and `time` that of the clock's own time, if it has a speed.
    """

    source: int
    duration: Expr | None
    time: int | None = None

    @property
    def general(self) -> bool:
        """Whether it is no convolution, and so costs far more."""
        return self.time is not None or self.duration is None


@dataclass(frozen=True)
class Assumptions:
    """What the lowering took from the numbers of the parameters that are not `changing` from run to run."""

    not_negative: tuple[Expr, ...]
    changing: frozenset[str]
    stages: Mapping[Flow, int]
    asked: tuple[Expr, ...]  # the columns and the summaries


@dataclass(frozen=True)
class OdeSystem:
    """Expressions name variables, `t` and slots. Each compiled function of `ode.state.Problem` comes from a part:

    | function | sets the slots | writes |
    |---|---|---|
    | `start` | `constants` | `initial`, then the first of `start_faults` that holds, or -1 |
    | `settle` | `modes` | `next_stop`, `pulse_due` |
    | `jump` | `fired` | `jumped`, the first of `pulse_faults` or -1, then `pulse_loads` |
    | `release` | | `released`, given how many each clock releases in place of its outflow |
    | `check` | | the first of `faults` or -1 |
    | `derivative` | | `derivatives`, then `loads` |
    | `tangent` | | the Jacobian times the direction that follows the point |
    | `watch`, `output`, `summary` | | `watches`, `columns`, `summaries` |
    | `weigh` | | `profiles`, at the age that stands in place of the time |
    | `record` | `records` | |
    | `arrive`, `depart` | those of the `crossing` | |

    Of an array, each element is written. The faults are numbered through, element by element, in this order.
    """

    variables: tuple[str, ...]
    algebraic: tuple[str, ...]  # for each clock, its outflow and the slope of that
    people: int
    supplied: tuple[str, ...]  # inputs that each run sets after the varied ones, and that count as constants
    roles: tuple[int, ...]
    resets: tuple[bool, ...]
    varied: tuple[str, ...]  # the inputs that each run sets anew
    inputs: Mapping[str, Any]  # each a float or a Block
    shapes: Mapping[str, Axes]  # of the model's own names and of tables; others have those of what they are given
    assumed: Assumptions
    constants: Assignments
    initial: tuple[Expr, ...]
    modes: Assignments
    triggers: tuple[Trigger, ...]
    next_stop: Expr
    pulse_due: Expr
    fired: Assignments
    jumped: tuple[Expr, ...]
    released: tuple[Expr, ...]  # the variables, then how many enter each clocked compartment
    derivatives: tuple[Expr, ...]
    watches: tuple[Watch, ...]
    records: Assignments
    columns: tuple[Expr, ...]
    summaries: tuple[Expr, ...]
    start_faults: tuple[Fault, ...]
    pulse_faults: tuple[Fault, ...]
    faults: tuple[Fault, ...]
    clocks: tuple[Clock, ...]
    profiles: tuple[Expr, ...]  # for each clock, the weight of a member or 0
    loads: tuple[Expr, ...]  # for each clocked compartment: its inflow, and the hazard of its other exits
    pulse_loads: tuple[Expr, ...]  # and for a pulse: how many enter it, and the share that leaves
    expanded: bool  # whether stays are sums of exponentials, whose first outflow is rough
    timed: bool  # whether the derivatives vary with time between switches
    ones: tuple[Expr, ...]  # nodes that are 1 but for the solver's error
    # The rest is added by `derivatives.py`.
    sensitivities: int = 0  # how many of the variables, at the end
    directions: int = 0  # in each of which the columns are followed by their derivatives
    crossing: Crossing | None = None
    adjoint: Adjoint | None = None

    @property
    def assigned(self) -> Assignments:
        """All that sets a slot."""
        arrival = self.crossing.arrival if self.crossing else ()
        return (*self.constants, *self.modes, *self.fired, *self.records, *arrival)

    @cached_property
    def axes(self) -> Mapping[str, Axes]:
        """Of every name; empty unless there are arrays."""
        parts = (self.derivatives, self.initial, self.jumped)
        given = [pair for part in parts for pair in zip(self.variables, part, strict=False)]
        return inferred(self.shapes if any(self.shapes.values()) else {}, [*self.assigned, *given])

    @property
    def by_quadrature(self) -> bool:
        """Whether some of its integral equations are no convolutions, and so far more costly."""
        return any(clock.general for clock in self.clocks)
