"""`--set` in a Model of arrays."""

from collections.abc import Sequence

from sojourn.language.arrays.assembly import parameter_of
from sojourn.language.arrays.pieces import piece_of, value_in
from sojourn.language.arrays.references import ArrayLowering
from sojourn.language.settings import Declarations, require_settable
from sojourn.language.statements import Assignment
from sojourn.model.blocks import spread
from sojourn.model.evaluate import value_of
from sojourn.model.expr import ONE, Expr, make
from sojourn.model.irregular import Irregular
from sojourn.model.model import Model


def replace_arrays(
    model: Model, statements: Sequence[Assignment], lowering: ArrayLowering
) -> tuple[Model, frozenset[str]]:
    """As `replace_declarations`. An array that is replaced whole is named by its bare name."""
    found, changed = Declarations(model), set()
    for statement in statements:
        key, span = statement.target.first.text, statement.target.span
        if statement.arguments is not None:
            changed.add(found.replace_function(statement, lowering))
            continue
        require_settable(statement, lowering.scope)
        lowering.scope.shape(statement.target)
        piece = piece_of(statement, lowering.axes.get(key, ()), lowering)
        value = make("if", piece.mask, value_in(piece, lowering), found.value(key))
        if key in found.parameters and (statement.range or statement.prior):
            if piece.mask is not ONE:
                raise Irregular(f"the strata of `{key}` differ in their range or prior", span)
            found.replace_parameter(parameter_of(key, [piece], value, lowering))
        else:
            found.replace_value(key, value, span)
        changed |= {key} if piece.mask is ONE else _elements(model, key, piece.mask)
    return found.model(), frozenset(changed)


def _elements(model: Model, key: str, mask: Expr) -> set[str]:
    chosen = spread(value_of(mask, {}), model.axes[key]).tolist()
    return {flat for flat, within in zip(model.elements(key), chosen, strict=True) if within}
