"""The verb `convert`."""

from typing import Literal

from sojourn.analysis.convert import Conversion
from sojourn.api.model import ModelLike, as_model
from sojourn.model.errors import InputError, suggest

FORMATS = ("epi", "sbml")


def convert(model: ModelLike, *, to: Literal["epi", "sbml"]) -> Conversion:
    """A model as the text of an SBML file (Level 3 Version 2) or of a model file. The result has `text`.

    What SBML cannot express, such as `after Weibull(…)`, is refused by name. `sojourn.load` reads either format.
    """
    if to not in FORMATS:
        raise InputError("E303", f"`to` cannot take `{to}`", suggest(str(to), FORMATS, "Give `epi` or `sbml`."))
    read = as_model(model)
    if to == "epi":
        return Conversion(to=to, text=read.text, warnings=read._core.notices)
    from sojourn.exchange.sbml import to_sbml

    text, notices = to_sbml(read._core, read.text)
    return Conversion(to=to, text=text, warnings=(*read._core.notices, *notices))
