"""Remembers what was made from a model, so that a loop that asks the same of it does not compile again."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from sojourn.model.model import Model

P = ParamSpec("P")
T = TypeVar("T")
KEPT = 8


class _Same:
    """A model as a key by identity: equal models may stand on different lines, which their messages name."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def __hash__(self) -> int:
        return id(self.model)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.model is self.model


def recent(make: Callable[Concatenate[Model, P], T]) -> Callable[Concatenate[Model, P], T]:
    """Keep the last few answers of `make`, whose other arguments must be hashable."""
    kept: Any = functools.lru_cache(KEPT)(lambda key, *args, **named: make(key.model, *args, **named))

    def recall(model: Model, /, *args: P.args, **named: P.kwargs) -> T:
        answer: T = kept(_Same(model), *args, **named)
        return answer

    return recall
