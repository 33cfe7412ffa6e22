"""What keeps a model's strata from staying arrays."""

from collections.abc import Iterator
from contextlib import contextmanager

from sojourn.model.errors import InputError, Span
from sojourn.model.limits import MAX_FLAT_COMPARTMENTS


class Irregular(InputError):
    """A model that is small enough is written out instead, so only a large one shows this."""

    def __init__(self, cause: str, span: Span | None = None) -> None:
        remedy = f"That needs the strata written out, which is limited to {MAX_FLAT_COMPARTMENTS:,} compartments."
        super().__init__("E109", cause, remedy, span)

    def __reduce__(self) -> tuple[object, ...]:
        return Irregular, (self.cause, self.span)


@contextmanager
def writing_out(because: InputError) -> Iterator[None]:
    """If the model proves too large for that, the error says what kept it from staying arrays."""
    try:
        yield
    except InputError as error:
        if error.code != "E109" or not isinstance(because, Irregular):
            raise
        remedy = f"Arrays may be far larger, but here {because.cause}. Change that, or use fewer strata."
        raise InputError(error.code, error.cause, remedy, because.span or error.span) from None
