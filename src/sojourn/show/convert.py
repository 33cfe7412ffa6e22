"""A converted model, for a person."""

from sojourn.analysis.convert import Conversion


def describe(result: Conversion) -> str:
    return result.text.rstrip() if result._brief is None else result._brief
