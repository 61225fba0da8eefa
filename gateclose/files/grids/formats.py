"""Which tool a grid comes from, and what to do about a format that is not read."""

import re
from pathlib import Path

from gateclose.files.text import marked_encoding, refusing_os_errors
from schemas import InputError

NAMES = {
    "psse": "PSS/E RAW",
    "psse-rawx": "PSS/E RAWX",
    "cgmes": "CGMES",
    "ucte": "UCTE-DEF",
    "pandapower-json": "pandapower JSON",
    "pypsa-csv": "PyPSA",
}
"""The formats that are read, by powerio's words for them."""

_SUFFIXES = {".raw": "psse", ".rawx": "psse-rawx", ".uct": "ucte", ".ucte": "ucte"}
_BY_POWERIO = (
    'write a .m file in Python, with powerio.emit(powerio.parse("FILE"), "matpower", "grid.m")'
)
_NOT_READ = {
    ".sav": ("a binary case of PSS/E or PSLF", "export it from that program as PSS/E RAW"),
    ".mat": ("a binary MATLAB file", "in MATLAB or Octave, run savecase('grid.m', loadcase(FILE))"),
    ".nc .h5": ("a PyPSA archive", "load it in PyPSA and call export_to_csv_folder"),
    ".p .pkl .pickle": ("a Python pickle", "load it in pandapower and call to_json"),
    ".pfd .dgs": ("a PowerFactory project", "export it from PowerFactory as CGMES or PSS/E RAW"),
    ".aux .pwb": ("a PowerWorld case", _BY_POWERIO),
    ".epc": ("a PSLF case", _BY_POWERIO),
    ".xiidm .iidm .jiidm": ("a PowSyBl network", _BY_POWERIO),
    ".cdf .cf": ("in the IEEE Common Data Format", _BY_POWERIO),
    ".dss": ("an OpenDSS feeder", "export its positive sequence as PSS/E RAW or a .m file"),
    ".xml .rdf": ("one XML file", "for CGMES, give the folder or zip that holds all its profiles"),
    ".con .sub .mon": ("a companion of a RAW file", "give that, and a .con file as contingencies"),
}
_JSON_MARKS = {"per_unit": "PowerModels JSON", "elements": "Egret JSON"}
_PANDAPOWER = re.compile(r'"(?:_class"\s*:\s*"pandapowerNet|_object"\s*:\s*{)')
_HEAD_BYTES = 4096


def grid_format(path: Path) -> str | None:
    """One of `NAMES`, or None for a file of ours or MATPOWER's. Any other known one is refused."""
    suffix = path.suffix.lower()
    with refusing_os_errors(path):
        if path.is_dir():
            return _folder_format(path)
        if suffix == ".json" and path.is_file():
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
            text = head.decode(marked_encoding(head) or "latin-1", "replace")
            return "pandapower-json" if _PANDAPOWER.search(text) else None
    for suffixes, (what, remedy) in _NOT_READ.items():
        if suffix in suffixes.split():
            raise not_read(path, what, remedy)
    return "cgmes" if suffix == ".zip" else _SUFFIXES.get(suffix)


def refuse_other_json(path: Path, document: dict[str, object]) -> None:
    for field, what in _JSON_MARKS.items():
        if field in document:
            raise not_read(path, what, _BY_POWERIO)


def not_read(path: Path, what: str, remedy: str) -> InputError:
    return InputError("grid_format_not_read", f"{path}: is {what}, which is not read: {remedy}")


def _folder_format(folder: Path) -> str:
    if (folder / "buses.csv").exists():
        return "pypsa-csv"
    if any(each.suffix.lower() in (".xml", ".zip") for each in folder.iterdir()):
        return "cgmes"
    raise InputError(
        "unreadable_file", f"{folder}: a folder with neither buses.csv nor CGMES files"
    )
