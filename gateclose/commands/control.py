"""`gateclose control`: the operator's acts. Each is an event, answered and journalled."""

import argparse
import json
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows.log import Log
from flows.market.submission import Sent, await_receipt, exchange, message
from gateclose.cli import EXIT_BAD_INPUT
from gateclose.commands._grid import add_grid_arguments, grid_options
from gateclose.commands._log import add_log_arguments, log_settings, market_state
from gateclose.commands._options import add_wait_argument, positive
from gateclose.display import note, print_json, say, table
from gateclose.files.cases import load_network, read_json
from gateclose.files.grids.options import AS_GIVEN
from gateclose.files.problems import validated
from gateclose.log_reading import data_in, open_existing
from gateclose.signature import operator_name
from schemas import GatecloseError, InputError, Network
from schemas.envelope import Data
from schemas.events import AUDIT, CONTROL
from schemas.inputs import (
    Allocate,
    CancelAuction,
    CloseGate,
    NetworkUpdate,
    OpenAuction,
    Orders,
    PostponeGate,
    Proceed,
    RerunAuction,
)
from schemas.orders import OPERATOR
from schemas.outputs import Receipt

if TYPE_CHECKING:
    from flows.market.state import Live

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
    "proceed": (Proceed, "end a halt: this machine's clock is right, and so is the log"),
}
# The acts that take a range, and the states of the auctions that each picks from it.
_RANGED = {
    "close": ("open",),
    "postpone": ("open",),
    "cancel": ("open", "closed", "failed"),
    "rerun": ("failed",),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    acts = parser.add_subparsers(dest="act", metavar="ACT", required=True)
    of = {name: acts.add_parser(name, help=s, description=s) for name, (_, s) in _ACTS.items()}
    of["withdraw"].add_argument("auction", metavar="AUCTION")
    for name in _RANGED:
        of[name].add_argument("auction", nargs="?", metavar="AUCTION")
    for name in (*_RANGED, "network", "proceed"):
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
    for name in _RANGED:
        _add_range_arguments(of[name])
    for name, act in of.items():
        act.add_argument("--json", action="store_true", help="print JSON")
        if name != "status":
            add_wait_argument(act)
        add_log_arguments(act)


def _add_range_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a range of auctions, in place of AUCTION")
    group.add_argument("--from", dest="first", type=_time, metavar="TIME", help="gates from this")
    group.add_argument("--until", type=_time, metavar="TIME", help="gates before this")
    group.add_argument("--stage", metavar="NAME", help="such as real_time, or its name in the file")


def _time(text: str) -> datetime:
    with suppress(ValueError):
        if (time := datetime.fromisoformat(text)).tzinfo:
            return time
    raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 2026-06-16T12:30+02:00")


def _add_network_arguments(parser: argparse.ArgumentParser) -> None:
    each: dict[str, Any] = {"action": "append", "default": []}
    parser.add_argument("--limit", metavar="ELEMENT=MW", help="of a line or constraint", **each)
    parser.add_argument("--reverse-limit", metavar="LINE=MW", **each)
    parser.add_argument("--emergency-limit", metavar="LINE=MW", help="after an outage", **each)
    parser.add_argument("--out", metavar="ELEMENT", help="out of service", **each)
    parser.add_argument("--restore", metavar="ELEMENT", help="as the market file has it", **each)
    parser.add_argument("--start", metavar="TIME", help="of the delivery affected")
    parser.add_argument("--end", metavar="TIME")
    parser.add_argument(
        "--whole", type=Path, metavar="FILE", help="a new network: JSON, or a grid file"
    )
    add_grid_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    kind = _ACTS[arguments.act][0]
    with open_existing(log_settings(arguments)) as log:
        if kind is None:
            return _status(log, arguments.json)
        if arguments.act in _RANGED and _names_a_range(arguments):
            return _act_on_range(log, kind, arguments)
        ends_halt = kind is Proceed and market_state(log).halt is not None
        if ends_halt:
            log.reset_clock(CONTROL)
        act = _act(log, kind, arguments)
        receipt = exchange(log, message(act, by=operator_name()), OPERATOR, arguments.wait)
    if receipt is None:
        raise _no_receipt()
    if arguments.json:
        print_json(receipt.model_dump_json(exclude_none=True))
    if ends_halt and [each.code for each in receipt.refusals] == ["not_halted"]:
        # With the log's clock freed, the sequencer can end the halt before it reads the act.
        say("The halt has ended.", stderr=arguments.json)
        return 0
    for warning in receipt.warnings:
        say(f"{warning.message} [{warning.code}]", "yellow", stderr=True)
    for refusal in receipt.refusals:
        say(f"gateclose: {refusal.message} [{refusal.code}]", stderr=True)
    if not (arguments.json or receipt.refusals):
        say("Accepted and journalled.")
    return EXIT_BAD_INPUT if receipt.refusals else 0


def _no_receipt() -> GatecloseError:
    cause = "no sequencer has answered. The act is in the log, and the next will decide it"
    return GatecloseError("no_receipt", cause)


def _names_a_range(arguments: argparse.Namespace) -> bool:
    is_range = bool(arguments.first or arguments.until)
    if is_range == (arguments.auction is not None) or (arguments.stage and not is_range):
        raise InputError("invalid_event", "give either AUCTION, or a range with --from or --until")
    return is_range


def _act_on_range(log: Log, kind: type[Data], arguments: argparse.Namespace) -> int:
    """One act for each auction, so each has its own receipt and journal entry."""
    auctions = _in_range(log, arguments)
    acts = [message(_act(log, kind, arguments, each), by=operator_name()) for each in auctions]
    start = log.end_offsets([AUDIT])[AUDIT]
    names = {r.offset: a.listing.auction for r, a in zip(log.append(acts), auctions, strict=True)}
    if await_receipt(log, Sent(CONTROL, max(names), AUDIT, start), arguments.wait) is None:
        raise _no_receipt()
    answers = data_in(log.read(AUDIT, start), Receipt)
    receipts = [each for each in answers if each.topic == CONTROL and each.offset in names]
    refused = [(names[each.offset], why) for each in receipts for why in each.refusals]
    for name, why in refused:
        say(f"gateclose: {name}: {why.message} [{why.code}]", stderr=True)
    if arguments.json:
        print_json(
            json.dumps([each.model_dump(mode="json", exclude_none=True) for each in receipts])
        )
    else:
        say(
            f"Accepted and journalled for {len(names) - len(refused):,} of {len(names):,} auctions."
        )
    return EXIT_BAD_INPUT if refused else 0


def _in_range(log: Log, arguments: argparse.Namespace) -> "list[Live]":
    """In the order of their gates. Postponing goes backwards, so that no gate passes the next."""
    first, until, states = arguments.first, arguments.until, _RANGED[arguments.act]
    found = [
        each
        for each in market_state(log).live.values()
        if each.status in states
        and arguments.stage in (None, each.listing.series, each.listing.terms.stage)
        and (first is None or first <= each.listing.gate)
        and (until is None or each.listing.gate < until)
    ]
    if not found:
        raise InputError("unknown_auction", f"no auction in that range is {' or '.join(states)}")
    return sorted(found, key=lambda each: each.listing.gate, reverse=arguments.act == "postpone")


def _act(
    log: Log, kind: type[Data], arguments: argparse.Namespace, auction: "Live | None" = None
) -> Data:
    if hasattr(arguments, "file"):
        fields = {key: value for key, value in read_json(arguments.file).items() if key != "format"}
        return validated(kind, fields, str(arguments.file), "invalid_event")
    fields = {k: v for k, v in vars(arguments).items() if k in kind.model_fields and v is not None}
    if auction:
        fields["auction"] = auction.listing.auction
    if kind is NetworkUpdate:
        fields["changes"] = _changes(arguments)
        fields["network"] = _whole_network(log, arguments)
    if kind is PostponeGate and arguments.minutes:
        if not (auction := auction or market_state(log).live.get(arguments.auction)):
            raise InputError("unknown_auction", f"no auction {arguments.auction!r} is open")
        fields["gate"] = auction.listing.gate + timedelta(minutes=arguments.minutes)
    return validated(kind, fields, arguments.act, "invalid_event")


def _whole_network(log: Log, arguments: argparse.Namespace) -> Network | None:
    """A grid file is read for the models of the stages that will use it."""
    options = grid_options(arguments)
    if not arguments.whole:
        if options != AS_GIVEN:
            raise InputError("usage", "the options for reading a grid go with --whole")
        return None
    models = [stage.model for stage in market_state(log).market.stages if not stage.network]
    return load_network(arguments.whole, *models, options=options, note=note)


def _changes(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    changes: dict[str, dict[str, Any]] = {name: {} for name in arguments.restore}
    for field in ("limit", "reverse_limit", "emergency_limit"):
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
    if state.halt and not as_json:
        say(f"The market is halted: {state.halt.message} [{state.halt.code}]", "red")
    if as_json:
        halt = {"halt": state.halt.model_dump(mode="json")} if state.halt else {}
        print_json(json.dumps({"auctions": rows, **halt}))
    elif rows:
        cells: list[list[Any]] = [list(row.values()) for row in rows]
        table("Auctions without a result", ("Auction", "State", "Gate", "Orders", "Cause"), cells)
    else:
        say("No auction is open or clearing.")
    return 0
