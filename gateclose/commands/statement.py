"""`gateclose statement CASE [RESULT]`: each participant's lines, which add up to its payment."""

import argparse

from pydantic import TypeAdapter

from clearing.sequence import statements
from gateclose.commands._evidence import add_evidence_arguments, load_audited
from gateclose.display import Cell, print_json, say, table
from schemas import InputError
from schemas.statement import Statement

_HEADERS = ("Auction", "Line", "Product", "Order", "MW sold", "Price", "Hours", "Amount")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_evidence_arguments(parser, result_optional=True)
    parser.add_argument("--participant", metavar="NAME", help="print this one's statement only")


def run(arguments: argparse.Namespace) -> int:
    found = statements(*load_audited(arguments.case, arguments.result, arguments.model))
    if (name := arguments.participant) is not None:
        if name not in found:
            raise InputError("unknown_participant", f"{arguments.case}: nobody is named {name!r}")
        found = {name: found[name]}
    if arguments.json:
        print_json(TypeAdapter(dict[str, Statement]).dump_json(found, exclude_none=True).decode())
    else:
        _show(found)
    return 0


def _show(found: dict[str, Statement]) -> None:
    for statement in found.values():
        rows: list[tuple[Cell, ...]] = [
            (
                *(line.auction, line.kind.replace("_", " "), line.product, line.order),
                *(line.quantity, line.price, line.hours, line.amount),
            )
            for line in statement.lines
        ]
        table(statement.participant, _HEADERS, [*rows, ("Total", *[None] * 6, statement.total)])
    say("\nA positive amount goes to the participant.", "dim")
