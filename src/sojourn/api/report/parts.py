"""Makes each part of a report with the public verbs, and notes the command that does the same."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import sojourn
from sojourn.analysis.report import Part
from sojourn.api.calls import Call
from sojourn.api.model import Model
from sojourn.api.report import choices
from sojourn.api.report.draft import Draft, inapplicable
from sojourn.api.report.findings import FITTED, Findings
from sojourn.api.report.horizon import horizon
from sojourn.api.report.limit import OutOfTime, stopwatch, within
from sojourn.language.dependencies import expressions_of
from sojourn.longrun.timing import follows_time
from sojourn.model.errors import Error, InputError, Notice
from sojourn.model.result import Result
from sojourn.show.page import model as typeset
from sojourn.show.page import results
from sojourn.show.page.diagram import diagram
from sojourn.show.page.markup import Markup, joined, note, tag, wide
from sojourn.show.strata import bare, is_summed
from sojourn.system.system import System

MOST_COHORTS = 4  # compartments
MOST_DIAGRAMS = 8
FIT_LIMITS, ALL_LIMITS = 2, 4  # the fit, and the whole page, may take this many times the limit of a part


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
        of = choices.peak_summaries(self.model._core)
        result = (call := Call("solve", {"until": until, "of": of})).on(self.model)
        self.peak = result.of[of[1]] if of else None
        draft.add(results.solution(result), result, *call.words(self.words))

    def _stays(self, draft: Draft) -> None:
        core = self.model._core
        left = choices.stays_of_interest(core)
        followed = left[: min(MOST_COHORTS, len(bare(tuple(left)))) if is_summed(core) else MOST_COHORTS]
        for key in followed:
            try:
                result = (call := choices.cohort_call(key, self.peak, self.until)).on(self.model)
            except Error as error:
                draft.reasons += {_reason(error)} - {*draft.reasons}
                continue
            draft.add(results.cohorts(result), result, *call.words(self.words))
        if draft.content and len(left) > len(followed):
            draft.reasons.append(f"{len(left) - len(followed):,} more compartments.")

    def _r0(self, draft: Draft) -> None:
        result, call = choices.r0_of(self.model)
        remark = note(results.AT_THE_START) if call.options else None
        draft.add(joined(results.r0(result), remark), result, *call.words(self.words))

    def _equilibria(self, draft: Draft) -> None:
        result = (call := choices.equilibria_call(self.model._core)).on(self.model)
        draft.add(results.equilibria(result), result, *call.words(self.words))

    def _bifurcations(self, draft: Draft) -> None:
        ranges = {x.name: x.range for x in self.model._core.parameters if x.range and np.isfinite(x.range).all()}
        if not ranges:
            raise inapplicable("no parameter has a finite range, as in `beta = 0.3 in [0.1, 1]`")
        failed: dict[str, list[str]] = {}
        idle: list[str] = []
        # With stays or seasons, cycles would take the time of all the diagrams.
        more = {} if _is_plain(self.model) else {"cycles": False}
        for key, ends in ranges.items():
            if len(draft.content) + sum(map(len, failed.values())) == MOST_DIAGRAMS:
                break
            try:
                result = (call := Call("bifurcations", {"vary": {key: ends}, **more})).on(self.model)
            except Error as error:
                if error.code == "E603":
                    idle.append(key)
                else:
                    failed.setdefault(_reason(error), []).append(key)
                continue
            draft.add(results.bifurcations(result), result, *call.words(self.words))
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
