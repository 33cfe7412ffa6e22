"""Exact determinants and characteristic polynomials."""

from collections.abc import Sequence

from sojourn.analysis.longrun.algebra import Deadline, Field, Ratio, coefficients, factors
from sojourn.analysis.longrun.rewriting import blocks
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


def characteristic(rows: Sequence[Sequence[Expr]], deadline: Deadline) -> tuple[Field, list[list[Ratio]]]:
    """The irreducible factors of a matrix's characteristic polynomial: their coefficients, from the leading 1 down."""
    field = Field([entry for row in rows for entry in row], deadline, ["#x"], rounded=False)
    x, found = field(name("#x")), []
    shifted = [[x - field(e) if i == j else -field(e) for j, e in enumerate(row)] for i, row in enumerate(rows)]
    linked = [[bool(entry) for entry in row] for row in shifted]
    for block in blocks(linked):
        for factor in factors(determinant([[shifted[i][j] for j in block] for i in block], field).above):
            if len(parts := coefficients(factor, 0)) > 1:
                found.append([Ratio.reduced(part, parts[-1]) for part in reversed(parts)])
    return field, found


def roots_of(field: Field, parts: Sequence[Ratio]) -> list[Expr]:
    """Of a monic polynomial of degree 1 or 2, the larger first; none for a higher degree."""
    if len(parts) == 2:
        return [field.formula(-parts[1])]
    if len(parts) != 3:
        return []
    middle = -parts[1] / field.number(2)
    centre, spread = field.formula(middle), Expr("sqrt", [field.formula(middle * middle - parts[2])])
    return [centre + spread, centre - spread]
