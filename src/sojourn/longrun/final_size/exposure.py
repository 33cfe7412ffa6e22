"""The force of infection that each case adds up to, over its whole course.

Let the forces be linear in some *carriers* x, as F x, and let x' = arrivals - V x. From a vanishing seed x starts and
ends at 0, so the forces integrate to F V^-1 times all arrivals (Arino, Brauer, van den Driessche, Watmough and Wu,
Math. Biosci. Eng. 4, 2007). A stay, a `lag` or a `weighted` sum integrates to its rate at rest times the integral of
its compartment, so it may have any distribution (Ma and Earn, Bull. Math. Biol. 68, 2006).
"""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from sojourn.longrun.algebra import Deadline, tidy
from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.r0.effective import Matrix, next_generation
from sojourn.longrun.rewriting import jacobian, simplified, summands
from sojourn.longrun.tape import Array, Tape, solve_each
from sojourn.model.expr import ONE, ZERO, Expr, fold, name, names_in, rebuild, total

ROUNDING = 1e-12  # of the longest stay: a negative one that is less is 0


class NoRelation(Exception):
    """The argument says what stands in the way."""


def degree(root: Expr, names: Collection[str]) -> int | None:
    """0 if an expression reads none of the names, 1 if it is plainly linear in them, and else None."""

    def alike(degrees: Collection[int | None]) -> int | None:
        return next(iter(degrees)) if len({*degrees}) == 1 else None

    def times(a: int | None, b: int | None) -> int | None:
        return None if a is None or b is None or a + b > 1 else a + b

    def visit(node: Expr, parts: list[int | None]) -> int | None:
        match node.op:
            case "name":
                return int(node.data in names)
            case "add" | "sub" | "neg":
                return alike(parts)
            case "mul":
                return times(*parts)
            case "dot":
                return alike([times(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)])
            case "div" if parts[1] == 0:
                return parts[0]
            case "if" if parts[0] == 0:
                return alike([x for x, arg in zip(parts[1:], node.args[1:], strict=True) if arg is not ZERO])
        return 0 if all(x == 0 for x in parts) else None

    return fold(root, visit)


class Reader:
    """Reads fluxes as they are while anyone is infected, with each conserved sum, such as `N`, at its first value."""

    def __init__(self, flows: Autonomous, infected: Sequence[str]) -> None:
        self.flows, self.infected, self.start = flows, infected, flows.initial(infected)
        self.moving = {*flows.model.names, *(key for x in flows.memories for key in x.outputs)}
        self._ends = {(x.flow.source, x.target) for x in flows.moves if x.flux is not ZERO}
        self._memo: dict[Expr, Expr] = {}

    def __call__(self, root: Expr) -> Expr:
        return fold(self.flows.with_some_infected([root], self.infected)[0], self._visit, self._memo)

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        made = rebuild(node, args)
        if made.op not in ("add", "name"):
            return made
        terms = [x.data if x.op == "name" else None for x in summands(made)]
        weights = Counter(key for key in terms if key in self.start and key not in self.flows.raw)
        if weights.total() == len(terms) and all(weights[a] == weights[b] for a, b in self._ends):
            return simplified(made, self.start)
        return made

    def is_constant(self, root: Expr) -> bool:
        return self.moving.isdisjoint(names_in(root))

    def is_linear(self, root: Expr) -> bool:
        """In the present and the past of the compartments."""
        return root is ZERO or all(degree(self(x), self.moving) == 1 for x in (root, self.flows.resting(root)))


class Exposure:
    """For each of `forces`, its integral over the course of one who arrives in each of `carriers`."""

    def __init__(self, read: Reader, forces: Sequence[Expr], susceptible: Collection[str], deadline: Deadline) -> None:
        flows = self._flows = read.flows
        changes: dict[str, list[Expr]] = {key: [flows.raw.get(key, ZERO)] for key in flows.model.names}
        for move in (x for x in flows.moves if x.flow.source not in susceptible):
            changes.get(move.flow.source or "", []).append(-move.flux)
            changes.get(move.target or "", []).append(move.flux)
        found, waiting = set[str](), [*forces]
        while waiting:
            new = (names_in(read(flows.resting(waiting.pop()))) & changes.keys()) - found
            found |= new
            waiting += [total(changes[key]) for key in new]
        if found & {*susceptible}:
            raise NoRelation("the rates per head depend on the number of susceptibles, or on a total that changes")
        self.carriers = [key for key in flows.model.names if key in found]
        rates = [*forces, *(-total(changes[key]) for key in self.carriers)]
        if not all(map(read.is_linear, rates)):
            rates = self._in_own_time(read, rates, rates[len(forces) :], deadline)
        self._rates, self._count = [read(flows.resting(x)) for x in rates], len(forces)

    def _in_own_time(
        self, read: Reader, rates: Sequence[Expr], losses: Sequence[Expr], deadline: Deadline
    ) -> list[Expr]:
        """A factor that all the rates share changes only the pace, as where the force keeps step with recovery."""
        if losses and not self._flows.memories:
            pace = read(losses[0]) / name(self.carriers[0])
            slowed = [tidy(read(x) / pace, deadline) for x in rates]
            if all(map(read.is_linear, slowed)):
                return slowed
        forces = rates[: len(rates) - len(losses)]
        what = "the course of an infection depends on the state" if all(map(read.is_linear, forces)) else None
        raise NoRelation(what or "the force of infection is not linear in the infected")

    @cached_property
    def numbers(self) -> Array:
        m, flows = len(self.carriers), self._flows
        units = np.hstack([np.eye(m), np.tile(flows.current, (m, 1))])
        f, v = np.vsplit(Tape(self._rates, [*self.carriers, *flows.parameters]).rows(units).T, [self._count])
        stays = solve_each(v[None], np.eye(m)[None])[0]
        if (
            not (stays >= -ROUNDING * abs(stays).max(initial=0)).all()
            or abs(stays @ v - np.eye(m)).max(initial=0) > 1e-6
        ):
            raise NoRelation("some of the infected never stop transmitting")
        if not (f >= 0).all():
            raise NoRelation("a rate of infection is negative, or has no value")
        return np.asarray(f @ np.maximum(stays, 0))

    def formulas(self) -> Matrix:
        rows = [jacobian([x], self.carriers) for x in self._rates]
        return next_generation(rows[: self._count], rows[self._count :], range(len(self.carriers)))


def per_head(read: Reader, flux: Expr, source: str) -> Expr:
    if degree(written := read(flux), {source}) != 1 and written is not ZERO:
        raise NoRelation("the rates per head depend on the number of susceptibles, or on a total that changes")
    return simplified(written, {source: ONE})
