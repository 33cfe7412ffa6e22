"""The period of a model that depends on time.

An expression is read as `slope * t` plus something periodic. A rate is periodic if its slope is 0, which is a proof and
no sample.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from sojourn.longrun.autonomous import Autonomous, check_used
from sojourn.longrun.rewriting import simplified
from sojourn.longrun.tape import Array, Tape
from sojourn.longrun.timing import history_error, needless_period
from sojourn.model.errors import InputError, Notice, Span
from sojourn.model.expr import (
    LOGIC,
    ONE,
    PI,
    TIME,
    ZERO,
    Expr,
    Series,
    fold,
    make,
    names_in,
    num,
    ops_in,
    rebuild,
    total,
    walk,
)
from sojourn.model.model import Flow, Kind, Model

MOST_MULTIPLE = 100  # of the longest period, in a common one
SAME = 1e-11  # the relative gap between periods that are one
MOST_EFFORT = 1e9  # of one search: about half a minute
MOST_UNEVEN_ROWS = 400
_WAVES = {"sin": 2 * PI, "cos": 2 * PI, "tan": PI}
_SAMPLES = (np.arange(997) + 0.618) / 997  # of a period


@dataclass
class Effort:
    """In steps of the solver times variables. A limit on that, unlike one on time, gives the same answer anywhere."""

    spent: float = 0.0

    def is_past(self, share: float = 1.0) -> bool:
        return self.spent > share * MOST_EFFORT


@dataclass(frozen=True)
class Forced:
    """`period` is in terms of the flows' parameters. It is None if nothing depends on time."""

    flows: Autonomous
    period: Expr | None = None
    notices: tuple[Notice, ...] = ()
    has_equilibria: bool = False  # whether `equilibria` takes the model
    effort: Effort = field(default_factory=Effort)
    _read: "tuple[_Reader, Expr] | None" = None  # with the least period that it found

    def require_used(self, key: str, flag: str) -> None:
        flows, pulses = self.flows, [root for x in timed_pulses(self.flows) for root in x.expressions]
        delays = [part for x in flows.memories for part in (x.speed, *x.arguments)]
        check_used(flows, [*flows.equations.values(), *flows.initial().values(), *pulses, *delays], flag, [key])

    def holds(self, rows: Array) -> bool:
        """Whether the period still is one, at other values of the parameters."""
        if self._read is None:
            return True
        reader, least = copy.copy(self._read[0]), self._read[1]
        reader.rows = np.vstack([reader.rows[:1], rows])
        try:
            return reader.common() is least
        except InputError:
            return False


def forced(model: Model, varied: Sequence[str], rows: Array | None, period: float | None) -> Forced:
    """`rows` are values of the `varied` parameters, at all of which the period must hold; by default their own."""
    try:
        flows = Autonomous(model, varied)
    except InputError as error:
        if error.code not in ("E600", "E601"):
            raise
        flows, has_equilibria = Autonomous(model, varied, timed=True), False
    else:
        has_equilibria = True
    rows = np.array([flows.current]) if rows is None else rows
    reader = _Reader(flows, rows)
    if reader.fault and period is None:
        raise reader.fault
    if reader.fault and period:
        return _repeated(reader, period)
    if not reader.periods:
        if period is not None:
            raise needless_period()
        return Forced(flows, has_equilibria=has_equilibria)
    own = reader.common()
    ratios = reader.value(num(period or 1) / own)
    if period is not None and (abs(ratios - np.maximum(ratios.round(), 1)) > 1e-5 * ratios).any():
        cause = (
            f"the model repeats itself every {reader.value(own)[0]:.9g}, and --period {period:g} is no multiple of that"
        )
        raise InputError("E611", cause, "Leave it out.")
    return Forced(flows, own if period is None else own * round(ratios[0]), _read=(reader, own))


def timed_pulses(flows: Autonomous) -> list[Flow]:
    """Those that move somebody, with their expressions written out."""
    pulses = (x for x in flows.model.flows if x.kind is Kind.PULSE and not flows.is_idle(x))
    return [
        replace(
            x.rewritten(flows.read), times=tuple(map(flows.read, x.times)), period=x.period and flows.read(x.period)
        )
        for x in pulses
    ]


