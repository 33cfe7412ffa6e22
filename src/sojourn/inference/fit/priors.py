"""The joint prior. A prior's arguments may name other free parameters, which makes the model hierarchical."""

import math
from collections.abc import Sequence

import numpy as np

from sojourn.engine.functions import by_rows, library_of
from sojourn.engine.solver import Array
from sojourn.inference.fit.space import Axis
from sojourn.model.adjoint import gradient
from sojourn.model.axes import Shapes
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

    An axis with no prior adds nothing. The values come by row, and the density is -inf where there is none. The
    `library`'s function writes the gradient and then the log density.
    """

    def __init__(self, axes: Sequence[Axis], penalty: Array | None = None) -> None:
        """A `penalty` is the precision of a Gaussian prior on linear axes."""
        names, terms = [axis.name for axis in axes], [_log_prior(axis, axis.prior) for axis in axes if axis.prior]
        for i, j in np.argwhere(np.triu(penalty)).tolist() if penalty is not None else ():
            assert penalty is not None
            terms.append(-float(penalty[i, j]) / (1 + (i == j)) * name(names[i]) * name(names[j]))
        root = total(terms)
        self.library = library_of([*gradient(root, dict.fromkeys(names), Shapes({})).values(), root], names)
        self._rows = by_rows(self.library, len(names), len(names) + 1)

    def with_gradient(self, values: Array) -> tuple[Array, Array]:
        found = self._rows(values)
        return np.where(np.isfinite(found[..., -1]), found[..., -1], -np.inf), found[..., :-1]
