"""A table of values, such as a fit's draws, as `sweep`, `simulate` and `scenarios` take it."""

from typing import TYPE_CHECKING

import numpy as np

from sojourn.analysis.runs import Array
from sojourn.api import arguments
from sojourn.api.model import Model
from sojourn.model.errors import InputError, Notice
from sojourn.model.model import Model as Core
from sojourn.model.paths import PATH_VALUE, paths_of
from sojourn.transforms.paths import keys_of

if TYPE_CHECKING:
    from sojourn.io.grid import Source

FEWEST_DRAWS, FAR = 20, 5.0  # standard deviations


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
    values = {key: arguments.array(x, flag) for key, x in columns.items() if key not in held}
    notices += _of_another_fit(core, values, flag)
    return values, labels


def _of_another_fit(model: Core, values: dict[str, Array], flag: str) -> list[Notice]:
    """A fitted path lies among its own draws. Others may have the same headings, yet count time from another date."""
    for path in paths_of(model):
        for key, known in zip(keys_of(model, path, len(path.known)), path.known, strict=True):
            if known.op == "num" and len(x := values.get(key, np.zeros(0))) >= FEWEST_DRAWS and x.min() > 0:
                logs = np.log(x / known.data)
                if abs(logs.mean()) > FAR * logs.std() + 1e-6 and logs.min() * logs.max() > 0:
                    cause = f"the model has {known.data:.3g} for `{key}`, and {flag} {x.min():.3g} to {x.max():.3g}"
                    return [Notice("W918", f"{cause}, so they are not of one fit; use the model that their fit saved")]
    return []


def _path_was_set(model: Model, key: str) -> bool:
    """To something that is no path."""
    found = PATH_VALUE.fullmatch(key)
    return bool(found and model._was_set(found[1]) and all(x.name != found[1] for x in paths_of(model._form)))