class _Reader:
    """`fault` says why the model is not periodic."""

    def __init__(self, flows: Autonomous, rows: Array) -> None:
        self.flows, self.rows = flows, rows
        self.periods: dict[Expr, Span | None] = {}
        self.fault: InputError | None = None
        self.pulses = timed_pulses(flows)
        places = [(x.flux, x.flow.span) for x in flows.moves]
        places += [(flows.raw[x.name], x.span) for x in flows.model.variables if x.name in flows.raw]
        places += [(root, x.span) for x in self.pulses for root in x.expressions]
        places += [(root, None) for x in flows.memories for root in (x.hazard, x.speed, *x.at_rest().values())]
        self.roots = [root for root, _ in places]
        slopes: dict[Expr, Expr | None] = {}
        for root, span in places:
            for node in (x for x in walk(root) if x.op == "cumulative"):
                raise history_error(node, span) or AssertionError
            self._span = span
            if not self._is_zero(fold(root, self._slope, slopes)):
                self._refuse("this rate depends on time, and does not repeat itself", span)
        for pulse in self.pulses:
            if pulse.period:
                self.periods.setdefault(pulse.period, pulse.span)
            elif pulse.times:
                self._refuse(f"the pulse `{pulse.label}` comes at set times, and does not repeat itself", pulse.span)

    def value(self, root: Expr) -> Array:
        return Tape([root], self.flows.parameters).rows(self.rows)[:, 0]

    def _is_zero(self, slope: Expr | None) -> bool:
        return slope is ZERO or (slope is not None and bool((abs(self.value(slope)) < 1e-14).all()))

    def _refuse(self, cause: str, span: Span | None) -> None:
        remedy = "Write it with `cos`, `mod(t, P)` or `every`; or give --period P, to repeat the first P for ever."
        self.fault = self.fault or InputError("E610", cause, remedy, span)

    def _is_constant(self, root: Expr) -> bool:
        return names_in(root) <= {*self.flows.parameters, "pi"}

    def _slope(self, node: Expr, slopes: list[Expr | None]) -> Expr | None:
        if node is TIME:
            return ONE
        known = [x for x in slopes if x is not None]
        if len(known) < len(slopes) or node.op in ("series", "residual_rate"):
            return None
        if all(map(self._is_zero, known)):
            return ZERO
        first, last = node.args[0], node.args[-1]
        if node.op in ("add", "sub", "neg"):
            return rebuild(node, known)
        if node.op == "mul" and self._is_constant(first):
            return first * known[1]
        if node.op in ("mul", "div") and self._is_constant(last):
            return make(node.op, known[0], last)
        turn = last if node.op == "mod" and self._is_constant(last) else ONE if node.op == "floor" else None
        if turn := turn or _WAVES.get(node.op):
            self.periods.setdefault(make("abs", simplified(turn / known[0])), self._span)
            return known[0] if node.op == "floor" else ZERO
        return None

    def common(self) -> Expr:
        """The least period of the whole."""
        values = {x: self.value(x) for x in self.periods}
        for x, own in values.items():
            if not ((own > 0) & (own < math.inf)).all():
                cause = "the period of this forcing is not a positive number"
                raise InputError("E610", cause, "Check the parameters that it uses, and their ranges.", self.periods[x])
        longest, multiple = max(values, key=lambda x: values[x][0]), 1
        for x, own in values.items():
            ratios = values[longest] / own
            ratio = Fraction(ratios[0]).limit_denominator(MOST_MULTIPLE)
            multiple = math.lcm(multiple, ratio.denominator)
            if multiple > MOST_MULTIPLE or (abs(ratios / float(ratio) - 1) > SAME).any():
                cause = f"the periods {values[longest][0]:.9g} and {own[0]:.9g} have no common multiple"
                cause += f" within {MOST_MULTIPLE} times the longer" + " over the whole range" * (len(own) > 1)
                remedy = "Write both in terms of one period, as a year of 364 days is 52 weeks."
                raise InputError("E611", cause, remedy, self.periods[x])
        whole = longest * multiple
        # The square of a cosine has half its period.
        parts = next((k for k in (4, 2) if self._waves and self.repeats(whole / k)), 1)
        return whole / parts

    @cached_property
    def _waves(self) -> Tape | None:
        """The parts that depend on time alone, unless they have jumps, which a sample could miss."""
        allowed = {*self.flows.parameters, "pi", "t"}
        pure = {x for x in walk(*self.roots) if TIME in walk(x) and names_in(x) <= allowed}
        parts = pure & {*self.roots, *(arg for x in walk(*self.roots) if x not in pure for arg in x.args)}
        jumps = any(x.period for x in self.pulses) or ops_in(*parts) & {*LOGIC, "floor", "mod", "latch"}
        return None if jumps else Tape([*parts], ["t", *self.flows.parameters])

    def repeats(self, period: Expr) -> bool:
        tape = self._waves
        assert tape
        for row, length in zip(self.rows, self.value(period), strict=True):
            times = np.concatenate([_SAMPLES + k for k in range(4)]) * length
            found = tape.rows(np.column_stack([times, np.tile(row, (len(times), 1))])).reshape(4, len(_SAMPLES), -1)
            if not (abs(found - found[0]) <= 1e-12 * abs(found).max(axis=(0, 1))).all():
                return False
        return True


