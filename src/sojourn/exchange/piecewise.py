"""Functions of time in many pieces, as trees that stay shallow."""

from collections.abc import Sequence

from sojourn.model.expr import TIME, Expr, make


def by_time(values: Sequence[Expr], changes: Sequence[float], clock: Expr = TIME) -> Expr:
    """`values[k]` until `changes[k]`, and the last value from the last change on."""
    if len(values) == 1:
        return values[0]
    half = len(values) // 2
    early, late = by_time(values[:half], changes[: half - 1], clock), by_time(values[half:], changes[half:], clock)
    return make("if", make("lt", clock, changes[half - 1]), early, late)
