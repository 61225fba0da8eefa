"""`gateclose clear`: from files to an audited result, with no log and no Prefect."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

from clearing.progress import Progress, watching
from gateclose.commands._evidence import audited_result
from gateclose.commands._grid import add_grid_arguments, grid_options
from gateclose.commands._table import add_table_arguments, table_options
from gateclose.display import note, print_json, say, status
from gateclose.files.cases import case_json, load_network, read_case, with_terms
from gateclose.files.grids.options import GridOptions
from gateclose.files.problems import validated
from gateclose.files.text import printable_stem, require_folder, write_bytes
from schemas import Auction, Case, InputError, Result
from schemas.book import by_kind
from schemas.case import CommitmentPricing, Design, NetworkModel, PriceRule, PricesFrom, StageKind

_HOURS_MAX = 25
_QUIET_S = 2.0
_TERMS = (
    *("design", "stage", "model", "price_floor", "price_cap"),
    *("cost_recovery", "minutes", "gap", "time_limit_s", "commitment_pricing", "price_rule"),
    "prices_from",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="a JSON case, a PGLib-UC day or a .m file",
    )
    add(
        "--network",
        type=Path,
        metavar="FILE",
        help="instead: a grid (JSON, .m, RAW, CGMES...), with...",
    )
    add("--orders", type=Path, metavar="FILE", help="...its orders (CSV, xlsx or JSON)")
    add("--json", action="store_true", help="print the result as JSON, and nothing else")
    add("--all", action="store_true", help="show every row of every table")
    add("-o", "--output", type=Path, metavar="PATH", help="save it: .json, .xlsx, .csv or a folder")
    add("--save-case", type=Path, metavar="FILE", help="save the case as cleared, for `verify`")
    add = parser.add_argument_group("the auction's terms, which override a case's").add_argument
    add("--design", choices=get_args(Design), help="with --orders the default is standard")
    add("--model", choices=get_args(NetworkModel), help="a .m file defaults to dc")
    add("--stage", choices=get_args(StageKind))
    add("--price-floor", type=float, metavar="PRICE")
    add("--price-cap", type=float, metavar="PRICE", help="also the value of lost load")
    add("--cost-recovery", choices=("generation_and_rent", "generation"), help="under uppo")
    add("--minutes", type=int, choices=(15, 30, 60), help="the length of the period")
    add("--gap", type=float, help="relative optimality gap, where orders are indivisible")
    add("--time-limit", type=float, dest="time_limit_s", metavar="SECONDS")
    add("--commitment-pricing", choices=get_args(CommitmentPricing), help="for a day's blocks")
    add("--price-rule", choices=get_args(PriceRule), help="which of the valid prices")
    add("--prices-from", choices=get_args(PricesFrom), help="under make_whole, which program")
    add_grid_arguments(parser)
    add_table_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    case = _case(arguments)
    count = sum(len(book.orders) + len(book.linked) for book in case.stages or [case])
    with status(f"Clearing and auditing {count:,} orders") as show, watching(_watcher(show)):
        result = audited_result(case, arguments.file or arguments.orders)
    saved = _save(case, result, arguments)
    if arguments.json:
        print_json(result.to_json())
        return 0
    from gateclose.commands._result import ROWS_SHOWN, show_result

    show_result(case, result, None if arguments.all else ROWS_SHOWN)
    say("The audit found no fault in this result.", "green")
    for path in saved:
        say(f"Saved {path}")
    return 0


def _watcher(show: Callable[[str], None]) -> Callable[[Progress], None]:
    """A search that lasts prints its progress on standard error, above the line of status."""
    quiet_until_s = time.monotonic() + _QUIET_S

    def watch(progress: Progress) -> None:
        if time.monotonic() >= quiet_until_s:
            show("")
            say(str(progress), stderr=True)
            show("Searching, then pricing and auditing")

    return watch


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Before the solve, which may take minutes."""
    inputs = filter(None, (arguments.file, arguments.network, arguments.orders))
    taken = [path.resolve() for path in inputs]
    for path in filter(None, (arguments.output, arguments.save_case)):
        if path.resolve() in taken:
            raise InputError("usage", f"{path}: is named twice, and would be overwritten")
        require_folder(path)
        taken.append(path.resolve())
    output = arguments.output
    if (
        output
        and output.suffix.lower() not in ("", ".json", ".xlsx", ".csv")
        and not output.is_dir()
    ):
        cause = "name a .json, .xlsx or .csv file, or a folder"
        raise InputError("unknown_file_type", f"{output}: {cause}")


def _case(arguments: argparse.Namespace) -> Case:
    terms = {name: value for name in _TERMS if (value := getattr(arguments, name)) is not None}
    options = grid_options(arguments)
    if arguments.network and arguments.orders and not arguments.file:
        return _case_from_table(arguments, terms, options)
    if arguments.network or arguments.orders or not arguments.file:
        raise InputError("usage", "give either FILE, or both --network and --orders")
    if arguments.file.suffix.lower() in (".csv", ".xlsx"):
        remedy = "give it as --orders, with its grid as --network"
        raise InputError("usage", f"{arguments.file}: a table is not a whole case: {remedy}")
    return with_terms(read_case(arguments.file, terms.pop("model", None), options), terms)


def _case_from_table(
    arguments: argparse.Namespace, terms: dict[str, Any], options: GridOptions
) -> Case:
    from clearing.admission import check_auction
    from clearing.book_admission import BookAdmission
    from clearing.networks.dc import Grid
    from gateclose.files.orders import open_orders

    network = load_network(arguments.network, arguments.model, options=options, note=note)
    fields = {"id": printable_stem(arguments.orders), "design": "standard"} | terms
    options_of_table = table_options(arguments)
    table = open_orders(
        arguments.orders, network=network, minutes=arguments.minutes, **options_of_table
    )
    if periods := table.periods.names:
        minutes = arguments.minutes or table.periods.minutes
        if minutes is None and len(periods) > _HOURS_MAX:
            cause = f"its {len(periods)} periods are more than a day's hours: give --minutes"
            raise InputError("usage", f"{arguments.orders}: {cause}")
        fields |= {"periods": periods, "minutes": minutes or 60}
        if len(periods) > 1:
            fields.setdefault("stage", "day_ahead")
    auction = validated(Auction, fields, "the auction's terms", "invalid_terms")
    check_auction(auction, network)
    orders = table.orders(BookAdmission(auction, Grid(network)).check)
    book = {field: own for field, own in by_kind(orders).items() if own or field == "orders"}
    document = {"format": 1, "network": network, "auction": auction, **book}
    return validated(Case, document, str(arguments.orders), "invalid_case")


def _save(case: Case, result: Result, arguments: argparse.Namespace) -> list[Path]:
    output, case_file = arguments.output, arguments.save_case
    saved = []
    if output and output.suffix.lower() == ".json":
        write_bytes(output, result.to_json().encode() + b"\n")
        saved.append(output)
    elif output:
        from gateclose.files.export import write_sheets
        from gateclose.files.sheets import result_sheets

        saved += write_sheets(result_sheets(result, case), output)
    if case_file:
        write_bytes(case_file, case_json(case).encode())
        saved.append(case_file)
    return saved
