"""A model's text, with the values of the sliders written in."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from sojourn.api.model import Model
from sojourn.language.printing import format_name, format_number
from sojourn.model.model import Model as Core
from sojourn.model.model import Parameter


def with_values(model: Model, values: Mapping[str, float]) -> str:
    """An element of an array gets a line of its own after the rest, so that the array stays one."""
    known = {x.name: x for x in _with_room(model._core, values).parameters} if values else {}
    elements = [key for key in values if "[" in key and model._form.shapes]
    changed = model.set({key: x for key, x in values.items() if key not in elements})
    text = model.text if changed is model else changed._rewritten(_with_room(changed._core, values, elements))
    lines = [f"  {format_name(key)} = {format_number(values[key])}{_range(known[key])}" for key in elements]
    return str(text) + "\n".join(["", "parameters:", *lines, ""]) * bool(lines)


def _range(x: Parameter) -> str:
    return f" in [{', '.join(map(format_number, x.range))}]" if x.range else ""


def _with_room(core: Core, values: Mapping[str, float], but: Collection[str] = ()) -> Core:
    """With each range widened to hold its value. A text would else lose the range, and a fit then hold it fixed."""

    def widened(x: Parameter) -> Parameter:
        if not (x.range and x.name in values and x.name not in but):
            return x
        return replace(x, range=(min(x.range[0], values[x.name]), max(x.range[1], values[x.name])))

    return replace(core, parameters=tuple(map(widened, core.parameters)))
