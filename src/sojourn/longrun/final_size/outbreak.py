"""Who can be infected, and by which flows. A model whose outbreak has no final size is refused here."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from sojourn.longrun.r0.generation import infected_of
from sojourn.longrun.rewriting import simplified
from sojourn.longrun.timing import moves_nobody, without_idle_time
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, Span
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import TIME, ZERO, Expr, fold, names_in, ops_in, rebuild, walk
from sojourn.model.model import Flow, Kind, Model
from sojourn.model.operations import OPERATIONS

_BY_A_RUN = "`sojourn solve` with --of 'final(cumulative(FLOW))' counts the infections of one run."


@dataclass(frozen=True)
class Route:
    """A branch of a flow that the parameters leave switched on."""

    flow: Flow
    source: str | None
    target: str | None


class Outbreak:
    """`susceptible` are the compartments whose members can be infected, now or after moving on to another.

    `infections` lead out of them to the infected, and `others` are all further routes into or out of them.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.infected, self.dynamics = model, infected_of(model), Dynamics(model)
        self._values = {key: x for key, x in self.dynamics.parameter_values().items() if isinstance(x, float)}
        self._zeros = {key: ZERO for key, x in self._values.items() if x == 0}
        self._memos: tuple[dict[Expr, Expr], dict[Expr, Expr]] = {}, {}
        self._refuse_equations()
        flows = [flow for flow in model.flows if self.is_on(flow.speed or flow.rate)]
        self._refuse_forcing(flows)
        self._routes = [Route(x, x.source, to.target) for x in flows for to in x.branches if self.is_on(to.share)]
        entering = [x for x in self._routes if x.target in self.infected and x.source not in (None, *self.infected)]
        later = self._reached(self.infected) - {*self.infected}
        self.infections = [x for x in entering if x.source not in later]
        pool = self._reached({x.source for x in self.infections}, backwards=True)
        self.susceptible = tuple(key for key in model.names if key in pool)
        self._refuse_renewal([x for x in entering if x.source in later])
        if not self.infections:
            remedy = "Check `infected:`, and that the rate of infection is not 0."
            raise InputError("E632", "no flow moves anyone from another compartment into the infected", remedy)
        self.others = [x for x in self._routes if {x.source, x.target} & pool and x not in self.infections]

    def is_on(self, rate: Expr) -> bool:
        return not moves_nobody(self._read(rate), self._value)

    def populations(self) -> list[tuple[str, ...]]:
        """The susceptible compartments, in sets that exchange no members."""
        sets = {key: {key} for key in self.susceptible}
        for route in self.others:
            if route.source in sets and route.target in sets:
                joined = sets[route.source] | sets[route.target]
                sets |= dict.fromkeys(joined, joined)
        return [*dict.fromkeys(tuple(key for key in self.susceptible if key in own) for own in sets.values())]

    def _value(self, root: Expr) -> float | None:
        known = names_in(root) <= self._values.keys() and ops_in(root) <= {"num", "name", *OPERATIONS}
        return evaluate(root, self._values) if known else None

    def _read(self, root: Expr) -> Expr:
        """Written out, without what the parameters switch off."""
        written = simplified(self.dynamics.expand(root), self._zeros, self._memos[0])
        return fold(written, lambda x, args: without_idle_time(rebuild(x, args), self._value), self._memos[1])

    def _reached(self, starts: Iterable[str | None], backwards: bool = False) -> set[str]:
        following: dict[str | None, list[str | None]] = {}
        for route in self._routes:
            a, b = (route.target, route.source) if backwards else (route.source, route.target)
            following.setdefault(a, []).append(b)
        found, waiting = set[str](), [*starts]
        while waiting:
            if (key := waiting.pop()) is not None and key not in found:
                found.add(key)
                waiting += following.get(key, [])
        return found

    def _refuse_equations(self) -> None:
        written = [x for x in self.model.variables if x.equation is not None]
        if written and not any(x.target in self.infected for flow in self.model.flows for x in flow.branches):
            cause = "`equations:` do not say who is infected by whom, so `final-size` cannot count them"
            raise InputError("E632", cause, "Write the infection as `flows:`.", written[0].span)

    def _refuse_forcing(self, flows: Collection[Flow]) -> None:
        """A vanishing seed takes off ever later, so it would meet no planned event and no particular season."""
        rules = self.model.network.rules if self.model.network else ()
        places: list[tuple[str, list[Expr], Span | None]] = [
            (f"`{x.label}`", [TIME] if x.kind is Kind.PULSE and not x.condition else x.expressions, x.span)
            for x in flows
        ]
        places += [(f"`{x.name}'`", [x.equation], x.span) for x in self.model.variables if x.equation]
        places += [(f"`{x.keeper} drops {x.dropped}`", [x.rate], x.span) for x in rules]
        for what, roots, span in places:
            if TIME in walk(*map(self._read, roots)):
                cause = f"{what} depends on time, so the size of an outbreak depends on when it starts"
                raise InputError("E631", cause, f"Hold it still with --set. {_BY_A_RUN}", span)

    def _refuse_renewal(self, again: Collection[Route]) -> None:
        """`again` are infections of those who have been infected. They are harmless if each befalls one only once."""
        remedy = f"Switch that off with --set, or ask `sojourn equilibria` for the endemic level. {_BY_A_RUN}"
        for route in again:
            if route.source in self._reached([route.target]):
                cause = f"people return from infection to `{route.source}` and can be infected again"
                listed = "If they still carry infection there, add it to `infected:`"
                raise InputError("E630", f"{cause}, so there is no final size", f"{remedy} {listed}.", route.flow.span)
            if self.is_on(self.dynamics.initial[str(route.source)]) or any(
                x.target == route.source and x.source in self.susceptible for x in self._routes
            ):
                cause = f"`{route.source}` mixes people who have been infected with people who have not"
                remedy = f"Give each their own compartment. {_BY_A_RUN}"
                raise InputError("E630", f"{cause}, so first infections cannot be counted", remedy, route.flow.span)
        for route in self._routes:
            if route.source is None and route.target in self.susceptible:
                cause = f"`{route.flow.label}` brings new susceptibles, so there is no final size"
                raise InputError("E630", cause, remedy, route.flow.span)
