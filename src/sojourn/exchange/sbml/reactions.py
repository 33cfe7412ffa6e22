"""Reactions as flows where they move one individual, and as terms of equations where they do not.

A species has flows or an equation, never both. A reaction that cannot be a flow leaves at least one equation, so that
`simulate` refuses the model and does not run another process than the file's.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sojourn.exchange.sbml.algebra import forward_and_back, without_factor
from sojourn.exchange.sbml.document import invalid
from sojourn.exchange.sbml.quantities import Quantities
from sojourn.io.headings import listed
from sojourn.language.lexer import SECTIONS
from sojourn.model.errors import Notice
from sojourn.model.expr import ONE, ZERO, Expr, name, num
from sojourn.model.model import Branch, Flow, Kind

MINUS_ONE = num(-1)


@dataclass(frozen=True)
class _Step:
    """One direction of a reaction. `changes` are the net numbers of each species that it makes."""

    name: str
    law: Expr
    changes: dict[str, Expr]
    description: str
    one_way: bool = True

    def ends(self, change: Expr) -> list[str]:
        return [key for key, value in self.changes.items() if value is change]


def flows_and_equations(quantities: Quantities) -> tuple[list[Flow], dict[str, Expr]]:
    steps = [step for reaction in quantities.model.getListOfReactions() for step in _steps(reaction, quantities)]
    reacting = [key for key, x in quantities.held.items() if x.reacts and not x.rule and not x.rate]
    equations = {key: ZERO for key in reacting if quantities.first_value(name(key)) < 0}
    consumed = {key for step in steps for key, change in step.changes.items() if change is not ONE}
    alone = {step.ends(ONE)[0] for step in steps if len(step.ends(ONE)) == 1}
    reasons = []
    for step in steps:
        if others := _beyond_a_flow(step, consumed, alone):
            reasons.append(f"`{step.name}`")
            equations |= dict.fromkeys(others, ZERO)
    flows = []
    for step in steps:
        for key in equations.keys() & step.changes.keys():
            equations[key] += step.changes[key] * step.law
        source, target = (next((x for x in step.ends(end) if x not in equations), None) for end in (MINUS_ONE, ONE))
        if source or target:
            flows.append(_flow(step, source, target, quantities))
    if reasons:
        cause = f"not every reaction just moves one individual (see {', '.join(reasons[:3])})"
        effect = f"there are equations in place of flows for {listed(equations)}"
        quantities.notices.append(Notice("W853", f"{cause}, so {effect}"))
    return flows, equations


def _beyond_a_flow(step: _Step, consumed: set[str], alone: set[str]) -> list[str]:
    """The species that need an equation because of this step. Of several products, all but one may be tallies."""
    sources, targets = step.ends(MINUS_ONE), step.ends(ONE)
    if not step.one_way or len(sources) > 1 or len(sources) + len(targets) < len(step.changes):
        return list(step.changes)
    if len(consumed.intersection(targets)) > 1:
        return targets
    return sorted(targets, key=lambda key: (key not in consumed, key not in alone))[1:]


def _flow(step: _Step, source: str | None, target: str | None, quantities: Quantities) -> Flow:
    each = without_factor(step.law, name(source)) if source else None
    if each and source and without_factor(quantities.expand(each), name(source)):
        each = None  # a law in the square of the source is meant as it stands
    kind = Kind.PER_CAPITA if each else Kind.TOTAL
    return Flow(step.name, source, (Branch(target),), kind, each or step.law, description=step.description)


def _steps(reaction: Any, quantities: Quantities) -> Iterator[_Step]:
    quantity, law = quantities.by_id[reaction.getId()], quantities.laws[reaction.getId()]
    key = quantities.fresh(quantity.name) if quantity.name in SECTIONS else quantity.name
    step = _Step(key, law, _changes(reaction, quantities), quantity.description)
    if quantities.never_negative(law):
        yield step
        return
    forward, back = forward_and_back(law)

    def needs(part: Expr, species: list[str]) -> bool:
        return all(without_factor(quantities.expand(part), name(x)) for x in species)

    sources, targets = step.ends(MINUS_ONE), step.ends(ONE)
    both_ways = (
        all(map(quantities.never_negative, (forward, back))) and needs(forward, sources) and needs(back, targets)
    )
    if reaction.getReversible() and both_ways and not (sources and needs(back, sources)):
        yield _Step(key, forward, step.changes, step.description)
        yield _Step(quantities.fresh(f"{key}_back"), back, {x: -change for x, change in step.changes.items()}, "")
    else:
        # Level 2 calls a reaction reversible by default. If one that is taken for one-way turns, the run says so.
        one_way = quantities.first_value(law) >= 0 and (
            not reaction.getReversible() or bool(sources and needs(law, sources))
        )
        yield _Step(key, law, step.changes, step.description, one_way)


def _changes(reaction: Any, quantities: Quantities) -> dict[str, Expr]:
    model, changes = quantities.model, dict[str, Expr]()
    for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for reference in references:
            species, span = model.getSpecies(reference.getSpecies()), quantities.span(reference)
            if species is None:
                raise invalid(f"the species `{reference.getSpecies()}` is not declared", span)
            if species.getBoundaryCondition():
                continue
            quantity = quantities.by_id[species.getId()]
            if not quantity.reacts or quantity.rule or quantity.rate:
                raise invalid(f"a reaction changes `{species.getId()}`, which is constant or has a rule", span)
            factor = species.getConversionFactor() or model.getConversionFactor()
            if factor and factor not in quantities.symbols:
                raise invalid(f"the conversion factor `{factor}` is not declared", span)
            change = sign * _stoichiometry(reference, quantities) * (quantities.symbols[factor] if factor else ONE)
            changes[quantity.name] = changes.get(quantity.name, ZERO) + change
    return {key: change for key, change in changes.items() if change is not ZERO}


def _stoichiometry(reference: Any, quantities: Quantities) -> Expr:
    if reference.isSetStoichiometryMath():
        return quantities.formula(reference.getStoichiometryMath())
    if reference.isSetId():
        return quantities.symbols[reference.getId()]
    if reference.getLevel() > 2 and not reference.isSetStoichiometry():
        raise invalid(f"`{reference.getSpecies()}` has no stoichiometry here", quantities.span(reference))
    return num(reference.getStoichiometry()) / num(reference.getDenominator())
