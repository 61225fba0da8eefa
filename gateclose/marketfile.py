"""Reading a market file: TOML, with each network inline or in a file that it names."""

import tomllib
from pathlib import Path
from typing import Any

from flows.market.calendar import check_calendar
from gateclose.files.cases import load_network
from gateclose.files.problems import naming, quoted, validated
from gateclose.files.text import decode, read_bytes
from schemas import InputError
from schemas.case import NetworkModel
from schemas.market import Market

FORMAT = 1
FILE_BYTES_MAX = 16 * 2**20


def load_market(path: Path) -> Market:
    document = _parse(path)
    if "format" not in document:
        raise InputError("invalid_market", f"{path}: not a market file: it lacks format = {FORMAT}")
    if document["format"] != FORMAT or document["format"] is True:
        message = f"format {quoted(document['format'])} is unknown: this release reads {FORMAT}"
        raise InputError("unknown_format", f"{path}: {message}")
    stages = document.get("stages")
    stages = [each for each in stages if isinstance(each, dict)] if isinstance(stages, list) else []
    for table in (document, *stages):
        if isinstance(name := table.get("network"), str):
            table["network"] = load_network(path.parent / name, _model_for(table, stages))
    market = validated(Market, document, str(path), "invalid_market")
    with naming(path):
        check_calendar(market)
    return market


def _model_for(table: dict[str, Any], stages: list[dict[str, Any]]) -> NetworkModel | None:
    """A MATPOWER file is read for the fullest model among the stages that will use it."""
    users = [table] if "design" in table else [each for each in stages if "network" not in each]
    models = [each.get("model") for each in users]
    return "ac" if "ac" in models else "losses" if "losses" in models else None


def _parse(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, FILE_BYTES_MAX), str(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        what = "a market file is TOML, and this is JSON: " if text.lstrip().startswith("{") else ""
        raise InputError("invalid_toml", f"{path}: {what}{error}") from None
    except (RecursionError, ValueError):
        raise InputError(
            "invalid_toml", f"{path}: nested too deeply, or a number too long"
        ) from None
