"""`gateclose control`: the operator's acts. Each is an event, answered and journalled."""

import argparse
import json
from datetime import timedelta
from pathlib import Path
from typing import Any

from flows.log import Log
from flows.market.submission import await_receipt, send
from gateclose.cli import EXIT_BAD_INPUT
from gateclose.commands._log import add_log_arguments, log_settings, market_state
from gateclose.commands._options import add_wait_argument, positive
from gateclose.display import print_json, say, table
from gateclose.files.cases import load_network, read_json
from gateclose.files.problems import validated
from gateclose.log_reading import open_existing
from schemas import GatecloseError, InputError
from schemas.envelope import Data
from schemas.inputs import (
    Allocate,
    CancelAuction,
    CloseGate,
    NetworkUpdate,
    OpenAuction,
    Orders,
    PostponeGate,
    RerunAuction,
)

_ACTS: dict[str, tuple[type[Data] | None, str]] = {
    "status": (None, "list the auctions that have no result yet"),
    "close": (CloseGate, "close a gate now"),
    "postpone": (PostponeGate, "move a gate to a later time"),
    "cancel": (CancelAuction, "drop an auction that has no result"),
    "rerun": (RerunAuction, "clear a failed auction again"),
    "withdraw": (Orders, "take a participant's orders out of an open or failed auction"),
    "network": (NetworkUpdate, "change limits, take lines out, or replace the network"),
    "open": (OpenAuction, "open an auction that the calendar does not have"),
    "allocate": (Allocate, "grant rights without an auction"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    acts = parser.add_subparsers(dest="act", metavar="ACT", required=True)
    of = {name: acts.add_parser(name, help=s, description=s) for name, (_, s) in _ACTS.items()}
    for name in ("close", "postpone", "cancel", "rerun", "withdraw"):
        of[name].add_argument("auction", metavar="AUCTION")
    for name in ("close", "postpone", "cancel", "rerun", "network"):
        of[name].add_argument("--reason", help="for the journal")
    for name in ("open", "allocate"):
        of[name].add_argument("file", type=Path, metavar="FILE", help="the event's data, as JSON")
    when = of["postpone"].add_mutually_exclusive_group(required=True)
    when.add_argument("--to", dest="gate", metavar="TIME", help="such as 2026-06-16T12:30+02:00")
    when.add_argument("--minutes", type=positive, metavar="N", help="from the present gate")
    of["rerun"].add_argument("--time-limit", dest="time_limit_s", type=positive, metavar="SECONDS")
    of["withdraw"].add_argument("participant", metavar="PARTICIPANT")
    of["withdraw"].add_argument("cancel", nargs="+", metavar="ORDER")
    _add_network_arguments(of["network"])
    for name, act in of.items():
        act.add_argument("--json", action="store_true", help="print JSON")
        if name != "status":
            add_wait_argument(act)
        add_log_arguments(act)


def _add_network_arguments(parser: argparse.ArgumentParser) -> None:
    each: dict[str, Any] = {"action": "append", "default": []}
    parser.add_argument("--limit", metavar="ELEMENT=MW", help="of a line or constraint", **each)
    parser.add_argument("--reverse-limit", metavar="LINE=MW", **each)
    parser.add_argument("--out", metavar="ELEMENT", help="out of service", **each)
    parser.add_argument("--restore", metavar="ELEMENT", help="as the market file has it", **each)
    parser.add_argument("--start", metavar="TIME", help="of the delivery affected")
    parser.add_argument("--end", metavar="TIME")
    parser.add_argument("--whole", type=Path, metavar="FILE", help="a new network, JSON or .m")


def run(arguments: argparse.Namespace) -> int:
    kind = _ACTS[arguments.act][0]
    with open_existing(log_settings(arguments)) as log:
        if kind is None:
            return _status(log, arguments.json)
        name = str(getattr(arguments, "file", arguments.act))
        act = validated(kind, _fields(log, kind, arguments), name, "invalid_event")
        receipt = await_receipt(log, send(log, act), arguments.wait)
    if receipt is None:
        message = "no sequencer has answered. The act is in the log, and the next will decide it"
        raise GatecloseError("no_receipt", message)
    if arguments.json:
        print_json(receipt.model_dump_json(exclude_none=True))
    for warning in receipt.warnings:
        say(f"{warning.message} [{warning.code}]", "yellow", stderr=True)
    for refusal in receipt.refusals:
        say(f"gateclose: {refusal.message} [{refusal.code}]", stderr=True)
    if not (arguments.json or receipt.refusals):
        say("Accepted and journalled.")
    return EXIT_BAD_INPUT if receipt.refusals else 0


def _fields(log: Log, kind: type[Data], arguments: argparse.Namespace) -> dict[str, Any]:
    if hasattr(arguments, "file"):
        return {key: value for key, value in read_json(arguments.file).items() if key != "format"}
    fields = {k: v for k, v in vars(arguments).items() if k in kind.model_fields and v is not None}
    if kind is NetworkUpdate:
        fields["changes"] = _changes(arguments)
        fields["network"] = load_network(arguments.whole) if arguments.whole else None
    if kind is PostponeGate and arguments.minutes:
        if (auction := market_state(log).live.get(arguments.auction)) is None:
            raise InputError("unknown_auction", f"no auction {arguments.auction!r} is open")
        fields["gate"] = auction.listing.gate + timedelta(minutes=arguments.minutes)
    return fields


def _changes(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    changes: dict[str, dict[str, Any]] = {name: {} for name in arguments.restore}
    for field in ("limit", "reverse_limit"):
        for text in getattr(arguments, field):
            name, _, mw = text.rpartition("=")
            try:
                changes.setdefault(name, {})[field] = float(mw if name else "")
            except ValueError:
                raise InputError("invalid_event", f"{text!r} is not ELEMENT=MW") from None
    for name in arguments.out:
        changes.setdefault(name, {})["in_service"] = False
    return [{"element": name, **change} for name, change in changes.items()]


def _status(log: Log, as_json: bool) -> int:
    state = market_state(log, with_books=True)
    first = state.next_in_line()
    rows = [
        {
            "auction": name,
            "state": "held" if each.status == "closed" and name not in first else each.status,
            "gate": f"{each.listing.gate:%Y-%m-%dT%H:%M:%SZ}",
            "orders": state.books[name].size(),
            "cause": each.failure and f"{each.failure.message} [{each.failure.code}]",
        }
        for name, each in sorted(state.live.items(), key=lambda item: item[1].listing.gate)
    ]
    if as_json:
        print_json(json.dumps({"auctions": rows}))
    elif rows:
        cells: list[list[Any]] = [list(row.values()) for row in rows]
        table("Auctions without a result", ("Auction", "State", "Gate", "Orders", "Cause"), cells)
    else:
        say("No auction is open or clearing.")
    return 0
