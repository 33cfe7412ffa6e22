"""A table of values, such as a fit's draws, as `sweep`, `simulate` and `scenarios` take it."""

from typing import TYPE_CHECKING

from sojourn.analysis.runs import Array
from sojourn.api import arguments
from sojourn.api.model import Model
from sojourn.model.errors import InputError, Notice
from sojourn.model.paths import PATH_VALUE, paths_of

if TYPE_CHECKING:
    from sojourn.io.grid import Source


def read_values(
    model: Model, table: "Source", notices: list[Notice], has_grid: bool = False, flag: str = "--table"
) -> tuple[dict[str, Array], dict[str, tuple[str, ...]]]:
    """The table's columns of numbers, less those of names that were set, and its columns of text."""
    from sojourn.io.series import read_numeric_table

    core, labels = model._form, dict[str, tuple[str, ...]]()
    parts = core.parameters, core.definitions, core.variables
    known = [flat for part in parts for x in part for flat in core.elements(x.name)]
    columns = read_numeric_table(table, known, notices, labels)
    if not columns and not has_grid:
        raise InputError("E352", "the table has no column of values", "Head each with the name of a parameter.")
    held = [key for key in columns if model._was_set(key) or _path_was_set(model, key)]
    if held and len(held) == len(columns) and not has_grid:
        shown = ", ".join(f"`{key}`" for key in held)
        cause = f"the table gives only {shown}, and a name that was set keeps its value, so no run would differ"
        raise InputError("E352", cause, f"To take the table's values, give the model without setting {shown}.")
    cause = "keeps the value that it was set to, and the table's column is not used"
    notices += [Notice("W511", f"`{key}` {cause}") for key in dict.fromkeys(x.partition("@")[0] for x in held)]
    return {key: arguments.array(x, flag) for key, x in columns.items() if key not in held}, labels


def _path_was_set(model: Model, key: str) -> bool:
    """To something that is no path."""
    found = PATH_VALUE.fullmatch(key)
    return bool(found and model._was_set(found[1]) and all(x.name != found[1] for x in paths_of(model._form)))
