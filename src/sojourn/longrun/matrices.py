"""Exact determinants and characteristic polynomials."""

import random
from collections.abc import Sequence

from flint import fmpq, fmpq_mat

from sojourn.longrun.algebra import Deadline, Field, Poly, Ratio, coefficients, factors
from sojourn.longrun.rewriting import blocks
from sojourn.model.expr import Expr, name


def determinant(rows: Sequence[Sequence[Ratio]], field: Field) -> Ratio:
    """By Gaussian elimination, with the pivots that fill in least."""
    left, result = [list(row) for row in rows], field.number(1)
    while left:
        field.deadline.check()
        across, down = ([sum(map(bool, line)) for line in lines] for lines in (left, zip(*left, strict=True)))
        places = [(i, j) for i, row in enumerate(left) for j, entry in enumerate(row) if entry]
        if not places:
            return field.number(0)
        i, j = min(places, key=lambda at: ((across[at[0]] - 1) * (down[at[1]] - 1), len(left[at[0]][at[1]].above)))
        top = left.pop(i)
        pivot = top.pop(j)
        result = result * (-pivot if (i + j) % 2 else pivot)
        for row in left:
            if lead := row.pop(j):
                share = lead / pivot
                row[:] = [entry - share * other if other else entry for entry, other in zip(row, top, strict=True)]
    return result


def _by_blocks(rows: Sequence[Sequence[Expr]], deadline: Deadline) -> tuple[Field, list[Poly]]:
    """The characteristic polynomial of each diagonal block."""
    field = Field([entry for row in rows for entry in row], deadline, ["#x"], rounded=False)
    x = field(name("#x"))
    shifted = [[x - field(e) if i == j else -field(e) for j, e in enumerate(row)] for i, row in enumerate(rows)]
    linked = [[bool(entry) for entry in row] for row in shifted]
    return field, [
        determinant([[shifted[i][j] for j in block] for i in block], field).above for block in blocks(linked)
    ]


def characteristic(rows: Sequence[Sequence[Expr]], deadline: Deadline) -> tuple[Field, list[list[Ratio]]]:
    """The irreducible factors of a matrix's characteristic polynomial: their coefficients, from the leading 1 down."""
    field, polynomials = _by_blocks(rows, deadline)
    found = (coefficients(factor, 0) for polynomial in polynomials for factor in factors(polynomial))
    return field, [[Ratio.reduced(part, x[-1]) for part in reversed(x)] for x in found if len(x) > 1]


def may_have_closed_roots(rows: Sequence[Sequence[Expr]], deadline: Deadline) -> bool:
    """False if a factor of the characteristic polynomial has a degree above 2 at one point, and so in general."""
    field, draw = Field([entry for row in rows for entry in row], deadline, rounded=False), random.Random(0)
    point = [fmpq(draw.randrange(1, 10**6)) for _ in range(field.ring.nvars())]
    values = [(x.above(*point), x.below(*point)) for row in rows for x in map(field, row)]
    if not all(below for _, below in values):
        return True
    polynomial = fmpq_mat(len(rows), len(rows), [above / below for above, below in values]).charpoly()
    return all(factor.degree() <= 2 for factor, _ in polynomial.factor()[1])


def zero_roots(rows: Sequence[Sequence[Expr]], deadline: Deadline) -> int:
    """How many eigenvalues of a matrix are 0 for all values of its names."""
    _, polynomials = _by_blocks(rows, deadline)
    return sum(next(k for k, part in enumerate(coefficients(x, 0)) if not part.is_zero()) for x in polynomials)


def roots_of(field: Field, parts: Sequence[Ratio]) -> list[Expr]:
    """Of a monic polynomial of degree 1 or 2, the larger first; none for a higher degree."""
    if len(parts) == 2:
        return [field.formula(-parts[1])]
    if len(parts) != 3:
        return []
    middle = -parts[1] / field.number(2)
    centre, spread = field.formula(middle), Expr("sqrt", [field.formula(middle * middle - parts[2])])
    return [centre + spread, centre - spread]
