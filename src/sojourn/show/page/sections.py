"""Sections of formulas, as MathML."""

from collections.abc import Iterable

from sojourn.longrun.formulas import printable
from sojourn.longrun.paper import Grid, Row, Section
from sojourn.model.expr import Expr
from sojourn.show.page.markup import Markup, joined, tag
from sojourn.show.page.mathml import EQUALS, breakable, formula, markup
from sojourn.show.page.model import aligned
from sojourn.show.sections import MISSING, ending


def _cell(entry: Expr | None) -> Markup:
    written = printable(entry)
    return tag("mtd", tag("mtext", MISSING) if written is None else tag("mrow", markup(written)))


def _side(side: Expr | Grid | None) -> Markup:
    if isinstance(side, Grid):
        table = tag("mtable", (tag("mtr", map(_cell, row)) for row in side.rows))
        return formula(tag("mrow", tag("mo", "("), table, tag("mo", ")")))
    written = printable(side)
    return joined(MISSING) if written is None else breakable(written)


def _row(row: Row) -> tuple[Markup, Markup]:
    sides = Markup(formula(EQUALS).join(map(_side, dict.fromkeys(row.sides))))
    return formula(row.left, EQUALS) if row.left else joined(), sides


def sections(found: Iterable[Section]) -> Markup:
    return joined(
        (
            tag("p", (x if isinstance(x, str) else formula(x) for x in section.words), ending(section)),
            aligned(map(_row, section.rows)) if section.rows else None,
        )
        for section in found
    )
