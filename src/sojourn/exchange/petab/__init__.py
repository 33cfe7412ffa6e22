"""PEtab problems in (Schmiester and others, PLoS Comput. Biol. 17, 2021): a model for each condition, and its data."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sojourn.exchange.extra import libsbml
from sojourn.exchange.petab.observables import Measured, measured
from sojourn.exchange.petab.parameters import first_value, has_weight, with_limits
from sojourn.exchange.petab.tables import Row, Tables, as_number, invalid, read_tables, refused
from sojourn.exchange.sbml.document import read_document
from sojourn.exchange.sbml.reading import checked, translate
from sojourn.io.headings import listed
from sojourn.model.errors import InputError, Notice, Span, suggest
from sojourn.model.model import Model, Observation

ONE_OF_SEVERAL = "W855"
Firsts = dict[str, tuple[float, str]]
"""Each parameter's first value, and where it comes from if it is not the nominal one."""


@dataclass(frozen=True)
class Condition:
    name: str
    model: Model
    series: tuple[Measured, ...]


@dataclass(frozen=True)
class Problem:
    """`shown` is the model of one condition, for the verbs that take one model. `notices` concern a fit."""

    shown: Model
    conditions: tuple[Condition, ...]  # those with measurements
    notices: tuple[Notice, ...]

    def changed_as(self, model: Model, named: Collection[str]) -> Iterator[Condition]:
        """Each condition, with the changes that led from `shown` to `model`, and with its values of those `named`."""
        parts = ("parameters", "definitions", "variables")
        changes = {
            part: {new.name: new for old, new in zip(getattr(self.shown, part), getattr(model, part), strict=True)
                   if old != new or new.name in named}
            for part in parts
        }  # fmt: skip
        for condition in self.conditions:
            own = {part: getattr(condition.model, part) for part in parts}
            for key in (key for part in parts for key in changes[part].keys() - {x.name for x in own[part]}):
                raise InputError("E855", f"the condition `{condition.name}` has no `{key}` to set", "Leave it out.")
            changed: dict[str, Any] = {part: tuple(changes[part].get(x.name, x) for x in own[part]) for part in parts}
            yield replace(condition, model=replace(condition.model, **changed))


def read_problem(path: Path, shown: str | None = None) -> Problem:
    tables = read_tables(path)
    document = read_document(tables.sbml, str(tables.sbml))
    firsts = _set_parameters(document.getModel(), tables)
    measurements: dict[str, dict[str, list[Row]]] = {}
    for row in tables.measurements:
        measurements.setdefault(row["simulationConditionId"], {}).setdefault(row["observableId"], []).append(row)
    chosen = next(key for key in tables.conditions if key in measurements) if shown is None else shown
    if chosen not in tables.conditions:
        remedy = suggest(chosen, tables.conditions, f"It has {listed(tables.conditions)}.")
        raise InputError("E855", f"the problem has no condition `{chosen}`", remedy, Span(str(path)))
    conditions = {
        key: _condition(document.clone(), tables, row, measurements.get(key, {}), firsts)
        for key, row in tables.conditions.items()
        if key in measurements or key == chosen
    }
    model = conditions[chosen].model
    if len(tables.conditions) > 1:
        message = f"this is `{chosen}`, one of the problem's {len(tables.conditions)} conditions"
        notices = [Notice(ONE_OF_SEVERAL, f"{message}. `convert --condition` picks another")] * (shown is None)
        model = replace(model, title=f"{model.title}, condition {chosen}", notices=(*model.notices, *notices))
    return Problem(model, tuple(x for x in conditions.values() if x.series), tuple(_about_the_fit(tables)))


def _about_the_fit(tables: Tables) -> Iterator[Notice]:
    if weighted := [key for key, row in tables.parameters.items() if has_weight(row)]:
        cause = f"{len(weighted)} parameters, such as `{weighted[0]}`, have priors, which count only with --bayes"
        yield Notice("W856", f"{cause}; PEtab's objective adds them to the log-likelihood")


def _set_parameters(model: Any, tables: Tables) -> Firsts:
    firsts = {}
    for key, row in tables.parameters.items():
        parameter = model.getParameter(key)
        if parameter is None and _declared(model, key) is None:
            parameter = model.createParameter()
            parameter.setId(key)
            parameter.setConstant(True)
        if parameter is None or model.getRuleByVariable(key):
            raise invalid(f"`{key}` is not a parameter of the model, or a rule sets it", row.span)
        plain = parameter.isSetValue() and not model.getInitialAssignment(key)
        value, _ = firsts[key] = first_value(row, parameter.getValue() if plain else math.nan)
        if not math.isfinite(value):
            raise invalid(f"`{key}` has no finite nominal value", row.span, "Give it one under `nominalValue`.")
        model.removeInitialAssignment(key)
        parameter.setValue(value)
    return firsts


def _declared(model: Any, key: str) -> Any:
    return model.getParameter(key) or model.getSpecies(key) or model.getCompartment(key)


def _apply(model: Any, tables: Tables, row: Row) -> None:
    """Each cell of a condition becomes an initial assignment."""
    sbml = libsbml()
    for key, text in row.cells.items():
        if key in ("conditionId", "conditionName"):
            continue
        if key in tables.parameters or model.getAssignmentRuleByVariable(key):
            raise invalid(f"a condition sets `{key}`, and so does the parameter table or a rule", row.span)
        if _declared(model, key) is None:
            if not any(key in x["observableFormula"] + x["noiseFormula"] for x in tables.observables.values()):
                raise invalid(f"a condition sets `{key}`, which the model does not have", row.span)
            model.createParameter().setId(key)
        number, value = as_number(text), sbml.ASTNode(sbml.AST_NAME)
        if number is not None:
            value.setValue(number)
        elif model.getParameter(text):
            value.setName(text)
        else:
            raise invalid(f"`{text}` is neither a number nor a parameter", row.span, suggest(text, tables.parameters))
        model.removeInitialAssignment(key)
        assignment = model.createInitialAssignment()
        assignment.setSymbol(key)
        assignment.setMath(value)


def _condition(
    document: Any, tables: Tables, row: Row, measurements: dict[str, list[Row]], firsts: Firsts
) -> Condition:
    if document.getLevel() == 2 and document.getVersion() == 1:  # it has no initial assignments
        document.setLevelAndVersion(2, 4, False)
    _apply(document.getModel(), tables, row)
    translation = translate(document.getModel(), str(tables.sbml))
    model, symbols = checked(translation.model), translation.symbols
    parameters, notices = {x.name: x for x in model.parameters}, list(model.notices)
    for key, line in tables.parameters.items():
        if symbols[key].data not in parameters:
            raise refused(f"`{key}` in the parameter table, since an event changes it", line.span)
        parameters[symbols[key].data] = limited = with_limits(parameters[symbols[key].data], line)
        value, origin = firsts[key]
        if origin:
            notices.append(Notice("W852", f"`{key}` has no nominal value, so it is {value:.6g}, {origin}"))
        if limited.range and not limited.range[0] <= value <= limited.range[1]:
            notices.append(Notice("W204", f"`{key}` is {value:.6g}, outside its range"))
    series = tuple(x for key, rows in measurements.items() for x in measured(tables.observables[key], rows, symbols))
    observations = tuple(Observation(x.name, x.distribution) for x in series)
    model = replace(model, parameters=tuple(parameters.values()), observations=observations, notices=tuple(notices))
    return Condition(row["conditionId"], model, series)
