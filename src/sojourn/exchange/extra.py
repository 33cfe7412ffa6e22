"""The libraries of the extra `sbml`."""

import importlib
from typing import Any

from sojourn.model.errors import InputError


def _imported(module: str, cause: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError("E850", cause, 'Install it with: pip install "sojourn[sbml]"') from None


def libsbml() -> Any:
    return _imported("libsbml", "SBML needs python-libsbml")


def yaml() -> Any:
    return _imported("yaml", "PEtab needs PyYAML")
