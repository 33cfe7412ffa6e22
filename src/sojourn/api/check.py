"""The verb `check`."""

from sojourn.analysis import check as analysis
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model
from sojourn.model.flatten import can_flatten


@public
def check(model: ModelLike) -> analysis.Check:
    """Read a model, and say what it holds.

    A fault raises `InputError`, with its line and a remedy. The result has `compartments`, `initial`, `parameters`,
    `flows`, `conserved` (sums that never change), `unused` (parameters that nothing reads), `forces` (whether
    each force of infection is well posed, rising and concave) and `warnings`.
    """
    read = as_model(model)
    return analysis.check(read._core if can_flatten(read._form) else read._form, analysis.strata_of(read._form))
