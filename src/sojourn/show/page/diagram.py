"""A model's flows as an SVG diagram. The strata of a compartment share one box."""

import itertools
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

from sojourn.language.printing import format_expression
from sojourn.model.errors import InputError
from sojourn.model.expr import ONE, Expr, walk
from sojourn.model.model import Branch, Flow, Kind, Model
from sojourn.model.names import split_name
from sojourn.show.page.layout import Cell, Edge, lay_out
from sojourn.show.page.markup import Markup, tag
from sojourn.show.page.mathml import greek

MOST_BOXES, MOST_ARROWS = 40, 120
LONGEST_LINE = 24  # characters of a label
LINE, MARGIN, HEAD = 15, 8, 8  # pixels
INK, FAINT = "#222222", "#5c5c5c"

Route = tuple[str | None, str | None, str]  # source, target, and the flow's name
MOST_NODES = 20  # of a formula that stands on an arrow


def _base(name: str | None) -> str | None:
    return name and split_name(name)[0]


def _width(text: str, size: float) -> float:
    """Generous, since the font is the reader's."""
    return size * sum(1.05 if unicodedata.east_asian_width(x) == "W" else 0.74 if x.isupper() else 0.6 for x in text)


def _short(expr: Expr) -> str:
    if len([*itertools.islice(walk(expr), MOST_NODES)]) == MOST_NODES:
        return "…"
    text = format_expression(expr, lambda name: re.sub(r"^[A-Za-z]+(?![^\W\d_])", lambda word: greek(word[0]), name))
    return text.replace(" * ", "·").replace(" / ", "/")


def _lines(name: str, moves: Sequence[tuple[Flow, Branch]]) -> list[str]:
    """A flow's name, and its rate if that is short and the same for all strata."""
    flow = moves[0][0]
    kind = f"per {_base(flow.partner)} contact" if flow.partner else "pulse of" if flow.kind is Kind.PULSE else ""
    kind, rates, shares = kind or flow.kind.value, {x.rate for x, _ in moves}, {x.share for _, x in moves}
    rate = _short(flow.rate) if len(rates) == 1 else "…"
    if len(rate) > LONGEST_LINE:
        rate = flow.rate.data[0] if flow.rate.op == "dist" else "…"
    for word, more in (("speed", flow.speed), ("when", flow.condition)):
        if more:
            rate += f" {word} {_short(more) if len(moves) == 1 and len(_short(more)) <= LONGEST_LINE else '…'}"
    lines = [name, *textwrap.wrap(f"{kind} {rate}", LONGEST_LINE)]
    if shares != {ONE}:
        share = _short(moves[0][1].share)
        lines.append(f"share {share if len(shares) == 1 and len(share) < LONGEST_LINE else '…'}")
    return lines


def _arrows(model: Model) -> Iterator[tuple[str | None, str | None, list[str], bool]]:
    """Source, target, the lines of the label, and whether it moves people, as opposed to links."""
    routes: dict[tuple[Route, Kind, int | None], list[tuple[Flow, Branch]]] = {}
    for flow in model.flows:
        for branch in flow.branches:
            route = _base(flow.source), _base(branch.target), _base(flow.name) or ""
            routes.setdefault((route, flow.kind, flow.span.line if flow.span else None), []).append((flow, branch))
    for ((source, target, name), _, _), moves in routes.items():
        between = ["between strata"] * any(x.source != y.target for x, y in moves if source == target)
        yield source, target, _lines(name, moves) + between, True
    rules: dict[tuple[str | None, ...], list[str]] = {}
    for rule in model.network.rules if model.network else ():
        keeper, dropped, targets = _base(rule.keeper), _base(rule.dropped), dict.fromkeys(map(_base, rule.targets))
        text = f"{keeper} drops {dropped}" + f" for {', '.join(map(str, targets))}" * bool(targets)
        rules[keeper, dropped, text] = [_base(rule.name) or "", *textwrap.wrap(text, LONGEST_LINE)]
    yield from ((keeper, dropped, lines, False) for (keeper, dropped, _), lines in rules.items())


