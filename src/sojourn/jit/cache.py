"""Object code on disk. A file carries its checksum and appears by renaming, so a torn one is never run."""

import contextlib
import hashlib
import os
import threading
from pathlib import Path

MOST_FILES = 2000
# The keys of the solvers start so. They take seconds to compile, so the code of many models must not push them out.
LASTING, MOST_LASTING = "solver-", 200


def folder() -> Path | None:
    if chosen := os.environ.get("SOJOURN_CACHE"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(base, "sojourn") if os.path.isabs(base) else None


def read(key: str) -> bytes | None:
    if (place := folder()) is None:
        return None
    try:
        data = (place / f"{key}.code").read_bytes()
    except OSError:
        return None
    return data[32:] if data[:32] == _checksum(key, data[32:]) else None


def write(key: str, code: bytes) -> None:
    """Keep the code if the folder allows it: without a cache everything still works."""
    if (place := folder()) is None:
        return
    draft = place / f"{key}.{os.getpid()}.{threading.get_ident()}.part"
    with contextlib.suppress(OSError):
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            draft.write_bytes(_checksum(key, code) + code)
            draft.replace(place / f"{key}.code")
        finally:
            draft.unlink(missing_ok=True)
        lasting = key.startswith(LASTING)
        files = [x for x in os.scandir(place) if x.name.endswith(".code") and x.name.startswith(LASTING) == lasting]
        if len(files) > (most := MOST_LASTING if lasting else MOST_FILES):
            for entry in sorted(files, key=lambda entry: entry.stat().st_atime)[: most // 2]:
                os.unlink(entry)


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()
