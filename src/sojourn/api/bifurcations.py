"""The verb `bifurcations`."""

from collections.abc import Collection, Mapping

from sojourn.api import arguments
from sojourn.api.arguments import Time
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model
from sojourn.longrun.bifurcations import diagram
from sojourn.longrun.bifurcations.result import Bifurcations


@public
def bifurcations(
    model: ModelLike,
    *,
    vary: Mapping[str, tuple[Time, Time]],
    within: Mapping[str, tuple[float, float]] | None = None,
) -> Bifurcations:
    """How the equilibria change as one parameter varies, or two.

    The result has `points`, each with `kind`, `at`, `state`, `direction`, `period` and `lyapunov`; `branches`, a table
    for each curve; and with one parameter `regimes`, the stable equilibria over each stretch. `plot()` draws the
    diagram.
    """
    core, ranges = as_model(model)._form, vary
    dated = [key for key, ends in vary.items() if _holds_a_date(ends)] if isinstance(vary, Mapping) else []
    if dated:
        ranges = {**vary, **{key: tuple(arguments.times(core, vary[key], "--vary")) for key in dated}}
    return diagram.bifurcations(core, ranges, within, dated)


def _holds_a_date(ends: object) -> bool:
    return isinstance(ends, Collection) and any(map(arguments.is_date, ends))
