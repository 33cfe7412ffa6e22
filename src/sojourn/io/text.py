"""The bytes and the text of a user's file. Every input is read through here."""

import codecs
import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from sojourn.io.locks import held_open
from sojourn.model.errors import InputError, Span, suggest

MAX_FILE_BYTES = 256 * 2**20
_GZIP_MARK = b"\x1f\x8b"

_OUTPUTS: ContextVar[tuple[Path, ...]] = ContextVar("outputs", default=())
_CONFINES: ContextVar[tuple[Path, frozenset[Path]] | None] = ContextVar("confines", default=None)
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
SAMPLE_SIZE = 4096  # bytes or characters, by which text is told from binary
MOST_CONTROLS = 0.02  # the share of control characters in text
MOST_SUGGESTED = 5000  # files among which a near name is sought


@contextmanager
def protecting(outputs: Iterable[Path]) -> Iterator[None]:
    """Inside, reading a file that is about to be overwritten is an error."""
    token = _OUTPUTS.set(tuple(path for path in outputs if path.exists()))
    try:
        yield
    finally:
        _OUTPUTS.reset(token)


@contextmanager
def confined(folder: Path, others: Iterable[str | os.PathLike[str]] = ()) -> Iterator[None]:
    """Inside, only these `others` and the files in or below `folder` can be read, and no hidden ones."""
    token = _CONFINES.set((folder, frozenset(map(Path, others))))
    try:
        yield
    finally:
        _CONFINES.reset(token)


def _require_within_confines(path: Path) -> None:
    if (confines := _CONFINES.get()) is None or path in confines[1]:
        return
    # By its name first: to resolve a path on a Windows share is to connect to it.
    for whole in (os.path.abspath, os.path.realpath):
        file, folder = Path(whole(path)), Path(whole(confines[0]))
        if not file.is_relative_to(folder) or any(x.startswith(".") for x in file.relative_to(folder).parts):
            cause = f"`{path.name}` is hidden or lies outside the model's folder, and the live page reads no such file"
            raise InputError("E408", cause, "Copy it to the model's folder, or to one below that.", Span(str(path)))


@dataclass(frozen=True)
class Upload:
    """A file that is held in memory. It stands wherever a path does."""

    name: str
    content: bytes

    def __fspath__(self) -> str:
        return self.name

    __str__ = __fspath__


def _content(source: str | os.PathLike[str], limit: int) -> bytes | None:
    if isinstance(source, Upload):
        return source.content
    _require_within_confines(path := Path(source))
    with path.open("rb") as file:
        if any(path.samefile(output) for output in _OUTPUTS.get()):
            cause = f"`{path}` is an input, and the output would replace it"
            raise InputError("E406", cause, "Give the output another name.", Span(str(path)))
        return None if os.fstat(file.fileno()).st_size > limit else file.read(limit + 1)


def read_bytes(source: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> bytes:
    """A gzip file is unpacked, and the limit holds for what comes out too."""
    path = Path(source)
    span = Span(str(path))
    try:
        content = _content(source, limit)
    except FileNotFoundError:
        raise InputError("E400", f"there is no file `{path}`", _nearby(path), span) from None
    except (OSError, ValueError) as fault:
        if isinstance(fault, OSError) and held_open(path, fault, os.R_OK):
            cause = f"`{path}` cannot be read: another program, such as Excel, has it open"
            raise InputError("E400", cause, "Close it there.", span) from None
        why = "it is a folder" if os.path.isdir(path) else str(getattr(fault, "strerror", fault))
        cause = f"`{path}` cannot be read: {why.lower()}"
        raise InputError("E400", cause, "Name a file that you may read.", span) from None
    unpacked = ""
    if content is not None and len(content) <= limit and content.startswith(_GZIP_MARK):
        content, unpacked = _unpacked(content, limit + 1, span), ", once unpacked"
    if content is None or len(content) > limit:
        cause = f"`{path}` is larger than the limit of {limit / 2**20:g} MB{unpacked}"
        raise InputError("E401", cause, "Check that it is the right file, and keep only the part that is needed.", span)
    return content


def _unpacked(content: bytes, most: int, span: Span) -> bytes:
    import gzip
    import zlib

    try:
        with gzip.open(io.BytesIO(content)) as file:
            return file.read(most)
    except (OSError, EOFError, zlib.error):
        cause = f"`{span.file}` is a gzip file that is damaged or cut short"
        raise InputError("E402", cause, "Download or pack it again.", span) from None


def _nearby(path: Path) -> str:
    otherwise = "Check the name and the folder."
    try:
        names = os.listdir(path.parent)[:MOST_SUGGESTED]
    except OSError:
        return otherwise
    return suggest(path.name, names, otherwise)


def read_text(path: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> str:
    """The text of a file in any usual encoding, with no byte-order mark and with `\\n` for each line end."""
    return decode(read_bytes(path, limit), str(path))


def decode(content: bytes, file: str) -> str:
    try:
        text = _decoded(content)
    except UnicodeDecodeError:
        text = None
    # A stray control character is common in exports; binary files are full of them.
    sample = (text or "")[:SAMPLE_SIZE]
    if text is None or len(re.findall(r"[\x00-\x08\x0e-\x19]", sample)) > MOST_CONTROLS * len(sample):
        raise InputError("E402", f"`{file}` is not a text file", "Save it as plain text, in UTF-8.", Span(file))
    return (
        text.replace("\0", " ")
        .replace("\ufeff", "")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .rstrip("\x1a")
    )


def _decoded(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    start = content[:SAMPLE_SIZE]
    if start.count(0) > len(start) // 4:
        return content.decode("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be")
    try:
        return content.decode()
    except UnicodeDecodeError:
        pass
    # Detectors guess wildly from a few accents. Those stand among ASCII letters, unlike the words of other scripts.
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", content):
        return content.decode("cp1252")
    from charset_normalizer import from_bytes

    best = from_bytes(content).best()
    return None if best is None else str(best)
