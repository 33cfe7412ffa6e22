"""Exact rational functions, on FLINT's polynomials. Whatever is not rational is one more generator: an atom.

Every product is checked against a size and a deadline before it is formed, so nothing here can hang.
"""

from __future__ import annotations

import functools
import math
import operator
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx

from sojourn.longrun.rewriting import exact, fraction, length, simplified, summands
from sojourn.longrun.tape import value_of
from sojourn.model.expr import ONE, ZERO, Expr, fold, name, names_in, num, rebuild, total, walk
from sojourn.model.operations import OPERATIONS

Poly = Any

MOST_TERMS = 2500
MOST_DEGREE = 200
MOST_GENERATORS = 400
FEW_TERMS, MOST_SPLITS = 10, 5  # a sum that is worth grouping in several ways, and in how many


class OutOfReach(Exception):
    """Exact work had to stop. The argument says why."""


class Deadline:
    """Seconds of this thread's processor time, so that other work on the machine changes no result.

    They count from the first check: what is imported or compiled before it takes longer on a first run.
    """

    def __init__(self, seconds: float) -> None:
        self.reason, self._seconds = f"the time limit of {seconds:g} s ran out", seconds
        self._start: float | None = None

    @property
    def passed(self) -> bool:
        now = time.thread_time()
        self._start = now if self._start is None else self._start
        return now - self._start >= self._seconds

    def check(self) -> None:
        if self.passed:
            raise OutOfReach(self.reason)


def times(a: Poly, b: Poly) -> Poly:
    if len(a) * len(b) <= 100 * MOST_TERMS and a.total_degree() + b.total_degree() <= MOST_DEGREE:
        product = a * b
        if len(product) <= MOST_TERMS:
            return product
    raise OutOfReach("the polynomials grow too large")


def coefficients(poly: Poly, k: int) -> list[Poly]:
    """By rising power of generator k."""
    found, generator = [], poly.context().gen(k)
    while not poly.is_zero():
        found.append(poly.subs({k: 0}))
        poly = (poly - found[-1]) / generator
    return found


def generators(poly: Poly) -> list[int]:
    return [k for k, degree in enumerate(poly.degrees()) if degree > 0]


def factors(poly: Poly) -> list[Poly]:
    """Each irreducible factor once, the shortest first."""
    found = [poly] if poly.total_degree() == 1 else [factor for factor, _ in poly.factor()[1]]
    return sorted((factor / factor.leading_coefficient() for factor in found), key=len)


@dataclass(frozen=True)
class Ratio:
    above: Poly
    below: Poly

    @staticmethod
    def reduced(above: Poly, below: Poly) -> Ratio:
        if below.is_zero():
            raise OutOfReach("a rate divides by zero")
        common = below.leading_coefficient() * (1 if below.is_constant() else above.gcd(below))
        return Ratio(above / common, below / common)

    def __add__(self, other: Ratio) -> Ratio:
        if self.below == other.below:
            return Ratio.reduced(self.above + other.above, self.below)
        common = self.below.gcd(other.below)
        mine, theirs = self.below / common, other.below / common
        return Ratio.reduced(times(self.above, theirs) + times(other.above, mine), times(self.below, theirs))

    def __neg__(self) -> Ratio:
        return Ratio(-self.above, self.below)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        return Ratio.reduced(times(self.above, other.above), times(self.below, other.below))

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * Ratio(other.below, other.above)

    def __bool__(self) -> bool:
        return not self.above.is_zero()


def constant(root: Expr) -> Fraction | None:
    """The value of an expression without names: exact if it is rational, else that of the nearest float."""
    if root.op == "ratio" or (root.op == "num" and math.isfinite(root.data)):
        return fraction(root)
    if names_in(root) - {"pi"} or root.op in ("dist", "empirical"):
        return None
    value: Fraction | None = fold(root, _exactly)
    if value is None and math.isfinite(rough := value_of(root)):
        return Fraction(repr(rough))
    return value


def _exactly(node: Expr, args: list[Any]) -> Fraction | None:
    if not args:
        return constant(node) if node.op == "ratio" or (node.op == "num" and math.isfinite(node.data)) else None
    if None in args or (node.op in ("div", "pow") and not args[node.op == "div"]):
        return None
    if node.op == "pow" and args[1].denominator == 1 and abs(args[1]) * args[0].numerator.bit_length() < 4000:
        return Fraction(args[0] ** args[1])
    function = _ARITHMETIC.get(node.op)
    return function(*args) if function else None


