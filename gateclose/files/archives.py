"""Zip archives and gzipped files, which are unpacked only so far that none can be a bomb."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from gzip import GzipFile
from io import BytesIO
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

from gateclose.files.problems import quoted
from schemas import InputError

ZIP_MARK = b"PK"
_GZIP_MARK = b"\x1f\x8b"
ENTRIES_MAX = 10_000
RATIO_MAX = 400
"""GME's XML shrinks about 40 times, and a file of one repeated byte about 1,000 times."""
_HARMLESS_BYTES = 16 * 2**20


def allowance_bytes(packed_bytes: int) -> int:
    """How far an archive of this size may unpack."""
    return max(_HARMLESS_BYTES, RATIO_MAX * packed_bytes)


def unzipped(content: bytes, name: str, unpacked_max: int) -> bytes:
    """The content of a gzipped file. Any other comes back as it is."""
    if not content.startswith(_GZIP_MARK):
        return content
    most = min(unpacked_max, allowance_bytes(len(content)))
    with refusing_damage(name), GzipFile(fileobj=BytesIO(content)) as file:
        unpacked = file.read(most + 1)
    if len(unpacked) > most:
        cause = f"it unpacks to more than its limit of {most >> 20:,} MB"
        raise InputError("archive_too_large", f"{name}: {cause}")
    return unpacked


def open_archive(stream: IO[bytes], name: str, unpacked_max: int) -> ZipFile:
    """Python stops inflating an entry at the size in the index, so the index can be trusted."""
    with refusing_damage(name):
        archive = ZipFile(stream)
    entries = archive.infolist()
    if len(entries) > ENTRIES_MAX:
        raise InputError("archive_too_large", f"{name}: holds more than {ENTRIES_MAX:,} files")
    if (unpacked := unpacked_bytes(archive)) > unpacked_max:
        sizes = f"{unpacked >> 20:,} MB, past its limit of {unpacked_max >> 20:,} MB"
        raise InputError("archive_too_large", f"{name}: a likely zip bomb: it unpacks to {sizes}")
    for entry in entries:
        # The other methods inflate a whole block at once, whatever the index says.
        if entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED) or entry.flag_bits & 1:
            cause = f"{quoted(entry.filename)} is encrypted, or not packed with Deflate"
            raise InputError("bad_archive", f"{name}: {cause}")
    return archive


def unpacked_bytes(archive: ZipFile) -> int:
    return sum(entry.file_size for entry in archive.infolist())


@contextmanager
def refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (BadZipFile, EOFError, NotImplementedError, OSError, UnicodeError, zlib.error) as error:
        raise InputError("bad_archive", f"{name}: damaged or cut short: {error}") from None
