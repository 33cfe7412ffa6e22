"""How large a model may be. Past these, it is refused before any long work starts."""

from sojourn.model.errors import InputError, Span

MAX_CHARACTERS = 5_000_000
MAX_NESTING = 100
MAX_DERIVATIVE = 4
MAX_LABELS = 1_000_000  # of all strata
MAX_COMPARTMENTS = 1_000_000
MAX_WITH_STAGES = 5_000_000  # compartments, with each stage of a stay as one
MAX_ELEMENTS = 16_000_000  # of all parameters' arrays, and of any one array that a statement needs
MAX_SUMMED = 1_000_000_000  # terms of one sum over arrays
MAX_PIECES = 100  # statements about one array
MAX_PATH = 10_000  # steps of a walk
# Where strata are written out:
MAX_FLAT_COMPARTMENTS = 10_000
MAX_DECLARATIONS = 300_000  # parameters, definitions or flows
MAX_TERMS = 1_000_000  # terms of all sums
MAX_EXPANSION = 200_000  # operations, once defined functions are written out
MAX_FORMULA = 20_000_000  # characters of one printed formula


def too_large(what: str, limit: int, remedy: str, span: Span | None = None) -> InputError:
    return InputError("E109", f"{what}: the limit is {limit:,}", remedy, span)
