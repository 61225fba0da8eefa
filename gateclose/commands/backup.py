"""`gateclose backup`: a checked copy of the log, which only its owner can read."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from flows.market.backup import Contents, back_up
from gateclose.commands._log import add_log_arguments, log_settings
from gateclose.display import print_json, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="to write. It must not exist")
    parser.add_argument("--json", action="store_true", help="print what it holds as JSON")
    add_log_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    contents = back_up(log_settings(arguments), arguments.file)
    if arguments.json:
        print_json(json.dumps(asdict(contents), default=str))
    else:
        say(f"Wrote and checked {arguments.file}: {in_words(contents)}.")
    return 0


def in_words(contents: Contents) -> str:
    return (
        f"the market {contents.market!r} up to {contents.until:%Y-%m-%d %H:%M:%S} UTC,"
        f" with {contents.results:,} results"
    )
