"""An SBML model as a Model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sojourn.exchange.sbml.document import refused
from sojourn.exchange.sbml.events import events_of
from sojourn.exchange.sbml.pulses import gathered
from sojourn.exchange.sbml.quantities import Quantities, Quantity, undelayed
from sojourn.exchange.sbml.reactions import flows_and_equations
from sojourn.exchange.sbml.repeating import counted_pulses
from sojourn.exchange.sbml.timed import pulses_and_steps
from sojourn.exchange.sbml.triggered import triggered_pulses
from sojourn.io.headings import listed
from sojourn.language import format_model, parse_model
from sojourn.model.calendar import DAYS_PER_UNIT, SECONDS_PER_DAY
from sojourn.model.errors import Notice
from sojourn.model.expr import ONE, ZERO, Expr, name, names_in, substitute
from sojourn.model.model import Definition, Flow, Model, Parameter, Variable

LARGEST_SCALE = 30  # of a unit, as a power of ten
UNIT_RTOL = 2e-3  # so that a year of 365 days is a year


@dataclass(frozen=True)
class Translation:
    """`symbols` says what each identifier of the file means in the model."""

    model: Model
    symbols: Mapping[str, Expr]


def translate(source: Any, file: str) -> Translation:
    """`source` is libSBML's model. The result has not been through the language's checks; see `checked`."""
    return _Reader(source, file).translation()


def checked(model: Model) -> Model:
    """The model as read from its own text, to which the lines of later errors refer."""
    read = parse_model(format_model(model), f"{model.file} as .epi")
    shown = {x.name for x in model.definitions if x.shown}
    definitions = tuple(replace(x, shown=x.name in shown) for x in read.definitions)
    return replace(read, definitions=definitions, file=model.file, notices=(*model.notices, *read.notices))


class _Reader:
    def __init__(self, source: Any, file: str) -> None:
        self.source, self.file = source, file
        self.quantities = quantities = Quantities(source, file)
        for constraint in source.getListOfConstraints():
            if constraint.isSetMath():
                raise refused("a constraint", quantities.span(constraint))
        self.flows, self.equations = flows_and_equations(quantities)
        pulses, self.steps = self._events()
        self.flows += pulses
        self.starts = {key: x.start for key, x in quantities.held.items() if x.start and not x.rule}
        # A parameter cannot read a compartment, so one that needs a first value reads a parameter that holds it.
        self.firsts: dict[str, str] = {}

    def _events(self) -> tuple[list[Flow], dict[str, Expr]]:
        """In the plainest form that keeps their meaning."""
        quantities = self.quantities
        if (counted := counted_pulses(quantities, self.equations)) is not None:
            return gathered(counted, quantities), {}
        events = events_of(quantities)
        # A delay reads the value before the start, which a step in time at 0 would lose.
        timed = None if quantities.delays else pulses_and_steps(events, quantities, self.equations)
        return timed or (triggered_pulses(events, quantities), {})

    def _first(self, key: str) -> Expr:
        if key not in self.firsts:
            self.firsts[key] = self.quantities.fresh(f"{key}_0")
        return name(self.firsts[key])

    def _at_start(self, root: Expr, keep: bool = False) -> Expr:
        """In terms of parameters, and if `keep`, of the variables' initial values."""
        quantities = self.quantities
        if quantities.is_constant(root):
            return root
        root = substitute(undelayed(quantities.expand(root)), {"t": ZERO})
        moving = [key for key in sorted(names_in(root) & quantities.moving) if not keep or key in self.steps]
        return substitute(root, {key: self._first(key) for key in moving})

    def _variable(self, quantity: Quantity) -> Variable:
        key = quantity.name
        equation = quantity.rate or self.equations.get(key) or (None if self.flows else ZERO)
        start = self._at_start(self.starts[key], keep=True)
        return Variable(key, start, equation, self.quantities.is_signed(key), description=quantity.description)

    def translation(self) -> Translation:
        quantities, held = self.quantities, self.quantities.held
        stand_ins = {f"#{key}": self._first(key) for key in self.steps}
        flows = tuple(replace(flow, rate=substitute(flow.rate, stand_ins)) for flow in self.flows)
        variables, parameters, definitions = [], [], []
        for key, quantity in held.items():
            if quantity.rule or key in self.steps:
                body = quantity.rule or substitute(self.steps[key], stand_ins)
                definitions.append(Definition(key, body, quantity.species, description=quantity.description))
            elif key in quantities.moving:
                variables.append(self._variable(quantity))
            else:
                parameters.append(Parameter(key, self._at_start(self.starts[key]), description=quantity.description))
        done = 0
        while done < len(self.firsts):  # each may ask for more
            key, first = list(self.firsts.items())[done]
            parameters.append(Parameter(first, self._at_start(self.starts[key])))
            done += 1
        variables = [replace(x, initial=self._first(x.name)) if x.name in self.firsts else x for x in variables]
        if not variables:  # a model needs a state
            variables.append(Variable(quantities.fresh("elapsed"), ZERO, ONE, signed=True))
        model = Model(tuple(variables), tuple(parameters), tuple(definitions), flows=flows, file=self.file)
        model = replace(model, title=self.source.getName() or self.source.getId(), time_unit=self._time_unit())
        self._note_amounts()
        model, symbols = self._without_idle_laws(model)
        return Translation(replace(model, notices=tuple(quantities.notices)), symbols)

    def _without_idle_laws(self, model: Model) -> tuple[Model, dict[str, Expr]]:
        """A reaction's identifier stands for its rate, but needs a definition only if a formula reads it."""
        quantities = self.quantities
        formulas = [*quantities.written(), *self.equations.values(), *self.steps.values()]
        read = names_in(*formulas, *(x for flow in model.flows for x in flow.expressions))
        idle = {key: law for key, law in quantities.laws.items() if quantities.by_id[key].name not in read}
        names = {quantities.by_id[key].name for key in idle}
        definitions = tuple(x for x in model.definitions if x.name not in names)
        return replace(model, definitions=definitions), quantities.symbols | idle

    def _note_amounts(self) -> None:
        quantities = self.quantities
        scaled = [x for x in quantities.held.values() if x.size is not ONE]
        if scaled:
            names = listed(x.name for x in scaled)
            first = f"{scaled[0].name} / {scaled[0].size.data}"
            message = f"amounts stand in place of the file's concentrations for {names}; a concentration is `{first}`"
            quantities.notices.append(Notice("W854", message))

    def _time_unit(self) -> str:
        key = self.source.getTimeUnits() if self.source.getLevel() > 2 else "time"
        definition = self.source.getUnitDefinition(key)
        units = list(definition.getListOfUnits()) if definition else []
        if len(units) == 1 and units[0].isSecond() and units[0].getExponentAsDouble() == 1:
            days = units[0].getMultiplier() * 10.0 ** min(units[0].getScale(), LARGEST_SCALE) / SECONDS_PER_DAY
            for unit, length in DAYS_PER_UNIT.items():
                if math.isclose(days, length, rel_tol=UNIT_RTOL):
                    return unit
        if f"{key}s" in DAYS_PER_UNIT:
            return f"{key}s"
        if definition or (key and self.source.getLevel() > 2):
            message = "the file's unit of time is not hours, days, weeks or years. Times keep it, under the label days"
            self.quantities.notices.append(Notice("W852", message))
        return "days"
