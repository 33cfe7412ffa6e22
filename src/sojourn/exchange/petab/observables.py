"""Observables and their measurements, as series of data with a distribution each."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from sojourn.exchange.petab.formulas import CONSTANTS, VALUE, formula
from sojourn.exchange.petab.tables import Row, as_number, invalid, refused
from sojourn.exchange.piecewise import by_time
from sojourn.model.errors import suggest
from sojourn.model.expr import PI, TIME, Expr, make, num


@dataclass(frozen=True)
class Measured:
    """What was seen of one observable under one condition. A time may come more than once."""

    name: str
    distribution: Expr
    times: tuple[float, ...]
    values: tuple[float, ...]


def measured(observable: Row, rows: Sequence[Row], symbols: Mapping[str, Expr]) -> Iterator[Measured]:
    """Rows may differ in their parameters. Those that differ at one time go into further series."""
    key = observable["observableId"]
    if observable.choice("noiseDistribution", "normal", "laplace") != "normal":
        raise refused(f"the Laplace noise of `{key}`", observable.span, "Use normal noise.")
    scale = observable.choice("observableTransformation", "lin", "log", "log10")
    known: dict[tuple[str, str], tuple[Expr, Expr]] = {}
    layers: list[dict[float, tuple[tuple[Expr, Expr], list[float]]]] = []
    for row in rows:
        time, value = _point(row, positive=scale != "lin")
        given = row["observableParameters"], row["noiseParameters"]
        if given not in known:
            known[given] = _level_and_spread(observable, row, symbols)
        layer = next((x for x in layers if time not in x or x[time][0] == known[given]), None)
        if layer is None:
            layers.append(layer := {})
        layer.setdefault(time, (known[given], []))[1].append(value)
    for k, layer in enumerate(layers, 1):
        times = sorted(layer)
        changes = [a / 2 + b / 2 for a, b in pairwise(times)]
        level, spread = (by_time([layer[time][0][part] for time in times], changes) for part in (0, 1))
        if scale == "lin":
            distribution = Expr("dist", (level, spread), ("Normal", ("mean", "sd")))
        else:
            sdlog = spread * make("log", 10) if scale == "log10" else spread
            distribution = Expr("dist", (level, sdlog), ("LogNormal", ("median", "sdlog")))
        at, values = zip(*((time, value) for time in times for value in layer[time][1]), strict=True)
        yield Measured(key if k == 1 else f"{key} ({k})", distribution, at, values)


def _point(row: Row, positive: bool) -> tuple[float, float]:
    time, value = row.number("time"), row.number("measurement")
    if row["preequilibrationConditionId"]:
        raise refused("preequilibration", row.span, "Give the state at rest as the initial values of the condition.")
    if time == math.inf:
        raise refused("a measurement at steady state", row.span, "Give it a late time instead.")
    if time < 0:
        raise invalid("this measurement comes before time 0, where a run starts", row.span)
    if math.isinf(value) or (positive and value <= 0):
        raise invalid(f"the noise of this observable cannot give the measurement {value:.6g}", row.span)
    return time, value


def _level_and_spread(observable: Row, row: Row, symbols: Mapping[str, Expr]) -> tuple[Expr, Expr]:
    key, known = observable["observableId"], {"time": TIME, "t": TIME, "pi": PI, **CONSTANTS, **symbols}
    for kind in ("observable", "noise"):
        for k, text in enumerate(filter(None, map(str.strip, row[f"{kind}Parameters"].split(";"))), 1):
            placeholder, number = f"{kind}Parameter{k}_{key}", as_number(text)
            if placeholder not in VALUE.findall(f"{observable['observableFormula']} + {observable['noiseFormula']}"):
                raise invalid(f"`{key}` has no `{placeholder}` for `{text}` to fill", row.span)
            if number is None and text not in symbols:
                raise invalid(f"`{text}` is neither a number nor a parameter", row.span, suggest(text, symbols))
            known[placeholder] = symbols[text] if number is None else num(number)
    level = formula(observable, "observableFormula", known)
    return level, formula(observable, "noiseFormula", {key: level} | known)
