"""`gateclose feasible FILE [--rights TABLE]`: whether a set of rights fits the network at once."""

import argparse
from pathlib import Path

from clearing.jetra import simultaneous_feasibility
from clearing.settlement.holdings import position_from
from gateclose.cli import EXIT_FAILED
from gateclose.commands._grid import add_grid_arguments, grid_options
from gateclose.commands._table import add_table_arguments, table_options
from gateclose.display import note, print_json, say, table
from gateclose.files.cases import load_network, read_case
from gateclose.files.orders import load_orders
from gateclose.files.problems import naming
from schemas import InputError, Network, Order, Position
from schemas.feasibility import Feasibility

_SHOWN_MAX = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a case, whose holdings are tested (or, if it has none, its orders taken in full)",
    )
    parser.add_argument(
        "--rights",
        metavar="TABLE",
        help="test these orders taken in full instead; FILE may then be a network or a grid file",
    )
    parser.add_argument("--json", action="store_true", help="print JSON only")
    add_grid_arguments(parser)
    add_table_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    network, positions = _read(arguments)
    with naming(arguments.rights or arguments.file):
        found = simultaneous_feasibility(network, positions)
    if arguments.json:
        print_json(found.model_dump_json(exclude_none=True))
    else:
        _show(found, len(positions))
    return 0 if found.feasible else EXIT_FAILED


def _read(arguments: argparse.Namespace) -> tuple[Network, tuple[Position, ...]]:
    if arguments.rights:
        network = load_network(arguments.file, options=grid_options(arguments), note=note)
        listed = load_orders(arguments.rights, network=network, **table_options(arguments))
        orders = tuple(each for each in listed if isinstance(each, Order))
        if len(orders) < len(listed):
            raise InputError("invalid_orders", f"{arguments.rights}: a linked order is no right")
    else:
        case = read_case(Path(arguments.file), None, grid_options(arguments))
        first = case.stages[0] if case.stages else case
        network, orders = first.network or case.network, first.orders
        if case.holdings:
            return network, case.holdings
    return network, tuple(position_from(order, order.quantity) for order in orders)


def _show(found: Feasibility, count: int) -> None:
    table(
        "Limits exceeded, each at its worst",
        ("Element", "Direction", "After outage", "Used MW", "Limit MW", "Excess MW"),
        (
            (e.element, e.direction, e.contingency, e.used, e.limit, e.used - e.limit)
            for e in found.overloads
        ),
        limit=_SHOWN_MAX,
        more="--json lists all",
    )
    table("Islands out of balance", ("Island of node", "MW left over"), found.imbalances.items())
    verdict = "fit the network" if found.feasible else "do not fit the network"
    say(f"Positions tested: {count:,}. Together they {verdict}.", "bold")
