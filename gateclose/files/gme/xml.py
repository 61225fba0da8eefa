"""GME's XML, plain or zipped, streamed one row at a time in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import IO
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser
from xml.parsers import expat

from gateclose.files.archives import (
    ZIP_MARK,
    allowance_bytes,
    open_archive,
    refusing_damage,
    unpacked_bytes,
)
from gateclose.files.problems import quoted
from gateclose.files.text import refusing_os_errors
from schemas import InputError

ROWS_MAX = 3_000_000
ROW_BYTES_MAX = 2**20
INNER_ZIP_BYTES_MAX = 2**27
_CHUNK_BYTES = 2**12  # small, so that rows are gone before the garbage collector walks them

Fields = dict[str, str]


@dataclass(frozen=True)
class Document:
    """One file, open until the next is asked for."""

    name: str
    stream: IO[bytes]

    @property
    def is_xml(self) -> bool:
        head = self.stream.read(64)
        self.stream.seek(0)
        return head.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"<")


def documents(path: Path) -> Iterator[Document]:
    """The file itself, or each file in it. A download of several days is a zip of zips."""
    with refusing_os_errors(path):
        stream, size = path.open("rb"), path.stat().st_size
    with stream:
        if stream.peek(2).startswith(ZIP_MARK) and path.suffix.lower() != ".xlsx":
            yield from _unzipped(stream, str(path), allowance_bytes(size), nested=False)
        else:
            yield Document(str(path), stream)


def _unzipped(stream: IO[bytes], name: str, allowed: int, *, nested: bool) -> Iterator[Document]:
    archive = open_archive(stream, name, allowed)
    total = unpacked_bytes(archive)
    for entry in archive.infolist():
        inner, label = PurePosixPath(entry.filename), f"{name}: {quoted(entry.filename)}"
        if entry.is_dir() or inner.name.startswith("."):  # macOS adds such files to a zip
            continue
        with refusing_damage(label):
            member = archive.open(entry)
        if inner.suffix.lower() != ".zip":
            yield Document(label, member)
        elif nested or entry.file_size > INNER_ZIP_BYTES_MAX:
            raise InputError(
                "archive_too_large", f"{label}: too deep or too large: unpack it first"
            )
        else:
            with refusing_damage(label):
                content = BytesIO(member.read())
            # Inner archives share the outer one's allowance, or their ratios would multiply.
            share = allowed * entry.file_size // max(1, total)
            yield from _unzipped(content, label, share, nested=True)


def xml_rows(document: Document, tag: str) -> Iterator[tuple[int, Fields]]:
    """The numbered children of the root. Any but `tag` and the inline schema is refused."""
    number = 0
    for element in _children(document):
        name = element.tag.rpartition("}")[2]
        if name == "schema":
            continue
        number += 1
        if name != tag:
            cause = f"row {number} is a {quoted(name)}, where {tag} is needed"
            raise InputError("wrong_gme_file", f"{document.name}: {cause}")
        if number > ROWS_MAX:
            raise InputError("file_too_large", f"{document.name}: more than {ROWS_MAX:,} rows")
        fields = {field.tag: (field.text or "").strip() for field in element}
        if len(fields) < len(element):
            raise InputError("invalid_xml", f"{document.name}: row {number} gives a field twice")
        if name != element.tag:
            fields = {field.rpartition("}")[2]: text for field, text in fields.items()}
        yield number, fields


def _children(document: Document) -> Iterator[Element]:
    # Holding the root's parent lets us take finished rows off the tree as it grows, with no
    # call into Python for each of a day's millions of elements.
    builder = TreeBuilder()
    holder = builder.start("holder", {})
    parser = XMLParser(target=builder)
    prolog = _Prolog(document.name)
    pending_bytes = 0
    try:
        for chunk in _chunks(document):
            prolog.check(chunk)
            parser.feed(chunk)
            finished = holder[0][:-1] if len(holder) else []
            pending_bytes = 0 if finished else pending_bytes + len(chunk)
            if pending_bytes > ROW_BYTES_MAX:
                cause = f"a row is longer than the limit of {ROW_BYTES_MAX >> 20} MB"
                raise InputError("file_too_large", f"{document.name}: {cause}")
            if finished:
                del holder[0][:-1]
                yield from finished
        parser.close()
    except InputError:
        raise
    except (ParseError, expat.ExpatError, LookupError, ValueError) as error:
        raise InputError("invalid_xml", f"{document.name}: not sound XML: {error}") from None
    yield from holder[0]


def _chunks(document: Document) -> Iterator[bytes]:
    with refusing_damage(document.name):
        while chunk := document.stream.read(_CHUNK_BYTES):
            yield chunk


class _Prolog:
    """Reads ahead of the real parser until the root begins. Entities can be declared only in a
    DOCTYPE before it, so refusing that rules out their expansion and any outside reference."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._passed = False
        self._parser = expat.ParserCreate()
        self._parser.StartDoctypeDeclHandler = self._refuse
        self._parser.StartElementHandler = self._pass

    def check(self, chunk: bytes) -> None:
        if not self._passed:
            self._parser.Parse(chunk, False)

    def _pass(self, *_: object) -> None:
        self._passed = True

    def _refuse(self, *_: object) -> None:
        raise InputError("xml_doctype", f"{self._name}: has a DOCTYPE, which GME's files never do")
