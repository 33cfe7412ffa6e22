"""The parameter table: values, ranges and priors."""

import math
from dataclasses import replace

from sojourn.exchange.petab.tables import Row, as_number, invalid, refused
from sojourn.model.expr import Expr, num
from sojourn.model.model import Parameter

FLAT = 1e6  # a LogNormal with this sdlog is, over any range, uniform in the logarithm
_LOG_OF_BASE = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}
LARGEST_EXPONENT = 700  # that `exp` takes without overflow


def is_estimated(row: Row) -> bool:
    return row.choice("estimate", "0", "1", "0.0", "1.0").startswith("1")


def first_value(row: Row, in_model: float) -> tuple[float, str]:
    """The nominal value, or else one in its place with where that comes from. NaN if there is none."""
    if row["nominalValue"]:
        return row.number("nominalValue"), ""
    if is_estimated(row):
        low, high = row.number("lowerBound"), row.number("upperBound")
        if math.isfinite(middle := math.sqrt(low * high) if 0 < low < high else (low + high) / 2):
            return middle, "mid-range"
    return in_model, "as in the SBML model"


def with_limits(parameter: Parameter, row: Row) -> Parameter:
    if not is_estimated(row):
        return parameter
    low, high = row.number("lowerBound"), row.number("upperBound")
    kind, scale = (
        row["objectivePriorType"] or "parameterScaleUniform",
        _LOG_OF_BASE[row.choice("parameterScale", *_LOG_OF_BASE)],
    )
    prior = _lognormal(0, FLAT) if scale and kind == "parameterScaleUniform" else None
    if row["objectivePriorParameters"] or kind not in ("uniform", "parameterScaleUniform"):
        a, b = _prior_arguments(row)
        if kind == "parameterScaleUniform" and scale:
            a, b = (math.exp(min(scale * end, LARGEST_EXPONENT)) for end in (a, b))
        if kind in ("uniform", "parameterScaleUniform"):
            low, high = max(low, a), min(high, b)
        elif kind == "logNormal" or (kind == "parameterScaleNormal" and scale):
            factor = 1 if kind == "logNormal" else scale
            prior = _lognormal(factor * a, factor * b)
        elif kind in ("normal", "parameterScaleNormal"):
            prior = Expr("dist", (num(a), num(b)), ("Normal", ("mean", "sd")))
        else:
            raise refused(f"the prior `{kind}`", row.span, "Use a uniform, normal or logNormal prior.")
    if not low < high:
        raise invalid(f"the range of `{parameter.name}` is empty", row.span, "Put its lower bound below its upper.")
    return replace(parameter, range=(low, high), prior=prior)


def has_weight(row: Row) -> bool:
    """Whether its prior would move the optimum of PEtab's objective."""
    return is_estimated(row) and "normal" in row["objectivePriorType"].lower()


def _lognormal(meanlog: float, sdlog: float) -> Expr:
    return Expr("dist", (num(meanlog), num(sdlog)), ("LogNormal", ("meanlog", "sdlog")))


def _prior_arguments(row: Row) -> tuple[float, float]:
    match [as_number(part) for part in row["objectivePriorParameters"].split(";")]:
        case [float(a), float(b)] if b > 0 or not has_weight(row):
            return a, b
    raise invalid("`objectivePriorParameters` needs two numbers, as in `0;1`, and any spread above 0", row.span)
