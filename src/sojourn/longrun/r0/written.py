"""The section on R0, set out for a reader."""

import functools
from collections.abc import Iterator, Mapping, Sequence

from sojourn.longrun.formulas import UNWRITTEN, printable
from sojourn.longrun.hurwitz import claim, stability
from sojourn.longrun.paper import (
    SHORT,
    Grid,
    Notation,
    Row,
    Section,
    definitions,
    equal,
    formulas_in,
    grid,
    listing,
    stated,
)
from sojourn.longrun.r0.direction import Vectors
from sojourn.longrun.r0.effective import Matrix
from sojourn.longrun.r0.section import Workings
from sojourn.longrun.rewriting import length, simplified
from sojourn.model.expr import ONE, ZERO, Expr, make, name, names_in, num, ops_in, substitute, total

DIGITS = 6
MOST_SHOWN = 12  # infected, whose matrices are printed
LONG = 2 * SHORT  # nodes: an R0 that is written in the entries of K


def _rounded(value: float | None) -> list[Expr]:
    return [] if value is None else [num(float(f"{value:.{DIGITS}g}"))]


class Writer:
    def __init__(self, workings: Workings) -> None:
        self._workings, self._result, self._notation = workings, workings.result, Notation(workings.model)
        self._r0 = self._notation.symbol("R0", "R_0", "R_basic")

    @functools.cached_property
    def _at(self) -> Mapping[str, Expr]:
        return self._workings.formulas.written | dict.fromkeys(self._result.infected, ZERO)

    def _short(self, formula: Expr) -> Expr:
        return self._notation.short(self._workings.formulas.with_remembered(formula), self._at)

    def _grid(self, formulas: Matrix | None, values: Sequence[Sequence[float]] | None) -> Grid | None:
        if formulas and all(printable(x) for row in formulas for x in row):
            return grid((map(self._short, row) for row in formulas), self._result.infected)
        return grid(([_rounded(x)[0] for x in row] for row in values), self._result.infected) if values else None

    def _headline(self) -> list[Row]:
        """A long formula is given in the entries of the next-generation matrix."""
        workings, value = self._workings, _rounded(self._result.r0)
        if workings.lacking or not workings.generation.has_split or not (value or self._result.formula):
            return [equal(self._r0, *value)] * len(value)
        formula, matrices = printable(workings.r0), workings.matrices
        formula = formula and self._short(formula)
        entries = workings.generation.entries
        if formula and length(formula) > LONG and len(entries) > 1 and matrices and (k := matrices.formulas["K"]):
            letter = self._notation.family("K", "G")
            places = [(i, j) for i in entries for j in entries if k[i][j] is not ZERO]
            symbols = {(i, j): name(f"{letter}_{i + 1}_{j + 1}") for i, j in places}
            named = [[symbols.get((i, j), ZERO) for j in entries] for i in entries]
            if brief := workings.formulas.dominant(named):
                used = [(x, self._short(k[i][j])) for (i, j), x in symbols.items() if x.data in names_in(brief)]
                if brief.op != "name":  # one entry alone is R0 itself
                    return [equal(self._r0, brief, *value), *(equal(*row) for row in used)]
        return [equal(self._r0, *filter(None, [formula]), *value)] if formula or value else []

    def _state(self, sections: Sequence[Section]) -> list[Section]:
        """The definitions and the compartments that some sections mention."""
        if self._workings.lacking:
            return []
        zeros, formulas = dict.fromkeys(self._result.infected, ZERO), self._workings.formulas
        defined = definitions(self._workings.model, formulas_in(sections))
        rows = [equal(head, simplified(body, zeros) if head.op == "name" else body) for head, body in defined]
        read = names_in(*formulas_in([*sections, Section((), tuple(rows))]))
        for key, value in (self._result.disease_free or {}).items():
            if key in read:
                formula = (formulas.state or {}).get(key, name(key))
                own = [] if formula is name(key) else [self._notation.short(formula)]
                rows.append(equal(name(key), *own, *_rounded(value)))
        return [Section(("At the disease-free state",), tuple(rows))] if rows else []

    def headline(self) -> tuple[Section, ...]:
        first = Section(("The basic reproduction number is",), tuple(self._headline()))
        return (first, *self._state([first])) if first.rows else ()

    def _matrices(self) -> Iterator[Section]:
        found, notation = self._workings.matrices, self._notation
        if found is None or len(self._result.infected) > MOST_SHOWN:
            return
        f, v, k = (notation.symbol(x, f"{x}_matrix") for x in "FVK")
        grids = {key: self._grid(found.formulas[key], found.values[key]) for key in "FVK"}
        if grids["F"] and grids["V"]:
            words = (
                "In ",
                *listing(self._result.infected),
                ", the new infections and the transitions have the Jacobians",
            )
            yield Section(words, (equal(f, grids["F"]), equal(v, grids["V"])))
        if grids["K"] and len(self._result.infected) > 1:
            words = ("The next-generation matrix, whose spectral radius is ", self._r0, ", is")
            yield Section(words, (equal(k, f * v**-1, grids["K"]),))

    def _stability(self) -> Iterator[Section]:
        if found := self._workings.stability:
            matrix = [[*map(self._short, row)] for row in found.jacobian]
            words = ("At the disease-free state, the Jacobian in ", *listing(found.variables), " is")
            yield Section(words, (equal(self._notation.symbol("J", "J_matrix"), grid(matrix, found.variables)),))
            if not (found.by_r0 and found.stable_if is not None):
                yield from stability(
                    self._notation, found.stable_if, (found.jacobian, found.jacobian), found.zeros, self._at
                )
                return
            below = self._workings.below_one or []
            brief = bool(below) and all(length(x) <= LONG for x in below)
            conditions = self._notation.inequalities([*found.stable_if, *below * brief], self._at)
            more = [] if brief else [make("lt", self._r0, 1)]
            yield from claim(None if conditions is None else [*conditions, *more], found.zeros)

    def _threshold(self) -> Iterator[Section]:
        found, workings = self._result.threshold, self._workings
        if not found or (found.value is None and not found.formula):
            return
        sides = [*(self._short(x) for x in [printable(workings.threshold())] if x), *_rounded(found.value)]
        words = f"Infection spreads {found.spreads} the threshold" if found.spreads else "The threshold is"
        yield from [Section((words,), (equal(name(found.parameter), *sides),))] * bool(sides)

    def _in_vectors(self, vectors: Vectors) -> tuple[Row, ...]:
        family, places = self._notation.family, {key: k for k, key in enumerate(vectors.w, 1)}
        letters = family("w", "y"), family("v", "z"), family("q", "h")
        w, v, q = ({key: name(f"{letter}{k}") for key, k in places.items()} for letter in letters)
        steps = {vectors.steps[key]: symbol for key, symbol in w.items()}
        squares = {key: x for key, x in vectors.squares.items() if ZERO not in (x, vectors.v[key])}
        whole = total(q[key] * (ONE if vectors.v[key] is ONE else v[key]) for key in squares)
        read = names_in(*squares.values(), *vectors.w.values())
        rows = [(q[key], x) for key, x in squares.items()]
        rows += [(v[key], vectors.v[key]) for key in squares if vectors.v[key] is not ONE]
        rows += [(w[key], x) for key, x in vectors.w.items() if vectors.steps[key] in read]
        return (*stated([make("gt", whole, 0)]), *(equal(head, self._short(substitute(x, steps))) for head, x in rows))

    def _condition(self) -> list[Section]:
        """For a backward bifurcation. One that is long is given in the entries of the null vectors."""
        found = self._workings.crossing
        if not (found.backward_if and found.vectors and found.parameter) or UNWRITTEN & ops_in(found.backward_if):
            return []
        if found.state is None and names_in(found.backward_if) & {*self._workings.model.names}:
            return []
        if length(found.backward_if) > 2 * LONG:
            rows = self._in_vectors(found.vectors)
        elif conditions := self._notation.inequalities([found.backward_if], self._at):
            rows = stated(conditions)
        else:
            way = "forward" if conditions is None else "backward"
            return [Section((f"The bifurcation is {way} for all positive parameters",))]
        words: list[str | Expr] = ["The bifurcation is backward if"]
        if found.parameter in names_in(*formulas_in([Section((), rows)]), *(found.state or {}).values()):
            words += [", with ", name(found.parameter), " at its threshold"]
        return [Section(tuple(words), rows)]

    def backward(self) -> tuple[Section, ...]:
        found = self._condition()
        return (*found, *self._state(found))

    def _direction(self) -> Iterator[Section]:
        found = self._workings.crossing
        if found.parameter is None or found.a is None:
            return
        a, b = self._notation.symbol("a", "a_CS"), self._notation.symbol("b", "b_CS")
        at = make("eq", name(found.parameter), *_rounded(found.value))
        kind = found.direction or "degenerate"
        words = ("At ", at, f" the bifurcation is {kind}. The coefficients of Castillo-Chavez and Song are")
        yield Section(words, (equal(a, *_rounded(found.a)), equal(b, *_rounded(found.b))))
        yield from self._condition()

    def _workings_alone(self) -> list[Section]:
        return [*self._matrices(), *self._threshold(), *self._stability(), *self._direction()]

    def workings(self) -> tuple[Section, ...]:
        """All but R0 itself."""
        sections = self._workings_alone()
        return (*sections, *self._state(sections))

    def all(self) -> tuple[Section, ...]:
        rows = tuple(self._headline())
        first = Section(("The basic reproduction number is",), rows) if rows else Section(("There is no ", self._r0))
        sections = [first, *self._workings_alone()]
        return (*sections, *self._state(sections))
