"""`gateclose import gme`: GME's downloads as one case file for each period."""

import argparse
import json
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from gateclose.commands._table import add_table_arguments, table_options
from gateclose.display import note, print_json, say, status, table
from gateclose.files.cases import case_json
from gateclose.files.gme.borders import read_exchanges, read_limits
from gateclose.files.gme.cases import Options, Tally, gme_cases
from gateclose.files.text import refusing_os_errors
from schemas import Case

_TERMS = ("design", "price_floor", "price_cap")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", choices=("gme",), help="GME, the Italian power exchange")
    add("offers", nargs="+", type=Path, metavar="OFFERS", help="OffertePubbliche, zipped or XML")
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
        help="fix blocks, and offers that span periods, at GME's awards instead of refusing them",
    )
    add("--design", choices=("uppo", "standard"), help="default: uppo until 2024, then standard")
    add("--price-floor", type=float, metavar="PRICE")
    add("--price-cap", type=float, metavar="PRICE")
    add("--json", action="store_true", help="print the summary as JSON, and nothing else")
    add_table_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    reading = table_options(arguments)
    options = Options(
        limits=read_limits(arguments.limits, **reading) if arguments.limits else None,
        exchanges=read_exchanges(arguments.exchanges, **reading) if arguments.exchanges else (),
        terms={name: value for name in _TERMS if (value := getattr(arguments, name)) is not None},
        zero_bid_is_any_price=arguments.zero_bid_is_any_price,
        fix_linked=arguments.fix_linked,
    )
    tally = Tally()
    files = _write_all(gme_cases(arguments.offers, options, tally), arguments.output)
    if arguments.json:
        counts = {name: getattr(tally, name) for name in ("imported", "fixed", "stayed_out")}
        print_json(
            json.dumps({"cases": list(map(str, files)), **counts, "notes": list(tally.notes)})
        )
    else:
        _show(files, tally)
    return 0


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
