"""Cases, networks and results from their files."""

import json
from collections import Counter
from collections.abc import Callable
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from clearing.table import tabulated
from gateclose.files.archives import unzipped
from gateclose.files.grids.formats import NAMES, grid_format, refuse_other_json
from gateclose.files.grids.options import AS_GIVEN, GridOptions
from gateclose.files.matpower.case import matpower_case
from gateclose.files.matpower.matrices import Matrices
from gateclose.files.matpower.network import Reading, matpower_network
from gateclose.files.matpower.syntax import parse_matpower
from gateclose.files.pglib_uc import is_pglib_uc, pglib_uc_case
from gateclose.files.problems import quoted, validated
from gateclose.files.text import FILE_BYTES_MAX, decode, printable_stem, read_bytes
from schemas import Auction, Case, InputError, Network, Result
from schemas.case import NetworkModel

FORMAT = 1

# A JSON file is the first of these of which it has a field.
_KINDS = {
    "a case": {"network"},
    "a network": {"nodes"},
    "a result": {"prices", "awards", "payments"},
}
_NOT_JSON = {
    ".csv": "a table",
    ".xlsx": "a workbook",
    ".toml": "a market file",
    ".m": "a MATPOWER file",
}


def load_case(path: str | PathLike[str], model: NetworkModel | None = None) -> Case:
    """Read a JSON case, a PGLib-UC day or a MATPOWER `.m` file.

    `model` sets the network model of every auction. A `.m` file defaults to `dc`.
    """
    return read_case(Path(path), model, AS_GIVEN)


def read_case(file: Path, model: NetworkModel | None, options: GridOptions) -> Case:
    if model not in (None, *get_args(NetworkModel)):
        raise InputError("unknown_model", f"the model is dc, losses or ac, not {quoted(model)}")
    if file.is_file() and file.suffix not in (".xml", ".zip") and (format := grid_format(file)):
        remedy = "give it as --network, with a table of orders as --orders"
        raise InputError("invalid_case", f"{file}: a {NAMES[format]} grid, with no bids: {remedy}")
    _check_options(file, None, options)
    if is_matpower(file):
        name, rating = printable_stem(file), options.emergency_rating
        document, model = matpower_case(_matrices(file), name, model or "dc", rating), None
    else:
        document = read_json(file)
        if is_pglib_uc(document):
            document = pglib_uc_case(document, printable_stem(file), str(file))
        _require_kind(document, file, "invalid_case", "a case")
        if "format" not in document:
            raise InputError("invalid_case", f'{file}: not a case: it lacks "format": {FORMAT}')
    case = tabulated(validated(Case, document, str(file), "invalid_case"))
    case = with_terms(case, {"model": model}) if model else case
    return case if options == AS_GIVEN else _with_options(case, options)


def load_network(
    path: str | PathLike[str],
    *models: NetworkModel | None,
    options: GridOptions = AS_GIVEN,
    note: Callable[[str], None] = lambda _: None,
) -> Network:
    """Read a network alone: from a grid file, for these models, or from a JSON network or case."""
    file, reading = Path(path), Reading(models, options.emergency_rating)
    format = grid_format(file)
    _check_options(file, format, options)
    if format:
        if find_spec("powerio") is None:
            remedy = 'in the Gateclose folder, run pip install ".[grids]"'
            raise InputError("extra_missing", f"{file}: {NAMES[format]} needs powerio: {remedy}")
        from gateclose.files.grids.network import library_network

        outages = Path(options.contingency_file) if options.contingency_file else None
        document = library_network(file, format, reading, outages, note)
    elif is_matpower(file):
        document = matpower_network(_matrices(file), reading)
    else:
        document = read_json(file)
        _require_kind(document, file, "invalid_network", "a network", "a case")
        document.pop("format", None)
        document = document.get("network", document)
    return options.applied(validated(Network, document, str(file), "invalid_network"), models)


def is_grid_file(file: Path) -> bool:
    """Whether it is another tool's, which gives a network only for a model and a rating."""
    return is_matpower(file) or grid_format(file) is not None


def _check_options(file: Path, format: str | None, options: GridOptions) -> None:
    if options.contingency_file and format not in ("psse", "psse-rawx"):
        raise InputError("usage", f"{file}: is not PSS/E RAW, so a .con file cannot name its lines")
    if options.emergency_rating and not is_grid_file(file):
        raise InputError(
            "usage", f"{file}: has no ratings to choose: give lines an emergency_limit"
        )


