"""What transforms share: new names that clash with nothing, and rewriting every expression of a model."""

import re

from sojourn.language.printing import is_name
from sojourn.model.expr import Expr, fold, rebuild
from sojourn.model.model import Model


class Names:
    def __init__(self, model: Model) -> None:
        declared = [*model.names, *(x.name for x in model.parameters), *(x.name for x in model.definitions)]
        self._taken = {key.partition("[")[0] for key in declared} | {"t", "pi", "inf"}

    def fresh(self, wanted: str) -> str:
        """`I[child]_2` becomes `I_child_2`."""
        new = re.sub(r"_*\W+_*", "_", wanted).strip("_")
        new = new if is_name(new) else f"x_{new}"
        while new in self._taken:
            new += "_"
        self._taken.add(new)
        return new


def without_aliases(model: Model) -> Model:
    """The model with its aliases written out wherever it uses them, so that it can be printed."""
    aliases, memo = dict(model.aliases), dict[Expr, Expr]()

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return aliases.get(node) or (node if tuple(args) == node.args else rebuild(node, args))

    def rewrite(root: Expr) -> Expr:
        return fold(root, visit, memo)

    return model.rewritten(rewrite)
