"""The Model that every verb takes.

In a *flat* one, strata are written out under names such as `I[child]`. In one of *arrays*, which has `shapes`, `I`
names them all, and expressions broadcast as `axes.py` says. `flatten.py` leads from the second to the first.
"""

import datetime
import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from sojourn.model.axes import Axes, Place, gather, scatter, size_of
from sojourn.model.calendar import Calendar
from sojourn.model.errors import Notice, Span
from sojourn.model.expr import ONE, ZERO, Expr, make, name
from sojourn.model.names import flat_names

EACH = "[]"  # ends the name of a flow that is counted for each element, and not in all


@dataclass(frozen=True, kw_only=True)
class Declared:
    """Where a statement stands, and the comment after it. Neither makes two models differ."""

    span: Span | None = field(default=None, compare=False, repr=False)
    description: str = field(default="", compare=False)
    # Of an array: the statements about some of its elements, each with its mask. Later ones override.
    pieces: "tuple[tuple[Expr, Declared], ...]" = field(default=(), compare=False, repr=False)


@dataclass(frozen=True)
class Variable(Declared):
    """A compartment, or a variable of `equations:`. Only a `signed` one may go below zero."""

    name: str
    initial: Expr = ZERO
    equation: Expr | None = None
    signed: bool = False


@dataclass(frozen=True)
class Parameter(Declared):
    name: str
    value: Expr
    range: tuple[float, float] | None = None
    prior: Expr | None = None


@dataclass(frozen=True)
class Definition(Declared):
    """One that is `shown` has a column in tables, as a species of an SBML file has although a rule defines it.

    One for a `walk` within another statement has the `span` of that call, and the index `letters` in force there.
    """

    name: str
    body: Expr
    shown: bool = field(default=False, compare=False)
    letters: tuple[str, ...] | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Function(Declared):
    """`body` is None for an `unknown` function, whose `trend` may be `increasing` or `decreasing`."""

    name: str
    arguments: tuple[str, ...]
    body: Expr | None
    trend: str | None = None


class Kind(enum.Enum):
    PER_CAPITA = "per capita"
    TOTAL = "total"
    UP_TO = "total up to"
    AFTER = "after"
    CONTACT = "contact"
    PULSE = "move"


@dataclass(frozen=True)
class Branch:
    """Where a share of a flow goes. No target is the outside."""

    target: str | None
    share: Expr = ONE
    place: Place = ()


@dataclass(frozen=True)
class Flow(Declared):
    """A flow from one source; a statement with several sources gives one Flow for each, under one name.

    `rate` is the duration of an `after` flow and the amount of a pulse. A pulse comes at each of `times`, or every
    `period` from `times[0]`, or whenever its `condition` becomes true. The clock of a stay runs at its `speed`, or else
    at 1. `partner` is the other end of a contact flow's links.

    A flow of arrays stands for one at each element over its `axes` at which it `exists`. The `place` of its source, and
    of each branch, says which element of the compartment that is.
    """

    name: str | None
    source: str | None
    branches: tuple[Branch, ...]
    kind: Kind
    rate: Expr
    partner: str | None = None
    times: tuple[Expr, ...] = ()
    period: Expr | None = None
    axes: Axes = ()
    place: Place = ()
    exists: Expr = ONE
    speed: Expr | None = None
    condition: Expr | None = None

    @property
    def expressions(self) -> list[Expr]:
        optional = filter(None, (self.period, self.speed, self.condition))
        return [self.rate, *(branch.share for branch in self.branches), *self.times, *optional]

    def rewritten(self, rewrite: Callable[[Expr], Expr]) -> "Flow":
        """With each expression that may change during a run replaced."""
        branches = tuple(replace(branch, share=rewrite(branch.share)) for branch in self.branches)
        speed, condition = (x and rewrite(x) for x in (self.speed, self.condition))
        return replace(self, rate=rewrite(self.rate), branches=branches, speed=speed, condition=condition)

    @property
    def held(self) -> Expr:
        """How many its source holds."""
        return self.at_source(name(self.source or ""))

    @property
    def own_rate(self) -> Expr:
        """`rate`, and 0 where the flow does not exist."""
        return make("if", self.exists, self.rate, 0)

    def at_source(self, value: Expr) -> Expr:
        """From a value for each element of the source to one for each of the flow."""
        return gather(value, self.place)

    def by_source(self, value: Expr) -> Expr:
        """The sum of a value over the elements of the flow that leave each element of the source."""
        return scatter(value, self.axes, self.place)

    def by_target(self, branch: Branch, value: Expr) -> Expr:
        return scatter(value, self.axes, branch.place)

    @property
    def label(self) -> str:
        """Its name, or else one by which `Model.moves` finds it."""
        if self.name:
            return self.name
        target = self.branches[0].target
        if self.source and target and len(self.branches) == 1:
            return f"{self.source}_to_{target}"
        return f"from_{self.source}" if self.source else f"to_{target}"


@dataclass(frozen=True)
class LinkRule(Declared):
    """`keeper drops dropped for targets`, at `rate` for each link. With no targets the link is gone."""

    name: str | None
    keeper: str
    dropped: str
    targets: tuple[str, ...]
    rate: Expr


