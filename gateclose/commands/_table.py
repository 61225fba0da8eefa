"""The options by which a command reads a table of orders."""

import argparse
from typing import Any

from gateclose.display import note

MARKS = {"point": ".", "comma": ","}


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a table")
    group.add_argument(
        "--decimal", choices=MARKS, help="the decimal mark, where the numbers leave it open"
    )
    group.add_argument(
        "--encoding", metavar="NAME", help="the code page of a CSV file, such as cp1250"
    )
    group.add_argument("--sheet", metavar="NAME", help="the worksheet, where several hold a table")


def table_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keyword arguments for `load_orders`."""
    return {
        "decimal": MARKS.get(arguments.decimal),
        "encoding": arguments.encoding,
        "sheet": arguments.sheet,
        "note": note,
    }
