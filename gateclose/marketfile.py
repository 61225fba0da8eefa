"""Reading a market file: TOML, with each network inline or in a file that it names."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flows.market.calendar import check_calendar
from gateclose.files.cases import is_grid_file, load_network
from gateclose.files.grids.options import GridOptions, without_angle_ranges
from gateclose.files.problems import naming, quoted, validated
from gateclose.files.text import decode, read_bytes
from schemas import InputError, Network
from schemas.market import Market

FORMAT = 1
FILE_BYTES_MAX = 16 * 2**20


def load_market(path: Path, note: Callable[[str], None] = lambda _: None) -> Market:
    document = _parse(path)
    if "format" not in document:
        raise InputError("invalid_market", f"{path}: not a market file: it lacks format = {FORMAT}")
    if document["format"] != FORMAT or document["format"] is True:
        message = f"format {quoted(document['format'])} is unknown: this release reads {FORMAT}"
        raise InputError("unknown_format", f"{path}: {message}")
    stages = document.get("stages")
    stages = [each for each in stages if isinstance(each, dict)] if isinstance(stages, list) else []
    for table in (document, *stages):
        named = table.get("network")
        named = {"file": named} if isinstance(named, str) else named
        if isinstance(named, dict) and isinstance(named.get("file"), str):
            sharing = [each for each in stages if "network" not in each]
            table["network"] = _network(
                path, named, sharing if table is document else [table], note
            )
    market = validated(Market, document, str(path), "invalid_market")
    with naming(path):
        check_calendar(market)
    return market


def _network(
    path: Path, table: dict[str, Any], users: list[dict[str, Any]], note: Callable[[str], None]
) -> Network:
    """The network that a table names, with what each of the stages that use it needs."""
    file = path.parent / table.pop("file")
    options = validated(GridOptions, table, f"{path}: network", "invalid_market")
    if options.contingency_file:
        outages = str(path.parent / options.contingency_file)
        options = options.model_copy(update={"contingencies": outages})
    models = [each.get("model") if isinstance(each.get("model"), str) else None for each in users]
    network = load_network(file, *models, options=options, note=note)
    if not is_grid_file(file):
        return network
    if "losses" in models:  # Without a model, a stage would take on those losses.
        for stage in users:
            stage.setdefault("model", "dc")
    if "ac" not in models and any(line.angle_range for line in network.lines):
        note(f"{file}: its angle limits are not enforced: set angle_limits = true to hold them")
        return without_angle_ranges(network)
    return network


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
