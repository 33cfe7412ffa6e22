"""What can be said of a formula's sign while parameters and compartments are positive."""

import math
from collections.abc import Iterable
from functools import cached_property

from sojourn.longrun.algebra import (
    FEW_TERMS,
    MOST_SPLITS,
    Deadline,
    Field,
    OutOfReach,
    Poly,
    Ratio,
    generators,
    splits,
    times,
)
from sojourn.longrun.rewriting import length, replaced, simplified
from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import COMPARISONS, ZERO, Expr, fold, make, names_in, ops_in, rebuild
from sojourn.model.model import Model

_POSITIVE = ("exp", "sqrt", "abs", "hazard", "survival", "state_rate")


class Signs:
    """A parameter counts as positive unless its value or its range is negative. So does an `unknown` function.

    `meanings` has the formulas for which further names stand.
    """

    def __init__(self, model: Model, deadline: Deadline) -> None:
        self._dynamics, self._deadline = Dynamics(model), deadline
        self.meanings: dict[Expr, Expr] = {}
        self._known: dict[Expr, int] = {}

    @cached_property
    def _positive(self) -> set[str]:
        model, values = self._dynamics.model, self._dynamics.parameter_values()
        found = {x.name for x in model.variables if not x.signed or x.name in model.infected} | {"pi"}
        return found | {x.name for x in model.parameters if values[x.name] >= 0 and (x.range or (0,))[0] >= 0}

    def of(self, root: Expr) -> int:
        """1, -1, or 0 where it may be either."""
        if root not in self._known:
            try:
                field = Field([root], self._deadline, rounded=False)
                value = field(root)
                self._known[root] = self._of_sum(field, value.above) * self._of_sum(field, value.below)
            except OutOfReach:
                return 0
        return self._known[root]

    def is_positive(self, root: Expr, depth: int) -> bool:
        """As it stands, or with `meanings` in place of their names up to so many times."""
        return self.of(root) > 0 or (depth > 0 and self.is_positive(replaced(root, self.meanings), depth - 1))

    def decided(self, root: Expr) -> Expr:
        """With the switches settled that only compare 0 with parameters, as `min(I, cap)` does where I is 0."""
        state = {*self._dynamics.model.names}

        def visit(node: Expr, args: list[Expr]) -> Expr:
            made = rebuild(node, args)
            if made.op not in (*COMPARISONS, "min", "max") or ZERO not in made.args or names_in(made) & state:
                return made
            if not (sign := self.of(made.args[0] - made.args[1])):
                return made
            return (
                simplified(make(made.op, sign, 0)) if made.op in COMPARISONS else args[(sign > 0) == (made.op == "min")]
            )

        return fold(root, visit) if ops_in(root) & {*COMPARISONS, "min", "max"} else root

    def _of_symbol(self, node: Expr) -> int:
        meaning = self.meanings.get(node) or self._dynamics.expand(node)
        if meaning is not node:
            return self.of(meaning)
        if node.op == "pow":
            return int(self.of(node.args[0]) > 0)
        unknown = node.op == "call" and not node.data[1]
        return int(unknown or node.op in _POSITIVE or (node.op == "name" and node.data in self._positive))

    def _parts(self, field: Field, poly: Poly) -> tuple[Poly, Poly] | None:
        """The positive terms, and the negative ones without their sign. None if a term may be either."""
        signs = {k: self._of_symbol(field.symbols[k]) for k in generators(poly)}
        parts: dict[bool, dict[tuple[int, ...], object]] = {True: {}, False: {}}
        for powers, weight in poly.terms():
            own = [sign for k, sign in signs.items() if powers[k] % 2 or (powers[k] and not sign)]
            if 0 in own:
                return None
            parts[(weight > 0) == (own.count(-1) % 2 == 0)][powers] = weight
        return field.ring.from_dict(parts[True]), -field.ring.from_dict(parts[False])

    def _of_sum(self, field: Field, poly: Poly) -> int:
        parts = self._parts(field, poly)
        return 0 if parts is None else parts[1].is_zero() - parts[0].is_zero()

    def _essential(self, root: Expr) -> tuple[Field, Poly]:
        field = Field([root], self._deadline, rounded=False, thorough=True)
        value = field(root)
        if not value:
            return field, value.above
        kept = field.one
        for part in (value.above, value.below):
            self._deadline.check()
            content, found = part.factor()
            kept *= 1 if content > 0 else -1
            for factor, power in found:
                kept *= (self._of_sum(field, factor) or factor) if power % 2 else 1
        return field, kept

    def _sides(self, field: Field, poly: Poly) -> tuple[Expr, Expr]:
        """The shortest `more` and `less` whose difference it is. One of them at least is positive."""
        if len(poly) > 4 * FEW_TERMS:
            return field.formula(Ratio(poly, field.one)), ZERO
        choices = [self._parts(field, poly) or (poly, 0 * poly)]
        for parts in splits(poly)[:MOST_SPLITS] if len(poly) <= 2 * FEW_TERMS else ():
            for one, other in (parts, parts[::-1]):
                if sign := self._of_sum(field, one):
                    choices.append((one, -other) if sign > 0 else (other, -one))
        written = ([field.formula(Ratio(x, field.one)) for x in sides] for sides in choices)
        more, less = min(written, key=lambda sides: sum(map(length, sides)))
        return more, less

    def essential(self, root: Expr) -> Expr:
        """A formula of the same sign, without the factors whose sign is known, if that is within reach."""
        try:
            more, less = self._sides(*self._essential(root))
        except OutOfReach:
            return root
        return more - less

    def conditions(self, roots: Iterable[Expr]) -> list[Expr] | None:
        """That all are positive, as inequalities, but for those that always hold or follow from another.

        None if one never holds.
        """
        found = [x for x in dict.fromkeys(map(self.essential, roots)) if self.of(x) <= 0]
        if any(x is ZERO or self.of(x) < 0 for x in found):
            return None
        for one in found[:]:
            if any(self._follows(one, other) for other in found if other is not one):
                found.remove(one)
        return [make("lt", *x.args[::-1]) if x.op == "sub" else make("gt", x, 0) for x in found]

    def _follows(self, one: Expr, other: Expr) -> bool:
        """With p, q, r and s positive: if p / q > r / s and r - s > 0, then p - q > 0."""
        try:
            field = Field([one, other], self._deadline, rounded=False)
            values = field(one), field(other)
            first, second = (self._parts(field, x.above) if x.below.is_one() else None for x in values)
            if first is None or second is None:
                return False
            (p, q), (r, s) = first, second
            return self._of_sum(field, times(p, s) - times(r, q)) > 0
        except OutOfReach:
            return False

    def outside_roots(self, root: Expr) -> Expr:
        """With the squares of positive factors taken out of each `sqrt`."""

        def halves(field: Field, poly: Poly) -> Poly:
            content, found = poly.factor()
            whole = math.isqrt(abs(int(content.p))), math.isqrt(int(content.q))
            squares = (self._of_sum(field, x) * x for x, power in found for _ in range(power // 2))
            number = field.one * whole[0] / whole[1]
            return math.prod(filter(None, squares), start=number if number**2 == abs(content) else field.one)

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op != "sqrt":
                return rebuild(node, args)
            field = Field(args, self._deadline, rounded=False, thorough=True)
            if not (value := field(args[0])):
                return ZERO
            outside = Ratio.reduced(halves(field, value.above), halves(field, value.below))
            return field.formula(outside) * simplified(make("sqrt", field.formula(value / (outside * outside))))

        try:
            return fold(root, visit) if "sqrt" in ops_in(root) else root
        except OutOfReach:
            return root
