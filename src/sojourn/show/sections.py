"""Sections of formulas, as text and as LaTeX."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence

from sojourn.language import format_expression
from sojourn.longrun.formulas import printable
from sojourn.longrun.paper import Grid, Row, Section
from sojourn.model.expr import ZERO, Expr, name, substitute
from sojourn.model.model import Model
from sojourn.show import breaking
from sojourn.show.latex import aligned, latex, latex_text, latex_words, links_of
from sojourn.show.text import WIDTH

MISSING = "(no short closed form)"
MOST_COLUMNS = 10  # that amsmath's matrices take
_INDENT, _GLUE = " " * 4, "\0"


def _writer(write: Callable[[Expr], str], missing: str) -> Callable[[Expr | None], str]:
    return lambda formula: missing if (written := printable(formula)) is None else write(written)


def _plain(formula: Expr) -> str:
    return " = ".join(map(format_expression, formula.args if formula.op == "eq" else [formula]))


_text = _writer(_plain, MISSING)


def entries(row: Row, matrix: Grid) -> Iterator[tuple[tuple[int, int], Row]]:
    """A row of its own for each entry that is not 0, with its place."""
    assert row.left
    plain = all(key.isalnum() for key in matrix.labels)
    labels = matrix.labels if plain else [str(k + 1) for k in range(len(matrix.labels))]
    for i, line in enumerate(matrix.rows):
        for j, x in enumerate(line):
            if x is not ZERO:
                yield (i, j), Row(name(f"{row.left.data}[{labels[i]},{labels[j]}]"), (x,))


def matrix_of(row: Row) -> Grid | None:
    return row.sides[-1] if isinstance(row.sides[-1], Grid) else None


def formulas_of(row: Row) -> list[Expr | None]:
    return [x for x in row.sides if not isinstance(x, Grid)]


def ending(section: Section) -> str:
    return ":" if section.rows else "."


def wrapped(line: str, indent: str = "") -> list[str]:
    """Broken before a sign, and if that is not enough before a factor."""
    hanging = indent + _INDENT
    for signs in (("+ ", "- ", "= ", "< ", "> "), ("+ ", "- ", "= ", "< ", "> ", "* ", "/ ")):
        glued = line.replace(" ", _GLUE)
        for sign in signs:
            glued = glued.replace(_GLUE + sign.replace(" ", _GLUE), " " + sign.replace(" ", _GLUE))
        lines = textwrap.wrap(
            glued,
            WIDTH,
            initial_indent=indent,
            subsequent_indent=hanging,
            break_long_words=False,
            break_on_hyphens=False,
        )
        if max(map(len, lines)) <= WIDTH:
            break
    return [x.replace(_GLUE, " ") for x in lines]


def text_lines(row: Row, indent: str = _INDENT) -> list[str]:
    sides = [*map(_text, filter(None, [row.left])), *map(_text, formulas_of(row))]
    if not (matrix := matrix_of(row)):
        return wrapped(" = ".join(dict.fromkeys(sides)), indent)
    cells = [[*map(_text, line)] for line in matrix.rows]
    widths, head = [max(map(len, column)) for column in zip(*cells, strict=True)], indent + " = ".join([*sides, ""])
    lines = [
        f"{' ' * len(head) if i else head}[ {'   '.join(map(str.ljust, line, widths))} ]"
        for i, line in enumerate(cells)
    ]
    if len(lines[0]) <= WIDTH:
        return lines
    return [line for _, entry in entries(row, matrix) for line in text_lines(entry, indent)]


def as_text(sections: Iterable[Section]) -> str:
    lines: list[str] = []
    for section in sections:
        words = "".join(x if isinstance(x, str) else _text(x) for x in section.words) + ending(section)
        indent = "  " * section.continues
        lines += [""] * (bool(lines) and not section.continues)
        lines += textwrap.wrap(words, WIDTH, initial_indent=indent, subsequent_indent=indent)
        lines += [line for row in section.rows for line in text_lines(row)]
    return "\n".join(lines)


def _pmatrix(cells: Sequence[Sequence[str]]) -> str:
    return "\\begin{pmatrix}\n    " + " \\\\\n    ".join(" & ".join(line) for line in cells) + "\n  \\end{pmatrix}"


def _latex_rows(row: Row, write: Callable[[Expr | None], str]) -> Iterator[tuple[str, str]]:
    """A matrix that is too wide gives its widest entries by name, or is only listed."""
    left, sides = write(row.left) if row.left else "", [*dict.fromkeys(map(write, formulas_of(row)))]
    if not (matrix := matrix_of(row)):
        yield left, " ".join(f"= {x}" if left else x for x in sides)
        return
    cells, named = [[*map(write, line)] for line in matrix.rows], dict(entries(row, matrix))
    waiting = sorted(named, key=lambda at: breaking.width(cells[at[0]][at[1]]))

    def whole() -> str:
        return " ".join(f"= {x}" for x in (*sides, _pmatrix(cells)))

    def fits() -> bool:
        return breaking.width(whole()) <= breaking.ROOM - breaking.LEFT

    while len(cells) <= MOST_COLUMNS and not fits() and waiting:
        i, j = waiting.pop()
        cells[i][j] = write(named[i, j].left)
    shown = len(cells) <= MOST_COLUMNS and fits()
    if shown:
        yield left, whole()
    for place, entry in named.items():
        if not (shown and place in waiting):
            yield from _latex_rows(entry, write)
    if not shown and len(named) < len(cells) * len(cells[0]):
        yield "", latex_text("and the other entries are 0")


def as_latex(sections: Iterable[Section], model: Model | None = None) -> str:
    """Paragraphs and `align*` environments, for amsmath. The `model` says which names count links."""
    links = links_of(model) if model else {}
    write = _writer(lambda x: latex(substitute(x, links) if links else x), latex_text(MISSING))
    parts: list[str] = []
    for section in sections:
        parts += [""] * (bool(parts) and not section.continues)
        words = (latex_words(x) if isinstance(x, str) else f"${write(x)}$" for x in section.words)
        parts.append("".join(words) + ending(section))
        if section.rows:
            parts.append(aligned(line for row in section.rows for line in _latex_rows(row, write)))
    return "\n".join(parts)
