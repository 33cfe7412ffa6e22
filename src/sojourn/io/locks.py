"""Tells a file that another program holds open, as Excel does on Windows, from one that is closed to the user."""

import errno
import os
from pathlib import Path

_SHARING_VIOLATIONS = (32, 33)  # Windows' error numbers


def held_open(path: Path, fault: OSError, mode: int = os.W_OK) -> bool:
    if getattr(fault, "winerror", None) in _SHARING_VIOLATIONS:
        return True
    # Python's `open` reports a lock as a lack of permission, though the permission is there.
    return fault.errno == errno.EACCES and os.path.isfile(path) and os.access(path, mode)
