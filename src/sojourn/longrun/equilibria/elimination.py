"""Reduces the equations of a smooth piece to cases with few unknowns, losing no solution.

It factors, takes one factor at a time, discards what signs rule out, and solves for whatever is linear.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from sojourn.longrun.algebra import (
    Deadline,
    Field,
    OutOfReach,
    Poly,
    Ratio,
    coefficients,
    constant,
    factors,
    generators,
    times,
)
from sojourn.longrun.equilibria.pieces import Piece, with_roots
from sojourn.longrun.rewriting import simplified
from sojourn.model.expr import ZERO, Expr, name, names_in

V = TypeVar("V")


@dataclass(frozen=True)
class Case:
    """Generators go by number. `reads` has the unknowns inside each atom; `steps` those solved for, in order."""

    equations: tuple[Poly, ...]
    unknowns: frozenset[int]
    positive: frozenset[int]
    nonzero: tuple[Poly, ...]
    reads: Mapping[int, frozenset[int]]
    steps: tuple[tuple[int, Ratio], ...] = ()
    gambled: bool = False  # it follows from dividing by something that may vanish

    def unknowns_of(self, poly: Poly) -> frozenset[int]:
        used = generators(poly)
        return self.unknowns.intersection(used).union(*(self.reads.get(k, ()) for k in used))


class Eliminator(Generic[V]):
    """`finish` makes the answers of a case that has nothing linear left. Variables in `last` are kept longest.

    With `generic`, parameters are names, and an expression in them alone is taken not to vanish.
    """

    def __init__(
        self,
        piece: Piece,
        names: Sequence[str],
        signed: frozenset[str],
        last: frozenset[str],
        deadline: Deadline,
        finish: Callable[["Eliminator[V]", Case], list[V]],
        generic: bool = False,
    ) -> None:
        piece, roots = with_roots(piece)
        self.piece, self.names, self._finish, self._generic = piece, names, finish, generic
        variables = [*(key for key in names if key not in piece.zero), *roots]
        self.field = field = Field(piece.roots, deadline, variables, rounded=not generic)
        place = {key: k for k, key in enumerate(variables)}
        symbols = list(enumerate(field.symbols))
        reads = {k: frozenset(place[x] for x in names_in(s) if x in place) for k, s in symbols if s.op != "name"}
        positive = {k for k, s in symbols if _is_positive(s, piece.positive, place, signed)}
        self.unsigned = positive | {k for k, s in symbols if s.op in ("sqrt", "pow")}
        self.unsigned |= {k for key, k in place.items() if key not in signed}
        inside = frozenset().union(*reads.values())
        self._rank = [(key in roots) * 4 + (k in inside) * 2 + (key in last) for key, k in place.items()]
        sums = [[field(term.value) for term in terms] for terms in piece.equations]
        keep = [k for k, key in enumerate(names) if key in last]
        equations = tuple(row.above for row in _combined(sums, keep, field, {*place.values(), *reads}))
        nonzero = tuple(factor for divisor in _distinct(field.divisors) for factor in factors(divisor))
        self.start = Case(equations, frozenset(place.values()), frozenset(positive), nonzero, reads)

    def solve(self, case: Case) -> list[V]:
        self.field.deadline.check()
        choices = self._factored(case)
        if choices is None:
            return []
        case = replace(case, equations=tuple(options[0] for options in choices if len(options) == 1))
        if split := [options for options in choices if len(options) > 1]:
            return self._branch(case, split)
        pivot = self._pivot(case)
        if pivot is None:
            return self._finish(self, case)
        equation, k, safe = pivot
        rest = tuple(other for other in case.equations if other is not equation)
        low, lead = coefficients(equation, k)
        if safe or self._generic:
            return self._solved(replace(case, equations=rest), k, low, lead)
        try:
            regular = replace(case, equations=rest, nonzero=(*case.nonzero, *factors(lead)), gambled=True)
            return self._solved(regular, k, low, lead) + self.solve(
                replace(case, equations=(*rest, lead, low), gambled=True)
            )
        except OutOfReach:
            if case.gambled:
                raise
            return self._finish(self, case)

    def sign(self, poly: Poly, case: Case) -> tuple[int, bool]:
        """The sign that all terms share, or 0; and whether one of them cannot vanish."""
        weights = poly.coeffs()
        if not weights or min(weights) < 0 < max(weights):
            return 0, False
        if any(k not in self.unsigned and any(m[k] % 2 for m in poly.monoms()) for k in generators(poly)):
            return 0, False
        vanishing = [k for k in generators(poly) if k not in case.positive]
        return 1 if weights[0] > 0 else -1, any(not any(m[k] for k in vanishing) for m in poly.monoms())

    def _may_vanish(self, factor: Poly, case: Case) -> bool:
        if self.sign(factor, case)[1] or any(factor == other for other in case.nonzero):
            return False
        if not case.unknowns_of(factor) and not self._generic:
            raise OutOfReach("a rate has no value")
        return bool(case.unknowns_of(factor))

    def _factored(self, case: Case) -> list[list[Poly]] | None:
        """For each equation the factors that may vanish, or None if one has none."""
        found: list[list[Poly]] = []
        waiting = [poly for poly in case.equations if not poly.is_zero()]
        for poly in waiting:
            options = [factor for factor in factors(poly) if self._may_vanish(factor, case)]
            if not options:
                return None
            if len(options) == 1 and len(options[0]) > 1 and self.sign(options[0], case)[0]:
                waiting += [self.field.ring.from_dict({powers: 1}) for powers in options[0].monoms()]
            elif options not in found:
                found.append(options)
        single = [options[0] for options in found if len(options) == 1]
        return [options for options in found if len(options) == 1 or not any(x in single for x in options)]

    def _branch(self, case: Case, split: list[list[Poly]]) -> list[V]:
        first, *others = sorted(split, key=lambda options: (len(options[0]), len(options)))
        products = []
        for options in others:
            products.append(options[0])
            for factor in options[1:]:
                products[-1] = times(products[-1], factor)
        # What is forced comes first, since it often settles the choice.
        lone = next((x for x in case.equations if len(x) == 1 and generators(x)[0] in case.unknowns), None)
        if lone is not None:
            whole = first[0]
            for factor in first[1:]:
                whole = times(whole, factor)
            rest = replace(case, equations=(*case.equations, *products, whole))
            return self._solved(rest, generators(lone)[0], self.field.one * 0, self.field.one)
        answers = []
        for factor in first:
            answers += self.solve(replace(case, equations=(*case.equations, *products, factor)))
            above = {*generators(factor)} & self.unsigned if len(factor) == 1 else set()
            case = replace(case, nonzero=(*case.nonzero, factor), positive=case.positive | above)
        return answers

    def _pivot(self, case: Case) -> tuple[Poly, int, bool] | None:
        """The best equation that is linear in an unknown, and whether that unknown's coefficient cannot vanish."""
        best: tuple[Any, Poly, int] | None = None
        for poly in case.equations:
            degrees, used = poly.degrees(), generators(poly)
            inside = frozenset().union(*(case.reads.get(k, ()) for k in used))
            for k in used:
                if degrees[k] == 1 and k in case.unknowns and k not in inside:
                    lead = poly.derivative(k)
                    risky = any(self._may_vanish(factor, case) for factor in factors(lead))
                    alone = len(case.unknowns_of(poly)) == 1
                    cost = (not alone, risky, self._rank[k], bool(case.unknowns_of(lead)), len(poly))
                    if best is None or cost < best[0]:
                        best = cost, poly, k
        return None if best is None else (best[1], best[2], not best[0][1])

    def _solved(self, case: Case, k: int, low: Poly, lead: Poly) -> list[V]:
        """Go on with unknown k = -low / lead."""
        value = Ratio.reduced(-low, lead)
        (top, strict), (bottom, _) = self.sign(value.above, case), self.sign(value.below, case)
        if k in self.unsigned and top * bottom < 0:
            if strict or k in case.positive:
                return []
            case = replace(case, equations=(*case.equations, value.above))
        if k in case.positive:
            case = replace(case, nonzero=(*case.nonzero, self.field.ring.gen(k)))
        inside = case.unknowns_of(value.above) | case.unknowns_of(value.below)
        reads = {atom: (used - {k}) | inside if k in used else used for atom, used in case.reads.items()}
        settled = [atom for atom, used in reads.items() if not used and case.reads[atom]]
        after = replace(case, unknowns=case.unknowns - {k}, reads=reads, steps=(*case.steps, (k, value)))
        values = {k: value}
        for atom in settled:
            formula = simplified(self.field.symbols[atom], self.formulas(after))
            number = constant(formula) if not self._generic or formula.op == "num" else None
            if number is not None:
                values[atom] = self.field.number(number)
            elif not self._generic:
                return []  # the rate has no value there
        equations, nonzero = list(case.equations), list(case.nonzero)
        for generator, ratio in values.items():
            equations = [_substituted(poly, generator, ratio) for poly in equations]
            changed = [_substituted(poly, generator, ratio) for poly in nonzero if poly.degrees()[generator] > 0]
            if any(poly.is_zero() for poly in changed):
                return []
            nonzero = [poly for poly in nonzero if poly.degrees()[generator] <= 0]
            nonzero = _distinct([*nonzero, *(factor for poly in changed for factor in factors(poly))])
        return self.solve(replace(after, equations=tuple(equations), nonzero=tuple(nonzero)))

    def formulas(self, case: Case) -> dict[str, Expr]:
        """Every variable, in terms of the unknowns that are left."""
        field = self.field
        found = dict.fromkeys(self.piece.zero, ZERO)
        found |= {field.symbols[k].data: field.symbols[k] for k in case.unknowns}
        for k, value in reversed(case.steps):
            written = (
                field.formula(value) if self._generic else field.expression(value.above) / field.expression(value.below)
            )
            found[field.symbols[k].data] = simplified(written, found)
        # A later step may hold a function of a variable that an earlier one solved for.
        solved = {field.symbols[k].data for k, _ in case.steps}
        for _ in solved:
            if not names_in(*found.values()) & solved:
                break
            found = {key: simplified(x, found) for key, x in found.items()}
        return found

    def unknown_names(self, case: Case) -> list[str]:
        return [self.field.symbols[k].data for k in sorted(case.unknowns)]


