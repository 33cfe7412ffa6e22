"""The statements about one name, each for some of its elements, as one expression."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from sojourn.language.arrays.references import ArrayLowering, require_room
from sojourn.language.entries import Values, given_twice, is_listed, items_of
from sojourn.language.scope import Bound, is_letter
from sojourn.language.statements import Assignment
from sojourn.model.axes import Axes, Axis, all_of, band, size_of
from sojourn.model.blocks import Block, spread
from sojourn.model.evaluate import value_of
from sojourn.model.expr import ONE, ZERO, Expr, make
from sojourn.model.irregular import Irregular
from sojourn.model.limits import MAX_PIECES
from sojourn.model.model import Declared

MAX_MASKED_CELLS = 25 * MAX_PIECES**3


@dataclass(frozen=True)
class Piece:
    """`mask` is 1 for the elements that the statement is about. `ranging` are the axes on which it names no label."""

    statement: Assignment
    mask: Expr
    ranging: Axes
    bound: Bound
    size: int


def piece_of(statement: Assignment, axes: Axes, lowering: ArrayLowering) -> Piece:
    scope, masks, ranging, repeated, bound = lowering.scope, [], [], [], dict[str, Axis]()
    require_room(axes, statement.target.span, f"`{statement.target.first.text}`")
    for token, axis in zip(statement.target.data, axes, strict=True):
        scope.require_index(token, ())
        if (position := scope.positions(axis.stratum).get(token.text)) is not None:
            masks.append(band(axis, position, position + 1))
            continue
        if not is_letter(token) and scope.strata.get(token.text) != scope.strata[axis.stratum]:
            raise scope.bad_index(token, axis.stratum)
        ranging.append(axis)
        if is_letter(token) and statement.value and is_listed(statement.value):
            bound[token.text] = axis
        elif is_letter(token) and (first := bound.setdefault(token.text, axis)) != axis:
            if first.stratum != axis.stratum:
                raise Irregular("a letter stands for two strata", token.span())
            masks.append(band(axis, 0, 1, first))  # `C[a, a] = 1` is the diagonal
            repeated.append(axis)
    return Piece(statement, all_of(masks), tuple(ranging), bound, size_of(x for x in ranging if x not in repeated))


def where(piece: Piece) -> dict[str, Any]:
    return {"span": piece.statement.target.span, "description": piece.statement.comment}


def placed(pieces: Sequence[Piece]) -> tuple[tuple[Expr, Declared], ...]:
    return tuple((x.mask, Declared(**where(x))) for x in sorted(pieces, key=lambda x: -x.size))


def value_in(piece: Piece, lowering: ArrayLowering) -> Expr:
    node = piece.statement.value
    assert node is not None
    if not is_listed(node):
        return lowering.lower(node, piece.bound)
    labels = [lowering.scope.strata[axis.stratum] for axis in piece.ranging]
    if node.op != "list":
        return _table(Values(lowering).table(node, labels), piece.ranging)
    items = [lowering.lower(item, piece.bound) for item in items_of(node, labels)]
    written = {k: item for k, item in enumerate(items) if item.op != "num"}
    if len(written) > MAX_PIECES:
        raise Irregular(f"a list holds over {MAX_PIECES} formulas", node.span)
    value = _table([0.0 if k in written else item.data for k, item in enumerate(items)], piece.ranging)
    for k, item in written.items():
        positions = np.unravel_index(k, [axis.size for axis in piece.ranging])
        mask = all_of(band(axis, int(at), int(at) + 1) for axis, at in zip(piece.ranging, positions, strict=True))
        value = make("if", mask, item, value)
    return value


def _table(numbers: Sequence[float], axes: Axes) -> Expr:
    return Expr("table", (), Block(np.array(numbers, float) + 0.0, axes))


def joined(pieces: Sequence[Piece], axes: Axes, lowering: ArrayLowering, default: Expr | None = None) -> Expr:
    """A statement about some labels overrides one about more. With no `default`, they must cover every element."""
    target = pieces[0].statement.target
    if len(pieces) == 1 and pieces[0].mask is ONE:
        return value_in(pieces[0], lowering)
    if len(pieces) > MAX_PIECES or len(pieces) * size_of(axes) > MAX_MASKED_CELLS:
        raise Irregular(f"there are too many statements about `{target.first.text}`", target.span)
    covered = [spread(value_of(piece.mask, {}), axes) != 0 for piece in pieces]
    sizes = [piece.size for piece in pieces]
    for j, k in combinations(range(len(pieces)), 2):
        both = covered[j] & covered[k]
        if both.any() and (sizes[j] == sizes[k] or np.count_nonzero(both) < min(sizes[j], sizes[k])):
            raise given_twice(target.first.text, pieces[k].statement.target, pieces[j].statement.target)
    if default is None and not np.any(covered, axis=0).all():
        raise Irregular(f"`{target.first.text}` lacks a value for some labels", target.span)
    value = default or ZERO
    for k in sorted(range(len(pieces)), key=lambda k: -sizes[k]):
        value = make("if", pieces[k].mask, value_in(pieces[k], lowering), value)
    return value
