"""Gradients of a scalar expression over strata, in reverse mode (Griewank and Walther, 2008, chapter 3)."""

from collections.abc import Collection

from sojourn.model.axes import Index, Shapes, inside, scatter, summed
from sojourn.model.calculus import partial
from sojourn.model.expr import ONE, ZERO, Expr, fold, make, walk

_POLES = {"div": 1, "pow": 0, "sqrt": 0, "log": 0, "log10": 0, "lambertw": 0}  # the argument that may be singular


def gradient(root: Expr, names: Collection[str], shapes: Shapes) -> dict[str, Expr]:
    """The derivative in each element of each name, as an expression over that name's axes."""
    reads: dict[Expr, bool] = {}
    poles: dict[Expr, bool] = {}

    def reading(node: Expr) -> bool:
        return fold(node, lambda x, args: any(args) or (x.op == "name" and x.data in names), reads)

    def singular(node: Expr, args: list[bool]) -> bool:
        """Whether it may have no value at some values of the names."""
        return any(args) or (node.op in _POLES and reading(node.args[_POLES[node.op]]))

    reading(root)
    adjoints, conditional = {root: ONE}, set[Expr]()
    for node in reversed([*walk(root, skip=lambda x: not reads[x])]):
        own, axes = adjoints.get(node, ZERO), shapes.of(node)
        for k, arg in enumerate(node.args):
            if not reads[arg] or own is ZERO:
                continue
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
                factor = node.args[k ^ 1] if node.op == "dot" else partial(node, k)
                guarded = node in conditional and fold(factor, singular, poles)
                part = summed(make("if", own, own * factor, 0) if guarded else own * factor, {*axes} - {*inner})
            adjoints[arg] = adjoints.get(arg, ZERO) + part
            if node.op == "if" or node in conditional:
                conditional.add(arg)
    return {key: adjoints.get(Expr("name", (), key), ZERO) for key in names}