def _with_options(case: Case, options: GridOptions) -> Case:
    stages = tuple(
        stage.model_copy(update={"network": options.applied(stage.network, [stage.auction.model])})
        if stage.network
        else stage
        for stage in case.stages
    )
    sharing = [stage.auction for stage in case.stages if not stage.network]
    models = [case.auction.model] if case.auction else [each.model for each in sharing]
    network = options.applied(case.network, models)
    return case.model_copy(update={"network": network, "stages": stages})


def load_result(path: str | PathLike[str]) -> Result:
    """Read what `gateclose clear --json` wrote."""
    file = Path(path)
    document = read_json(file)
    _require_kind(document, file, "invalid_result", "a result")
    if not document.keys() & {"prices", "awards", "stages"}:
        raise InputError("invalid_result", f"{file}: not a result: no prices, awards or stages")
    return validated(Result, document, str(file), "invalid_result")


def is_result(file: Path) -> bool:
    """Whether the file holds a result rather than a case."""
    return not is_matpower(file) and not read_json(file).keys() & {"network", "thermal_generators"}


def with_terms(case: Case, terms: dict[str, Any]) -> Case:
    """The case with these fields changed in each of its auctions."""

    def changed(auction: Auction) -> dict[str, Auction]:
        fields = auction.model_dump() | terms
        return {"auction": validated(Auction, fields, f"auction {auction.id!r}", "invalid_terms")}

    if case.auction:
        return case.model_copy(update=changed(case.auction))
    stages = tuple(stage.model_copy(update=changed(stage.auction)) for stage in case.stages)
    return case.model_copy(update={"stages": stages})


def case_json(case: Case) -> str:
    """The text of a case file, without the fields that were never given."""
    return case.model_dump_json(exclude_unset=True, exclude_none=True) + "\n"


def read_json(file: Path) -> dict[str, Any]:
    """A file's one JSON object."""
    document = parse_json(unzipped(read_bytes(file), str(file), FILE_BYTES_MAX), file)
    if not isinstance(document, dict):
        raise InputError("invalid_json", f"{file}: the top level must be an object in {{braces}}")
    return document


def parse_json(content: bytes, file: Path) -> Any:
    """Any JSON value, unless it states a format that this release does not know."""
    is_json = content.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"{")
    if not is_json and (what := _NOT_JSON.get(file.suffix.lower())):
        raise InputError("invalid_json", f"{file}: {what}, where JSON is needed")
    if content.startswith((b"PK\x03\x04", b"MATLAB")):
        raise InputError("invalid_json", f"{file}: a binary file, where JSON or a .m is needed")
    document = _loads(decode(content, str(file)), file)
    found = document.get("format", FORMAT) if isinstance(document, dict) else FORMAT
    if found != FORMAT or found is True:
        raise InputError(
            "unknown_format",
            f"{file}: format {quoted(found)} is unknown: this release reads format {FORMAT}",
        )
    return document


def _require_kind(document: dict[str, Any], file: Path, code: str, *wanted: str) -> None:
    """A file given in another's place gets one plain line, and not a fault for each field."""
    kind = next((kind for kind, fields in _KINDS.items() if fields & document.keys()), None)
    if kind is None:
        refuse_other_json(file, document)
    elif kind not in wanted:
        raise InputError(code, f"{file}: not {wanted[0]}: it is {kind}")


def _loads(text: str, file: Path) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        cause = f"{where}: not valid JSON: {error.msg}" if text.strip() else "the file is empty"
    except InputError as error:
        raise InputError(error.code, f"{file}: {error.message}") from None
    except RecursionError:
        cause = "nested hundreds of levels deep, where a case needs fewer than ten"
    except ValueError:
        cause = "holds a number thousands of digits long"
    raise InputError("invalid_json", f"{file}: {cause}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON parsers keep the last of two prices without a word; we refuse."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        owner = f"with id {quoted(fields['id'])}" if "id" in fields else f"{quoted([*fields])}"
        raise InputError("duplicate_key", f"the object {owner} gives {quoted(key)} twice")
    return fields


def is_matpower(file: Path) -> bool:
    return file.suffix.lower() == ".m"


def _matrices(file: Path) -> Matrices:
    # Only comments and labels can be other than ASCII, and neither is read.
    return parse_matpower(decode(read_bytes(file), str(file), "latin-1"), str(file))
