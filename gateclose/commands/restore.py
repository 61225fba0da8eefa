"""`gateclose restore`: put a backup in the log's place, and halt the market until it is told."""

import argparse
from pathlib import Path

from flows.market.backup import restore
from flows.market.history import Witness, halt_restored
from flows.monitoring.diagnostics import configure_logs
from gateclose.commands._log import add_log_arguments, command_for, log_settings
from gateclose.commands.backup import in_words
from gateclose.display import say
from gateclose.log_reading import open_existing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    how = parser.add_mutually_exclusive_group(required=True)
    how.add_argument("file", nargs="?", type=Path, metavar="FILE", help="a backup")
    how.add_argument(
        "--in-place",
        action="store_true",
        help="the log was put back by other means, such as a snapshot of its disk: only halt it",
    )
    add_log_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    configure_logs()
    settings = log_settings(arguments)
    if arguments.in_place:
        with open_existing(settings) as log:
            is_halted = halt_restored(log, Witness(settings), "it was put back by other means")
    else:
        restored = restore(arguments.file, settings)
        is_halted = restored.contents.is_live
        say(f"Checked and restored {in_words(restored.contents)}.")
        if not restored.was_sealed:
            say("It has no checksum, since `gateclose backup` did not write it.", "yellow")
        if restored.replaced:
            say(f"The log that it replaces is kept as {restored.replaced}.")
    if is_halted:
        status, proceed = (command_for(settings, "control", act) for act in ("status", "proceed"))
        say(f"The market is halted. Start it, and look at `{status}`.")
        say(f"Cancel the auctions whose results are out already, and then run `{proceed}`.")
    return 0
