"""An SBML file as libSBML holds it, read with no DTD and no entities."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from sojourn.exchange.extra import libsbml
from sojourn.io.text import read_text
from sojourn.model.errors import InputError, Span
from sojourn.model.limits import too_large

MAX_BYTES = 64 * 2**20
# libSBML recurses into nested elements and along the terms of a sum, and would overflow the stack.
MAX_DEPTH = 1000
MAX_OPERANDS = 10_000
_DRAWING = {"layout", "render", "groups", "l3v2extendedmath"}  # packages that leave the dynamics alone
_ABOUT_NOTES = (range(10400, 10500), range(10800, 10900))  # libSBML's codes for faults in annotations and notes


def span_of(file: str, element: Any) -> Span:
    return Span(file, element.getLine() or None)


def invalid(cause: str, span: Span) -> InputError:
    return InputError("E851", cause, "Mend the file, or export it again from the program that wrote it.", span)


def refused(what: str, span: Span, remedy: str = "") -> InputError:
    remedy = remedy or "Remove it from the file, or run the file in a general SBML simulator."
    return InputError("E852", f"sojourn cannot express {what}", remedy, span)


def read_document(path: Path, file: str) -> Any:
    return parse_document(read_text(path, MAX_BYTES), file)


def parse_document(text: str, file: str) -> Any:
    sbml = libsbml()
    # The text is decoded already, whatever its declaration says.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A(\s*)<\?xml\s[^>]*\?>", r"\1", text)
    _screen(text, file)
    document = sbml.readSBMLFromString(text)
    _refuse_packages(document, text, file)
    for fault in map(document.getError, range(document.getNumErrors())):
        if (fault.isError() or fault.isFatal()) and not any(fault.getErrorId() in codes for codes in _ABOUT_NOTES):
            detail = " ".join(fault.getMessage().strip().splitlines()[-1].split()).rstrip(".")
            raise invalid(f"this is not valid SBML: {fault.getShortMessage()} ({detail})", span_of(file, fault))
    if document.getModel() is None:
        raise invalid("this SBML file holds no model", Span(file))
    if document.getLevel() == 1 and not document.setLevelAndVersion(2, 4, False):
        raise refused("this model of SBML Level 1", Span(file), "Save it as Level 2 or 3.")
    return document


def _refuse_packages(document: Any, text: str, file: str) -> None:
    namespaces = document.getNamespaces()
    for uri in map(namespaces.getURI, range(namespaces.getLength() if namespaces else 0)):
        found = re.fullmatch(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+", uri)
        # Some programs declare `comp` in every file. Without submodels, it does nothing.
        idle = found and found[1] == "comp" and not re.search(r"listOfSubmodels|[rR]eplaced(Element|By)", text)
        if found and found[1] not in _DRAWING and not idle:
            remedy = "Flatten the model first, as libSBML can." if found[1] == "comp" else ""
            raise refused(f"the SBML package `{found[1]}`", Span(file), remedy)


def _screen(text: str, file: str) -> None:
    """Refuse what libSBML must not see. With no DOCTYPE there are no entities, external or other."""
    parser = expat.ParserCreate()
    children: list[int] = []

    def here() -> Span:
        return Span(file, parser.CurrentLineNumber)

    def doctype(*_: object) -> None:
        remedy = "SBML needs none: delete the `<!DOCTYPE …>` declaration."
        raise InputError("E851", "the file has a DOCTYPE, which could pull in other files", remedy, here())

    def start(tag: str, _: object) -> None:
        if not children and tag.rpartition(":")[2] != "sbml":
            raise InputError("E851", f"this XML file holds `<{tag}>`, not SBML", "Name an SBML file.", here())
        if children:
            children[-1] += 1
        children.append(0)
        if len(children) > MAX_DEPTH:
            raise too_large("the elements are nested too deeply", MAX_DEPTH, "Split the formula into rules.", here())

    def end(tag: str) -> None:
        if children.pop() > MAX_OPERANDS and tag.rpartition(":")[2] == "apply":
            raise too_large("this formula has too many terms", MAX_OPERANDS, "Split it into rules.", here())

    parser.StartDoctypeDeclHandler, parser.StartElementHandler, parser.EndElementHandler = doctype, start, end
    try:
        parser.Parse(text, True)
    except expat.ExpatError as fault:
        raise invalid(
            f"this is not well-formed XML: {expat.ErrorString(fault.code)}", Span(file, fault.lineno)
        ) from None
