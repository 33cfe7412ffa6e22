"""Columns and summaries over a batch of runs, with their standing. `solve`, `sweep` and `sobol` share it."""

import functools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn.analysis.rows import Rows
from sojourn.engine import failures
from sojourn.engine.differences import differences
from sojourn.engine.functions import compile_function
from sojourn.engine.layout import located, regions_of
from sojourn.engine.solver import RTOL, TIMED_STEPS, Batch, Solver
from sojourn.model.axes import summed
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Error, InputError, Notice, RunError
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import INF, SUMMARIES, TIME, Expr, make, name, names_in, ops_in, substitute, walk
from sojourn.model.model import Model
from sojourn.model.recent import recent
from sojourn.system.system import System
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.prepare import deterministic

if TYPE_CHECKING:
    from sojourn.engine.expansions import Expanded
    from sojourn.longrun.endemic import Endemic

Array = NDArray[np.float64]
Levels = tuple[int, ...] | None  # of the expansions of stays, or None for the usual solver
Solve = Callable[..., "Outcome"]  # from the values, the levels, the tolerance and any other settings
_Items = tuple[tuple[str, Expr], ...]

AIM = 1e-6
TIGHTEST = 1e-13
CHECKED_RUNS = 12  # of a batch
ARRAY_FIT_ERROR = 5e-7  # with a larger one in their expansions, strata are written out


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a batch gave. A run that failed has NaN throughout."""

    table: Array  # run by row by column
    summaries: Array  # run by summary
    failed: NDArray[np.bool_]
    rising: NDArray[np.bool_]  # by run: whether each peak lies at the end, and then whether each `state_rate` is stuck
    batch: Batch | None
    reversed_r0: NDArray[np.bool_]  # by run: whether R0 at the start and `r0()` lie on opposite sides of 1
    standing: NDArray[np.int64]  # by run: that of `endemic`
    # If the runs have had their check: the difference, its heading, and whether small values were left out of it.
    checked: tuple[float, str, bool] | None = None

    def of(self, picked: NDArray[np.intp]) -> "Outcome":
        """Of some of the runs."""
        batch = self.batch and replace(self.batch, **{key: x[picked] for key, x in _arrays(self.batch).items()})
        return replace(self, **{key: x[picked] for key, x in _arrays(self).items()}, batch=batch)

    def joined(self, *others: "Outcome") -> "Outcome":
        """With the runs of these after its own, and the solver of the last."""
        parts = [self, *others]

        def arrays(items: Sequence[Any]) -> dict[str, Any]:
            return {key: np.concatenate([getattr(item, key) for item in items]) for key in _arrays(items[0])}

        batch = parts[-1].batch and replace(parts[-1].batch, **arrays([part.batch for part in parts]))
        checks = [part.checked for part in parts if part.checked]
        checked = (*max(checks)[:2], any(x[2] for x in checks)) if len(checks) == len(parts) else None
        return Outcome(**arrays(parts), batch=batch, checked=checked)

    def sample(self, done: NDArray[np.intp]) -> NDArray[np.intp]:
        """A few of these runs: some spread evenly, and the one with most steps."""
        assert self.batch
        spread = done[np.linspace(0, len(done) - 1, min(len(done), CHECKED_RUNS - 1)).astype(int)]
        return np.unique([*spread, done[np.argmax(self.batch.steps[done])]])


def _arrays(record: Any) -> dict[str, Any]:
    return {key: x for key, x in vars(record).items() if isinstance(x, np.ndarray)}


class Runs:
    """A model compiled for its `columns` and `summaries`, each under its heading. Each run sets `varied` anew."""

    def __init__(
        self, model: Model, columns: Mapping[str, Expr], summaries: Mapping[str, Expr], varied: Sequence[str] = ()
    ) -> None:
        self.columns, self.summaries, self.varied = columns, summaries, varied
        model, self.inputs = as_inputs(model, varied)
        self.model = deterministic(model, [*columns.values(), *summaries.values()])
        self._r0: Callable[[Array], tuple[Array, Array]] | None = None
        self.endemic: Endemic | None = None
        if resting := [node for node in walk(*summaries.values()) if node.op == "endemic"]:
            from sojourn.longrun import endemic

            self.endemic = endemic.Endemic(self.model, resting, self.inputs)
        if (wanted := ops_in(*columns.values(), *summaries.values())) & {"r0", "effective_r"}:
            from sojourn.longrun.r0.hooks import R0_INPUT, with_reproduction_numbers

            self.model, self._r0 = with_reproduction_numbers(self.model, wanted, self.inputs)
            self.inputs += (R0_INPUT,) if self._r0 else ()
        if self.endemic:
            self.model, self.inputs = self.endemic.within(self.model), self.inputs + self.endemic.inputs
        self.dynamics = Dynamics(self.model)
        self.headings = [
            flat for key in columns for flat in (self.model.elements(key) if columns[key] is name(key) else [key])
        ]
        asked = [self.dynamics.expand(summary) for summary in summaries.values()]
        self.peaks = list(
            dict.fromkeys(node.args[0] for node in walk(*summaries.values()) if node.op.startswith("peak"))
        )
        self.solver: Solver | None = None
        self.exact: Solver | None = None  # which arrays with expansions have not
        self.levels: Levels = None  # of those
        self.expanded: Expanded | None = None
        if columns or ops_in(*asked) & SUMMARIES:
            times = [Expr("peak_time", (subject,)) for subject in self.peaks]
            checks = [*times, *self._stalls()]
            question = self.model, [*columns.values()], [*summaries.values(), *checks], self.inputs
            self.expanded = expanded_for(*question)
            if self.expanded and self.model.shapes:
                self.levels = self.expanded.levels(ARRAY_FIT_ERROR)
                assert self.levels
                self.solver = self.expanded.solver(self.levels)
            else:
                self.solver = self.exact = Solver(*question)
        else:
            self.dynamics.require_known(*asked)

    def _stalls(self) -> list[Expr]:
        """For each `state_rate`, a summary that is infinite if the run ends stuck at a share of 1."""
        rates = (self.dynamics.expand(flow.rate) for flow in self.model.flows)
        nodes = [node for node in walk(*rates) if node.op == "state_rate"]
        stuck = [make("and", make("gt", x.args[1], 1 - 1e-6), make("lt", x * TIME, 1e-2)) for x in nodes]
        stuck = [make("least", -x) for x in stuck] if self.model.shapes else stuck
        return [Expr("final", (make("if", condition, INF, -1),)) for condition in stuck]

    def run(
        self, rows: Rows | None, values: Array | None = None, *, rtol: float = RTOL, quick: bool = True, **settings: Any
    ) -> Outcome:
        """`values` has a row for each run; by default there is one. `rows` may be None if there is no `solver`.

        Where they are `quick`, stays are sums of exponentials if that keeps the aim.
        """
        values = np.zeros((1, 0)) if values is None else values
        solve: Solve = functools.partial(self.solved, rows, **settings)
        return self.by_best_method(solve, values, rtol, len(values)) if quick else solve(values, None, rtol)

    def by_best_method(self, solve: Solve, values: Array, rtol: float, count: int) -> Outcome:
        """`solve` stands for `solved`, here or elsewhere. These runs are among `count` in all."""
        if self.expanded:
            from sojourn.analysis.quick import quickly

            if found := quickly(self, self.expanded, solve, values, rtol, count):
                return found
        return solve(values, None, rtol)

    def solver_at(self, levels: Levels) -> Solver | None:
        return self.expanded.solver(levels) if self.expanded and levels else self.solver

    def solved(self, rows: Rows | None, values: Array, levels: Levels, rtol: float, **settings: Any) -> Outcome:
        """No run depends on another. `settings` are those of `Solver.run`."""
        values, reversed_r0, standing = self._with_long_run(values)
        if (solver := self.solver_at(levels)) is None or rows is None:
            return self._without_solving(values, reversed_r0, standing)
        self._require_within(rows.until)
        marks = np.unique([*rows.starts, *rows.times]) if any(solver.system.resets) else rows.times
        batch = solver.run(rows.until, marks, values, rtol=rtol, **settings)
        table = batch.table if len(marks) == len(rows.times) else batch.table[:, np.searchsorted(marks, rows.times)]
        failed, count = batch.failed, len(self.summaries)
        table[failed] = np.nan
        batch = replace(batch, table=batch.table[:, :0], emptied=batch.emptied[:, : self.model.size])
        rising = batch.summaries[:, count:] >= rows.until
        return Outcome(table, batch.summaries[:, :count], failed, rising, batch, reversed_r0, standing)

    def _with_long_run(self, values: Array) -> tuple[Array, NDArray[np.bool_], NDArray[np.int64]]:
        """The values with those of `r0()` and `endemic` after them, and the standing of these two."""
        none = np.zeros((len(values), 0)), np.zeros(len(values), np.int64)
        numbers, reversed_r0 = self._r0(values) if self._r0 else none
        resting, standing = self.endemic(values) if self.endemic else none
        whole = np.column_stack([values, numbers, resting]) if self._r0 or self.endemic else values
        return whole, np.asarray(reversed_r0, bool), standing

    def _without_solving(self, values: Array, reversed_r0: NDArray[np.bool_], standing: NDArray[np.int64]) -> Outcome:
        if self.model.shapes:
            rows = (self.dynamics.parameter_values(dict(zip(self.inputs, row, strict=True))) for row in values.tolist())
            summaries = np.array(
                [[evaluate(self.dynamics.expand(x), row) for x in self.summaries.values()] for row in rows]
            )
        else:
            summaries = self._compiled_summaries(values)
        none = np.zeros((len(values), 0), bool)
        table, failed = np.zeros((len(values), 0, 0)), np.zeros(len(values), bool)
        return Outcome(table, summaries, failed, none, None, reversed_r0, standing)

    def _compiled_summaries(self, values: Array) -> Array:
        fixed = {key: Expr("num", (), value) for key, value in self.dynamics.parameter_values().items()}
        fixed = {key: value for key, value in fixed.items() if key not in self.inputs}
        derived = self.dynamics.in_terms_of(self.inputs)
        formulas = [substitute(substitute(self.dynamics.expand(x), derived), fixed) for x in self.summaries.values()]
        return compile_function(formulas, self.inputs)(values)

    def _require_within(self, until: float) -> None:
        for heading, summary in self.summaries.items():
            for node in walk(summary):
                if node.op == "value":
                    time = substitute(self.dynamics.expand(node.args[1]), self.dynamics.in_terms_of(self.inputs))
                    at = (
                        math.nan
                        if names_in(time) & {*self.inputs}
                        else evaluate(time, self.dynamics.parameter_values())
                    )
                    if at < 0 or at > until:
                        cause = f"`{heading}` asks for t = {at:.6g}, and the run goes from 0 to {until:.6g}"
                        raise InputError("E350", cause, "Give a later --until, or a time within the run.")

    def error(self, outcome: Outcome, run: int) -> Error:
        """Why a run failed, or else why one of its summaries has no value."""
        if outcome.batch and outcome.failed[run]:
            return outcome.batch.error(run)
        heading = list(self.summaries)[int(np.argmax(np.isnan(outcome.summaries[run])))]
        remedy = "Look for 0/0, the root or logarithm of a negative number, or a time outside the run."
        if "r0" in ops_in(self.summaries[heading]):
            remedy = "There may be no R0 at these values: `sojourn r0` with --set says why."
        if self.endemic and "endemic" in ops_in(self.summaries[heading]):
            remedy = self.endemic.why_none(outcome.standing[run]) or remedy
        return RunError("E503", f"`{heading}` has no value", remedy)

    def unused(self, but: Collection[str] = ()) -> list[Notice]:
        """A warning for each varied name that nothing asked for depends on."""
        return [
            Notice("W507", f"nothing that was asked for depends on `{key}`") for key in self._idle if key not in but
        ]

    @functools.cached_property
    def _idle(self) -> list[str]:
        roots = [*self.columns.values(), *self.summaries.values()]
        if self.solver or self.endemic or "r0" in ops_in(*roots):
            roots += [*self.dynamics.initial.values(), *self.dynamics.equations.values()]
            for flow in self.model.flows:
                roots += flow.expressions
        roots += [node.args[0] for node in walk(*self.summaries.values()) if node.op == "endemic"]
        used = names_in(*map(self.dynamics.expand, roots))
        used |= names_in(*(value for key, value in self.dynamics.in_terms_of(self.inputs).items() if key in used))
        return [key for key, parameter in zip(self.varied, self.inputs, strict=False) if parameter not in used]

    def notices(self, outcome: Outcome, rows: Rows | None) -> Iterator[Notice]:
        from sojourn.language import format_expression

        count = len(outcome.failed)
        if outcome.batch:
            yield from outcome.batch.notices()
        for subject, rising in zip(self.peaks, outcome.rising.sum(axis=0).tolist(), strict=False):
            if rising:
                which = f"in {rising:,} of the runs " if count > 1 else ""
                cause = f"{which}`{format_expression(subject)}` is highest at the very end"
                yield Notice("W505", f"{cause}, so its peak may be still to come: try a later --until")
        if outcome.rising[:, len(self.peaks) :].any():
            cause = "a run is stuck where the share of `state_rate` is 1 and its hazard is 0"
            yield Notice("W510", f"{cause}; the equation has other solutions, which move on")
        if turned := int(outcome.reversed_r0.sum()):
            which = f"in {turned:,} of the runs " if count > 1 else ""
            cause = f"{which}R0 at the start lies on the other side of 1 from `r0()`, which is taken at rest"
            yield Notice(
                "W606", f"{cause}, so that does not say whether this outbreak grows. See `sojourn r0` with --at"
            )
        if self.endemic:
            yield from self.endemic.notices(outcome.standing)
        if not self.columns:
            return
        table = outcome.table[~outcome.failed] if outcome.failed.any() else outcome.table
        if not np.isnan(table.min(initial=0.0)):
            return
        blank = np.asarray(np.isnan(table).any(axis=0))
        for k in np.flatnonzero(blank.any(axis=0)).tolist():
            assert self.solver and rows
            time = float(rows.times[np.argmax(blank[:, k])])
            column = self.solver.system.columns[located(self.solver.compiled.columns, k)[0]]
            if beyond := failures.outside_series(self.model, [column], self.solver.compiled, time):
                raise beyond
            yield Notice("W506", f"`{self.headings[k]}` has no value in some rows, first at t = {time:.6g}")

    def disagreement(self, first: Outcome, second: Outcome, least: float | None = None) -> tuple[float, str]:
        """The largest relative difference between two solutions of the same runs, and the heading where it is.

        With `least`, every value counts however small it has stayed, but as no less than that share of its column.
        """
        assert self.solver
        if (first.failed != second.failed).any():
            return math.inf, "whether the run can go on"
        worst, where = 0.0, ""
        signed = {variable.name for variable in self.model.variables if variable.signed}
        parts = [(self.columns, self.headings, self.solver.compiled.columns, first.table, second.table)]
        regions = regions_of(() for _ in self.summaries)[0]
        parts.append((self.summaries, [*self.summaries], regions, first.summaries[:, None], second.summaries[:, None]))
        for asked, headings, regions, a, b in parts:
            errors, gaps = differences(a, b, self.population * (least is None), least or 0.0)
            for region, written in zip(regions, asked.values(), strict=True):
                if (own := errors[region.span]).max() > worst:
                    cancels = written.op != "name" and "sub" in ops_in(self.dynamics.expand(written))
                    if cancels or names_in(written) & signed:  # then a tiny gap is mere rounding
                        own = own * (gaps[region.span] >= 1e-11 * self.population)
                    if own.max() > worst:
                        worst, where = float(own.max()), f"`{headings[region.start + int(own.argmax())]}`"
        return worst, where

    @functools.cached_property
    def population(self) -> float:
        values = self.dynamics.parameter_values()
        axes, initial = self.model.axes, self.dynamics.initial
        return sum(evaluate(summed(make("abs", x), axes.get(key, ())), values) for key, x in initial.items()) or 1.0

    def spot_check(
        self, outcome: Outcome, rows: Rows | None, values: Array, rtol: float, workers: int | None
    ) -> list[Notice]:
        """Solve a few of the runs again at a tighter tolerance: some spread evenly, and the one with most steps."""
        done = np.flatnonzero(~outcome.failed)
        if outcome.batch is None or not len(done):
            return []
        if outcome.checked:
            return of_check(*outcome.checked)
        picked = outcome.sample(done)
        again = self.run(
            rows, values[picked], rtol=tighter(rtol), workers=workers, fewest_steps=3 * TIMED_STEPS + 1, quick=False
        )
        error, where = self.disagreement(outcome.of(picked), again)
        return [inaccuracy(error, where, f" in a check of {len(picked)} runs")] if error > AIM else []


def runs_of(
    model: Model, columns: Mapping[str, Expr], summaries: Mapping[str, Expr], varied: Sequence[str] = ()
) -> Runs:
    """`Runs`, which a loop that asks the same of the same model gets again at no cost."""
    return _recent(model, tuple(columns.items()), tuple(summaries.items()), tuple(varied))


@recent
def _recent(model: Model, columns: _Items, summaries: _Items, varied: tuple[str, ...]) -> Runs:
    return Runs(model, dict(columns), dict(summaries), varied)


def expanded_for(
    model: Model, columns: Sequence[Expr], summaries: Sequence[Expr], varied: Sequence[str]
) -> "Expanded | None":
    if not System(model).may_need_integrals([*columns, *summaries]):
        return None
    from sojourn.engine.expansions import Expanded

    found = Expanded(model, columns, summaries, varied)
    return found if found.possible else None


def of_check(error: float, where: str, rough: bool) -> list[Notice]:
    """The warnings of a check of expansions."""
    if error > AIM:
        return [inaccuracy(error, where)]
    cause = f"values below 1% of their column's largest, as in {where}, are accurate to 1e-8 of that largest"
    return [Notice("W512", f"{cause}, and not to 1e-6 of themselves; for that, give --rtol 1e-11")] * rough


def tighter(rtol: float) -> float:
    return max(min(rtol / 100, 1e-9), TIGHTEST) if rtol > TIGHTEST else 1e-12


def inaccuracy(error: float, where: str, how: str = "") -> Notice:
    change = f"changes {where}" + (f" by {error:.2g} of its size" if error < math.inf else "")
    verdict = "the result may be quite wrong" if error > 1e-2 else "the aim of 1e-6 may not be met"
    return Notice("W501", f"{verdict}: a tighter tolerance {change}{how}")