_ARITHMETIC: dict[str, Any] = {op: OPERATIONS[op].value for op in ("add", "sub", "mul", "neg", "dot")}
_ARITHMETIC["div"] = operator.truediv  # exact numbers have no infinity


def whole_power(node: Expr) -> int | None:
    power = constant(node.args[1]) if node.op == "pow" else None
    return int(power) if power is not None and power.denominator == 1 and abs(power) <= 64 else None


class Field:
    """The rational functions of the names and atoms in some expressions.

    With `rounded`, an atom without names, such as `exp(-0.3)`, is the fraction that its float is. A `thorough` one
    searches longer for short formulas.
    """

    def __init__(
        self,
        roots: Iterable[Expr],
        deadline: Deadline,
        first: Sequence[str] = (),
        rounded: bool = True,
        thorough: bool = False,
    ) -> None:
        self.deadline, self._thorough = deadline, thorough
        self._sums: dict[str, Expr] = {}
        self._constants: dict[Expr, Fraction] = {}
        found = dict.fromkeys(map(name, first))
        stack, seen = list(roots)[::-1], set[Expr]()
        while stack:
            if (node := stack.pop()) in seen:
                continue
            seen.add(node)
            if node.op in _ARITHMETIC:
                stack += node.args[::-1]
            elif whole_power(node) is not None:
                stack.append(node.args[0])
            elif (rounded or node.op in ("num", "ratio")) and (value := constant(node)) is not None:
                self._constants[node] = value
            else:
                found[node] = None
        if len(found) > MOST_GENERATORS:
            raise OutOfReach("the model is too large")
        self.symbols = list(found)
        self.ring = fmpq_mpoly_ctx.get(("x", max(len(found), 1)), "lex")
        self.one = self.ring.constant(1)
        self._known = {symbol: Ratio(self.ring.gen(k), self.one) for k, symbol in enumerate(self.symbols)}
        self._known |= {node: self.number(value) for node, value in self._constants.items()}
        self.divisors: list[Poly] = []

    def number(self, value: Fraction | int) -> Ratio:
        return Ratio(self.ring.constant(fmpq(*value.as_integer_ratio())), self.one)

    def __call__(self, root: Expr) -> Ratio:
        """`divisors` gathers all that was divided by."""
        known = self._known
        for node in walk(root, skip=known.__contains__):
            if node.op in _ARITHMETIC and all(arg in known for arg in node.args):
                self.deadline.check()
                known[node] = _ARITHMETIC[node.op](*(known[arg] for arg in node.args))
                if node.op == "div":
                    self.divisors.append(known[node.args[1]].above)
            elif (power := whole_power(node)) is not None:
                base = known[node.args[0]]
                value = functools.reduce(operator.mul, [base] * abs(power), self.number(1))
                known[node] = value if power >= 0 else self.number(1) / value
                self.divisors += [base.above] * (power < 0)
        return known[root]

    def expression(self, poly: Poly, plain: bool = False) -> Expr:
        """Term by term. `plain` writes coefficients as a person would, and puts what is added first."""
        terms = [(Fraction(int(c.p), int(c.q)), powers) for powers, c in poly.terms()]
        result = ZERO
        for weight, powers in sorted(terms, key=lambda term: term[0] < 0):
            parts = [self.symbols[k] ** int(power) for k, power in enumerate(powers) if power]
            term = _product([(_written if plain else exact)(abs(weight)), *_in_order(parts)])
            result = result + term if weight > 0 else result - term
        return result

    def formula(self, value: Ratio) -> Expr:
        """Factored, for a person to read."""
        if not value:
            return ZERO
        (top, above), (bottom, below) = self._factored(value.above), self._factored(value.below)
        weight = top / bottom
        sums = [(parts, k) for parts in (above, below) for k, (poly, power) in enumerate(parts) if power % 2]
        mixed = [(parts, k) for parts, k in sums if min(parts[k][0].coeffs()) < 0]
        if weight < 0 and mixed:
            parts, k = mixed[0]
            parts[k], weight = (-parts[k][0], parts[k][1]), -weight
        tops, bottoms = ([self._nested(poly) ** power for poly, power in parts] for parts in (above, below))
        if max(abs(weight.numerator), weight.denominator) < 1000:
            result = _product([num(abs(weight.numerator)), *_in_order(tops)])
            result = result / _product([num(weight.denominator), *_in_order(bottoms)])
        else:
            result = _product([_written(abs(weight)), *_in_order(tops)]) / _product(_in_order(bottoms))
        return result if weight > 0 else -result

    def _factored(self, poly: Poly) -> tuple[Fraction, list[tuple[Poly, int]]]:
        self.deadline.check()
        content, found = poly.factor()
        weight, parts = Fraction(int(content.p), int(content.q)), []
        for factor, power in sorted(found, key=lambda x: (len(x[0]), str(x[0]))):  # FLINT's order varies by version
            sizes = [abs(c) for c in factor.coeffs()]
            unit = min(sizes) if max(sizes) > 10**6 else fmpq(1)
            weight *= Fraction(int(unit.p), int(unit.q)) ** int(power)
            parts.append((factor / unit, int(power)))
        return weight, parts

    def _nested(self, poly: Poly) -> Expr:
        """A sum, with its commonest generator taken out where that is shorter."""
        flat = self.expression(poly, plain=True)
        if not 3 - self._thorough < len(poly) < 200:
            return flat
        if (key := str(poly)) not in self._sums:
            tried = splits(poly)[: MOST_SPLITS if self._thorough and len(poly) <= FEW_TERMS else 1]
            halves = ([self.formula(Ratio(part, self.one)) for part in parts] for parts in tried)
            nested = (_sum(sorted(parts, key=lambda part: part.op == "neg")) for parts in halves)
            self._sums[key] = min([flat, *nested], key=length)
        return self._sums[key]


