"""Sets formulas as MathML while the site is built, so that a page needs no script for them."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging


def typeset(node, display):
    markup = convert(node.astext(), display=display)
    if "\\" in markup:  # an unknown command is passed on as text
        logging.getLogger(__name__).warning("cannot typeset %s", node.astext(), location=node)
    return re.sub(r"<mi>(log|exp)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', markup)


def inline(writer, node):
    writer.body.append(typeset(node, "inline"))
    raise nodes.SkipNode


def block(writer, node):
    writer.body.append(f"<div>{typeset(node, 'block')}</div>")
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
