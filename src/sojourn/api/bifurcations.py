"""The verb `bifurcations`."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from sojourn.api import arguments
from sojourn.api.arguments import Time
from sojourn.api.edge import public
from sojourn.api.model import Model, ModelLike, as_model
from sojourn.language import parse_expression
from sojourn.longrun.bifurcations import diagram
from sojourn.longrun.bifurcations.result import Bifurcations
from sojourn.longrun.bifurcations.view import Measure, View
from sojourn.longrun.equilibria.locate import checked_ranges
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.prepare import deterministic


@public
def bifurcations(
    model: ModelLike,
    *,
    vary: Mapping[str, tuple[Time, Time]],
    within: Mapping[str, tuple[float, float]] | None = None,
    cycles: bool = True,
    period: float | None = None,
    x: str | None = None,
    y: str | None = None,
    log: bool = False,
) -> Bifurcations:
    """How the equilibria and the cycles change as one parameter varies, or two.

    The result has `points`, each with `kind`, `at`, `state`, `direction`, `period` and `lyapunov`; `branches`, a table
    for each curve; and with one parameter `regimes`, the stable equilibria over each stretch, `cycle_branches`,
    `cycle_points` and `stable_cycles`. `plot()` draws the diagram.
    """
    read = as_model(model)
    core, ranges = read._form, vary
    dated = [key for key, ends in vary.items() if _holds_a_date(ends)] if isinstance(vary, Mapping) else []
    if dated:
        ranges = {**vary, **{key: tuple(arguments.times(core, vary[key], "--vary")) for key in dated}}
    view = View(_measure(read, ranges, x, "--x"), _measure(read, ranges, y, "--y"), bool(log))
    result = diagram.bifurcations(core, ranges, within, dated, bool(cycles), period)
    for measure in filter(None, (view.x, view.y)):
        measure.require([*result._system.compartments, *result._ranges], on_cycles=bool(result.cycle_branches))
    return replace(result, _view_of=view)


def _measure(model: Model, ranges: object, text: str | None, flag: str) -> Measure | None:
    if text is None:
        return None
    root = parse_expression(text, model._core, "axis", flag, model._files, model._folder)
    core, varied = as_inputs(model._core, map(str, checked_ranges(ranges, "--vary")))
    return Measure(deterministic(core, [root]), varied, root, text, flag)


def _holds_a_date(ends: object) -> bool:
    return isinstance(ends, Collection) and any(map(arguments.is_date, ends))
