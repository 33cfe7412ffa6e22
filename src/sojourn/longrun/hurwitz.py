"""The Routh-Hurwitz conditions: written out, and in terms of named entries of the Jacobian."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from sojourn.longrun.algebra import Deadline, Field, OutOfReach, Ratio
from sojourn.longrun.matrices import characteristic, determinant, zero_roots
from sojourn.longrun.paper import LONGEST, SHORT, Notation, Row, Section, in_powers, stated
from sojourn.longrun.rewriting import blocks, length, simplified, summands
from sojourn.model.expr import ONE, ZERO, Expr, make, name, names_in, total

Rows = Sequence[Sequence[Expr]]

MOST_COUPLED = 7  # variables
MOST_RELATED = 4  # names in one column that an entry may be a sum of
PLAIN = 3  # nodes: an entry that is no longer than its name


class Undecided(Exception):
    """An equilibrium's eigenvalues cannot all be negative, nor do they rule stability out."""


def _lienard_chipart(parts: Sequence[Ratio], field: Field) -> list[Ratio]:
    """Every other Hurwitz determinant, and every other coefficient (Liénard and Chipart, 1914)."""
    n, none = len(parts) - 1, field.number(0)
    table = [[parts[k] if 0 <= (k := 2 * j - i + 1) <= n else none for j in range(n)] for i in range(n)]
    minors = [determinant([row[:size] for row in table[:size]], field) for size in range(n - 1, 0, -2)]
    return [*minors[::-1], *parts[n:0:-2][::-1]]


def _factors(matrix: Rows, deadline: Deadline, zeros: int) -> tuple[Field, list[list[Ratio]]]:
    field, polynomials = characteristic(matrix, deadline)
    if zeros and zero_roots(matrix, deadline) != zeros:
        raise Undecided
    return field, sorted((x for x in polynomials if not zeros or x[-1]), key=len)


def hurwitz(matrix: Rows, deadline: Deadline, zeros: int = 0) -> tuple[Expr, ...]:
    """What must all be positive for every eigenvalue to have a negative real part, but for `zeros` that are 0."""
    field, polynomials = _factors(matrix, deadline, zeros)
    found = [x for parts in polynomials for x in _lienard_chipart(parts, field)]
    if not all(found):
        raise Undecided
    return tuple(dict.fromkeys(map(field.formula, found)))


def stability(
    notation: Notation,
    written_out: Sequence[Expr] | None,
    entries: tuple[Rows, Rows] | None,
    zeros: int = 0,
    at: Mapping[str, Expr] | None = None,
) -> list[Section]:
    """The conditions `written_out` if they are short, and else in names.

    `entries` is the Jacobian at the equilibrium twice: with its state put in, and in terms of the state.
    """
    if written_out and entries and max(map(length, written_out)) > 5 * SHORT:
        written_out = None
    found = [] if written_out is None else notation.inequalities(written_out, at)
    verdict = [] if written_out is None else claim(found, zeros)
    state = {*notation.model.names}
    brief = all(length(x) <= (0.8 if names_in(x) & state else 2) * SHORT for x in found or ())
    if (verdict and brief) or entries is None:
        return verdict
    try:
        return _in_names(notation, *entries, zeros, at)
    except (OutOfReach, Undecided):
        return verdict


def claim(conditions: Sequence[Expr] | None, zeros: int) -> list[Section]:
    words = "This continuum attracts nearby states" if zeros else "It is stable"
    if conditions is None:
        words = "No part of this continuum attracts nearby states" if zeros else "It is never stable"
    else:
        words += (" where" if zeros else " if") if conditions else " wherever it exists"
    return [Section((words,), stated(conditions or ()), continues=True)]


