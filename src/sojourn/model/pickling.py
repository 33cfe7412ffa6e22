"""Sends our own objects to another process, however deep their expressions are. No user's file is ever unpickled."""

import io
import pickle
from typing import Any

from sojourn.model.expr import Expr, walk


class _Finder(pickle.Pickler):
    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.found: list[Expr] = []

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, Expr):
            return None
        self.found.append(value)
        return 0


def _expressions_in(value: Any) -> list[Expr]:
    finder = _Finder()
    finder.dump(value)
    return finder.found


def packed(value: Any) -> bytes:
    """With the nodes listed leaves first, pickle never has to descend."""
    roots = _expressions_in(value)
    of_flows = _expressions_in([node.data for node in walk(*roots) if node.op == "flux"])
    return pickle.dumps(([*walk(*of_flows, *roots)], value))


def unpacked(parcel: bytes) -> Any:
    return pickle.loads(parcel)[1]  # noqa: S301
