"""`gateclose import`: an exchange's own files as cases."""

import argparse
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gateclose.commands._table import add_table_arguments, table_options
from gateclose.display import note, print_json, say, status, table
from gateclose.files.cases import case_json
from gateclose.files.days import Tally
from gateclose.files.gme.borders import read_exchanges, read_limits
from gateclose.files.gme.cases import Options, gme_cases
from gateclose.files.omie.borders import read_borders
from gateclose.files.omie.case import omie_case
from gateclose.files.omie.offers import read_offers
from gateclose.files.text import refusing_os_errors
from schemas import Case, InputError

_TERMS = ("design", "price_floor", "price_cap")
_OPTIONS_OF = {
    "gme": ("limits", "exchanges", "zero_bid_is_any_price", "fix_linked", "day"),
    "omie": ("capacities",),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", choices=tuple(_OPTIONS_OF), help="the Italian or the Iberian power exchange")
    add(
        "offers",
        nargs="+",
        type=Path,
        metavar="OFFERS",
        help="GME's OffertePubbliche, zipped or XML; or OMIE's CAB and DET",
    )
    add(
        "--limits",
        action="append",
        type=Path,
        metavar="FILE",
        help="LimitiTransito, zipped or XML, or a table from GME's API; may be repeated",
    )
    add("--exchanges", type=Path, metavar="FILE", help="fixed imports: period, zone, import (MW)")
    add("-o", "--output", type=Path, default=Path("cases"), metavar="DIR", help="default: cases")
    add("--zero-bid-is-any-price", action="store_true", help="as bids of 0 were in older files")
    add(
        "--fix-linked",
        action="store_true",
        help="fix blocks, and offers that span periods, at the awards that GME gave them",
    )
    add("--design", choices=("uppo", "standard"), help="default: uppo until 2024, then standard")
    add("--price-floor", type=float, metavar="PRICE")
    add("--price-cap", type=float, metavar="PRICE")
    add("--json", action="store_true", help="print the summary as JSON, and nothing else")
    add_table_arguments(parser)
    add("--day", action="store_true", help="write GME's day as one case, even if nothing links it")
    add("--capacities", type=Path, metavar="FILE", help="OMIE's capacidad_inter_pbc")


def run(arguments: argparse.Namespace) -> int:
    for source, names in _OPTIONS_OF.items():
        for name in names:
            if source != arguments.source and getattr(arguments, name):
                raise InputError("usage", f"--{name.replace('_', '-')} goes with import {source}")
    terms = {name: value for name in _TERMS if (value := getattr(arguments, name)) is not None}
    tally, read = Tally(), _from_gme if arguments.source == "gme" else _from_omie
    files = _write_all(read(arguments, terms, tally), arguments.output)
    if arguments.json:
        counts = {name: getattr(tally, name) for name in ("imported", "fixed", "stayed_out")}
        print_json(
            json.dumps({"cases": list(map(str, files)), **counts, "notes": list(tally.notes)})
        )
    else:
        _show(files, tally)
    return 0


def _from_gme(arguments: argparse.Namespace, terms: dict[str, Any], tally: Tally) -> Iterator[Case]:
    reading = table_options(arguments)
    options = Options(
        limits=read_limits(arguments.limits, **reading) if arguments.limits else None,
        exchanges=read_exchanges(arguments.exchanges, **reading) if arguments.exchanges else (),
        terms=terms,
        zero_bid_is_any_price=arguments.zero_bid_is_any_price,
        fix_linked=arguments.fix_linked,
        whole_days=arguments.day,
    )
    return gme_cases(arguments.offers, options, tally)


def _from_omie(arguments: argparse.Namespace, terms: dict[str, Any], tally: Tally) -> list[Case]:
    if len(arguments.offers) != 2 or not arguments.capacities:
        raise InputError("usage", "give: gateclose import omie CAB DET --capacities FILE")
    if terms.get("design") == "uppo":
        raise InputError("usage", "OMIE's blocks and complex orders need the design standard")
    cab, det = arguments.offers
    # OMIE's files are always Latin-1, which deserves no note.
    borders = read_borders(arguments.capacities, **table_options(arguments) | {"note": None})
    return [omie_case(read_offers(cab, det, arguments.encoding), borders, det, terms, tally)]


def _write_all(cases: Iterable[Case], folder: Path) -> list[Path]:
    """The cases wait in a hidden folder, so a refusal halfway leaves none behind."""
    with refusing_os_errors(folder, "unwritable_file"), status("Reading the offers") as show:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".import-", dir=folder) as waiting:
            for case in cases:
                show(f"Writing {case.terms.id}")
                Path(waiting, f"{case.terms.id}.json").write_bytes(case_json(case).encode())
            return [file.replace(folder / file.name) for file in sorted(Path(waiting).iterdir())]


def _show(files: list[Path], tally: Tally) -> None:
    span = files[0].name + (f" to {files[-1].name}" if len(files) > 1 else "")
    say(f"Cases written to {files[0].parent}: {len(files)} ({span})")
    fates = [("imported", tally.imported), ("fixed at GME's award", tally.fixed)]
    fates += [(f"not in the auction: {why}", count) for why, count in tally.stayed_out.items()]
    table("Offers", ("Rows", "Became"), [(count, fate) for fate, count in fates if count])
    for each in tally.notes:
        note(each)
