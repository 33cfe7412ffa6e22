"""Makes each part of a report with the public verbs, and notes the command that does the same."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import sojourn
from sojourn.analysis.report import Part
from sojourn.api.model import Model
from sojourn.api.report.draft import Draft, inapplicable
from sojourn.api.report.findings import FITTED, Findings
from sojourn.api.report.horizon import horizon
from sojourn.api.report.limit import OutOfTime, stopwatch, within
from sojourn.language.dependencies import expressions_of
from sojourn.language.printing import format_name, format_number
from sojourn.longrun.timing import follows_time
from sojourn.model.errors import Error, InputError, Notice
from sojourn.model.result import Result
from sojourn.show.page import model as typeset
from sojourn.show.page import results
from sojourn.show.page.diagram import diagram
from sojourn.show.page.markup import Markup, joined, note, tag, wide
from sojourn.show.strata import is_summed
from sojourn.system.system import System

MOST_COHORTS = 4  # compartments
MOST_DIAGRAMS = 8
FIT_LIMITS, ALL_LIMITS = 2, 4  # the fit, and the whole page, may take this many times the limit of a part
MOST_SUMMED = 6  # infected compartments, in the heading of their peak


@dataclass
class Author:
    """`words` name the model on a command line, and `data_words` the data. `fitting` holds the arguments of `fit`."""

    model: Model
    words: Sequence[str]
    until: float | None
    seconds: float
    fitting: Mapping[str, Any] | None
    data_words: Sequence[str]
    forecast: Any = None
    peak: float | None = None
    seen: float | None = None  # the time of the last observation

    def parts(self) -> Iterator[Part]:
        """Once there is a fit, the `model` is the fitted one."""
        sojourn.solve(sojourn.parse("equations: x' = 1"), at=[1])  # compiles the solver, on no part's time
        self._spent = stopwatch()
        findings = Findings(self.model, self.words, self.fitting, self.data_words, self.forecast)
        yield self._part("fit", "Fit", findings.fit, FIT_LIMITS)
        if findings.fitted:
            self.model, self.words, self.seen = findings.fitted.model, [FITTED], findings.last_time
            yield self._part("r_over_time", "R over time", findings.r_over_time)
            yield self._part("forecast", "Forecast", findings.forecast)
        elif self.fitting:
            yield Part("r_over_time", "R over time", Markup(""), (), ("it needs the fit.",), ())
            yield Part("forecast", "Forecast", Markup(""), (), ("it needs the fit.",), ())
        yield self._part("diagram", "Flows", self._flows)
        yield self._part("equations", "Equations", self._equations)
        yield self._part("parameters", "Parameters", self._parameters)
        yield self._part("trajectories", "Trajectories", self._trajectories)
        yield self._part("stays", "How long people stay", self._stays)
        yield self._part("r0", "R0", self._r0)
        yield self._part("equilibria", "Equilibria", self._equilibria)
        yield self._part("bifurcations", "Bifurcations", self._bifurcations)

    def _part(self, name: str, title: str, fill: Callable[[Draft], None], limits: int = 1) -> Part:
        draft, seconds = Draft(), min(limits * self.seconds, ALL_LIMITS * self.seconds - self._spent())
        try:
            within(seconds, lambda: fill(draft))
        except OutOfTime:
            what = "the rest" if draft.content else "it"
            draft.reasons.append(f"{what} was not done in time. Give a larger --time-limit than {self.seconds:g}.")
        except Error as error:
            if name == "fit" and isinstance(error, InputError) and error.code != "E880":
                raise
            draft.reasons.append(_reason(error))
        except Exception as fault:  # one part's fault must not cost the page
            if os.environ.get("SOJOURN_DEBUG"):
                raise
            draft.reasons.append(f"sojourn met a fault of its own ({type(fault).__name__}: {fault}).")
        own = dict.fromkeys(x for x in draft.warnings if x not in self.model._core.notices)
        return Part(name, title, joined(draft.content), (*draft.commands,), (*draft.reasons,), (*own,))

    def _add(self, draft: Draft, content: Markup, result: Result | None, verb: str, *options: str) -> None:
        draft.add(content, result, verb, *self.words, *options)

    def _flows(self, draft: Draft) -> None:
        core, picture = self.model._core, None
        try:
            picture = wide(diagram(core))
        except InputError as error:
            if not core.flows:
                raise
            draft.reasons.append(_reason(error))
        self._add(draft, tag("div", picture, tag("div", typeset.flows(core)), class_="beside"), None, "check")

    def _equations(self, draft: Draft) -> None:
        result = sojourn.equations(self.model)
        content = joined(typeset.equations(result), typeset.observations(self.model._core))
        self._add(draft, content, result, "equations", "--latex")
        if self.model._core.network:
            from sojourn.analysis.equations import equations
            from sojourn.transforms.prepare import deterministic

            remark = note("The parts below use these equations, in which each kind of link is a variable.")
            closed = typeset.equations(equations(deterministic(self.model._core)))
            self._add(draft, joined(tag("h3", "The pair closure"), remark, closed), None, "pairs")

    def _parameters(self, draft: Draft) -> None:
        self._add(draft, typeset.parameters(self.model._core), None, "check")

    def _trajectories(self, draft: Draft) -> None:
        until = self.until or self.seen
        if not until:
            until, fault = horizon(self.model)
            draft.warnings += [Notice("W880", f"a longer run fails: {fault.cause}")] if fault else []
        self.until = until
        infected = self._infected()
        of = [f"{kind}({' + '.join(infected)})" for kind in ("peak", "peak_time") if 0 < len(infected) <= MOST_SUMMED]
        result = sojourn.solve(self.model, until=until, of=of)
        self.peak = result.of[of[1]] if of else None
        options = [word for summary in of for word in ("--of", summary)]
        self._add(draft, results.solution(result), result, "solve", "--until", format_number(until), *options)

    def _infected(self) -> list[str]:
        """A stratified compartment goes by its bare name if all its strata are infected."""
        core = self.model._core
        healthy = {key.partition("[")[0] for key in core.names if key not in core.infected}
        bases = ((key, key.partition("[")[0]) for key in core.infected)
        return [*dict.fromkeys(format_name(key) if base in healthy else base for key, base in bases)]

    def _stays(self, draft: Draft) -> None:
        core = self.model._core
        left = [key for key in core.names if any(flow.source == key for flow in core.flows)]
        if not left:
            raise inapplicable("no flow leads out of a compartment, so there are no people to follow")
        slowed = {flow.source for flow in core.flows if flow.speed}
        left = [key for key in left if key in core.infected or key in slowed] or left
        firsts = {key.partition("[")[0]: key for key in reversed(left)}.values()
        left.sort(key=lambda key: key not in firsts)  # one stratum of each compartment before the others
        later = [self.peak, 2 * self.peak] if self.peak else [self.until / 4] if self.until else []
        times = sorted({0.0, *(float(f"{x:.2g}") for x in later if x <= (self.until or 0))})
        followed = left[: min(MOST_COHORTS, len(firsts)) if is_summed(core) else MOST_COHORTS]
        for key in followed:
            try:
                result = sojourn.cohort(self.model, key, enter=times)
            except Error as error:
                draft.reasons += {_reason(error)} - {*draft.reasons}
                continue
            entries = ",".join(map(format_number, times))
            self._add(draft, results.cohorts(result), result, "cohort", key, "--enter", entries)
        if draft.content and len(left) > len(followed):
            draft.reasons.append(f"{len(left) - len(followed):,} more compartments.")

    def _r0(self, draft: Draft) -> None:
        try:
            result = sojourn.r0(self.model)
        except InputError as error:
            if error.code != "E600":
                raise
            result = sojourn.r0(self.model, at=0)
            remark = note("The rates change with time. This is R0 as they stand at the start.")
            self._add(draft, joined(results.r0(result), remark), result, "r0", "--at", "0")
        else:
            self._add(draft, results.r0(result), result, "r0")

    def _equilibria(self, draft: Draft) -> None:
        symbolic = any(function.body is None for function in self.model._core.functions)
        result = sojourn.equilibria(self.model, symbolic=symbolic)
        self._add(draft, results.equilibria(result), result, "equilibria", *["--symbolic"] * symbolic)

    def _bifurcations(self, draft: Draft) -> None:
        ranges = {x.name: x.range for x in self.model._core.parameters if x.range and np.isfinite(x.range).all()}
        if not ranges:
            raise inapplicable("no parameter has a finite range, as in `beta = 0.3 in [0.1, 1]`")
        failed: dict[str, list[str]] = {}
        idle: list[str] = []
        # With stays or seasons, cycles would take the time of all the diagrams.
        cycles = _is_plain(self.model)
        for key, ends in ranges.items():
            if len(draft.content) + sum(map(len, failed.values())) == MOST_DIAGRAMS:
                break
            try:
                result = sojourn.bifurcations(self.model, vary={key: ends}, cycles=cycles)
            except Error as error:
                if error.code == "E603":
                    idle.append(key)
                else:
                    failed.setdefault(_reason(error), []).append(key)
                continue
            span = ":".join(map(format_number, ends))
            self._add(
                draft,
                results.bifurcations(result),
                result,
                "bifurcations",
                "--vary",
                f"{key}={span}",
                *["--no-cycles"] * (not cycles),
            )
        draft.reasons += [f"for {', '.join(keys)}, {reason}" for reason, keys in failed.items()]
        tried = len(draft.content) + len(idle) + sum(map(len, failed.values()))
        if draft.content and len(ranges) > tried:
            draft.reasons.append(f"the parameters after the first {tried}, of {len(ranges):,}.")
        if idle and draft.content:
            draft.content.append(note(f"The equilibria do not depend on {', '.join(idle)}."))
        elif idle:
            draft.reasons.append(f"the equilibria do not depend on {', '.join(idle)}.")


def _is_plain(read: Model) -> bool:
    system = System(model := read._core)
    timed = any(x.times for x in model.flows) or any(
        map(follows_time, map(system.expand, expressions_of(replace(model, observations=()), used_only=True)))
    )
    return not (timed or system.may_need_integrals())


def _reason(error: Error) -> str:
    return f"{error.cause}." if error.code == "E880" else f"{error.message.rstrip('.')} ({error.code})."
