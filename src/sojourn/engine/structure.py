"""The part of a large model's Jacobian that its stiff solver factorises.

Sums over strata tie every variable to many, and would fill the factors in. Newton's method converges without them
unless they are themselves stiff, and the error control does not rest on them, so they are left out where they cost
much: first those in rates of mass action, and then all.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sojourn.engine.compiled import Compiled
from sojourn.engine.ode.linear import Pattern
from sojourn.engine.sparsity import Rows, pattern_from
from sojourn.model.expr import Expr, walk
from sojourn.system.jacobian import Jacobians, TooDense, may_be_nonzero

# For each variable: the entries of the Jacobian, and the products that a factorisation takes.
CHEAP, AFFORDABLE = (20, 300), (500, 30_000)
MOST_ENTRIES = 30_000_000


def _choices(derivatives: tuple[Expr, ...], whole: Jacobians) -> Iterator[tuple[set[Expr], tuple[float, float]]]:
    nodes = list(walk(*derivatives))
    products = [node for node in nodes if node.op in ("mul", "div") and all(map(whole.reads, node.args))]
    yield set(), CHEAP
    yield {node for node in walk(*products) if node.op == "sum"}, AFFORDABLE
    yield {node for node in nodes if node.op == "sum"}, (np.inf, np.inf)


def structure_of(compiled: Compiled, inputs: Mapping[str, Any]) -> tuple[Pattern, set[Expr]]:
    """With the sums that it leaves out."""
    system, n = compiled.system, compiled.n
    formulas = {key: value for key, value in system.constants if key in system.shapes}
    arguments = system.variables, compiled.shapes.declared, may_be_nonzero(inputs, formulas)
    roots = [(value, region.axes) for value, region in zip(system.derivatives, compiled.variables, strict=True)]
    for held, (entries, work) in _choices(system.derivatives, Jacobians(*arguments, 0)):
        try:
            jacobian = Jacobians(*arguments, min(entries * n, MOST_ENTRIES) if work < np.inf else work, held).stacked(
                roots
            )
        except TooDense:
            continue
        jacobian.resize((n, n))
        order, filled = _eliminated(jacobian)
        if (np.diff(filled.indptr) ** 2.0).sum() / 4 <= work * n:
            break
    found, factors = (Rows(x.indptr.astype(np.int64), x.indices.astype(np.int64)) for x in (jacobian, filled))
    return pattern_from(found, factors, order), held


def _eliminated(jacobian: Any) -> tuple[Any, Any]:
    """A minimum degree order, and the entries of the factors in it, from SuperLU on a matrix that needs no pivots."""
    links = sparse.csc_array((jacobian != 0) + (jacobian.T != 0)).astype(float)
    matrix = sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 1) - links)
    found = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True})
    order = np.argsort(found.perm_c).astype(np.int64)
    filled = sparse.csr_array(abs(found.L) + abs(found.U) + abs(matrix[order][:, order]))
    filled.sort_indices()
    return order, filled