def splits(poly: Poly) -> list[tuple[Poly, Poly]]:
    """The terms that have a generator and those that lack it, for the commonest generators first."""
    counts = [sum(power > 0 for power in column) for column in zip(*poly.monoms(), strict=True)]
    order = sorted((k for k, count in enumerate(counts) if 1 < count < len(poly)), key=lambda k: -counts[k])
    return [(poly - (rest := poly.subs({k: 0})), rest) for k in order]


def _sum(parts: Sequence[Expr]) -> Expr:
    terms = [Expr("neg", [-x]) if x.op == "num" and x.data < 0 else x for part in parts for x in summands(part)]
    return total(sorted(terms, key=lambda term: term.op == "neg"))


def _written(value: Fraction) -> Expr:
    short = value.denominator < 1000 and len(repr(float(value))) > 8 and value < 2**26
    return num(value.numerator) / value.denominator if short else num(float(value))


def _in_order(parts: Iterable[Expr]) -> list[Expr]:
    """Parameters, then compartments, then brackets: `beta * S * (a + b)`."""

    def rank(part: Expr) -> tuple[bool, bool]:
        base = part.args[0] if part.op == "pow" else part
        return base.op != "name", base.op == "name" and base.data[0].isupper()

    return sorted(parts, key=rank)


def _product(parts: Iterable[Expr]) -> Expr:
    return functools.reduce(operator.mul, parts, ONE)


def by_denominators(root: Expr, deadline: Deadline, thorough: bool = False) -> Expr:
    """A sum with one factored term for each denominator. A denominator without a sum is shared out first."""
    try:
        field = Field(summands(root), deadline, rounded=False, thorough=thorough)
        values = [field(term) for term in summands(root)]
        for _ in range(2):  # a sum may have a smaller denominator than its terms
            groups: dict[str, Ratio] = {}
            for value in values:
                terms = [field.ring.from_dict(dict([x])) for x in value.above.terms()]
                for part in (Ratio.reduced(x, value.below) for x in terms) if len(value.below) == 1 else [value]:
                    groups[str(part.below)] = groups.get(str(part.below), field.number(0)) + part
            values = [*groups.values()]
        return _sum([*map(field.formula, values)])
    except OutOfReach:
        return root


def tidy(
    root: Expr, deadline: Deadline, values: Mapping[str, Expr] | None = None, thorough: bool = False, most: float = 1.6
) -> Expr:
    """An expression in factored form, inside functions too, unless that is over `most` times as long."""

    def factored(node: Expr) -> Expr:
        try:
            field = Field([node], deadline, rounded=False, thorough=thorough)
            made = field.formula(field(node))
        except OutOfReach:
            return node
        return made if length(made) <= most * length(node) or names_in(made) < names_in(node) else node

    def inside(node: Expr, args: list[Expr]) -> Expr:
        if node.op in _ARITHMETIC or whole_power(node) is not None or not args:
            return rebuild(node, args)
        return simplified(rebuild(node, [factored(arg) for arg in args]))

    return factored(fold(simplified(root, values), inside))
