"""What keeps a model's strata from staying arrays."""

from sojourn.model.errors import InputError, Span
from sojourn.model.limits import MAX_FLAT_COMPARTMENTS


class Irregular(InputError):
    """A model that is small enough is written out instead, so only a large one shows this."""

    def __init__(self, cause: str, span: Span | None = None) -> None:
        remedy = f"That needs the strata written out, which is limited to {MAX_FLAT_COMPARTMENTS:,} compartments."
        super().__init__("E109", cause, remedy, span)

    def __reduce__(self) -> tuple[object, ...]:
        return Irregular, (self.cause, self.span)
