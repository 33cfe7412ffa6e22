"""The joint prior. A prior's arguments may name other free parameters, which makes the model hierarchical."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from sojourn.engine.functions import compile_function
from sojourn.engine.solver import Array
from sojourn.inference.fit.space import Axis
from sojourn.model.calculus import derivative
from sojourn.model.errors import InputError
from sojourn.model.expr import Expr, name, names_in, total
from sojourn.model.families import FAMILIES


def require_proper(axes: Sequence[Axis]) -> None:
    """A parameter with a range alone is uniform over it. Priors that name each other make no joint distribution."""
    for axis in axes:
        if axis.prior is None and not axis.linear and axis.high - axis.low == math.inf:
            remedy = (
                f"Give it one, as in `{axis.name} = 1 ~ LogNormal(mean=1, sd=0.5)`, or a range for a uniform prior."
            )
            remedy += " An initial value takes one through a parameter, as in `I = i0`."
            raise InputError("E902", f"--bayes needs a prior for `{axis.name}`", remedy)
    waiting = {axis.name: names_in(axis.prior) for axis in axes if axis.prior}
    while ready := [key for key, named in waiting.items() if not named & waiting.keys()]:
        waiting = {key: named for key, named in waiting.items() if key not in ready}
    if waiting:
        path = [next(iter(waiting))]
        while path[-1] not in path[:-1]:
            path.append(min(waiting[path[-1]] & waiting.keys()))
        cycle = " -> ".join(path[path.index(path[-1]) :])
        raise InputError("E902", f"the priors name each other in a cycle: {cycle}", "Give one of them numbers.")


def _log_prior(axis: Axis, prior: Expr) -> Expr:
    family = FAMILIES[prior.data[0]]
    assert family.log_density and family.log_mass
    a, b = family.standard(prior)
    return family.log_density(name(axis.name), a, b) - family.log_mass(axis.low, axis.high, a, b)


class Prior:
    """Each prior is cut to its parameter's range and normalised there, so that those it names keep their own.

    An axis with no prior adds nothing. The functions take the values by row, and give -inf where there is no density.
    """

    def __init__(self, axes: Sequence[Axis]) -> None:
        self._names = [axis.name for axis in axes]
        self._terms = [_log_prior(axis, axis.prior) for axis in axes if axis.prior]
        self._value = compile_function([total(self._terms)], self._names)

    def log_density(self, values: Array) -> Array:
        found = self._value(values)[:, 0]
        return np.where(np.isfinite(found), found, -np.inf)

    @cached_property
    def gradient(self) -> Callable[[Array], Array]:
        reads = [names_in(term) for term in self._terms]
        own = ([term for term, read in zip(self._terms, reads, strict=True) if key in read] for key in self._names)
        return compile_function(
            [derivative(total(x), key) for key, x in zip(self._names, own, strict=True)], self._names
        )
