"""What transforms share: new names that clash with nothing, and rewriting every expression of a model."""

import re
from collections.abc import Callable
from dataclasses import replace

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

    return rewritten(model, rewrite)


def rewritten(model: Model, rewrite: Callable[[Expr], Expr]) -> Model:
    """With each expression that may change during a run replaced."""
    network = model.network
    return replace(
        model,
        variables=tuple(replace(x, equation=x.equation and rewrite(x.equation)) for x in model.variables),
        definitions=tuple(replace(x, body=rewrite(x.body)) for x in model.definitions),
        functions=tuple(replace(x, body=x.body and rewrite(x.body)) for x in model.functions),
        flows=tuple(flow.rewritten(rewrite) for flow in model.flows),
        observations=tuple(replace(x, distribution=rewrite(x.distribution)) for x in model.observations),
        network=network and replace(network, rules=tuple(replace(x, rate=rewrite(x.rate)) for x in network.rules)),
    )
