"""The verb `convert`."""

from typing import Literal

from sojourn.analysis.convert import Conversion
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model


@public
def convert(model: ModelLike, *, to: Literal["epi", "sbml"]) -> Conversion:
    """A model as the text of an SBML file (Level 3 Version 2) or of a model file. The result has `text`.

    What SBML cannot express, such as `after Weibull(…)`, is refused by name. `sojourn.load` reads either format.
    """
    read = as_model(model)
    if to == "epi":
        return Conversion(to=to, text=read.text, warnings=read._core.notices)
    from sojourn.exchange.sbml import to_sbml

    text, notices = to_sbml(read._core, read.text)
    return Conversion(to=to, text=text, warnings=(*read._core.notices, *notices))
