"""A final size, as text or LaTeX."""

from sojourn.language import format_expression
from sojourn.longrun.final_size.result import FinalSize
from sojourn.show.latex import aligned, latex
from sojourn.show.text import number, table

MOST_PRINTED = 20  # relations


def as_latex(result: FinalSize) -> str:
    assert result._relation and result._relation.formulas
    return aligned(("0", f"= {latex(x)}") for x in result._relation.formulas.values())


def describe(result: FinalSize) -> str:
    if result._in_latex:
        return result.latex
    parts, relation = (
        [f"final size = {number(result.share)} of the susceptibles, from a vanishing seed"],
        result._relation,
    )
    if len(result.by_compartment) > 1:
        unknowns = {"unknown": [*relation.unknowns.values()]} if relation else {}
        parts.append(table({**result._columns(), **unknowns}))
    if relation is None:
        return "\n\n".join(parts)
    if relation.formulas is None:
        parts.append("Its relation has no root: rewiring packs links among the susceptible until none of them is left.")
    elif len(relation.formulas) > MOST_PRINTED:
        parts.append(f"The shares solve {len(relation.formulas):,} relations, which --json lists.")
    else:
        heading = "It is the z that solves" if len(relation.formulas) == 1 else "The shares solve"
        parts.append("\n".join([heading, *(f"  0 = {format_expression(x)}" for x in relation.formulas.values())]))
    return "\n\n".join(parts)
