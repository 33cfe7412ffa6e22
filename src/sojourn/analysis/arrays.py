"""What an OdeSystem of arrays cannot hold, so that the model's strata must be written out."""

from collections.abc import Sequence

from sojourn.analysis.quick import TIGHTEST
from sojourn.analysis.runs import ARRAY_FIT_ERROR, expanded_for
from sojourn.language.dependencies import expressions_of
from sojourn.model.axes import Shapes
from sojourn.model.expr import SUMMARIES, Expr, ops_in, walk
from sojourn.model.flatten import can_flatten
from sojourn.model.irregular import Irregular
from sojourn.model.model import Model
from sojourn.model.recent import recent
from sojourn.system.ode.fluxes import Fluxes
from sojourn.system.ode.lags import Lags
from sojourn.system.ode.stages import erlang_chains
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.stages import require_room

MOST_WRITTEN_OUT = 1000  # compartments for which `r0()` is found from dense matrices, many runs at once
_OF_DURATIONS = ("hazard", "survival", "state_rate", "residual_rate")


def require_arrays(
    model: Model, columns: Sequence[Expr], summaries: Sequence[Expr], varied: Sequence[str], rtol: float | None = None
) -> None:
    _require(model, tuple(columns), tuple(summaries), tuple(varied), rtol)


@recent
def _require(
    model: Model, columns: tuple[Expr, ...], summaries: tuple[Expr, ...], varied: tuple[str, ...], rtol: float | None
) -> None:
    model, inputs = as_inputs(model, varied)
    lags = Lags(model, [*columns, *summaries])
    fluxes, shapes = Fluxes(lags.model), Shapes(lags.model.axes)
    chains = erlang_chains(fluxes, inputs)
    if summaries and not columns and not ops_in(*summaries) & {*SUMMARIES, "r0"} and can_flatten(model):
        raise Irregular("nothing needs solving")
    if stays := [flow for flow in fluxes.stays if flow not in chains]:
        expanded = None if rtol and rtol < TIGHTEST else expanded_for(model, columns, summaries, inputs)
        if not (expanded and expanded.levels(ARRAY_FIT_ERROR)):
            cause = f"the stay of `{stays[0].label}` is no chain of stages, and no sum of exponentials serves"
            raise Irregular(cause, stays[0].span)
    require_room(lags.model, chains)
    for node in walk(
        *map(
            fluxes.expand,
            [*expressions_of(model, used_only=True), *(x.value for x in model.parameters), *columns, *summaries],
        )
    ):
        if node.op == "effective_r" or (node.op == "r0" and model.size <= MOST_WRITTEN_OUT):
            raise Irregular(f"`{node.op}()` is asked of each run")
        if node.op == "endemic":
            raise Irregular("`endemic` is asked of each run")
        if node.op in _OF_DURATIONS and shapes.of(node.args[0]):
            raise Irregular(f"the distribution in `{node.op}` differs between strata")
