"""A flattened model as a document of SBML Level 3 Version 2."""

import re
import unicodedata
from typing import Any

from sojourn.exchange.extra import libsbml
from sojourn.exchange.sbml.flattening import Event, Flat, Reaction
from sojourn.exchange.sbml.mathml import mathml
from sojourn.model.calendar import DAYS_PER_UNIT, SECONDS_PER_DAY
from sojourn.model.expr import ONE, ZERO, Expr, names_in
from sojourn.model.model import Variable


def document_of(flat: Flat) -> Any:
    return _Writer(flat).document


def _spelled(key: str) -> str:
    """An identifier is ASCII: `β[child]` becomes `beta_child`."""
    letters = []
    for letter in unicodedata.normalize("NFKD", key):
        words = unicodedata.name(letter, "").split()
        if words[:1] == ["GREEK"]:
            greek = words[-1].lower().replace("lamda", "lambda")
            letters.append(greek.title() if "CAPITAL" in words else greek)
        elif not unicodedata.combining(letter):
            letters.append(letter)
    text = re.sub(r"[^A-Za-z0-9_]+", "_", "".join(letters).removesuffix("]").replace("]_", "_"))
    return text if text[:1].isalpha() else f"x{text}"


def _printable(text: str) -> str:
    """libSBML escapes no `&` that looks like the start of an entity, so each is escaped here."""
    return "".join(letter if letter.isprintable() else " " for letter in text).replace("&", "&amp;")


class _Writer:
    def __init__(self, flat: Flat) -> None:
        self.sbml = libsbml()
        self.document = self.sbml.SBMLDocument(3, 2)
        self.model = self.document.createModel()
        keys = [x.name for part in (flat.variables, flat.parameters, flat.rules, flat.helpers) for x in part]
        self.taken = {"time"}  # simulators use it for their own column
        self.ids = {key: self._fresh(key) for key in sorted(keys, key=lambda key: key != _spelled(key))}
        self.species = {x.name for x in flat.variables if not x.signed}
        self._head(flat)
        self.place = self._fresh("population")
        compartment = self.model.createCompartment()
        compartment.setId(self.place)
        compartment.setSize(1)
        compartment.setConstant(True)
        for variable in (*flat.variables, *flat.helpers):
            self._variable(variable)
        for parameter in flat.parameters:
            self._value(parameter.name, parameter.value, parameter.description)
        for rule in flat.rules:
            self._value(rule.name, rule.body, rule.description)
        for reaction in flat.reactions:
            self._reaction(reaction)
        for event in flat.events:
            self._event(event, any(x.last for x in flat.events))

    def _fresh(self, wanted: str) -> str:
        base = new = _spelled(wanted)
        count = 1
        while new in self.taken:
            count += 1
            new = f"{base}_{count}"
        self.taken.add(new)
        return new

    def _math(self, element: Any, value: Expr, truth: bool = False) -> None:
        tree = self.sbml.readMathMLFromString(mathml(value, lambda key: self.ids.get(key, ""), truth=truth))
        if tree is None or element.setMath(tree) != self.sbml.LIBSBML_OPERATION_SUCCESS:
            raise RuntimeError("libSBML refused a formula")

    def _head(self, flat: Flat) -> None:
        self.model.setId(self._fresh("model"))
        self.model.setName(_printable(flat.model.title))
        definition = self.model.createUnitDefinition()
        definition.setId(flat.model.time_unit.removesuffix("s"))
        unit = definition.createUnit()
        unit.initDefaults()
        unit.setKind(self.sbml.UNIT_KIND_SECOND)
        unit.setMultiplier(round(SECONDS_PER_DAY * DAYS_PER_UNIT[flat.model.time_unit]))
        self.model.setTimeUnits(definition.getId())
        self.model.setSubstanceUnits("item")
        self.model.setExtentUnits("item")

    def _declare(self, element: Any, key: str, description: str, constant: bool) -> None:
        element.setId(self.ids[key])
        element.setConstant(constant)
        if description or key != self.ids[key]:
            element.setName(_printable(description or key))

    def _variable(self, variable: Variable) -> None:
        if variable.signed:
            element = self.model.createParameter()
            set_start = element.setValue
        else:
            element = self.model.createSpecies()
            element.setCompartment(self.place)
            element.setHasOnlySubstanceUnits(True)
            element.setBoundaryCondition(False)
            set_start = element.setInitialAmount
        self._declare(element, variable.name, variable.description, constant=False)
        if variable.initial.op == "num":
            set_start(variable.initial.data)
        else:
            assignment = self.model.createInitialAssignment()
            assignment.setSymbol(element.getId())
            self._math(assignment, variable.initial)
        if variable.equation:
            self._rule(self.model.createRateRule(), variable.name, variable.equation)

    def _value(self, key: str, value: Expr, description: str) -> None:
        """One written in terms of others is a rule, so that it follows them when a simulator changes them."""
        element = self.model.createParameter()
        self._declare(element, key, description, constant=value.op == "num")
        if value.op == "num":
            element.setValue(value.data)
        else:
            self._rule(self.model.createAssignmentRule(), key, value)

    def _rule(self, rule: Any, key: str, value: Expr) -> None:
        rule.setVariable(self.ids[key])
        self._math(rule, value)

    def _reaction(self, reaction: Reaction) -> None:
        element = self.model.createReaction()
        element.setId(self._fresh(reaction.name))
        element.setName(_printable(reaction.description))
        element.setReversible(False)
        for key, create in ((reaction.source, element.createReactant), (reaction.target, element.createProduct)):
            if key:
                reference = create()
                reference.setSpecies(self.ids[key])
                reference.setStoichiometry(1)
                reference.setConstant(True)
        for key in sorted((names_in(reaction.law) & self.species) - {reaction.source, reaction.target}):
            element.createModifier().setSpecies(self.ids[key])
        self._math(element.createKineticLaw(), reaction.law)

    def _event(self, event: Event, ranked: bool) -> None:
        element = self.model.createEvent()
        element.setId(self._fresh(event.name))
        element.setUseValuesFromTriggerTime(not event.last)
        if ranked:
            self._math(element.createPriority(), ZERO if event.last else ONE)
        trigger = element.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(True)
        self._math(trigger, event.trigger, truth=True)
        for key, value in event.assignments.items():
            self._rule(element.createEventAssignment(), key, value)
