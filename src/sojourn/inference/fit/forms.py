"""Ranks the classic forms of a rate against its spline, by AIC."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit import deadline
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.search import search
from sojourn.inference.fit.space import Axis, Space
from sojourn.inference.fit.splines import Spline, with_body
from sojourn.inference.fit.unknown import Smoothed, aic
from sojourn.language import format_expression
from sojourn.model.expr import Expr, make, name, num, substitute
from sojourn.model.model import Parameter

_A, _B, _C = (name(f"the form's {letter}") for letter in "abc")
STARTS = 8


@dataclass(frozen=True)
class Form:
    """`formula` is the fitted function of `x`, or None for the spline."""

    name: str
    formula: str | None
    log_likelihood: float
    aic: float
    weight: float = math.nan


def akaike_weights(scores: Sequence[float]) -> list[float]:
    relative = np.exp((min(scores) - np.array(scores)) / 2)
    return [float(weight) for weight in relative / relative.sum()]


def _forms(spline: Spline, curve: Mapping[str, Array]) -> dict[str, tuple[Expr, list[Axis]]]:
    """Each form, with first values that roughly follow the spline."""
    x, xs, logs = name(spline.function.arguments[0]), curve["x"], np.log(curve["value"])
    first, last, middle = (float(value) for value in (curve["value"][0], curve["value"][-1], xs[len(xs) // 2]))
    reach, trend = max(abs(spline.low), abs(spline.high)), spline.function.trend

    def positive(key: Expr, value: float) -> Axis:
        return Axis(key.data, value, 0.0, math.inf)

    def slope(key: Expr, value: float, unit: float) -> Axis:
        low, high = 0.0 if trend == "increasing" else -math.inf, 0.0 if trend == "decreasing" else math.inf
        return Axis(key.data, min(max(value, low), high), low, high, unit)

    rate, level = np.polyfit(xs, logs, 1).tolist()
    forms = {
        "constant": (_A, [positive(_A, math.exp(logs.mean()))]),
        "exponential": (
            _A * make("exp", _B * x),
            [positive(_A, math.exp(min(max(level, -30), 30))), slope(_B, rate, 1 / reach)],
        ),
    }
    if spline.low >= 0:
        power, level = np.polyfit(np.log(xs[1:]), logs[1:], 1).tolist()
        crowding = Axis(_B.data, max(first / last - 1, 0.0) / reach, 0.0, math.inf, 1 / reach)
        forms["saturating"] = _A / (1 + _B * x), [positive(_A, first), crowding]
        forms["beds"] = _A + (_B - _A) * _C / (_C + x), [positive(_A, last), positive(_B, first), positive(_C, middle)]
        forms["power"] = _A * x**_B, [positive(_A, math.exp(min(max(level, -30), 30))), slope(_B, power, 0.5)]
    return forms


def ranked(found: Smoothed, k: int, generator: np.random.Generator) -> tuple[Form, ...]:
    """The model's parameters and its other unknown functions are fitted anew with each form."""
    whole, best, spline = found.likelihood, found.optima.points[0], found.splines[k]
    kept = np.ones(whole.space.size, bool)
    kept[found.part(k)] = False
    axes = [axis for axis, keep in zip(whole.space.axes, kept, strict=True) if keep]
    forms = [Form("spline", None, float(whole.unpenalised(best[None])[0]), aic(whole, best))] * (not found.flat[k])
    for key, (body, own) in _forms(spline, found.table(k)).items():
        if deadline.passed():
            break
        model = with_body(whole.experiments[0].model, spline.function, body)
        model = replace(model, parameters=(*model.parameters, *(Parameter(axis.name, num(1)) for axis in own)))
        likelihood = Likelihood([replace(found.experiment, model=model)], Space([*axes, *own]), whole.workers)
        likelihood.penalty[: len(axes), : len(axes)] = whole.penalty[np.ix_(kept, kept)]
        start = np.append(best[kept], likelihood.space.first[len(axes) :])
        optima = search(likelihood, generator, STARTS, start[None], hopping=False)
        if optima.value[0] > -np.inf:
            point = optima.points[0]
            values = zip(likelihood.space.names, likelihood.space.values(point).tolist(), strict=True)
            numbers = {key: num(value) for key, value in values} | {spline.function.arguments[0]: name("x")}
            formula = format_expression(substitute(body, numbers))
            forms.append(Form(key, formula, float(likelihood.unpenalised(point[None])[0]), aic(likelihood, point)))
    forms.sort(key=lambda form: form.aic)
    weights = akaike_weights([form.aic for form in forms]) if forms else []
    return tuple(replace(form, weight=weight) for form, weight in zip(forms, weights, strict=True))
