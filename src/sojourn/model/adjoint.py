"""Gradients of a scalar expression over strata, in reverse mode (Griewank and Walther, 2008, chapter 3)."""

from collections.abc import Collection

from sojourn.model.axes import Index, Shapes, inside, scatter, summed
from sojourn.model.calculus import partial
from sojourn.model.expr import ONE, ZERO, Expr, fold, make, walk


def gradient(root: Expr, names: Collection[str], shapes: Shapes) -> dict[str, Expr]:
    """The derivative in each element of each name, as an expression over that name's axes."""
    reads: dict[Expr, bool] = {}
    fold(root, lambda node, args: any(args) or (node.op == "name" and node.data in names), reads)
    adjoints = {root: ONE}
    for node in reversed([*walk(root, skip=lambda x: not reads[x])]):
        own, axes = adjoints.get(node, ZERO), shapes.of(node)
        for k, arg in enumerate(node.args):
            if reads[arg] and own is not ZERO:
                inner = shapes.of(arg)
                if node.op == "gather":
                    moved = {index.axis: index for index in node.data}
                    place = tuple(moved.get(axis, Index(axis, axis)) for axis in inner)
                    part = scatter(make("if", inside(place), own, 0), axes, place)
                elif node.op == "sum":
                    part = own * (1 if node.data in inner else node.data.size)
                elif node.op == "if":  # not a product with 0, since the other branch may have no value
                    part = summed(make("if", node.args[0], own * (k == 1), own * (k == 2)), {*axes} - {*inner})
                else:
                    part = summed(own * partial(node, k), {*axes} - {*inner})
                adjoints[arg] = adjoints.get(arg, ZERO) + part
    return {key: adjoints.get(Expr("name", (), key), ZERO) for key in names}