def _is_positive(symbol: Expr, positive: frozenset[str], place: Mapping[str, int], signed: frozenset[str]) -> bool:
    if symbol.op == "name":
        return symbol.data in positive or (symbol.data not in place and symbol.data not in signed)
    if symbol.op in ("pow", "sqrt"):
        return symbol.args[0] in map(name, positive)
    if symbol.op == "clock":
        return isinstance(symbol.data[0], int)  # the mean of a profile may have either sign
    return symbol.op == "exp" or (symbol.op == "call" and symbol.data[1] == 0)


def _distinct(polys: Sequence[Poly]) -> list[Poly]:
    found: list[Poly] = []
    for poly in polys:
        if not poly.is_constant() and poly not in found:
            found.append(poly)
    return found


def _substituted(poly: Poly, k: int, value: Ratio) -> Poly:
    """Its numerator, once generator k has this value."""
    if poly.degrees()[k] <= 0:
        return poly
    result, *lower = reversed(coefficients(poly, k))
    scale = value.below
    for part in lower:
        result, scale = times(result, value.above) + times(part, scale), times(scale, value.below)
    return result


def _combined(sums: list[list[Ratio]], keep: Sequence[int], field: Field, varying: set[int]) -> list[Ratio]:
    """Add equations to each other where that cancels a nonlinear flux: S' + I' has no incidence.

    Those in `keep` stay as they are, since they tend to factor.
    """
    shapes: dict[str, tuple[Ratio, int]] = {}
    rows: list[dict[str, Any]] = []
    for terms in sums:
        rows.append({})
        for term in filter(None, terms):
            weight = term.above.leading_coefficient()
            shape = Ratio(term.above / weight, term.below)
            used = varying.intersection([*generators(shape.above), *generators(shape.below)])
            key = f"{shape.above}/{shape.below}"
            shapes[key] = shape, max(len(used) - 1, 0) ** 2
            rows[-1][key] = rows[-1].get(key, 0) + weight

    def cost(row: dict[str, Any]) -> int:
        return sum(shapes[key][1] for key, weight in row.items() if weight)

    def less(row: dict[str, Any], other: dict[str, Any], key: str) -> dict[str, Any]:
        return row | {x: row.get(x, 0) - row[key] / other[key] * weight for x, weight in other.items()}

    for k in (k for k in range(len(rows)) if k not in keep):
        while True:
            field.deadline.check()
            hard = [key for key, weight in rows[k].items() if weight and shapes[key][1]]
            options = [less(rows[k], row, key) for key in hard for row in rows if row is not rows[k] and row.get(key)]
            best = min(options, key=cost, default=rows[k])
            if cost(best) >= cost(rows[k]):
                break
            rows[k] = best
    totals = []
    for row in rows:
        totals.append(field.number(0))
        for key, weight in row.items():
            if weight:
                totals[-1] += Ratio(shapes[key][0].above * weight, shapes[key][0].below)
    return totals
