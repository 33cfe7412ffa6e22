"""How large a model may be. Past these, it is refused before any long work starts."""

from sojourn.model.errors import InputError, Span

MAX_CHARACTERS = 5_000_000
MAX_NESTING = 100
MAX_DERIVATIVE = 4
MAX_COMPARTMENTS = 10_000
MAX_DECLARATIONS = 300_000  # parameters, definitions or flows, once strata are written out
MAX_TERMS = 1_000_000  # terms of all sums over strata
MAX_EXPANSION = 200_000  # operations, once defined functions are written out
MAX_FORMULA = 20_000_000  # characters of one printed formula


def too_large(what: str, limit: int, remedy: str, span: Span | None = None) -> InputError:
    return InputError("E109", f"{what}: the limit is {limit:,}", remedy, span)
