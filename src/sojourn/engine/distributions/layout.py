"""From a distribution in a model to what `prepare` needs."""

import functools
from collections import Counter
from typing import NamedTuple

from sojourn.engine.distributions import block, fields, formula, pearson
from sojourn.jit import Library
from sojourn.model.calculus import derivative
from sojourn.model.distributions import are_positive
from sojourn.model.expr import INF, Expr, make, name, num
from sojourn.model.families import FAMILIES, stay_of

_TABULATED = ("gamma", "erlang", "weibull", "weibull by moments", "kumaraswamy", "pearson")


class Layout(NamedTuple):
    """`prepare(code, the values of the arguments, a block of this many doubles)`.

    Where there is a `formula`, the address of its function follows the arguments.
    """

    code: int
    arguments: tuple[Expr, ...]
    size: int
    formula: Library | None = None


def layout(dist: Expr) -> Layout:
    """For a `dist` node that is a duration, or an `empirical` node, whose arguments are all numbers."""
    if dist.op == "empirical":
        atoms = sorted(Counter(dist.data.values).items())
        arguments = (num(len(atoms)), *(num(value) for atom in atoms for value in atom))
        return Layout(block.KERNELS.index("empirical"), arguments, fields.BODY + fields.ATOM_SIZE * len(atoms))
    family, stay = dist.data[0], stay_of(dist)
    kernel, (first, *rest) = stay.kernel(dist) if stay.kernel else ("formula", FAMILIES[family].standard(dist))
    first = make("if", are_positive(dist), first, INF - INF)  # a standard form may hide a wrong sign
    size = fields.BODY + (pearson.SIZE if kernel in _TABULATED and not stay.regular else fields.ATOM_SIZE)
    return Layout(block.KERNELS.index(kernel), (first, *rest), size, None if stay.kernel else _compiled(family))


@functools.cache
def _compiled(family: str) -> Library:
    from sojourn.engine.functions import library_of

    stay = FAMILIES[family].stay
    assert stay and stay.log_survival
    terms = [-stay.log_survival(*map(name, "xab"))]
    for _ in range(formula.ORDERS):
        terms.append(derivative(terms[-1], "x"))
    return library_of(terms, "xab")
