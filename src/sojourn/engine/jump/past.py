"""From `lag` and `weighted` to slots, and what the kernels of `lags` and `sums` need to fill them."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from sojourn.engine.jump.bounds import END, Bounds, Range
from sojourn.engine.jump.totals import with_args
from sojourn.model.calculus import derivative
from sojourn.model.dynamics import at_age
from sojourn.model.errors import InputError
from sojourn.model.expr import DISTRIBUTIONS, ONE, TIME, ZERO, Expr, fold, make, name, names_in, substitute, walk
from sojourn.model.families import family_name
from sojourn.system.ode.lags import require_linear

_AGES = {TIME.data: Expr("out", (), 0), END.data: Expr("out", (), 1)}


class Lag(NamedTuple):
    """`subject` changes only in steps. `before` is worked out at the start of each run."""

    subject: Expr
    delay: Expr
    before: Expr


class Sum(NamedTuple):
    """Over the members of a compartment, or the steps of the lag of that number. Its formulas read ages from `out`."""

    log: str | int
    value: Expr
    bounds: Range
    only_bounds: bool = False


def sum_slots(k: int) -> tuple[str, str, str]:
    return f"@sum {k}", f"@sum low {k}", f"@sum high {k}"


def with_gains(root: Expr, names: Collection[str], memo: dict[Expr, Expr]) -> Expr:
    """Write a lag of `new(…)` as the `gain` since the last row of a lag of `cumulative(…)`."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        counts = [x for x in walk(args[0]) if x.op in ("new", "gain")] if node.op == "lag" else []
        if not counts:
            return with_args(node, args)
        require_linear(args[0], counts, names)
        totals = {x: x.args[0] if x.args else Expr("cumulative", (), x.data) for x in counts}
        gains = {x: Expr("gain", (Expr("lag", (whole, args[1], ZERO)),)) for x, whole in totals.items()}
        return fold(args[0], with_args, gains)

    return fold(root, visit, memo)


def _refusal(log: str | int, where: str) -> InputError:
    what = "`weighted`" if isinstance(log, str) else "`lag` with a distribution"
    return InputError("E356", f"{what} does not work in {where} in `simulate`", "Use `solve`.")


class Past:
    def __init__(self, bounds: Bounds, constants: Collection[str]) -> None:
        self.lags: dict[Lag, int] = {}
        self.sums: dict[Sum, int] = {}
        self._profiles: dict[int, Expr] = {}
        self._bounds, self._constants = bounds, {*constants, "pi", TIME.data}

    def slots(self) -> Iterator[str]:
        yield from (f"@lagged {k}" for k in range(len(self.lags)))
        yield from (slot for k in range(len(self.sums)) for slot in sum_slots(k))

    def sums_in(self, *roots: Expr) -> tuple[int, ...]:
        names = names_in(*roots) if self.sums else set()
        return tuple(k for k in range(len(self.sums)) if names.intersection(sum_slots(k)))

    def may_turn(self, value: Expr, where: str) -> Expr:
        """As `Bounds.may_turn`. The slope of a weighted sum is one too, as is the number of members that may jump."""
        slopes, jumps = {}, ZERO
        for k in self.sums_in(value):
            log, profile = [*self.sums][k].log, self._profiles[k]
            if not isinstance(log, str):
                raise _refusal(log, where)
            slopes[name(sum_slots(k)[0])] = self._sum(log, derivative(profile, TIME.data), only_bounds=True)
            if (jump := Bounds().may_jump(profile)) is not ZERO:
                jumps += self._bounds(self._sum(log, ZERO, Range(ZERO, jump), only_bounds=True)).high
        return self._bounds.may_turn(value, slopes) + jumps

    def weighted(self, compartment: str, profile: Expr) -> Expr:
        return self._sum(compartment, at_age(profile, TIME))

    def lag(self, subject: Expr, delay: Expr, before: Expr) -> Expr:
        if delay.op == "dist" and family_name(delay) == "Fixed":
            delay = delay.args[0]
        if delay.op not in DISTRIBUTIONS:
            return make("if", make("gt", delay, 0), self._shifted(subject, delay, before), subject)
        for k in self.sums_in(subject):
            raise _refusal([*self.sums][k].log, "a `lag` with a distribution")
        if self._bounds.varies(subject):
            cause = "`lag` with a distribution, of a value that follows the time, does not work in `simulate`"
            raise InputError("E356", cause, "Move what follows the time out of the `lag`, or use `solve`.")
        return self._sum(self._number(Lag(subject, delay, before)), make("survival", delay, TIME))

    def _number(self, lag: Lag) -> int:
        return self.lags.setdefault(lag, len(self.lags))

    def _shifted(self, subject: Expr, delay: Expr, before: Expr) -> Expr:
        """A formula in the time is the same formula in the earlier time, with a queue for each slot in it."""

        def queued(part: Expr, first: Expr) -> Expr:
            return name(f"@lagged {self._number(Lag(part, delay, first))}")

        if not self._bounds.varies(subject):
            return queued(subject, before)
        slots = {}
        for k in self.sums_in(subject):  # two delays may come in either order
            if isinstance(log := [*self.sums][k].log, str):
                raise _refusal(log, "a `lag`")
            inner = [*self.lags][log]
            slots[sum_slots(k)[0]] = self.lag(queued(inner.subject, inner.before), inner.delay, inner.before)
        slots |= {key: queued(name(key), ZERO) for key in sorted(names_in(subject) - self._constants - {*slots})}
        earlier = substitute(subject, slots | {TIME.data: TIME - delay})
        return make("if", queued(ONE, ZERO), earlier, queued(ZERO, before))

    def _sum(self, log: str | int, profile: Expr, ends: Range | None = None, *, only_bounds: bool = False) -> Expr:
        low, high = (substitute(x, _AGES) for x in ends or Bounds()(profile))
        k = self.sums.setdefault(Sum(log, substitute(profile, _AGES), Range(low, high), only_bounds), len(self.sums))
        self._profiles[k] = profile
        value, least, most = map(name, sum_slots(k))
        self._bounds.give(value, Range(least, most))
        return value
