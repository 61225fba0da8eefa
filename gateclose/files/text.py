"""The one place where a file becomes text, and where a file is written whole or not at all."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from unicodedata import normalize

from schemas import InputError
from schemas.base import NAME_LENGTH_MAX

FILE_BYTES_MAX = 512 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextmanager
def refusing_os_errors(path: Path, code: str = "unreadable_file") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(code, f"{path}: {error.strerror or error}") from None


def read_bytes(path: Path, limit: int = FILE_BYTES_MAX) -> bytes:
    """A pipe has no size to ask for, so the limit also bounds the read itself."""
    with refusing_os_errors(path), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        content = b"" if size > limit else file.read(size + 1 if size else limit + 1)
    if max(size, len(content)) > limit:
        raise InputError("file_too_large", f"{path}: larger than the limit of {limit >> 20} MB")
    return content


def marked_encoding(content: bytes) -> str | None:
    """What a byte-order mark says, or the zero bytes that UTF-16 puts beside Latin letters."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:256]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) * 2 > len(zeros):
            return encoding
    return None


def decode(content: bytes, name: str, unmarked: str = "utf-8") -> str:
    """Text with `\\n` line ends. `unmarked` is the encoding of a file that does not say."""
    encoding = marked_encoding(content) or unmarked
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            "bad_encoding", f"{name}: line {line} is not {encoding} text: save the file as UTF-8"
        ) from None
    except (LookupError, UnicodeError):
        raise InputError("bad_encoding", f"{name}: {encoding!r} is not a known encoding") from None
    # Some tools add a second mark, and DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def printable_stem(path: Path) -> str:
    """A file's name, made fit to be an id."""
    return "".join(filter(str.isprintable, path.stem))[:NAME_LENGTH_MAX] or "auction"


def require_folder(path: Path) -> None:
    """Refuse a file that has nowhere to go before the work for it is done."""
    if not path.parent.is_dir():
        raise InputError("unwritable_file", f"{path}: there is no folder {path.parent}")


def write_bytes(path: Path, content: bytes) -> None:
    """A crash or a full disk leaves the old file as it was."""
    with refusing_os_errors(path, "unwritable_file"):
        if path.exists() and not path.is_file():
            path.write_bytes(content)  # a device or a pipe must not be replaced
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}.part")
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@lru_cache(maxsize=4096)
def participant_name(text: str) -> str:
    """One spelling for those that look alike, which would otherwise make two participants."""
    return normalize("NFC", text).replace("\u00a0", " ")
