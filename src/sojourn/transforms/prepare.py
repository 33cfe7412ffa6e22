"""What every deterministic verb does to a model before it starts."""

from __future__ import annotations

from collections.abc import Iterable

from sojourn.model.expr import Expr
from sojourn.model.model import Model


def deterministic(model: Model, asked: Iterable[Expr] = ()) -> Model:
    """The model as differential and integral equations.

    `asked` are the added columns and summaries, parsed against `model`. They hold in the result as they are, and so
    does the name of each compartment, though it may have become the sum of its stages.
    """
    if model.network is None:
        return model
    from sojourn.transforms.pairs import closure

    return closure(model, asked)


def links_of(written: Model, closed: Model) -> frozenset[str]:
    """The variables that `deterministic` added to count links, where it kept those that count people."""
    return frozenset(closed.names) - {*written.names} if {*written.names} <= {*closed.names} else frozenset()