def _in_names(notation: Notation, exact: Rows, plain: Rows, zeros: int, at: Mapping[str, Expr] | None) -> list[Section]:
    matrix, entries = _named_entries(notation, exact, plain, at)
    field, polynomials = _factors(matrix, notation.deadline, zeros)
    x, product, rows, conditions = notation.symbol("x", "z", "s"), ONE, list[Row](), list[Expr]()
    for factor in dict.fromkeys(tuple(notation.short(field.formula(x), at) for x in parts) for parts in polynomials):
        written = [*factor]
        if max(map(length, written)) > LONGEST or written[-1] is ZERO:
            raise Undecided
        if len(factor) > 2:
            letter, n = notation.family("c", "e", "g", "k"), len(factor) - 1
            rows += (own := [notation.named(f"{letter}{n - k}", written[k]) for k in range(1, n + 1)])
            written = [ONE, *(row.left for row in own if row.left)]
        product *= in_powers(written, x) if len(factor) > 2 else total([x, *summands(written[1])])
        short = Field(written, notation.deadline, rounded=False)
        tests = map(short.formula, _lienard_chipart([*map(short, written)], short))
        # Past a cubic, a Hurwitz determinant is too large to multiply out.
        conditions += [x for x in tests if not notation.signs.is_positive(x, 2 if len(factor) <= 4 else 0)]
    # With the names opaque, a Hurwitz determinant keeps the form in which it is known.
    found = [make("gt", test, 0) if test.op != "sub" else make("gt", *test.args) for test in dict.fromkeys(conditions)]
    if any(notation.signs.of(test) < 0 for test in conditions):
        return claim(None, zeros)
    if not found:
        return claim(found, zeros)
    words = "Its eigenvalues" + " other than 0" * bool(zeros) + " are the roots of"
    used = names_in(product, *(side for row in rows for side in row.sides if isinstance(side, Expr)))
    rows += [row for row in entries if row.left and row.left.data in used]
    return [Section((words,), (*stated([make("eq", product, 0)]), *rows), continues=True), *claim(found, zeros)]


def _named_entries(
    notation: Notation, exact: Rows, plain: Rows, at: Mapping[str, Expr] | None
) -> tuple[list[list[Expr]], list[Row]]:
    """The diagonal blocks. An entry that is a sum of others in its column stays so, or the factors would be lost."""
    field = Field([x for row in exact for x in row], notation.deadline, rounded=False)
    values = [[field(x) for x in row] for row in exact]
    matrix, rows, letter = [[ZERO] * len(exact) for _ in exact], list[Row](), notation.family("u", "v", "y")
    state = {*notation.model.names}
    for block in blocks([[bool(x) for x in row] for row in values]):
        if len(block) > MOST_COUPLED:
            raise Undecided
        for j in block:
            forms = {i: _form(notation, exact[i][j], plain[i][j], at) for i in block if values[i][j]}
            named: list[tuple[Expr, Ratio]] = []
            for i in sorted(forms, key=lambda i: (not names_in(forms[i]) & state, length(forms[i]))):
                form, constant = forms[i], not names_in(forms[i]) & state
                sums = (x for x in _sums(field, values[i][j], named, state) if not constant or length(x) < length(form))
                if length(form) > PLAIN and (found := next(sums, None)):
                    matrix[i][j] = found
                elif min(length(form), length(-form)) <= (SHORT / 2 if constant else PLAIN):
                    matrix[i][j] = form
                else:
                    sign = _likely_sign(notation, form, i == j)
                    rows.append(notation.named(f"{letter}{len(rows) + 1}", notation.short(sign * form, at)))
                    matrix[i][j] = sign * name(f"{letter}{len(rows)}")
                    named.append((matrix[i][j], values[i][j]))
    return matrix, rows


def _likely_sign(notation: Notation, entry: Expr, diagonal: bool) -> int:
    """So that a name stands for what is positive, at least while the infected are few."""
    few = simplified(entry, dict.fromkeys(notation.model.infected, ZERO))
    known = notation.signs.of(entry) or notation.signs.of(few)
    return known or (-1 if diagonal or next(summands(entry)).op == "neg" else 1)


def _form(notation: Notation, exact: Expr, plain: Expr, at: Mapping[str, Expr] | None) -> Expr:
    """Putting the state in often cancels, and may as well blow an entry up."""
    if length(exact) > length(plain) + 2 * SHORT:
        return notation.short(plain, at)
    one, other = notation.short(exact, at), notation.short(plain, at)
    if notation.signs.of(other) and not notation.signs.of(one):
        return other
    constant = not names_in(one) & {*notation.model.names} and length(one) <= SHORT / 2
    return one if constant or length(one) <= 1.5 * length(other) + PLAIN else other


def _sums(field: Field, value: Ratio, named: Sequence[tuple[Expr, Ratio]], state: set[str]) -> Iterator[Expr]:
    """The ways to write a value as named entries and a few parameters."""
    some = named[:MOST_RELATED]
    for weights in sorted(itertools.product((0, -1, 1), repeat=len(some)), key=lambda x: sum(map(abs, x)))[1:]:
        rest = value
        for weight, (_, other) in zip(weights, some, strict=True):
            rest -= field.number(weight) * other
        if (
            len(rest.above) <= MOST_RELATED
            and len(rest.below) == 1
            and not names_in(left := field.formula(rest)) & state
        ):
            yield total(weight * symbol for weight, (symbol, _) in zip(weights, some, strict=True)) + left
