"""Highlights the model language."""

from pygments import token
from pygments.lexer import RegexLexer, words

from sojourn.language.lexer import KEYWORDS, SECTIONS
from sojourn.model.families import FAMILIES

# These have a meaning only at their place in a statement, and so are not reserved.
PHRASES = ("per capita", "per link", "up to", "contact", "speed", "when", "move", "from", "drops", "for")


class EpiLexer(RegexLexer):
    name = "epi"
    tokens = {  # noqa: RUF012
        "root": [
            (r"#.*", token.Comment),
            (words(SECTIONS, prefix="^", suffix=":"), token.Name.Tag),
            (r'"[^"\n]*"', token.String),
            (words((*PHRASES, *KEYWORDS), suffix=r"\b"), token.Keyword),
            (words(FAMILIES, suffix=r"(?=\()"), token.Name.Class),
            (r"[^\W\d]\w*", token.Name),
            (r"\d+(\.\d+)?([eE][-+]?\d+)?", token.Number),
            (r"->|~", token.Keyword),
            (r"(?s).", token.Text),
        ]
    }


def setup(app):
    app.add_lexer("epi", EpiLexer)
