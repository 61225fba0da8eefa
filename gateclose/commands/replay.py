"""`gateclose replay`: recompute every published result from the journal, and compare."""

import argparse
import json

from flows.market.replay import replay
from flows.monitoring.diagnostics import configure_logs
from gateclose.commands._log import add_log_arguments, log_settings
from gateclose.commands._progress import progress
from gateclose.display import print_json, say, table
from gateclose.log_reading import open_existing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the comparison as JSON")
    add_log_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    configure_logs()
    count, differences = 0, {}
    with open_existing(log_settings(arguments)) as log, progress(None) as steps:
        for comparison in replay(log):
            steps.begin(comparison.auction)
            count += 1
            if comparison.difference:
                differences[comparison.auction] = comparison.difference
    if arguments.json:
        print_json(json.dumps({"results": count, "differences": differences}))
    elif differences:
        table("Results that differ", ("Auction", "How"), differences.items())
        say(f"{len(differences):,} of {count:,} results differ.", "red")
    else:
        say(f"{count:,} results recomputed from the journal: all the same, byte for byte.", "green")
    return int(bool(differences))
