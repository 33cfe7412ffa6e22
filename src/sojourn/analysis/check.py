"""What a valid model holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sojourn.analysis.forces import Force, forces
from sojourn.language import format_expression
from sojourn.language.dependencies import expressions_of
from sojourn.language.values import Numbers
from sojourn.longrun.conservation import conserved, law_formula
from sojourn.model.dynamics import Dynamics, by_element
from sojourn.model.errors import InputError
from sojourn.model.evaluate import value_of
from sojourn.model.expr import names_in
from sojourn.model.irregular import Irregular
from sojourn.model.model import Model
from sojourn.model.names import split_name
from sojourn.model.result import Columns, Result
from sojourn.transforms.paths import noise_of


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Check(Result):
    _verb = "check"
    _model: Model
    _strata: str
    compartments: tuple[str, ...]
    initial: Mapping[str, float | None]
    parameters: Mapping[str, float]
    flows: tuple[str, ...]
    conserved: tuple[str, ...]
    unused: tuple[str, ...]
    forces: tuple[Force, ...]

    def _json(self) -> dict[str, Any]:
        keys = ("compartments", "initial", "parameters", "flows", "conserved", "unused")
        return {"title": self._model.title, "infected": self._model.infected, "forces": [*map(vars, self.forces)]} | {
            key: getattr(self, key) for key in keys
        }

    def _columns(self) -> Columns:
        descriptions = [x.description for x in self._model.parameters for _ in self._model.elements(x.name)]
        return {"parameter": [*self.parameters], "value": [*self.parameters.values()], "description": descriptions}


def strata_of(model: Model) -> str:
    """How `solve` holds the strata of a large model."""
    cause = model.irregular
    if model.shapes:
        from sojourn.analysis.arrays import require_arrays

        try:
            require_arrays(model, (), (), ())
        except InputError as error:  # such as a function that is still unknown, which leaves the model valid
            cause = error.cause if isinstance(error, Irregular) else ""
        else:
            return "kept as arrays"
    return cause and f"must be written out, since {cause}"


def check(model: Model, strata: str = "") -> Check:
    """Of a Model of arrays, flows and conserved sums go by their bare names, and the forces are not looked into."""
    dynamics = Dynamics(model)
    numbers = Numbers(dynamics)
    known = {key: value_of(x, numbers.values) for key, x in dynamics.initial.items() if numbers.of(x)}
    initial = by_element(model, known)
    return Check(
        _model=model,
        _strata=strata,
        compartments=model.flat_names,
        initial={key: initial.get(key) for key in model.flat_names},
        parameters=by_element(model, {x.name: numbers.values[x.name] for x in model.parameters}),
        flows=tuple(dict.fromkeys(flow.label for flow in model.flows)),
        conserved=tuple(format_expression(law_formula(law)) for law in conserved(dynamics)),
        unused=_unused(numbers),
        forces=() if model.shapes else forces(dynamics),
        warnings=model.notices,
    )


def _unused(numbers: Numbers) -> tuple[str, ...]:
    model, expand = numbers.dynamics.model, numbers.dynamics.expand
    values = {parameter.name: parameter.value for parameter in model.parameters}
    used: set[str] = set()
    found = names_in(*map(expand, [*expressions_of(model, used_only=True), *noise_of(model)]))
    while found:
        used |= found
        found = names_in(*(expand(values[key]) for key in found if key in numbers.derived)) - used
    bases = {split_name(key)[0] for key in used}
    return tuple(dict.fromkeys(base for key in values if (base := split_name(key)[0]) not in bases))
