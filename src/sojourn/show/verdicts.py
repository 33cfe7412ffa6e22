"""What a scenario does to a summary, in a sentence."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import INSTANTS, LOGIC, Expr, walk
from sojourn.model.model import Model

UNRESOLVED = 2e-6  # the difference of two solutions, each good to 1e-6 of its size
_SUMS = frozenset({"add", "mul", "sum", "gather", "dot", "num", "final", "value", "name", "cumulative"})


def rounded(values: Sequence[float], sign: str = "") -> list[str]:
    """To three digits, or as many more as tell them apart."""

    def written(value: float, digits: int) -> str:
        if not math.isfinite(value) or value == 0 or not 1e-4 <= abs(value) < 1e15:
            return f"{value + 0.0:{sign if value else ''}.{digits}g}"
        short = float(f"{value:.{digits}g}")
        places = 0 if value.is_integer() else max(digits - 1 - math.floor(math.log10(abs(short))), 0)
        return f"{short:{sign},.{places}f}"

    options = [[written(value, digits) for value in values] for digits in range(3, 7)]
    return next(texts for texts in options if len({*texts}) == len({*options[-1]}))


def with_interval(spread: Mapping[str, Any], shown: bool, factor: float = 1, sign: str = "") -> str:
    """`23,200 (21,700 to 24,600)`."""
    median, low, high = rounded([factor * spread["median"], *sorted(factor * x for x in spread["interval"])], sign)
    return f"{median} ({low} to {high})" if shown else median


def _afflicted(model: Model) -> set[str]:
    """The infected and where they go, less those who can be infected from there."""
    moves = {(flow.source, x.target) for flow in model.flows for x in flow.branches if flow.source and x.target}
    infected = {*model.infected} or {target for source, target in moves if source == model.names[0]}
    susceptible = {source for source, target in moves if target in infected and source not in infected}
    found = {*infected}
    while fresh := {target for source, target in moves if source in found} - found - susceptible:
        found |= fresh
    return found


def is_burden(model: Model, summary: Expr) -> bool:
    """Whether it counts infections or what they lead to, which a measure can be said to avert."""
    nodes, afflicted = [*walk(Dynamics(model).expand(summary))], _afflicted(model)
    counted = {x.data for x in nodes if x.op == "name" and x.data in model.names}
    for flow, branch in (move for x in nodes if x.op == "cumulative" for move in model.moves[x.data]):
        counted.add(branch.target or flow.source)
    return bool(counted) and counted <= afflicted and all(x.op in _SUMS for x in nodes)


def sentence(
    model: Model, heading: str, summary: Expr, scenario: str, outcomes: Mapping[str, Any], runs: int, exact: bool
) -> str:
    """`outcomes` are those of the summary, by scenario, from that many `runs`, which are `exact` unless solved."""
    baseline, own = next(iter(outcomes.values())), outcomes[scenario]
    change, subject, what = own["difference"], f"`{scenario}`", f"`{heading}`"
    low, high = change["interval"]
    if math.isnan(low):
        return f"{subject} cannot be compared in {what}: no draw has a value under both."
    if summary.op in LOGIC and runs > 1:
        before, after = (f"{share}%" for share in rounded([100 * baseline["mean"], 100 * own["mean"]]))
        return f"Under {subject}, {what} holds in {after} of the runs, against {before}."
    if max(abs(low), abs(high), abs(change["mean"])) <= (not exact) * UNRESOLVED * abs(baseline["median"]):
        return f"{subject} makes no difference to {what}."
    unit = f" {model.time_unit}" * (summary.op in INSTANTS or summary.op == "time_above")
    if low < 0 < high or change["median"] == 0:
        effect = "may raise or lower" if low < 0 < high else "mostly does not change"
        return f"{subject} {effect} {what}: the change is {with_interval(change, True, sign='+')}{unit}."
    falls = change["median"] < 0
    amount = with_interval(change, runs > 1, -1 if falls else 1) + unit
    if summary.op in INSTANTS:
        effect = f"brings {what} forward by {amount}" if falls else f"delays {what} by {amount}"
    elif summary.op == "time_above":
        effect = f"{'shortens' if falls else 'lengthens'} {what} by {amount}"
    elif is_burden(model, summary):
        effect = f"averts {amount} of {what}" if falls else f"adds {amount} to {what}"
    else:
        effect = f"{'lowers' if falls else 'raises'} {what} by {amount}"
    return f"{subject} {effect}."
