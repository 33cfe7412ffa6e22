"""The equations of a model's equilibria: without tallies, and with a conservation law for each that is redundant."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.longrun.autonomous import Autonomous, Term
from sojourn.longrun.conservation import conservation_laws, law_formula
from sojourn.longrun.equations import Equations
from sojourn.longrun.linear import Linearisation
from sojourn.longrun.rewriting import along, jacobian, summands, with_ifs
from sojourn.longrun.tape import FEW, Array, Tape
from sojourn.model.expr import LOGIC, ZERO, Expr, make, name, names_in, readers, substitute, total, walk
from sojourn.model.model import Kind

UNBALANCED = 1e-11  # of its terms: a derivative that is more than rounding


class DenseSystem(Equations):
    """With strata written out."""

    def __init__(self, flows: Autonomous) -> None:
        self.flows, self.model, self.parameters = flows, flows.model, flows.parameters
        model, changes = flows.model, flows.changes
        laws = conservation_laws(changes, model.flows)
        # A tally in a conserved sum of people is bounded. Any other may grow for ever while the rest stands still.
        bounded = {key for law in laws if min(law.values()) > 0 for key in law}
        read = names_in(*flows.equations.values()) | bounded | {*model.infected}
        self.names = tuple(key for key in model.names if key in read) or model.names
        self.tallies = tuple(key for key in model.names if key not in self.names)
        if self.tallies:
            laws = conservation_laws({key: changes[key] for key in self.names}, model.flows)
        self.laws, self.compartments, self.infected_compartments = laws, self.names, model.infected
        self.signed = np.array([x.signed for x in model.variables if x.name in self.names])
        self.infected = np.array([key in model.infected for key in self.names])
        self.capped = {flow.source for flow in model.flows if flow.kind is Kind.UP_TO}
        initial = flows.initial()
        self.start = [initial[key] for key in self.names]
        self.totals = [substitute(law_formula(law), initial) for law in laws]
        clocked = {x.name for x in flows.clocked}
        # One that a capacity may hold at 0 must stay among the free variables.
        ranks = {
            key: (key in self.capped, key in clocked, key in model.infected, -k) for k, key in enumerate(self.names)
        }
        self.dependent = solved_for(laws, sorted(self.names, key=ranks.__getitem__))

    @cached_property
    def _replaced(self) -> dict[str, dict[str, Fraction]]:
        """A law takes the place of the most involved of the equations that it ties together."""
        terms = self.flows.terms
        masks = readers([term.value for key in self.names for term in terms[key]], self.names)

        def rank(key: str) -> tuple[bool, bool, int]:
            involved = sum(masks[term.value].bit_count() ** 2 for term in terms[key])
            return key in self.model.infected, key in self.capped, -involved

        return solved_for(self.laws, sorted(self.names, key=rank))

    @cached_property
    def is_law(self) -> Any:
        return np.array([key in self._replaced for key in self.names])

    @cached_property
    def terms(self) -> list[list[Term]]:
        """One equation for each name."""
        sums = [[*summands(law_formula(law)), -amount] for law, amount in zip(self.laws, self.totals, strict=True)]
        laws = dict(zip(self._replaced, sums, strict=True))
        return [[Term(x) for x in laws[key]] if key in laws else self.flows.terms[key] for key in self.names]

    @cached_property
    def equations(self) -> list[Expr]:
        return [total(term.value for term in terms) for terms in self.terms]

    def rows_on(self, active: Sequence[int]) -> list[int]:
        """The equations that fix the `active` variables while the others are empty.

        Where a law stands in the row of an empty one, it takes the place of an equation that it makes redundant.
        """
        present = [self.names[k] for k in active if not self.is_law[k]]
        inside = {self.names[k] for k in active}
        ties = [
            {x: w for x, w in row.items() if x in inside} for key, row in self._replaced.items() if key not in inside
        ]
        redundant = solved_for(ties, present)
        laws = [key for key, law in zip(self._replaced, self.laws, strict=True) if inside & law.keys()]
        rows = sorted(self.names.index(key) for key in (*present, *laws) if key not in redundant)
        return rows if len(rows) == len(active) else list(active)

    @cached_property
    def _balance(self) -> Tape:
        terms = [[*map(_guarded, self.flows.terms[key])] for key in self.names]
        return Tape([*map(total, terms), *(total(make("abs", x) for x in row) for row in terms)], self.inputs)

    def filling(self, point: Array) -> Any:
        """Which compartments gain more than they lose, beyond rounding."""
        changes, sizes = self._balance.from_above(point[None], len(self.names)).reshape(2, -1)
        return changes > UNBALANCED * sizes + FEW

    def closing(self, names: Sequence[str]) -> dict[str, Expr]:
        """An equation for each of some variables: a law where one can be solved for it, or else its derivative."""
        sums = [law_formula(law) - amount for law, amount in zip(self.laws, self.totals, strict=True)]
        found: dict[str, Expr] = {}
        for law, equation in zip(self.laws, sums, strict=True):
            if key := next((key for key in reversed(names) if key in law and key not in found), None):
                found[key] = equation
        return {key: found.get(key, self.flows.equations[key]) for key in names}

    @cached_property
    def _guarded(self) -> list[Expr]:
        return [total(map(_guarded, terms)) for terms in self.terms]

    @cached_property
    def _newton(self) -> Tape:
        sizes = [total(make("abs", _guarded(term)) for term in terms) for terms in self.terms]
        return Tape([*self._guarded, *sizes, *jacobian(self.equations, self.inputs)], self.inputs)

    def evaluate(self, points: Array) -> tuple[Array, Array, Array]:
        """For each row: the equations, the sizes of their terms, and their Jacobian in all the inputs."""
        n = len(self.names)
        out = self._newton.from_above(points, n)
        return out[:, :n], out[:, n : 2 * n], out[:, 2 * n :].reshape(len(points), n, -1)

    @cached_property
    def _first_order(self) -> Tape:
        return Tape([*self._guarded, *jacobian(self.equations, self.inputs)], self.inputs)

    def at(self, point: Array) -> tuple[Array, Array]:
        """The equations at one point, and their Jacobian in all the inputs."""
        n = len(self.names)
        out = self._first_order.from_above(point[None], n)[0]
        return out[:n], out[n:].reshape(n, -1)

    @cached_property
    def _inside(self) -> list[Expr]:
        return self.flows.with_some_infected([self.flows.equations[key] for key in self.names], self.model.infected)

    @cached_property
    def _jacobian(self) -> Tape:
        return Tape(jacobian(self._inside, self.names), self.inputs)

    def jacobian_at(self, point: Array) -> Array:
        """The Jacobian of the derivatives themselves, with each clock at rest."""
        n = len(self.names)
        return self._jacobian.from_above(point[None], n).reshape(n, n)

    @cached_property
    def _second(self) -> Tape:
        orders, steps = along(self._inside, self.names, 2)
        return Tape(orders[2], [*self.inputs, *steps])

    def second_derivative(self, point: Array, step: Array) -> Array:
        """The second derivative of the same along a step in the state."""
        return np.asarray(self._second.from_above(np.append(point, step)[None], len(self.names))[0])

    @cached_property
    def changes(self) -> Tape:
        """The derivatives themselves."""
        return Tape([self.flows.equations[key] for key in self.names], self.inputs)

    def initial(self, values: Sequence[float]) -> Array:
        return Tape(self.start, self.parameters)(values)

    @cached_property
    def switches(self) -> list[Expr]:
        """The conditions behind the rates' kinks and jumps, where they read the state or a parameter.

        A part of a condition is no switch: at rest the supply of `total up to` may equal its demand, but for rounding.
        """
        memo: dict[Expr, Expr] = {}
        roots = [with_ifs(self.flows.equations[key], memo) for key in self.names]
        nodes = [*roots, *(arg for x in walk(*roots) if x.op not in ("and", "or", "not") for arg in x.args)]
        found = dict.fromkeys(switch for x in nodes for switch in _hidden_switches(x) or [x])
        return [x for x in found if x.op in LOGIC | {"floor"} and names_in(x) & {*self.inputs}]

    @cached_property
    def sides(self) -> Callable[[Array], tuple[float, ...]]:
        """On which side of each switch a point lies."""
        tape = Tape(self.switches, self.inputs)
        return lambda point: tuple(tape(point).tolist()) if self.switches else ()

    @cached_property
    def linear(self) -> Linearisation:
        return Linearisation(self.flows, self.names, self.names, self.dependent)


def _hidden_switches(node: Expr) -> list[Expr]:
    """Those inside a function."""
    if node.op == "mod":
        return [make("floor", node.args[0] / node.args[1])]
    if node.op == "state_rate":
        return [make("gt", node.args[1], 1)]
    if node.op in ("hazard", "survival") and node.args[0].op == "dist" and node.args[0].data[0] in ("Uniform", "Fixed"):
        return [make("lt", node.args[1], end) for end in node.args[0].args if end is not ZERO]
    return []


def _guarded(term: Term) -> Expr:
    """Nobody leaves an empty compartment, even at an infinite rate."""
    key = term.per_head_of
    if key is None or not any(
        x.op in ("pow", "div", "log", "state_rate") and key in names_in(x) for x in walk(term.value)
    ):
        return term.value
    return make("if", make("eq", name(key), 0), 0, term.value)


def solved_for(laws: Sequence[Mapping[str, int | Fraction]], order: Iterable[str]) -> dict[str, dict[str, Fraction]]:
    """One variable for each law, the first that will do, with how it changes when the remaining ones do."""
    rows: list[dict[str, Any]] = [{key: Fraction(weight) for key, weight in law.items()} for law in laws]
    pivots: dict[str, dict[str, Fraction]] = {}
    for key in order:
        row = next((row for row in rows if row.get(key)), None)
        if row is None:
            continue
        rows = [other for other in rows if other is not row]
        pivot = {other: weight / row[key] for other, weight in row.items()}
        for other in (*rows, *pivots.values()):
            if factor := other.get(key):
                other.update({x: other.get(x, 0) - factor * weight for x, weight in pivot.items()})
        pivots[key] = pivot
    return {key: {x: -weight for x, weight in row.items() if weight and x != key} for key, row in pivots.items()}
