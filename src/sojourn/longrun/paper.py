"""Formulas as a paper sets them out: short, in the model's own definitions, and with names for what is long."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from sojourn.longrun.algebra import Deadline, Field, OutOfReach, Ratio, by_denominators, coefficients, generators, tidy
from sojourn.longrun.rewriting import factors_of, length, replaced, simplified, summands
from sojourn.longrun.signs import Signs
from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import ONE, ZERO, Expr, make, name, names_in, ops_in, total, walk
from sojourn.model.model import Model

SECONDS = 10.0
SHORT = 30  # nodes: a formula that needs no names for its parts
LONGEST = 600  # nodes: one that nobody reads, however it is grouped
MOST_DEFINITIONS = 8  # that are tried on one formula
MOST_TERMS = 60  # of a sum that is searched for what cancels
MOST_PIVOTS = 4  # names that one definition is solved for


@dataclass(frozen=True)
class Grid:
    """A square matrix, whose rows and columns belong to the variables in `labels`."""

    rows: tuple[tuple[Expr | None, ...], ...]
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Row:
    """`left` equals each of `sides`. With no `left`, the one side is a statement such as `a < b`."""

    left: Expr | None
    sides: tuple[Expr | Grid | None, ...]


@dataclass(frozen=True)
class Section:
    """Words with formulas among them, and then rows. One that `continues` belongs to the one before."""

    words: tuple[str | Expr, ...]
    rows: tuple[Row, ...] = ()
    continues: bool = False


def equal(left: Expr, *sides: Expr | Grid | None) -> Row:
    return Row(left, sides)


def stated(statements: Iterable[Expr]) -> tuple[Row, ...]:
    return tuple(Row(None, (x,)) for x in statements)


def grid(rows: Iterable[Iterable[Expr | None]], labels: Iterable[str]) -> Grid:
    return Grid(tuple(map(tuple, rows)), tuple(labels))


def listing(keys: Iterable[str]) -> list[str | Expr]:
    """Names with commas between, as words of a section."""
    parts: list[str | Expr] = [x for key in keys for x in (", ", name(key))]
    return parts[1:]


def formulas_in(sections: Iterable[Section]) -> Iterator[Expr]:
    for side in (side for section in sections for row in section.rows for side in row.sides):
        cells = itertools.chain(*side.rows) if isinstance(side, Grid) else [side]
        yield from (x for x in cells if x)


def definitions(model: Model, roots: Iterable[Expr]) -> Iterator[tuple[Expr, Expr]]:
    """The heads and bodies of the definitions and functions that some formulas mention, at once or through others."""
    bodies = {name(x.name): x.body for x in model.definitions}
    functions = {x.name: x for x in model.functions}
    waiting, seen = [*roots], set[Expr]()
    for root in waiting:  # which grows
        for node in walk(root, skip=seen.__contains__):
            seen.add(node)
            if node in bodies:
                waiting.append(bodies[node])
                yield node, bodies[node]
            elif node.op == "call" and (function := functions.pop(node.data[0], None)) and function.body:
                waiting.append(function.body)
                yield Expr("call", [name(x) for x in function.arguments], (function.name, 0)), function.body


def cancelled(root: Expr) -> Expr:
    """A sum in the order in which it is written. Its terms lose common factors and fractions within fractions, and
    those over one denominator are added up if it then cancels."""
    terms = [*summands(root)]
    if len(terms) > MOST_TERMS or "div" not in ops_in(root):
        return root
    try:
        field = Field(terms, Deadline(SECONDS), rounded=False)
        groups: dict[str, list[int]] = {}
        for k, term in enumerate(terms):
            groups.setdefault(str(field(term).below), []).append(k)
            terms[k] = min(_over_one_line(term), field.formula(field(term)), key=lambda x: len(names_in(x)))
        values = [field(x) for x in summands(root)]
        for first, *others in groups.values():
            together = sum((values[k] for k in others), values[first])
            if len(together.below) < len(values[first].below):
                terms = [
                    field.formula(together) if k == first else ZERO if k in others else x for k, x in enumerate(terms)
                ]
    except OutOfReach:
        return root
    return total(terms)


def _over_one_line(term: Expr) -> Expr:
    """A product with one fraction bar, and without the factors on both sides of it."""
    if term.op == "neg":
        return -_over_one_line(term.args[0])
    above, below = factors_of(term)
    for factor in above[:]:
        if factor in below:
            above.remove(factor)
            below.remove(factor)
    return math.prod(above, start=ONE) / math.prod(below, start=ONE)


def in_powers(parts: Sequence[Expr], variable: Expr) -> Expr:
    """A polynomial from its coefficients, the highest first."""
    terms = (
        -(-x * variable**power) if x.op == "neg" or (x.op == "num" and x.data < 0) else x * variable**power
        for power, x in zip(range(len(parts) - 1, -1, -1), parts, strict=True)
    )
    return total(terms)


class Notation:
    """Of one document, in which no name is given twice. Past its deadline formulas stay as they come."""

    def __init__(self, model: Model) -> None:
        self.model, self.deadline = model, Deadline(SECONDS)
        self.signs, self._short = Signs(model, self.deadline), dict[tuple[object, ...], Expr]()
        declared = [*model.names, *(x.name for x in model.parameters), *(x.name for x in model.definitions)]
        self._taken = {key.partition("[")[0] for key in declared} | {x.name for x in model.functions} | {"t"}

    @cached_property
    def _bodies(self) -> dict[str, Expr]:
        dynamics = Dynamics(self.model)
        derived = dynamics.in_terms_of(())
        return {x.name: simplified(dynamics.expand(x.body), derived) for x in self.model.definitions}

    def symbol(self, *choices: str) -> Expr:
        """The first name that the model does not have."""
        return name(next(x for x in _spellings(choices) if x not in self._taken))

    def family(self, *choices: str) -> str:
        """A letter to which any number can be added."""
        used = {found[1] for key in self._taken if (found := re.fullmatch(r"(\D+?)_?\d[\d_]*", key))}
        self._taken.add((letter := next(x for x in _spellings(choices) if x not in used)) + "0")
        return letter

    def named(self, key: str, formula: Expr) -> Row:
        self.signs.meanings[name(key)] = formula
        return equal(name(key), formula)

    def _compact(self, root: Expr, thorough: bool = False) -> Expr:
        """Factored, or as a sum of fractions."""
        whole = tidy(root, self.deadline, thorough=thorough)
        if "div" not in ops_in(whole):
            return whole
        best = min((by_denominators(x, self.deadline, thorough) for x in dict.fromkeys([root, whole])), key=length)
        return best if length(best) < length(whole) + 2 * ("call" in ops_in(whole)) else whole

    def short(self, root: Expr, at: Mapping[str, Expr] | None = None) -> Expr:
        """The shortest form that was found. A definition stands for its value `at` a state, if one is given."""
        if root.args and length(root) <= LONGEST and (key := (root, *(at or {}).items())) not in self._short:
            form = self._in_definitions(self.signs.outside_roots(simplified(root)), at)
            quick = self._compact(form)
            self._short[key] = self._compact(form, thorough=True) if length(quick) <= 4 * SHORT else quick
        return self._short.get((root, *(at or {}).items()), root)

    def _in_definitions(self, root: Expr, at: Mapping[str, Expr] | None) -> Expr:
        bodies, read = (
            {key: simplified(x, at) for key, x in self._bodies.items()} if at else self._bodies,
            names_in(root),
        )
        usable = [(key, x) for key, x in bodies.items() if len(names_in(x)) > 1 and names_in(x) <= read]
        best = self._compact(root) if usable else root
        for key, body in sorted(usable, key=lambda item: -length(item[1]))[:MOST_DEFINITIONS]:
            for form in dict.fromkeys(self._with_definition(root, name(key), body)):
                # A tie goes to the definition.
                if length(found := self._compact(form)) < length(best) + 3 * (key in names_in(found) - names_in(best)):
                    best, root = found, form
        return root

    def _with_definition(self, root: Expr, head: Expr, body: Expr) -> Iterator[Expr]:
        """In place of its body, and then in place of each name that the definition can be solved for."""
        yield (root := replaced(root, {body: head}))
        try:
            field = Field([body, head], self.deadline, rounded=False)
            relation = (field(body) - field(head)).above
            pivots = [k for k in generators(relation) if relation.degrees()[k] == 1 and field.symbols[k] is not head]
            for k in pivots[:MOST_PIVOTS]:
                rest, slope = coefficients(relation, k)
                yield replaced(root, {field.symbols[k]: field.formula(Ratio.reduced(-rest, slope))})
        except OutOfReach:
            return

    def inequalities(self, roots: Iterable[Expr], at: Mapping[str, Expr] | None = None) -> list[Expr] | None:
        """As `Signs.conditions`, with the model's definitions."""
        found = self.signs.conditions(roots)
        return found and [make(x.op, *(self.short(side, at) for side in x.args)) for x in found]

    def equation(self, root: Expr, key: str) -> list[Row] | None:
        """That a formula is 0, as a polynomial in one name, whose long coefficients are named. None if it is none."""
        try:
            field = Field([root], self.deadline, [key], rounded=False)
            poly = field(root).above
            if poly.degrees()[0] < 1 or any(key in names_in(field.symbols[k]) for k in generators(poly) if k):
                return None
            content, found = poly.factor()
            whole = poly / content
            for factor, power in found:  # one without the name is not 0 for general parameters
                whole = whole if factor.degrees()[0] else whole / factor**power
            parts = [field.formula(Ratio(x, field.one)) for x in coefficients(whole, 0)[::-1]]
        except OutOfReach:
            return None
        turned = self.signs.of(parts[0]) < 0 or (not self.signs.of(parts[0]) and parts[0].op == "neg")
        parts = [self.short(-x if turned else x) for x in parts]
        rows = []
        if sum(map(length, parts)) > SHORT / 2:
            letter = self.family("a", "p", "q", "h")
            powers = range(len(parts) - 1, -1, -1)
            rows = [self.named(f"{letter}{k}", x) for k, x in zip(powers, parts, strict=True) if x is not ZERO]
            parts = [x if x is ZERO else name(f"{letter}{k}") for k, x in zip(powers, parts, strict=True)]
        return [*stated([make("eq", in_powers(parts, name(key)), 0)]), *rows]

    def glossary(self, sections: Sequence[Section]) -> list[Section]:
        rows = tuple(equal(head, body) for head, body in definitions(self.model, formulas_in(sections)))
        return [Section(("The model defines",), rows)] if rows else []


def _spellings(choices: Sequence[str]) -> Iterator[str]:
    return (x * count for count in itertools.count(1) for x in choices)
