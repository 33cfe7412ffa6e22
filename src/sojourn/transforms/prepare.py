"""What every deterministic verb does to a model before it starts."""

from __future__ import annotations

from sojourn.model.model import Model


def deterministic(model: Model) -> Model:
    """The model as differential and integral equations."""
    return model
