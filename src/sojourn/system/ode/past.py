"""What depends on a run's past becomes a helper variable (totals, stages) or a record (peaks, values)."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from sojourn.model.errors import InputError
from sojourn.model.evaluate import value_of
from sojourn.model.expr import INF, ONE, SUMMARIES, TIME, ZERO, Expr, make, name, total
from sojourn.model.model import Flow, Kind
from sojourn.system.ode.expansions import Terms, expansions_of
from sojourn.system.ode.fluxes import Fluxes
from sojourn.system.ode.kinds import COUNTER, SIGNED
from sojourn.system.ode.lags import Lags
from sojourn.system.ode.signs import Signs
from sojourn.system.ode.stages import erlang_chains
from sojourn.system.ode.switches import JUST_AFTER, Switches

NAN = INF - INF
TIED = 1e-11  # peaks this close, as where one latch caps them all, differ only by rounding: the first has the time


@dataclass(frozen=True)
class Helper:
    """A variable that the model does not have. `flow` names what it counts, if it counts pulses too."""

    name: str
    derivative: Expr
    role: int
    resets: bool = False
    flow: str | None = None
    source: str | None = None  # the compartment that it is a stage or a term of
    first: bool = False


class Past:
    """Writes expressions out for the solver, and gathers what they need of the run so far."""

    def __init__(self, lags: Lags, varied: Collection[str], pairs: Sequence[int] = ()) -> None:
        self.model = model = lags.model
        self.lags, self.fluxes = lags, Fluxes(model, lags.copies)
        self.chains = erlang_chains(self.fluxes, varied, lags.asked)
        expansions = (pairs and expansions_of(lags, varied)) or ()
        self.expansions = {x.source: (x, count) for x, count in zip(expansions, pairs, strict=True)}
        self._terms: dict[str, Terms] = {}
        self.timers = [flow for flow in self.fluxes.stays if flow not in self.chains and not pairs]
        self.sums = {node: _signed_parts(node) for node in self.fluxes.weighted(lags.asked) if not pairs}
        self.weighed = [*dict.fromkeys(part for parts in self.sums.values() for part in parts)]
        count = len(self.timers) + len(self.weighed)
        self.algebraic = [f"@{part} {k}" for k in range(count) for part in ("outflow", "outflow slope")]
        self.moving = {*model.names, *self.algebraic}
        self.switches = Switches(self.moving, self.history, bool(model.shapes))
        self.switches.stepped = {x.name for x in model.variables if x.equation is ZERO}
        self.tables: dict[Expr, str] = {}
        self.inputs: dict[str, Any] = {}  # those that no run changes
        self.helpers: dict[Expr, Helper] = {}
        self.constants: list[tuple[str, Expr]] = []
        self.records: list[tuple[str, Expr]] = []
        self.peaks: dict[Expr, int] = {}
        self.ones: dict[Expr, None] = {}

    def frozen(self, written: Expr) -> Expr:
        return self.switches.freeze(self.fluxes.expand(written))

    def live(self, written: Expr) -> Expr:
        return self.switches.live(self.fluxes.expand(written))

    def speed(self, stay: Flow) -> Expr:
        return self.frozen(self.fluxes.rounded(stay.speed)) if stay.speed else ONE

    def history(self, node: Expr) -> Expr | None:
        match node.op:
            case "cumulative" | "new":
                return self.helper(node, Expr("rate", (), node.data), COUNTER, node.op == "new", node.data)
            case "integral" | "accrued":
                return self.helper(node, node.args[0], SIGNED, node.op == "accrued")
            case "flux" if node.data in self.chains:
                return self.staged(node.data)
            case "flux" if node.data.source in self.expansions:
                return self.expanded_outflow(node.data.source)
            case "weighted" if self.expansions:
                expansion = self.expansions[node.args[0].data][0]
                found = self.terms(expansion.source).integral(bool(expansion.stay) + expansion.sums.index(node))
                return self.live(found) if _signed_parts(node)[1:] else make("max", self.live(found), 0)
            case "flux" if node.data.kind is Kind.AFTER:
                outflow = name(self.algebraic[2 * self.timers.index(node.data)])
                return self.speed(node.data) * outflow
            case "weighted":
                first = 2 * len(self.timers)
                up, *down = (name(self.algebraic[first + 2 * self.weighed.index(x)]) for x in self.sums[node])
                return up - total(down)
            case "flux" | "links":
                raise InputError("E590", "this needs a network's pair equations", "Use `sojourn pairs` to get them.")
            case "table" | "mask":
                key = self.tables.setdefault(node, f"@table {len(self.tables)}")
                if key not in self.inputs:
                    self.inputs[key] = value_of(node, {})
                return name(key)
            case "call":
                self.fluxes.require_known(node)
            case op if op in SUMMARIES:
                return self.summary(node)
        return None

    def helper(self, key: Expr, derivative: Expr, role: int, resets: bool = False, flow: str | None = None) -> Expr:
        if key not in self.helpers:
            self.helpers[key] = Helper(f"@helper {len(self.helpers)}", derivative, role, resets, flow)
            self.moving.add(self.helpers[key].name)
        return name(self.helpers[key].name)

    def staged(self, flow: Flow) -> Expr:
        """The flux of an Erlang clock. Its stages are helpers, which give only the share that is in the last one."""
        (count, written), source = self.chains[flow], flow.source or ""
        rate = self.live(written) * self.speed(flow)
        if count == 1:
            return rate * name(source)
        keys = [Expr("stage", (), (source, k)) for k in range(count)]
        if keys[0] not in self.helpers:
            others = self.fluxes.departing(source, self.fluxes.rate, Kind.PER_CAPITA)
            inflow = self.inflow(source)
            for key in keys:
                stage = self.helper(key, ZERO, COUNTER)
                self.helpers[key] = Helper(
                    stage.data, inflow - (rate + others) * stage, COUNTER, source=source, first=key is keys[0]
                )
                inflow = rate * stage
        stages = [name(self.helpers[key].name) for key in keys]
        # With stages under error control, the compartment's own relative error then cannot grow as it decays.
        self.ones[ratio := name(source) / (total(stages) + 1e-300)] = None
        return rate * stages[-1] * ratio

    def terms(self, source: str) -> Terms:
        if source not in self._terms:
            expansion, count = self.expansions[source]
            keys = [[Expr("term", (), (source, k, j)) for j in range(2)] for k in range(count)]
            variables = [(self.helper(u, ZERO, SIGNED), self.helper(v, ZERO, SIGNED)) for u, v in keys]
            self._terms[source] = terms = Terms(expansion, variables)
            others, inflow = self.fluxes.departing(source, self.fluxes.rate, Kind.PER_CAPITA), self.inflow(source)
            for pair, own, changes in zip(keys, variables, terms.ageing(self.pace_of(source)), strict=True):
                for j, (key, x, change) in enumerate(zip(pair, own, changes, strict=True)):
                    derivative = change - others * x + (ZERO if j else inflow)
                    self.helpers[key] = Helper(x.data, derivative, SIGNED, source=source, first=not j)
        return self._terms[source]

    def pace_of(self, source: str) -> Expr:
        """How fast age grows in an expansion."""
        expansion = self.expansions[source][0]
        speed = self.fluxes.rounded(expansion.stay.speed) if expansion.stay and expansion.stay.speed else ONE
        return speed * (1 / expansion.scale)

    def expanded_outflow(self, source: str) -> Expr:
        """It also draws the compartment to its integral, so that errors die away faster than that can decay. Where the
        sum is all error, it must neither be negative nor take more than there is."""
        terms, held = self.terms(source), name(source)
        outflow = self.live(terms.outflow) + terms.fastest / 2 * (held - self.live(terms.integral(0)))
        return self.frozen(self.pace_of(source)) * make("min", make("max", outflow, 0), terms.fastest * held)

    def inflow(self, compartment: str) -> Expr:
        return self.fluxes.arriving(compartment, lambda x, share: self.fluxes.flux(x) * self.fluxes.rounded(share))

    def kept(self, first: Expr, condition: Expr, value: Expr, slot: str) -> Expr:
        """A slot that takes the value at each record for which the condition holds."""
        self.constants.append((slot, first))
        self.records.append((slot, make("if", condition, value, Expr("old", (), slot))))
        return name(slot)

    def summary(self, node: Expr) -> Expr:
        subject, other = node.args[0], node.args[-1]
        if node.op == "final":
            return self.live(subject)
        if node.op == "time_above":
            return self.helper(node, make("gt", subject, other), COUNTER)
        if node.op == "value":
            time = self.live(other)
            self.switches.stop_at(time)
            now = make("le", make("abs", TIME - time), 2 * (JUST_AFTER - TIME))
            return self.kept(NAN, now, self.live(subject), f"@value {len(self.records)}")
        value = self.frozen(subject)
        known = value in self.peaks
        k = self.peaks.setdefault(value, len(self.peaks))
        if not known:
            best = Expr("old", (), f"@peak {k}")
            higher = make("and", make("not", make("le", value, best)), make("eq", value, value))
            clearly = make("and", higher, make("not", make("le", value - best, TIED * make("abs", best))))
            self.kept(NAN, higher, value, f"@peak {k}")
            self.kept(NAN, clearly, TIME, f"@peak_time {k}")
        return name(f"@{node.op} {k}")


def _signed_parts(weighted: Expr) -> list[Expr]:
    """The solver's integrals cannot be negative, so a profile that may be is the difference of two."""
    members, profile = weighted.args
    if Signs((), {}).not_negative(profile):
        return [weighted]
    return [Expr("weighted", (members, make("max", part, 0))) for part in (profile, -profile)]
