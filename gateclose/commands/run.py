"""`gateclose run`: cases through the log and the flows, as consecutive periods."""

import argparse
import json
from pathlib import Path
from statistics import fmean

from flows.log import Log
from flows.market.journal import entries, published
from flows.market.state import State
from flows.simulated.market import simulate
from flows.simulated.playback import MARKET, Play, check_case, plan, play
from gateclose.commands._log import add_log_arguments, command_for, log_settings
from gateclose.commands._progress import progress
from gateclose.commands._simulated import simulated
from gateclose.commands.invoice import show_periods
from gateclose.display import Cell, print_json, say, table
from gateclose.files.cases import load_case
from gateclose.files.problems import naming
from schemas import Case
from schemas.billing import Billed
from schemas.events import PRICES
from schemas.outputs import Prices

_HEADERS = ("Auction", "Stage", "Orders", "Uniform price", "Lowest", "Highest", "MW", "State")
_KEYS = ("auction", "stage", "orders", "uniform_price", "lowest", "highest", "volume", "state")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a case or a .m file")
    parser.add_argument(
        "--invoice", action="store_true", help="then close the month, and invoice it"
    )
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument("--verbose", action="store_true", help="log each step to standard error")
    add_log_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    cases, settings = [_read(path) for path in arguments.files], log_settings(arguments)
    with (
        simulated(settings, MARKET.name, arguments.verbose) as (log, prefect),
        simulate(log, MARKET, prefect) as simulation,
    ):
        plays = [one for stages in plan(log, cases) for one in stages]
        with progress(len(plays), plain=arguments.verbose) as steps:
            for one in plays:
                steps.begin(one.listing.auction)
                play(simulation, one)
        rows = _rows(log, simulation.state, plays)
        if arguments.invoice:
            simulation.close_billing()
        billed = list(entries(log, Billed)) if arguments.invoice else []
    if arguments.json:
        report = {"auctions": [dict(zip(_KEYS, row, strict=True)) for row in rows]}
        if billed:
            report["billed"] = [each.model_dump(mode="json", exclude_none=True) for each in billed]
        print_json(json.dumps(report))
    else:
        table("Auctions", _HEADERS, rows)
        show_periods(billed)
        say(f"\nEvery price: {command_for(settings, 'events', 'prices')}")
    for one in plays:
        live = simulation.state.live.get(one.listing.auction)
        if live and live.failure:
            failure = live.failure
            say(f"gateclose: {failure.auction}: {failure.message} [{failure.code}]", stderr=True)
    return int(any(row[-1] != "published" for row in rows))


def _read(path: Path) -> Case:
    case = load_case(path)
    with naming(path):
        check_case(case)
    return case


def _rows(log: Log, state: State, plays: list[Play]) -> list[list[Cell]]:
    found = {(each.auction, each.periods): each for each in published(log, PRICES, Prices)}
    rows = []
    for one in plays:
        name, terms = one.listing.auction, one.listing.terms
        row: list[Cell] = [name, terms.stage, len(one.stage.orders) + len(one.stage.linked)]
        sold = one.listing.periods
        spans = [(period,) for period in sold] if one.listing.is_day else [sold]
        if events := [found[terms.id, span] for span in spans if (terms.id, span) in found]:
            prices = [price for each in events for price in each.prices.values()]
            uniform = _mean([each.uniform_price for each in events])
            volume = _mean([each.volume for each in events])
            rows.append([*row, uniform, min(prices), max(prices), volume, "published"])
        else:
            live = state.live.get(name)
            status = "cancelled" if live is None else "failed" if live.failure else "held"
            rows.append([*row, None, None, None, None, status])
    return rows


def _mean(figures: list[float | None]) -> float | None:
    """Over the periods of a day."""
    known = [each for each in figures if each is not None]
    return round(fmean(known), 6) if known else None
