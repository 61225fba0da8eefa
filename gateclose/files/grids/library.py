"""Grid files as the library powerio reads them: tables of per-unit values, and its diagnostics."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import powerio

from gateclose.files.archives import allowance_bytes, open_archive, refusing_damage
from gateclose.files.grids import pypsa
from gateclose.files.grids.formats import NAMES, not_read
from gateclose.files.text import FILE_BYTES_MAX, decode, read_bytes
from schemas import InputError

Table = list[dict[str, Any]]

_DECLARED_ENCODING = re.compile(rb"<\?xml[^>]{0,99}encoding=[\"']([\w.-]+)")
_RAW_REVISIONS = range(32, 36)
_RAW_HEADER = re.compile(r"^(?!@!)[^/\n]*", re.MULTILINE)
_RAW_REMEDY = (
    "save it from PSS/E as revision 33 to 35 or, in MATLAB or Octave, run MATPOWER's "
    "psse2mpc('FILE', 'grid.m')"
)


@dataclass(frozen=True)
class Parsed:
    path: Path
    format: str
    network: Any
    tables: dict[str, Any]
    """The library's tables of `buses`, `branches` and so on, with `base_mva`."""
    note: Callable[[str], None]

    def __getitem__(self, table: str) -> Table:
        return self.tables.get(table) or []

    def refuse(self, cause: str) -> InputError:
        return InputError("grid_not_supported", f"{self.path}: {cause}")


def parse(path: Path, format: str, under_ac: bool, note: Callable[[str], None]) -> Parsed:
    with refusing_library_errors(path, NAMES[format]), TemporaryDirectory() as folder:
        if format == "cgmes":
            _unpack_profiles(path, Path(folder))
        elif format == "pypsa-csv":
            pypsa.copy_tables(path, Path(folder))
        else:
            text = read_text(path)
            if format == "psse":
                _check_revision(path, text, under_ac, note)
        source = folder if format in ("cgmes", "pypsa-csv") else text.encode()
        module = powerio.parse(source, format=format)
        tables = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    # A transformer with a winding out of service comes wrapped.
    tables["transformers_3w"] = [row.get("value", row) for row in tables["transformers_3w"]]
    # Switches are applied in `sources`, and the results of a power flow are no part of a grid.
    for message in messages(module.diagnostics):
        if not message.startswith(("`switch` table", "`res_")):
            note(message)
    return Parsed(path, format, module.value, tables, note)


def messages(diagnostics: Iterable[Any]) -> list[str]:
    return [f"{each.message} [{each.code}]" for each in diagnostics]


def read_text(path: Path) -> str:
    """Names are all that can be other than ASCII, and old tools write them in Latin-1."""
    content = read_bytes(path)
    try:
        return decode(content, str(path))
    except InputError:
        return decode(content, str(path), "latin-1")


@contextmanager
def refusing_library_errors(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except powerio.PowerIOError as error:
        raise InputError("invalid_grid", f"{path}: not read as {what}: {error}") from None


def _check_revision(path: Path, text: str, under_ac: bool, note: Callable[[str], None]) -> None:
    if not text.strip():
        raise InputError("invalid_grid", f"{path}: the file is empty")
    header = _RAW_HEADER.search(text)
    stated = (header[0] if header else "").replace(",", " ").split()[2:3]
    if stated and stated[0].isdecimal() and stated[0] not in map(str, _RAW_REVISIONS):
        raise not_read(path, f"PSS/E RAW of revision {stated[0][:9]}", _RAW_REMEDY)
    if not stated and under_ac:
        raise not_read(path, "PSS/E RAW of no stated revision, for the model ac", _RAW_REMEDY)
    if not stated:
        note("it states no revision, so it is read as 33: check its counts of buses and lines")


def _unpack_profiles(path: Path, folder: Path) -> None:
    """Copy the XML files of a folder or zip, and of the zips in that, within one limit of size."""
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    left_bytes = FILE_BYTES_MAX
    for number, (name, content) in enumerate(_profiles(files)):
        if (left_bytes := left_bytes - len(content)) < 0:
            limit = f"larger than the limit of {FILE_BYTES_MAX >> 20} MB"
            raise InputError("file_too_large", f"{path}: its profiles are {limit}")
        declared = _DECLARED_ENCODING.match(content)
        text = decode(content, name, declared[1].decode() if declared else "utf-8")
        content = re.sub(r"^<\?xml.*?\?>", "", text).encode()  # The library reads only UTF-8.
        plain_name = re.sub(r"[^\w.-]", "_", Path(name).stem)[-100:]
        (folder / f"{number}_{plain_name}.xml").write_bytes(content)


def _profiles(files: list[Path]) -> Iterator[tuple[str, bytes]]:
    for file in files:
        if file.suffix.lower() in (".xml", ".zip") and not file.name.startswith("."):
            yield from _unzipped(str(file), read_bytes(file), zips_left=2)


def _unzipped(name: str, content: bytes, zips_left: int) -> Iterator[tuple[str, bytes]]:
    if name.lower().endswith(".xml"):
        yield name, content
    elif name.lower().endswith(".zip") and zips_left:
        allowed_bytes = min(allowance_bytes(len(content)), FILE_BYTES_MAX)
        with open_archive(BytesIO(content), name, allowed_bytes) as archive, refusing_damage(name):
            for entry in archive.namelist():
                if not Path(entry).name.startswith("."):
                    yield from _unzipped(f"{name}/{entry}", archive.read(entry), zips_left - 1)