@dataclass(frozen=True)
class Network(Declared):
    degree: Expr | None
    rules: tuple[LinkRule, ...] = ()


@dataclass(frozen=True)
class Observation(Declared):
    column: str
    distribution: Expr
    axes: Axes = ()


@dataclass(frozen=True)
class Model:
    """`aliases` says what a leaf of the model that this one was derived from means here, such as `links(S, I)`."""

    variables: tuple[Variable, ...]
    parameters: tuple[Parameter, ...] = ()
    definitions: tuple[Definition, ...] = ()
    functions: tuple[Function, ...] = ()
    flows: tuple[Flow, ...] = ()
    infected: tuple[str, ...] = ()
    observations: tuple[Observation, ...] = ()
    network: Network | None = None
    strata: tuple[tuple[str, tuple[str, ...]], ...] = ()
    time_unit: str = "days"
    start_date: datetime.date | None = None
    title: str = ""
    aliases: tuple[tuple[Expr, Expr], ...] = ()
    shapes: tuple[tuple[str, Axes], ...] = ()
    file: str = field(default="<model>", compare=False)
    notices: tuple[Notice, ...] = field(default=(), compare=False)
    irregular: str = field(default="", compare=False)  # what kept the strata of a large model from staying arrays

    @property
    def calendar(self) -> Calendar | None:
        return Calendar(self.start_date, self.time_unit) if self.start_date else None

    def rewritten(self, rewrite: Callable[[Expr], Expr]) -> "Model":
        """With each expression that may change during a run replaced."""
        network = self.network
        return replace(
            self,
            variables=tuple(replace(x, equation=x.equation and rewrite(x.equation)) for x in self.variables),
            definitions=tuple(replace(x, body=rewrite(x.body)) for x in self.definitions),
            functions=tuple(replace(x, body=x.body and rewrite(x.body)) for x in self.functions),
            flows=tuple(flow.rewritten(rewrite) for flow in self.flows),
            observations=tuple(replace(x, distribution=rewrite(x.distribution)) for x in self.observations),
            network=network and replace(network, rules=tuple(replace(x, rate=rewrite(x.rate)) for x in network.rules)),
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The variables' names, in the order of the state."""
        return tuple(variable.name for variable in self.variables)

    @cached_property
    def axes(self) -> Mapping[str, Axes]:
        """Of each array, and of each name of a flow that ends in EACH."""
        return dict(self.shapes)

    @cached_property
    def labels(self) -> Mapping[str, tuple[str, ...]]:
        return dict(self.strata)

    def elements(self, key: str, axes: Axes | None = None) -> list[str]:
        """The flat names that a name stands for."""
        every = [self.labels[axis.stratum] for axis in (self.axes.get(key, ()) if axes is None else axes)]
        return flat_names(key.removesuffix(EACH), every)

    def labels_at(self, axes: Axes, element: int) -> str:
        """For a message: the labels of an array's element, which is counted through in order."""
        labels = []
        for axis in reversed(axes):
            element, position = divmod(int(element), axis.size)
            labels.append(f"{axis.stratum} {self.labels[axis.stratum][position]}")
        return ", ".join(reversed(labels))

    @cached_property
    def flat_names(self) -> tuple[str, ...]:
        """`names`, with strata written out."""
        return tuple(flat for key in self.names for flat in self.elements(key)) if self.shapes else self.names

    @property
    def size(self) -> int:
        return sum(size_of(self.axes.get(key, ())) for key in self.names)

    @cached_property
    def moves(self) -> Mapping[str, tuple[tuple[Flow, Branch], ...]]:
        """What each name of a flow stands for: the given names, `S_to_I`, `to_S` and `from_S`.

        With strata a name also stands without its indices, for the sum over them.
        """
        given: dict[str, list[tuple[Flow, Branch]]] = {}
        implied: dict[str, list[tuple[Flow, Branch]]] = {}
        for flow in self.flows:
            for branch in flow.branches:
                sources, targets = _spellings(flow.source), _spellings(branch.target)
                routes = [f"{source}_to_{target}" for source in sources for target in targets]
                for route in [*routes, *(f"from_{s}" for s in sources), *(f"to_{t}" for t in targets)]:
                    implied.setdefault(route, []).append((flow, branch))
                for spelling in _spellings(flow.name):
                    given.setdefault(spelling, []).append((flow, branch))
        found = {key: tuple(moves) for key, moves in (implied | given).items()}
        return found | {key: found[key.removesuffix(EACH)] for key in self.axes if key.endswith(EACH)}

    def counted(self, key: str, flow: Flow, branch: Branch, value: Expr) -> Expr:
        """What a value for one of a name's `moves` adds to that name."""
        base = key.removesuffix(EACH)
        if base == key:
            return scatter(value, flow.axes, ())
        if base == flow.name:
            return value
        return flow.by_source(value) if base == f"from_{flow.source}" else flow.by_target(branch, value)


def _spellings(name: str | None) -> list[str]:
    return list(dict.fromkeys([name, name.partition("[")[0]])) if name else []