def diagram(model: Model) -> Markup:
    if not model.flows:
        raise InputError("E880", "the model has equations and no flows, so there is nothing to draw")
    used = {name for flow in model.flows for name in (flow.source, *(x.target for x in flow.branches))}
    members: dict[str | None, list[str]] = {}
    for variable in model.variables:
        if variable.name in used or variable.equation is None:
            members.setdefault(_base(variable.name), []).append(variable.name)
    arrows = [*_arrows(model)]
    if len(members) > MOST_BOXES or len(arrows) > MOST_ARROWS:
        raise InputError("E880", f"{len(members)} boxes and {len(arrows)} arrows are too many to draw legibly")
    boxes = {key: Cell(max(76, _width(str(key), 19) + 24), 52 if len(x) > 1 else 42) for key, x in members.items()}
    edges = [Edge(boxes.get(source), boxes.get(target), _label_cell(lines)) for source, target, lines, _ in arrows]
    width, height = lay_out([*boxes.values()], edges)
    shapes = [_edge(edge, lines, moves) for edge, (_, _, lines, moves) in zip(edges, arrows, strict=True)]
    shapes += _boxes(model, members, boxes)
    width, height = round(width + 2 * MARGIN), round(height + 2 * MARGIN)
    spoken = "; ".join(f"{a or 'outside'} to {b or 'outside'}" for a, b, _, moves in arrows if moves)
    return tag(
        "svg",
        tag("rect", x=-MARGIN, y=-MARGIN, width=width, height=height, fill="white"),
        shapes,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"{-MARGIN} {-MARGIN} {width} {height}",
        width=width,
        height=height,
        style=f"min-width:{0.75 * width:.0f}px",  # any smaller and the labels could not be read
        role="img",
        aria_label=f"Flow diagram: {spoken}",
        font_family="Helvetica, Arial, sans-serif",
        text_anchor="middle",
    )


def _label_cell(lines: Sequence[str]) -> Cell:
    return Cell(max(_width(line, 12) for line in lines), LINE * len([*filter(None, lines)]) + 4)


def _text(text: str, x: float, y: float, size: int, **more: Any) -> Markup:
    return tag("text", text, x=f"{x:.1f}", y=f"{y:.1f}", font_size=size, **more)


def _boxes(model: Model, members: dict[str | None, list[str]], boxes: dict[str | None, Cell]) -> Iterator[Markup]:
    from sojourn.show.style import colours

    colour = colours(model.names)
    for key, names in members.items():
        box, many = boxes[key], len(names) > 1
        look = {"width": box.width, "height": box.height, "rx": 7, "stroke": colour[names[0]], "stroke_width": 2}
        for shift in (4, 0) if many else (0,):
            corner = {"x": f"{box.x - box.width / 2 + shift:.1f}", "y": f"{box.y - box.height / 2 + shift:.1f}"}
            yield tag("rect", **corner, **look, fill="white")
        if {*names} & {*model.infected}:
            yield tag("rect", **corner, **look, fill=colour[names[0]], fill_opacity=0.16)
        yield _text(str(key), box.x, box.y + (-1 if many else 7), 19, fill=INK)
        if many:
            yield _text(f"{len(names):,} strata", box.x, box.y + 16, 12, fill=FAINT)


def _port(box: Cell, other: Cell) -> float:
    """The edges on one side of a box meet it at different places, in the order in which they arrive."""
    side = sorted(box.below if other.row > box.row else box.above, key=lambda cell: cell.x)
    return box.x + (side.index(other) - (len(side) - 1) / 2) * min(22, (box.width - 10) / len(side))


def _edge(edge: Edge, lines: Sequence[str], moves: bool) -> Markup:
    label, curves, heads = edge.label, [], []
    loop = edge.source is edge.target

    def x_of(cell: Cell, other: Cell) -> float:
        return _port(cell, other) if cell in (edge.source, edge.target) else cell.x

    for upper, lower in itertools.pairwise(edge.path):
        top, bottom = upper.y + upper.height / 2, lower.y - lower.height / 2
        for shift in (-6, 6) if loop else (0,):
            start, end = x_of(upper, lower) + shift, x_of(lower, upper) + shift
            rises = moves and upper is edge.target and shift >= 0
            falls = moves and (lower is edge.target or (lower is label and edge.target is None))
            first = max(upper.y + upper.row_height / 2, top + HEAD * rises)
            last = min(lower.y - lower.row_height / 2, bottom - HEAD * falls)
            middle = (first + last) / 2
            curves.append(f"M{start:.1f} {top + 2 * rises:.1f}V{first:.1f}")
            curves.append(
                f"C{start:.1f} {middle:.1f} {end:.1f} {middle:.1f} {end:.1f} {last:.1f}V{bottom - 2 * falls:.1f}"
            )
            heads += [f"M{start:.1f} {top + 1:.1f}l4.5 {HEAD}h-9z"] * rises
            heads += [f"M{end:.1f} {bottom - 1:.1f}l4.5 -{HEAD}h-9z"] * falls
    shown = [(line, k == 0) for k, line in enumerate(lines) if line]
    texts = [
        _text(line, label.x, label.y - label.height / 2 + LINE * k + 13, 12, fill=INK if named else FAINT,
              font_weight="bold" if named else None)
        for k, (line, named) in enumerate(shown)
    ]  # fmt: skip
    dashes = None if moves else "4 3"
    stroke = tag("path", d="".join(curves), fill="none", stroke=FAINT, stroke_width=1.4, stroke_dasharray=dashes)
    return tag("g", stroke, tag("path", d="".join(heads), fill=FAINT), texts)
