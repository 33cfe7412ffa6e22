"""The coefficients of the final-size relation, from a model's rules.

With s the share of a susceptible compartment that escapes, and k = <n (n - 1)> / <n>^2 over the degrees n,

    scale (1 - s^(1 - k)) / (1 - k) = K (1 - s^k).

In a mixed population k and the scale are 1, which gives -log(s) = K (1 - s). `docs/methods/final-size.md` derives it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.longrun.algebra import Deadline, tidy
from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.final_size.exposure import Exposure, NoRelation, Reader, per_head
from sojourn.longrun.final_size.outbreak import Outbreak
from sojourn.longrun.r0.effective import Matrix
from sojourn.longrun.tape import Array, Tape
from sojourn.model.expr import ONE, ZERO, Expr, name, total
from sojourn.model.model import Branch, Flow, Kind, LinkRule
from sojourn.transforms.pairs import degrees_of

Shares = Mapping[str, Expr]  # of the newly infected, by the compartment that they enter


@dataclass(frozen=True)
class Kernel:
    """Row a has the `exposures` of the susceptibles `groups[a]`, as an Exposure and a row of it.

    K[a, b] is their exposure to one case from b, who enters by `entries[b]`, times the `weights[b]`. On a network the
    exposure is the chance that a link transmits, and the weight the mean number of links to b. Rewiring adds links
    among the susceptible, `rewired` for each that transmits.
    """

    flows: Autonomous
    groups: tuple[str, ...]
    sizes: Sequence[Expr]
    exposures: Sequence[tuple[Exposure, int]]
    entries: Sequence[Shares]
    weights: Sequence[Expr]
    excess: Expr = ONE
    rewired: Expr = ZERO

    def values(self, roots: Sequence[Expr]) -> Array:
        return Tape(roots, self.flows.parameters)(self.flows.current)

    def to_one_case(self, entries: Sequence[Shares]) -> Array:
        """The exposure of each group to a case who enters in each of these ways."""
        names = self.flows.model.names
        shares = np.zeros((len(names), len(entries)))
        for column, entry in zip(shares.T, entries, strict=True):
            column[[*map(names.index, entry)]] = self.values([*entry.values()])
        places = {x: [*map(names.index, x.carriers)] for x in {x for x, _ in self.exposures}}
        return np.array([x.numbers[row] @ shares[places[x]] for x, row in self.exposures])

    def in_symbols(self) -> Matrix:
        """`to_one_case(entries)` as formulas."""
        found = {x: x.formulas() for x in {x for x, _ in self.exposures}}
        rows = [dict(zip(x.carriers, found[x][row], strict=True)) for x, row in self.exposures]
        return [[total(row.get(key, ZERO) * x for key, x in entry.items()) for entry in self.entries] for row in rows]

    def with_rewiring(self, chance: Expr) -> tuple[Expr, Expr]:
        """The scale and K of a single group, from the chance that a link transmits."""
        gained = 2 * self.rewired / (2 * self.excess - 1)
        return 1 - self.excess * gained * chance, chance * (self.weights[0] - gained)


def kernel_of(outbreak: Outbreak, named: Sequence[str], deadline: Deadline) -> Kernel:
    """The `named` parameters stay names, and the others become numbers."""
    if outbreak.others:
        raise NoRelation(f"`{outbreak.others[0].flow.label}` moves susceptibles other than by infection")
    for flow in outbreak.model.flows:
        if flow.kind is Kind.PULSE and outbreak.is_on(flow.rate):
            raise NoRelation(f"`{flow.label}` is a pulse")
    return (_on_network if outbreak.model.network else _mixed)(outbreak, named, deadline)


def _mixed(outbreak: Outbreak, named: Sequence[str], deadline: Deadline) -> Kernel:
    flows, groups = Autonomous(outbreak.model, named), outbreak.susceptible
    read = Reader(flows, outbreak.infected)
    for move in flows.moves:
        if move.flux is not ZERO and move.target in groups:
            raise NoRelation(f"`{move.flow.label}` adds susceptibles")
    forces, entries = [], []
    for key in groups:
        own = flows.dynamics.leaving(key)
        hazards = {x: per_head(read, flows.read(flows.dynamics.flux(x), x.span), key) for x in own}
        forces.append(total(hazards.values()))
        entries.append(_entry(read, hazards, deadline))
    exposure, sizes = Exposure(read, forces, groups, deadline), [read.start[key] for key in groups]
    return Kernel(flows, groups, sizes, [(exposure, k) for k in range(len(groups))], entries, sizes)


def _entry(read: Reader, hazards: Mapping[Flow, Expr], deadline: Deadline) -> Shares:
    """Where the infected from one compartment go, given the rate per head of each flow out of it."""
    by_branches: dict[tuple[Branch, ...], Expr] = {}
    for flow, hazard in hazards.items():
        if hazard is not ZERO:
            by_branches[flow.branches] = by_branches.get(flow.branches, ZERO) + hazard
    found: dict[str, Expr] = {}
    for branches, hazard in by_branches.items():
        part = ONE if len(by_branches) == 1 else tidy(hazard / total(by_branches.values()), deadline)
        for branch in branches:
            if (share := part * read(read.flows.read(branch.share))) is not ZERO:
                if branch.target not in read.infected:
                    raise NoRelation("some susceptibles leave without being infected")
                found[str(branch.target)] = found.get(str(branch.target), ZERO) + share
    if not all(map(read.is_constant, found.values())):
        raise NoRelation("the kinds of infection compete, in shares that change")
    return found


def _on_network(outbreak: Outbreak, named: Sequence[str], deadline: Deadline) -> Kernel:
    """The far end of a link runs its course, until the link transmits or is dropped."""
    model, groups = outbreak.model, outbreak.susceptible
    assert model.network
    course = tuple(x for x in model.flows if x.source not in groups and x.partner is None)
    flows = Autonomous(replace(model, flows=course, network=None), named)
    read = Reader(flows, outbreak.infected)

    def constant(root: Expr) -> Expr:
        if not read.is_constant(value := flows.read(root)):
            raise NoRelation("a rate along links depends on the state")
        return value

    contacts = {x: rate for x in model.flows if x not in course and (rate := flows.read(x.rate)) is not ZERO}
    for flow in contacts:
        if flow.partner in (None, *groups) or flow.source not in groups:
            raise NoRelation(f"`{flow.label}` is not an infection along links")
    for move in flows.moves:
        if move.flux is not ZERO and move.target in groups:
            raise NoRelation(f"`{move.flow.label}` adds susceptibles")
    rules = _rules_that_matter(outbreak, constant)
    exposures, entries, forces = [], [], []
    for key in groups:
        hazards = {x: constant(x.rate) * name(str(x.partner)) for x in contacts if x.source == key}
        ending = [(x.partner, x.rate) for x in hazards]
        ending += [(x.dropped if x.keeper == key else x.keeper, x.rate) for x in rules if key in (x.keeper, x.dropped)]
        exits = [Flow(None, partner, (Branch(None),), Kind.PER_CAPITA, rate) for partner, rate in ending]
        link = Autonomous(replace(flows.model, flows=(*course, *exits)), named)
        forces.append(total(hazards.values()))
        exposures.append((Exposure(Reader(link, outbreak.infected), forces[-1:], groups, deadline), 0))
        entries.append(_entry(read, hazards, deadline))
    mean, excess = map(constant, degrees_of(model))
    sizes = [read.start[key] for key in groups]
    everyone = total(read.start[x.name] for x in model.variables if x.equation is None)
    rewiring = total(constant(x.rate) * name(x.dropped) for x in rules if x.targets == groups)
    if not read.is_constant(rewired := tidy(rewiring / forces[0], deadline)):
        raise NoRelation("links are not rewired in proportion to how they transmit")
    return Kernel(flows, groups, sizes, exposures, entries, [mean * x / everyone for x in sizes], excess, rewired)


def _rules_that_matter(outbreak: Outbreak, constant: Callable[[Expr], Expr]) -> list[LinkRule]:
    """Those that part a susceptible from another node: for good, or to join the one susceptible compartment."""
    assert outbreak.model.network
    groups, found = {*outbreak.susceptible}, []
    for rule in (x for x in outbreak.model.network.rules if constant(x.rate) is not ZERO):
        ends, targets = {rule.keeper, rule.dropped}, {*rule.targets}
        if rule.keeper in groups:
            inert = not targets & {*groups, *outbreak.infected}
            integrates = rule.dropped not in groups and (inert or targets == groups == {rule.keeper})
        else:
            integrates = not targets & groups
        if not integrates:
            joins = f" for {', '.join(rule.targets)}" if targets else ""
            raise NoRelation(f"with `{rule.keeper} drops {rule.dropped}{joins}` the pair equations do not integrate")
        found += [rule] * bool(ends & groups)
    return found
