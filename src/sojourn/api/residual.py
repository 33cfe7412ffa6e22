"""The verb `residual`."""

from collections.abc import Iterable

from sojourn.analysis import residual as analysis
from sojourn.api.arguments import data_options
from sojourn.api.edge import public
from sojourn.engine.distributions import Duration
from sojourn.io.grid import Source
from sojourn.io.headings import stated_unit
from sojourn.io.observations import Between, read_observations
from sojourn.io.table import Where
from sojourn.language import parse_expression
from sojourn.model.distributions import check_distribution
from sojourn.model.errors import Notice
from sojourn.model.evaluate import evaluate


@public
def residual(
    data: Source,
    *,
    duration: str,
    column: str = "cases",
    time: str | None = None,
    dates: str | None = None,
    where: Where = (),
    cumulative: str | Iterable[str] = (),
    between: Between = None,
    negative: str | None = None,
    sum: bool = False,
    count: str | None = None,
) -> analysis.Residual:
    """The recovery rate over time, from the new cases in `column` and the distribution of the infectious period.

    The result's `table` has `t`; `residual`, the mean time that those still infectious have left; `rate`, which is
    (residual' + 1) / residual; and `hazard`, the exact rate.
    """
    reading = data_options(locals())
    dist = parse_expression(duration, None, "distribution", "--duration")
    notices = check_distribution(dist, [evaluate(argument, {}) for argument in dist.args], role="duration")
    observed = read_observations(data, {count or column: count or column}, start_date=None, time_unit=None, **reading)
    if not observed.start_date and (unit := stated_unit(observed.time_heading) or "days") != "days":
        notices.append(Notice("W413", f"`{observed.time_heading}` counts {unit}, so --duration is read in {unit} too"))
    return analysis.residual(observed, Duration(dist), duration, notices)