def _repeated(reader: _Reader, period: float) -> Forced:
    """The model in which the first period comes again for ever."""
    flows, phase = reader.flows, make("mod", TIME, period)
    assert reader.fault

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "residual_rate":
            raise InputError("E356", "`residual_rate` does not work with --period", "Give its values as a `series`.")
        if node.op == "lag":
            return make("lag", *args[:2])
        if node.op == "flux":
            return Expr("rate", (), node.data.label)
        return (
            phase
            if node is TIME
            else _looked_up(node.data, phase, period)
            if node.op == "series"
            else rebuild(node, args)
        )

    def first_period(root: Expr) -> Expr:
        written = flows.dynamics.expand(root)
        return fold(written, visit) if TIME in walk(written) else root

    def recurring(flow: Flow) -> list[Flow]:
        if flow.period or not flow.times:
            return [flow]
        early = [x for x in flow.times if 0 <= reader.value(flows.read(x))[0] < period]
        return [replace(flow, times=(x,), period=num(period)) for x in early]

    changed = replace(flows.model, definitions=(), functions=(), observations=()).rewritten(first_period)
    pulsed = tuple(new for flow in changed.flows for new in recurring(flow))
    repeated = Autonomous(replace(flows.model, variables=changed.variables, flows=pulsed), flows.varied, timed=True)
    for pulse in (x for x in timed_pulses(repeated) if x.period):
        if (abs((ratios := reader.value(period / (pulse.period or ONE))) - ratios.round()) > SAME * ratios).any():
            raise InputError(
                "E611", f"--period is no multiple of that of `{pulse.label}`", "Give one that is.", pulse.span
            )
    what = f"the model could not be read as periodic, so what it does from 0 to {period:g} is repeated for ever"
    return Forced(repeated, num(period), (Notice("W625", what),))


def _looked_up(series: Series, time: Expr, period: float) -> Expr:
    """The solver reads a series at its own time only, so here it is a formula."""
    times, values = np.array(series.times), np.array(series.values)
    # A step lasts as long as the one before it.
    last = 2 * times[-1] - times[-2] if series.steps and len(times) > 1 else times[-1]
    if not series.hold and not times[0] <= 0 < period * (1 - SAME) <= last:
        cause = f"`{series.file}` covers {times[0]:g} to {last:g}, and --period needs 0 to {period:g}"
        raise InputError("E611", cause, "Add the rows that it lacks, or give the series `hold`.")
    edges = np.unique([0, *times[(times > 0) & (times < period)], period])
    levels = (
        values[np.maximum(np.searchsorted(times, edges, "right") - 1, 0)]
        if series.steps
        else np.interp(edges, times, values)
    )
    widths = np.diff(edges)
    if np.allclose(widths[:-1], widths[0], rtol=SAME, atol=0) and widths[-1] <= widths[0] * (1 + SAME):
        row = make("floor", time / float(widths[0]))
    elif len(widths) <= MOST_UNEVEN_ROWS:
        row = total(make("ge", time, x) for x in edges[1:-1].tolist())
    else:
        cause = f"`{series.file}` has over {MOST_UNEVEN_ROWS} unevenly spaced rows in one period"
        raise InputError("E611", cause, "Give it at even times.")
    slopes = np.diff(levels) / widths * (not series.steps)
    begin, level, slope = (make("pick", row, *x.tolist()) for x in (edges[:-1], levels[:-1], slopes))
    return level + slope * (time - begin)
