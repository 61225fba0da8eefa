"""The options by which a command reads a grid."""

import argparse
from typing import get_args

from gateclose.files.grids.options import GridOptions
from gateclose.files.matpower.network import Rating


def add_grid_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading a grid").add_argument
    add(
        "--contingencies",
        metavar="LINES",
        help="the outages to withstand: every_line, none, line ids with commas between, or the "
        ".con file of a RAW grid",
    )
    add(
        "--emergency-rating",
        type=str.upper,
        choices=get_args(Rating),
        help="which of a grid file's ratings holds after an outage (default: A)",
    )
    add("--angle-limits", action="store_true", help="hold the angle limits under dc and losses too")


def grid_options(arguments: argparse.Namespace) -> GridOptions:
    return GridOptions(**{name: getattr(arguments, name) for name in GridOptions.model_fields})
