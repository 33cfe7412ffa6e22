"""Which sojourn this is."""

import functools
import os
import time

VERSION = "0.1.0"

_IMPORTED = time.time()


@functools.cache
def build() -> str:
    """The version with a digest of the source, which tells commits apart. Line ends do not count: git changes them."""
    import hashlib
    from pathlib import Path

    package, digest = Path(os.path.dirname(os.path.dirname(__file__))), hashlib.sha256()
    for parts, file in sorted((x.relative_to(package).with_suffix("").parts, x) for x in package.rglob("*.py")):
        if all(part.isidentifier() for part in parts):  # and so no editor's backup
            if _IMPORTED < file.stat().st_mtime <= time.time():
                # What this process runs is no longer on the disk, so it can vouch for no process but itself.
                return f"{VERSION} (changed on the disk since its import at {_IMPORTED})"
            digest.update(repr((parts, file.read_bytes().replace(b"\r\n", b"\n"))).encode())
    return f"{VERSION}+{digest.hexdigest()[:12]}"
