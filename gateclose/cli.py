"""The command line. Only the chosen command is imported, so `--help` and `clear` start fast."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

from gateclose.shadowing import PACKAGES, check_not_shadowed, leave_working_folder

COMMANDS = {
    "demo": "run a made-up market day through the log and the flows",
    "clear": "clear a case, a MATPOWER file or a table of orders directly",
    "verify": "audit a result from its case alone",
    "explain": "say why an order cleared as it did, or why two prices differ",
    "statement": "print each participant's statement for a case",
    "feasible": "test a set of rights for simultaneous feasibility",
    "factors": "print a network's load factors, for bids on flowgates",
    "charges": "express an auction as one price and capacity charges, or iterate towards them",
    "import": "turn the files of GME or OMIE into cases",
    "export": "write a result as CSV or xlsx",
    "run": "send cases through the log and the flows as consecutive periods",
    "serve": "run the live market, its console and its API",
    "worker": "clear auctions from the market's Prefect work pool",
    "submit": "send a file of orders to a running market",
    "unit": "register, retire or list a participant's units in a running market",
    "control": "close, postpone, cancel or rerun an auction, or update the network",
    "participant": "add, list, suspend or resume participants",
    "operator": "give the operator's staff their own sign-ins, and list their acts",
    "alert": "list and acknowledge alerts",
    "invoice": "close billing periods, and print invoices",
    "events": "print a topic, one CloudEvent a line",
    "replay": "recompute every published result from the journal and compare",
    "backup": "write a checked copy of the log",
    "restore": "put a backup in the log's place, and halt the market until it is told to go on",
}
_MODULES = {"import": "import_"}

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    """It takes no abbreviated option, since the next new option could break a script's."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)


def command_module(name: str) -> ModuleType:
    return import_module(f"gateclose.commands.{_MODULES.get(name, name)}")


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        leave_working_folder()
        try:
            check_not_shadowed(PACKAGES)
        except ImportError as error:
            sys.exit(f"gateclose: {error}")
        # Imports and cases make many objects and little garbage, and the end frees them anyway.
        gc.set_threshold(500_000)
        atexit.register(gc.freeze)
        # Pydantic would search every installed package for plugins, and we use none.
        os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(
        prog="gateclose", description="An electricity exchange. Start with: gateclose demo"
    )
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            module = command_module(name)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return _run(parser.parse_args(words or ["--help"]))


def _run(arguments: argparse.Namespace) -> int:
    from gateclose.display import say
    from schemas import GatecloseError, InputError

    try:
        status: int = arguments.run(arguments)
    except GatecloseError as error:
        say(f"gateclose: {error}", stderr=True)
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    return status
