"""A model's contents, for a person."""

from collections.abc import Sequence

from sojourn.analysis.check import Check
from sojourn.analysis.forces import Force
from sojourn.show.text import counted, number, pairs, table

MOST_LISTED, MOST_FORCES, MOST_PARAMETERS = 12, 6, 40
LONGEST_LAW = 100  # characters


def _listed(items: Sequence[str]) -> str:
    return ", ".join(items[:MOST_LISTED]) + f", … ({len(items):,} in all)" * (len(items) > MOST_LISTED)


def _shortened(law: str) -> str:
    return law if len(law) < LONGEST_LAW else (law[:LONGEST_LAW].rpartition(" + ")[0] or law[:LONGEST_LAW]) + " + …"


def _force(force: Force) -> str:
    verdicts = {"well posed": force.well_posed, "rising": force.rising, "concave": force.concave}
    words = [word if holds else f"{'perhaps ' * (holds is None)}not {word}" for word, holds in verdicts.items()]
    line = f"The force of `{force.flow}` is {words[0]}, {words[1]} and {words[2]}"
    line += f" for {force.infected} up to {number(force.up_to)}."
    return line + f" It does not vanish with {force.infected}." * (force.well_posed is False)


def describe(result: Check) -> str:
    model = result._model
    sizes = (model.size, "compartment"), (len(result.parameters), "parameter"), (len(result.flows), "flow")
    lines = [model.title] if model.title else []
    lines += [f"{model.file} is a valid model: {', '.join(counted(*size) for size in sizes)}.", ""]
    facts = {
        "initial": [f"{key} = {number(value)}" for key, value in result.initial.items()],
        "infected": model.infected,
        "flows": result.flows,
        "conserved": [*map(_shortened, result.conserved)],
        "unknown": [f"{x.name}({', '.join(x.arguments)})" for x in model.functions if x.body is None],
        "observed": [observation.column for observation in model.observations],
        "unused": result.unused,
        "strata": [result._strata] * bool(result._strata),
    }
    lines.append(pairs({key: _listed(items) for key, items in facts.items() if items}))
    if result.forces:
        lines += ["", *dict.fromkeys(map(_force, result.forces[:MOST_FORCES]))]
    if model.parameters:
        columns = {key: x for key, x in result._columns().items() if key != "description" or any(x)}
        lines += ["", table(columns, MOST_PARAMETERS, width=None)]
    return "\n".join(lines)
