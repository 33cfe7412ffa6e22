"""The verb `bifurcations`."""

from collections.abc import Mapping

from sojourn.analysis.bifurcations import result as analysis
from sojourn.api.model import ModelLike, as_model


def bifurcations(
    model: ModelLike,
    *,
    vary: Mapping[str, tuple[float, float]],
    within: Mapping[str, tuple[float, float]] | None = None,
) -> analysis.Bifurcations:
    """How the equilibria change as one parameter varies, or two.

    `vary` gives the range of each, as in `{"beta": (0.05, 1)}`, and `within` bounds some compartments.

    The result has `points`, each with `kind`, `at`, `state`, `direction`, `period` and `lyapunov`; `branches`, a table
    for each curve; and with one parameter `regimes`, the stable states over each stretch. `plot()` draws the diagram.
    """
    return analysis.bifurcations(as_model(model)._core, vary, within)
