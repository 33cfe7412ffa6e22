"""R0 and its threshold as formulas. Each is checked against the number before it is given."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from sojourn.longrun.algebra import Deadline, Field, OutOfReach, factors, tidy
from sojourn.longrun.autonomous import Term, with_closed_clocks
from sojourn.longrun.balls import limit_at
from sojourn.longrun.conservation import conservation_laws, law_formula
from sojourn.longrun.equilibria.symbolic import closed_forms, solutions
from sojourn.longrun.formulas import at_zero, text
from sojourn.longrun.matrices import characteristic, may_have_closed_roots, roots_of
from sojourn.longrun.r0.effective import Matrix, next_generation
from sojourn.longrun.r0.generation import Generation
from sojourn.longrun.rewriting import jacobian, length, simplified, summands
from sojourn.longrun.tape import FEW, Array, Tape, value_of
from sojourn.model.expr import ONE, ZERO, Expr, fold, make, name, names_in, num, ops_in, rebuild, total, walk

SECONDS = 2.0
MOST_INFECTED = 60  # compartments
LONGEST_STATE = 9  # nodes
AGREEMENT = 1e-7  # between a formula and the number, relatively


class Formulas:
    """`point` is the disease-free one. A formula that is out of reach is None.

    With `named`, a compartment whose own formula is long, or missing, stands for its value there.
    """

    def __init__(self, generation: Generation, point: Array, named: bool = False) -> None:
        self._generation, self._deadline, self._keeps_names = generation, Deadline(SECONDS), named
        self.has_split = generation.has_split
        self._values = dict(zip(generation.inputs, point.tolist(), strict=True))
        self._point = point

    def _agrees(self, formula: Expr, value: float) -> bool:
        return "call" in ops_in(formula) or math.isclose(self.value(formula), value, rel_tol=AGREEMENT, abs_tol=1e-12)

    def value(self, formula: Expr) -> float:
        return value_of(formula, self._values)

    @functools.cached_property
    def named(self) -> dict[str, Expr]:
        """The formulas of the compartments that stand by name."""
        state = (self.state or {}) if self._keeps_names else {}
        return {key: x for key, x in state.items() if length(x) > LONGEST_STATE or _is_difference(x)}

    @property
    def written(self) -> dict[str, Expr]:
        """Those of the others."""
        return {key: x for key, x in (self.state or {}).items() if key not in self.named}

    @functools.cached_property
    def state(self) -> dict[str, Expr] | None:
        """The compartments that are not infected, at rest."""
        generation, flows = self._generation, self._generation.flows
        start = dict(zip(generation.names, generation.start, strict=True))
        others = [key for key in generation.names if key not in generation.infected]
        if flows.at is not None:  # one that has moved by then has no formula, and stands for itself
            return {key: start[key] if self._agrees(start[key], self._values[key]) else name(key) for key in others}
        terms = [[x for x in flows.terms[key] if x.per_head_of not in generation.infected] for key in others]
        terms = generation.without_infection(terms)
        changes = [total(term.value for term in row) for row in terms]
        if all(tidy(change, self._deadline, start) is ZERO for change in changes):
            return {key: start[key] for key in others}
        rows = [*terms, *self._laws(dict(zip(others, changes, strict=True)), start)]
        try:
            found = solutions(flows, generation.names, rows, self._deadline, generation.infected)
        except OutOfReach:
            found = []
        for solution in found:
            if not solution.free and all(self._agrees(solution.state[key], self._values[key]) for key in others):
                return {key: solution.state[key] for key in others}
        # The parameters' values may stop the state from moving, where others would not.
        return (
            {key: start[key] for key in others}
            if all(self._agrees(start[k], self._values[k]) for k in others)
            else None
        )

    def with_remembered(self, formula: Expr) -> Expr:
        """What only a run can give stands as its number."""
        known = {key: num(self._values[key]) for key in self._generation.flows.remembered.values()}
        return simplified(formula, known) if known else formula

    def text(self, formula: Expr | None) -> str | None:
        return text(formula and self.with_remembered(formula))

    def _laws(self, changes: Mapping[str, Expr], start: Mapping[str, Expr]) -> list[list[Term]]:
        sums = [law_formula(law) for law in conservation_laws(changes, self._generation.flows.model.flows)]
        return [[Term(term) for term in (*summands(x), -simplified(x, start))] for x in sums]

    def there(self, entries: Sequence[Expr]) -> list[Expr] | None:
        """The limits of some expressions at the disease-free state."""
        if self.state is None and not self._keeps_names:
            return None
        memo, state = dict[Expr, Expr](), self.written
        written = [self._decided(simplified(with_closed_clocks(x), state, memo)) for x in entries]
        infected, deadline = self._generation.infected, self._deadline
        found = [
            at_zero(x, infected, deadline) or at_zero(self._without_vanishing(x), infected, deadline) for x in written
        ]
        return None if any(x is None for x in found) else [x for x in found if x is not None]

    def _without_vanishing(self, root: Expr) -> Expr:
        """Drop the products of 0 and infinity whose limit is 0, such as `I^(-0.5) * I`."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            made = rebuild(node, args)
            if made.op in ("mul", "div") and "call" not in ops_in(made):
                tape = Tape([made], [*self._values])
                if np.isnan(tape(self._point)[0]) and limit_at(tape, self._point, self._generation.places)[0] == 0:
                    return ZERO
            return made

        return fold(root, visit) if length(root) < 500 else root

    def _decided(self, root: Expr) -> Expr:
        """Take the branch of each switch that holds for a few infected, or at the time that is held."""
        at = self._generation.flows.at
        few = self._values | dict.fromkeys(self._generation.infected, FEW)

        def visit(node: Expr, args: list[Expr]) -> Expr:
            read = names_in(*args[: 1 + (node.op != "if")]) if node.op in ("if", "min", "max") else set()
            timed = node.op == "if" and at is not None and num(at) in walk(args[0])
            if timed or read & {*self._generation.infected}:
                test = args[0] if node.op == "if" else make("le" if node.op == "min" else "ge", *args)
                return args[-2] if value_of(test, few) else args[-1]
            return rebuild(node, args)

        return fold(root, visit)

    def r0(self, value: float | None) -> Expr | None:
        """`value` is None if there are `unknown` functions."""
        generation = self._generation
        m, r = len(generation.infected), len(generation.entries)
        if not r or m > MOST_INFECTED or generation.capped:
            return None if r else ZERO
        entries = self.there([*generation.f, *generation.v])
        if entries is not None:
            flat: list[Expr] | None = _next_generation(entries, m, generation.entries)
        else:  # the limit of a ratio may exist where those of its parts do not
            flat = self.there(_next_generation([*generation.f, *generation.v], m, generation.entries))
        formula = None if flat is None else self.dominant(in_rows(flat, r))
        if formula is not None and (value is None or self._agrees(formula, value)):
            return formula
        return ZERO + value if value is not None and value in (0, math.inf) else None

    def growth(self, value: float) -> Expr | None:
        infected, equations = self._generation.infected, self._generation.flows.equations
        flat = self.there(jacobian([equations[key] for key in infected], infected))
        formula = None if flat is None else self.dominant(in_rows(flat, len(infected)), keep_zero=True)
        return formula if formula is not None and self._agrees(formula, value) else None

    def dominant(self, matrix: Matrix, keep_zero: bool = False) -> Expr | None:
        """The largest eigenvalue, if no factor of the characteristic polynomial has a degree above 2."""
        if len(matrix) == 1:
            return tidy(matrix[0][0], self._deadline)
        try:
            if len(matrix) > 2 and not may_have_closed_roots(matrix, self._deadline):
                return None
            field, polynomials = characteristic(matrix, self._deadline)
            if any(len(parts) > 3 for parts in polynomials):
                return None
            roots = [roots_of(field, parts)[0] for parts in polynomials]
        except OutOfReach:
            return None
        kept = [root for root in dict.fromkeys(roots) if keep_zero or root is not ZERO] or [ZERO]
        return functools.reduce(lambda a, b: make("max", a, b), kept)

    def threshold(self, formula: Expr, level: float, key: str, value: float | None) -> Expr | None:
        """The parameter at which a formula has this level. Without a `value`, only if there is one solution."""
        candidates, stack = [], [formula]
        try:
            while stack:
                if (part := stack.pop()).op == "max":
                    stack += part.args
                    continue
                condition = _without_root(part, ONE * level)
                field = Field([condition], self._deadline, rounded=False)
                for factor in factors(field(condition).above):
                    if key in names_in(written := field.expression(factor, plain=True)):
                        candidates += closed_forms(written, key, self._deadline)
        except OutOfReach:
            return None
        if value is None:
            return candidates[0] if len(candidates) == 1 else None
        found = Tape(candidates, [*self._values])(self._point)
        return next(
            (x for x, at in zip(candidates, found, strict=True) if np.isclose(at, value, AGREEMENT, 1e-14)), None
        )


def _is_difference(formula: Expr) -> bool:
    """Its sign would be lost in a larger formula."""
    return "sub" in ops_in(formula)


def _without_root(formula: Expr, level: Expr) -> Expr:
    """`a + sqrt(b) = level`, squared."""
    if formula.op == "sqrt":
        return formula.args[0] - level**2
    if formula.op == "add" and formula.args[1].op == "sqrt":
        return formula.args[1].args[0] - (level - formula.args[0]) ** 2
    return formula - level


def in_rows(flat: Sequence[Expr], width: int) -> Matrix:
    return [list(flat[k : k + width]) for k in range(0, len(flat), width)]


def _next_generation(flat: Sequence[Expr], m: int, entries: Sequence[int]) -> list[Expr]:
    r = len(entries)
    return [x for row in next_generation(in_rows(flat[: r * m], m), in_rows(flat[r * m :], m), entries) for x in row]
