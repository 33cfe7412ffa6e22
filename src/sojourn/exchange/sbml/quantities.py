"""The species, compartments and parameters of an SBML model: their names, first values and rules."""

import graphlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sojourn.exchange.sbml.algebra import cancelled, never_negative
from sojourn.exchange.sbml.document import invalid, refused, span_of
from sojourn.exchange.sbml.formulas import Formulas
from sojourn.language.lexer import KEYWORDS, SECTIONS
from sojourn.model.dynamics import resolve
from sojourn.model.errors import Notice, Span
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import ONE, TIME, ZERO, Expr, fold, name, names_in, num, ops_in, rebuild, substitute, walk

_RESERVED = KEYWORDS | {"t", "pi", "inf"}
MOST_STEPS_SHOWN = 12  # of a cycle


@dataclass
class Quantity:
    """A species holds its amount, unless a rule sets it. Its identifier means the value held, over `size`."""

    name: str
    span: Span
    description: str = ""
    size: Expr = ONE
    start: Expr | None = None
    rule: Expr | None = None
    rate: Expr | None = None
    species: bool = False
    reacts: bool = False  # whether reactions may change it
    assigned: bool = False  # by an event


def undelayed(root: Expr) -> Expr:
    """At the start, a lagged variable has its initial value."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return args[0] if node.op == "lag" else rebuild(node, args)

    return fold(root, visit)


class Quantities:
    """`symbols` says what each identifier means in a formula, and `held` is by the names that those use."""

    def __init__(self, model: Any, file: str) -> None:
        self.model, self.file, self.formulas = model, file, Formulas(model, file)
        self.notices: list[Notice] = []
        self.held: dict[str, Quantity] = {}
        self.by_id: dict[str, Quantity] = {}
        self.symbols: dict[str, Expr] = {}
        self.sizes: set[Expr] = set()
        self._rules = self._by_target(model.getListOfRules(), "rules")
        self._assignments = self._by_target(model.getListOfInitialAssignments(), "initial assignments")
        self._assigned = {x.getVariable() for e in model.getListOfEvents() for x in e.getListOfEventAssignments()}
        self._taken = {*_RESERVED, *(element.getId() for element in self._declared())}
        self._complete = self.delays = False
        self._declare()
        for key in (self._rules.keys() | self._assignments.keys() | self._assigned) - self.by_id.keys():
            raise invalid(f"`{key}` is assigned a value but not declared", Span(file))
        self.laws = {reaction.getId(): self._law(reaction) for reaction in model.getListOfReactions()}
        self._read_formulas()

    def span(self, element: Any) -> Span:
        return span_of(self.file, element)

    def fresh(self, wanted: str, of_flow: bool = False) -> str:
        new, count = wanted + "_" * (wanted in _RESERVED or (of_flow and wanted in SECTIONS)), 1
        while new in self._taken:
            count += 1
            new = f"{wanted}_{count}"
        self._taken.add(new)
        return new

    def add(self, wanted: str, span: Span, start: Expr) -> Expr:
        """One more parameter."""
        key = self.fresh(wanted)
        self.held[key] = Quantity(key, span, start=start)
        return name(key)

    def add_variable(self, wanted: str, span: Span, start: Expr) -> Expr:
        """One more value that events set."""
        new = self.add(wanted, span, start)
        self.held[new.data].assigned = True
        self.moving.add(new.data)
        self._first_values[new.data] = self.first_value(start)
        return new

    def add_rule(self, wanted: str, span: Span, rule: Expr) -> Expr:
        key = self.fresh(wanted)
        self._written_out[key], self._first_values[key] = self.expand(rule), self.first_value(rule)
        self.held[key] = Quantity(key, span, rule=rule)
        return name(key)

    def formula(self, element: Any, scale: Expr = ONE, local: dict[str, Expr] | None = None) -> Expr:
        value = self.scaled(self.formulas.of(element, self.symbols | local if local else self.symbols), scale)
        return self._lagged(value, self.span(element)) if self._complete else value

    def scaled(self, value: Expr, size: Expr) -> Expr:
        return cancelled(value * size, self.sizes)

    def _by_target(self, elements: Any, what: str) -> dict[str, Any]:
        found = {}
        for element in elements:
            if element.isSetMath():
                if element.getElementName() == "algebraicRule":
                    raise refused("an algebraic rule", self.span(element), "Solve it, and write an assignment rule.")
                key = element.getSymbol() if element.getElementName() == "initialAssignment" else element.getVariable()
                if key in found:
                    raise invalid(f"`{key}` has two {what}", self.span(element))
                found[key] = element
        return found

    def _references(self) -> Iterator[Any]:
        for reaction in self.model.getListOfReactions():
            yield from (x for x in (*reaction.getListOfReactants(), *reaction.getListOfProducts()) if x.isSetId())

    def _declared(self) -> Iterator[Any]:
        model = self.model
        yield from (*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters())
        yield from (*self._references(), *model.getListOfReactions())

    def _declare(self) -> None:
        for element in self._declared():
            key, kind = element.getId(), element.getElementName()
            if key in self.symbols:
                raise invalid(f"`{key}` is declared twice", self.span(element))
            changed = key in self._rules or key in self._assignments or key in self._assigned
            first = None if key in self._rules and self._rules[key].isAssignment() else self._first(element)
            if not changed and first and (kind == "speciesReference" or (kind == "compartment" and first is ONE)):
                self.symbols[key] = first
                continue
            title = element.getName() if element.getName() != key else ""
            quantity = Quantity(self.fresh(key) if key in _RESERVED else key, self.span(element), title, start=first)
            quantity.assigned = key in self._assigned
            self.held[quantity.name] = self.by_id[key] = quantity
            self.symbols[key] = name(quantity.name)
            if kind == "compartment":
                self.sizes.add(name(quantity.name))
            elif kind == "species":
                self._species(element, quantity)

    def _first(self, element: Any) -> Expr | None:
        match element.getElementName():
            case "parameter" if element.isSetValue():
                return num(element.getValue())
            case "speciesReference" if not math.isnan(element.getStoichiometry()):
                return num(element.getStoichiometry())
            case "compartment" if element.isSetSize():
                return num(element.getSize())
            case "compartment" if element.getId() not in self._assignments:
                if element.getSpatialDimensionsAsDouble() != 0:
                    self.notices.append(Notice("W852", f"`{element.getId()}` has no size, so it is taken to be 1"))
                return ONE
        return None

    def _species(self, element: Any, quantity: Quantity) -> None:
        key, place = element.getId(), self.model.getCompartment(element.getCompartment())
        if place is None:
            raise invalid(f"the compartment of `{key}` is not declared", quantity.span)
        size = self.symbols[place.getId()]
        dense = not element.getHasOnlySubstanceUnits() and place.getSpatialDimensionsAsDouble() != 0
        unit = size if dense and key in self._rules else ONE  # the amount of one of what it holds
        quantity.species, quantity.size = True, size if dense and key not in self._rules else ONE
        quantity.reacts = not element.getBoundaryCondition() and not element.getConstant()
        self.symbols[key] = name(quantity.name) / quantity.size
        if element.isSetInitialAmount():
            quantity.start = num(element.getInitialAmount()) / unit
        elif element.isSetInitialConcentration():
            quantity.start = num(element.getInitialConcentration()) * (size if unit is ONE else ONE)
        if dense and key in self._rules and self._rules[key].isRate() and place.getId() in self._assigned:
            raise refused(f"an event that resizes the compartment of `{key}`, which has a rate rule", quantity.span)

    def _law(self, reaction: Any) -> Expr:
        key, law = reaction.getId(), reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            raise refused(f"the fast reaction `{key}`", self.span(reaction), "Give it a large rate instead.")
        if law is None or not law.isSetMath():
            raise refused(f"the reaction `{key}`, which has no kinetic law", self.span(reaction), "Give it one.")
        local = {}
        for parameter in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
            if not parameter.isSetValue():
                raise invalid(f"`{parameter.getId()}` of `{key}` has no value", self.span(parameter))
            local[parameter.getId()] = self.add(f"{key}_{parameter.getId()}", self.span(law), num(parameter.getValue()))
        self.by_id[key].rule = self.formula(law, local=local)
        return self.by_id[key].rule or ZERO

    def _read_formulas(self) -> None:
        for key, quantity in self.by_id.items():
            if key in self._assignments:
                quantity.start = self.formula(self._assignments[key], quantity.size)
            if key in self._rules and self._rules[key].isRate():
                quantity.rate = self.formula(self._rules[key])
            elif key in self._rules:
                quantity.rule = self.formula(self._rules[key])
            if quantity.rule and quantity.assigned:
                raise invalid(f"both a rule and an event set `{key}`", quantity.span)
            if quantity.rule is None and quantity.start is None:
                raise invalid(f"`{key}` has no value", quantity.span)
        self._refuse_cycles()
        for quantity in self.held.values() if "delay" in ops_in(*self.written()) else ():
            parts = (quantity.start, quantity.rule, quantity.rate)
            quantity.start, quantity.rule, quantity.rate = (x and self._lagged(x, quantity.span) for x in parts)
        self.laws = {key: self.by_id[key].rule or ZERO for key in self.laws}
        self.__dict__.pop("_written_out", None)
        self._complete = True

    def _lagged(self, root: Expr, span: Span) -> Expr:
        """`delay` as a `lag` of each variable. Before the start those are constant, while rules follow the time."""

        def earlier(value: Expr, time: Expr) -> Expr:
            if not self.is_constant(time):
                raise refused("a `delay` whose time is not constant", span)
            value = self._lagged(self.expand(value), span)
            moved = {node: Expr("lag", (node.args[0], node.args[1] + time)) for node in walk(value) if node.op == "lag"}
            for key in sorted(x for x in names_in(value) if "t" in names_in(self._at_first.get(x, ZERO))):
                raise refused(f"a `delay` of `{key}`, whose initial assignment reads the time", span)
            for key in names_in(value) & self.moving - {"t"}:
                moved[name(key)], self.delays = Expr("lag", (name(key), time)), True
            return fold(value, rebuild, moved | {TIME: TIME - time})

        if "delay" not in ops_in(root):
            return root
        return fold(root, lambda node, args: earlier(*args) if node.op == "delay" else rebuild(node, args))

    def _refuse_cycles(self) -> None:
        try:
            graphlib.TopologicalSorter({k: names_in(x.rule or x.start or ZERO) for k, x in self.held.items()}).prepare()
        except graphlib.CycleError as fault:
            cycle = fault.args[1][::-1]
            if "delay" in ops_in(*(self.held[key].rule or ZERO for key in cycle)):
                raise refused(f"a rule that gives `{cycle[0]}` by its own past", self.held[cycle[0]].span) from None
            raise invalid(
                f"`{cycle[0]}` depends on itself: {' -> '.join(cycle[:MOST_STEPS_SHOWN])}", self.held[cycle[0]].span
            ) from None

    @cached_property
    def _written_out(self) -> dict[str, Expr]:
        return resolve({key: x.rule for key, x in self.held.items() if x.rule})

    def expand(self, root: Expr) -> Expr:
        """With the rules written out."""
        return substitute(root, self._written_out)

    @cached_property
    def moving(self) -> set[str]:
        """What may change in a run, once rules are written out."""
        return {"t"} | {key for key, x in self.held.items() if (x.reacts and not x.rule) or x.rate or x.assigned}

    def written(self) -> list[Expr]:
        """Every rule, rate and first value."""
        return [x for item in self.held.values() for x in (item.rule, item.rate, item.start) if x]

    def is_constant(self, root: Expr) -> bool:
        return names_in(self.expand(root)).isdisjoint(self.moving)

    @cached_property
    def _at_first(self) -> dict[str, Expr]:
        """Each value up to the start, as a formula in the time."""
        return resolve({key: x.rule or x.start or ZERO for key, x in self.held.items()})

    @cached_property
    def _first_values(self) -> dict[str, float]:
        formulas = resolve({"t": ZERO} | {key: undelayed(x.rule or x.start or ZERO) for key, x in self.held.items()})
        memo: dict[Expr, Any] = {}
        return {"t": 0.0} | {key: evaluate(formula, {}, memo) for key, formula in formulas.items()}

    def first_value(self, root: Expr) -> float:
        return evaluate(undelayed(root), self._first_values)

    def is_signed(self, key: str) -> bool:
        return not self.held[key].species or self.first_value(name(key)) < 0

    def never_negative(self, root: Expr) -> bool:
        """At the present values of the parameters. A run checks it again."""
        expanded, moves, values = undelayed(self.expand(root)), dict[Expr, bool](), dict[Expr, Any]()
        fold(expanded, lambda node, args: any(args) or (node.op == "name" and node.data in self.moving), moves)

        def leaf(node: Expr) -> bool | None:
            if not moves[node]:
                return evaluate(node, self._first_values, values) >= 0
            return (node.data == "t" or self.first_value(node) >= 0) if node.op == "name" else None

        return never_negative(expanded, leaf)
