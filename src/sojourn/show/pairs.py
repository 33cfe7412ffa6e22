"""The pair equations as a model file or as LaTeX."""

from sojourn.analysis.pairs import Pairs


def describe(result: Pairs) -> str:
    return result.latex if result._in_latex else result.model.rstrip()
