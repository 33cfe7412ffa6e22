"""SBML in and out.

An export carries the model's own text in an annotation, since SBML has no place for `infected:`, ranges, strata or
clocks. That text is trusted only while it still gives the very SBML that the file holds.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote
from xml.sax.saxutils import quoteattr

from sojourn.exchange.extra import libsbml
from sojourn.exchange.sbml.document import parse_document, read_document
from sojourn.exchange.sbml.flattening import Flat
from sojourn.exchange.sbml.reading import checked, translate
from sojourn.exchange.sbml.writing import document_of
from sojourn.language import format_model, parse_model
from sojourn.model.errors import Error, Notice
from sojourn.model.expr import Expr, names_in, ops_in, walk
from sojourn.model.model import Model

NAMESPACE = "urn:sojourn:model:1"


def to_sbml(model: Model, text: str) -> tuple[str, list[Notice]]:
    """`text` is the model's own."""
    flat = Flat(model)
    document = document_of(flat)
    # libSBML leaves what looks like an entity unescaped, and XML has no control characters.
    lines = ("".join(x if x.isprintable() and x not in "%&" else quote(x) for x in line) for line in text.split("\n"))
    body = "".join(f"<line text={quoteattr(line)}/>" for line in lines)
    document.getModel().setAnnotation(f'<annotation><source xmlns="{NAMESPACE}">{body}</source></annotation>')
    return libsbml().writeSBMLToString(document), flat.notices


def from_sbml(path: Path, file: str) -> tuple[Model, str]:
    """The model in a file, and its text in the model language."""
    document = read_document(path, file)
    text, original = _own_text(document.getModel()), None
    if text is not None:
        try:
            original = replace(parse_model(text, f"{file} as .epi", folder=path.absolute().parent), file=file)
            again = parse_document(to_sbml(original, text)[0], file)
            if again.getModel().toSBML() == document.getModel().toSBML():
                return original, text
        except Error:
            pass  # as when its data files are gone: the SBML itself holds their values
    model = translate(document.getModel(), file).model
    if text is not None:
        kept = "; `infected:`, ranges, priors and `observe:` are kept where they still apply" if original else " alone"
        cause = "the text that sojourn left in this file no longer gives its SBML, so the SBML is read"
        model = replace(model, notices=(*model.notices, Notice("W851", cause + kept)))
    model = checked(_with_details(model, original) if original else model)
    return model, format_model(model)


def _own_text(model: Any) -> str | None:
    annotation = model.getAnnotation()
    for child in map(annotation.getChild, range(annotation.getNumChildren())) if annotation else ():
        if child.getURI() == NAMESPACE:
            lines = (child.getChild(k) for k in range(child.getNumChildren()))
            return "\n".join(unquote(line.getAttrValue("text")) for line in lines if line.isElement())
    return None


def _with_details(model: Model, original: Model) -> Model:
    """What SBML has no place for, by name."""
    known = {"t", "pi", *model.names, *(x.name for x in model.parameters), *(x.name for x in model.definitions)}

    def applies(root: Expr) -> bool:
        flows = {node.data for node in walk(root) if node.op in ("rate", "cumulative", "new")}
        return names_in(root) <= known and flows <= model.moves.keys() and not ops_in(root) & {"call", "links"}

    old = {x.name: x for x in original.parameters if x.prior is None or applies(x.prior)}
    return replace(
        model,
        parameters=tuple(
            replace(x, range=old[x.name].range, prior=old[x.name].prior) if x.name in old else x
            for x in model.parameters
        ),
        infected=original.infected if {*original.infected} <= {*model.names} and not original.network else (),
        observations=original.observations if all(applies(x.distribution) for x in original.observations) else (),
        start_date=original.start_date,
    )
