"""The range of each parameter's slider."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from sojourn.api import arguments
from sojourn.api.model import Model
from sojourn.api.options.kinds import wrong
from sojourn.language.instants import instants_of
from sojourn.model.errors import InputError, suggest
from sojourn.model.model import Parameter
from sojourn.model.names import canonical
from sojourn.show.text import WIDE_RANGE

REACH = 10  # a parameter with no range goes from a tenth of its value to ten times that
MOST_ELEMENTS = 2000  # of one array


class Span(NamedTuple):
    """`values` are the only ones to take, if there are any."""

    low: float
    high: float
    values: tuple[float, ...] = ()

    @property
    def is_wide(self) -> bool:
        return self.low > 0 and self.high > WIDE_RANGE * self.low


def spans_of(model: Model, vary: Mapping[str, Any]) -> dict[str, Span]:
    """A tuple of two is a range."""
    spans, known = {}, model.parameters
    for key, given in vary.items():
        if canonical(key) not in known:
            remedy = suggest(key, known, "`sojourn check` lists the parameters. Name one stratum, as in `beta[old]`.")
            raise InputError("E204", f"--vary names `{key}`, which is not a parameter", remedy)
        values = arguments.times(model._form, given, f"--vary for `{key}`").tolist()
        is_range = isinstance(given, tuple) and len(values) == 2
        if len({*values}) < 2 or (is_range and values[0] > values[1]):
            raise wrong(f"--vary for `{key}`", given, "a range from low to high, or two or more values")
        spans[canonical(key)] = Span(min(values), max(values), () if is_range else tuple(sorted({*values})))
    return spans


def declared_span(parameter: Parameter) -> Span | None:
    ends = parameter.range
    return Span(*ends) if ends and all(map(math.isfinite, ends)) and ends[0] < ends[1] else None


def _guessed_span(parameter: Parameter, value: float, is_instant: bool) -> Span:
    if is_instant and value > 0:
        low, high = 0.0, 3 * value
    elif value > 0:
        low, high = value / REACH, value * REACH
    else:
        low, high = 2 * value, -2 * value or 1.0
    least, most = parameter.range or (-math.inf, math.inf)
    low, high = (float(f"{x:.3g}") for x in (low, high))
    return Span(max(low, least), min(high, most)) if max(low, least) < min(high, most) else Span(low, high)


def sliders(model: Model, spans: Mapping[str, Span]) -> list[dict[str, Any]]:
    """One for each parameter with a finite value, and for each element of an array unless they are too many."""
    form, values, found = model._form, model.parameters, []
    instants = instants_of(form)
    for parameter in form.parameters:
        keys, is_instant = form.elements(parameter.name), parameter.name in instants
        for key in keys:
            if not math.isfinite(values[key]) or (len(keys) > MOST_ELEMENTS and key not in spans):
                continue
            given = spans.get(key) or declared_span(parameter)
            span = given or _guessed_span(parameter, values[key], is_instant)
            found.append(
                {
                    "name": key,
                    "description": parameter.description,
                    "value": values[key],
                    "low": span.low,
                    "high": span.high,
                    "log": span.is_wide if given else span.low > 0,
                    "ranged": bool(given),
                    "dated": is_instant and form.calendar is not None,
                }
            )
    return found


def without_slider(model: Model, shown: list[dict[str, Any]]) -> list[str]:
    bases = {x["name"].partition("[")[0] for x in shown}
    return [*dict.fromkeys(base for x in model._form.parameters if (base := x.name.partition("[")[0]) not in bases)]
