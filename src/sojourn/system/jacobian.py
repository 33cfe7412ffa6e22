"""Sparse Jacobians of expressions over strata, by forward differentiation with SciPy's matrices."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.model import blocks
from sojourn.model.axes import Axes, Shapes, size_of, split_sum
from sojourn.model.blocks import Block
from sojourn.model.calculus import partial
from sojourn.model.expr import ONE, Expr, fold, make, walk

Matrix = Any  # a CSR array


class TooDense(Exception):
    """The matrix would have more entries than were allowed."""


def _numbered(axes: Axes, start: int = 0) -> Any:
    return blocks.block_or_item(start + np.arange(size_of(axes)), axes)


class Jacobians:
    """A row for each element of an expression, and a column for each element of the `variables`, in their order.

    `value` gives that of an expression, or for a sparsity pattern whether it may differ from 0. The nodes that are
    `held` count as constants.
    """

    def __init__(
        self,
        variables: Sequence[str],
        axes: Mapping[str, Axes],
        value: Callable[[Expr], Any],
        most_entries: float,
        held: Collection[Expr] = (),
    ) -> None:
        self._shapes, self._value, self._most, self._held = Shapes(axes), value, most_entries, held
        sizes = [size_of(axes.get(key, ())) for key in variables]
        self._starts, self.columns = dict(zip(variables, np.cumsum([0, *sizes]).tolist(), strict=False)), sum(sizes)
        self._reads: dict[Expr, bool] = {}
        self._done: dict[Expr, Matrix] = {}

    def reads(self, root: Expr) -> bool:
        def visit(node: Expr, args: list[bool]) -> bool:
            return node not in self._held and (any(args) or (node.op == "name" and node.data in self._starts))

        return fold(root, visit, self._reads)

    def stacked(self, roots: Sequence[tuple[Expr, Axes]]) -> Matrix:
        return sparse.vstack([self.of(root, axes) for root, axes in roots], format="csr")

    def of(self, root: Expr, axes: Axes) -> Matrix:
        if not self.reads(root):
            return sparse.csr_array((size_of(axes), self.columns))
        for node in walk(root, skip=lambda x: x in self._done or x.op == "sum" or not self.reads(x)):
            self._done[node] = self._of_node(node)
        return self._rows(root, _numbered(self._shapes.of(root)), axes)

    def _rows(self, node: Expr, numbers: Any, axes: Axes, weight: Any = 1.0) -> Matrix:
        """The rows with these numbers, each times its weight. A weight of 0 leaves no entries."""
        if node not in self._done:
            self._done[node] = self._of_sum(node)
        rows, weights = blocks.spread(numbers, axes), blocks.spread(weight, axes)
        kept = np.flatnonzero(weights)
        return self._combined(kept, rows[kept], weights[kept], len(rows), self._done[node])

    def _combined(self, rows: Any, sources: Any, weights: Any, count: int, matrix: Matrix) -> Matrix:
        if np.diff(matrix.indptr)[sources].sum(dtype=float) > self._most:
            raise TooDense
        return sparse.csr_array((weights.astype(float), (rows, sources)), shape=(count, matrix.shape[0])) @ matrix

    def _of_node(self, node: Expr) -> Matrix:
        axes = self._shapes.of(node)
        if node.op == "name":
            return sparse.eye_array(size_of(axes), self.columns, k=self._starts[node.data], format="csr")
        if node.op == "gather":
            return self._rows(node.args[0], blocks.gathered(_numbered(self._shapes.of(node.args[0])), node.data), axes)
        parts = [self._part(arg, axes, partial(node, k)) for k, arg in enumerate(node.args) if self.reads(arg)]
        return sum(parts[1:], parts[0])

    def _part(self, arg: Expr, axes: Axes, slope: Expr) -> Matrix:
        if slope is ONE and self._shapes.of(arg) == axes and arg in self._done:  # a term of a sum needs no copy
            return self._done[arg]
        return self._rows(arg, _numbered(self._shapes.of(arg)), axes, self._value(slope))

    def _of_sum(self, node: Expr) -> Matrix:
        axis, axes = node.data, self._shapes.of(node)
        outside, matrix, vectors = split_sum(node.args[0], axis, self._shapes, self.reads)
        if outside is not ONE:
            return self.of(outside * make("sum", matrix * vectors, data=axis), axes)
        own = tuple(other for other in self._shapes.of(matrix) if other != axis)
        rest = tuple(other for other in axes if other not in own)
        entries = blocks.spread(self._value(matrix), (*own, axis)).reshape(-1, axis.size)
        i, k = np.nonzero(entries)
        if len(i) * size_of(rest) > self._most:
            raise TooDense
        rows = blocks.spread(_numbered(axes), (*own, *rest)).reshape(len(entries), -1)[i].ravel()
        sources = np.arange(axis.size * size_of(rest)).reshape(axis.size, -1)[k].ravel()
        weights = np.repeat(entries[i, k], size_of(rest))
        return self._combined(rows, sources, weights, size_of(axes), self.of(vectors, (axis, *rest)))


def may_be_nonzero(inputs: Mapping[str, Any], formulas: Mapping[str, Expr]) -> Callable[[Expr], Any]:
    """Takes the zeros of the tables among the `inputs` as they are, and any other number as unknown."""
    memo: dict[Expr, Any] = {}

    def visit(node: Expr, args: list[Any]) -> Any:
        match node.op:
            case "num":
                return node.data != 0
            case "name" if isinstance(table := inputs.get(node.data), Block):
                return Block(table.items != 0, table.axes)
            case "name" if node.data in formulas:
                return fold(formulas[node.data], visit, memo)
            case "gather":
                return blocks.gathered(args[0], node.data)
            case "mul":
                return blocks.mapped(np.logical_and, *args)
            case "div" | "neg":
                return args[0]
            case "add" | "sub" | "min" | "max":
                return blocks.mapped(np.logical_or, *args)
            case "if":
                return blocks.mapped(lambda test, yes, no: (test & yes) | no, *args)
        return True

    return lambda root: fold(root, visit, memo)
