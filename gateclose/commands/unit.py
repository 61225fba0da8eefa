"""`gateclose unit`: the physical terms of a participant's units, which it registers once."""

import argparse
import uuid
from pathlib import Path

from pydantic_core import to_json

from flows.log import PART_BYTES_MAX, Log
from flows.market.submission import exchange
from gateclose.commands._acts import actions_of
from gateclose.commands._log import log_settings, market_state
from gateclose.commands._options import add_wait_argument
from gateclose.display import note, print_json, say, table
from gateclose.files.cases import parse_json
from gateclose.files.problems import validated
from gateclose.files.text import read_bytes
from gateclose.log_reading import open_existing
from gateclose.order_events import compact, orders_message
from schemas import GatecloseError, InputError
from schemas.inputs import RegisterUnits
from schemas.orders import OPERATOR

_ACTIONS = {
    "register": "register units, or replace their terms for the offers still to be sent",
    "retire": "take no more offers of these units",
    "list": "print the registered terms, from the journal",
}
_COLUMNS = {
    "id": "Unit",
    "node": "Node",
    "minimum_output": "Least MW",
    "maximum_output": "Most MW",
    "hours_up": "Hours up",
    "hours_down": "Hours down",
    "ramp_up": "Ramp up",
    "ramp_down": "Ramp down",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name, action in actions_of(parser, _ACTIONS):
        add = action.add_argument
        if name == "register":
            add("file", type=Path, metavar="FILE", help="a JSON list of units' terms")
        elif name == "retire":
            add("ids", nargs="+", metavar="ID")
        add("--participant", required=True, metavar="NAME", help="the units' owner")
        if name != "list":
            add("--as-operator", action="store_true", help="send on `control`")
            add_wait_argument(action)


def run(arguments: argparse.Namespace) -> int:
    with open_existing(log_settings(arguments)) as log:
        (_list if arguments.action == "list" else _send)(log, arguments)
    return 0


def _send(log: Log, arguments: argparse.Namespace) -> None:
    if arguments.action == "register":
        document = parse_json(read_bytes(arguments.file, PART_BYTES_MAX), arguments.file)
        fields = document if isinstance(document, dict) else {"units": document}
        name = str(arguments.file)
    else:
        fields, name = {"retire": arguments.ids}, "arguments"
    owned = fields | {"participant": arguments.participant}
    event = validated(RegisterUnits, owned, name, "invalid_event")
    sender = OPERATOR if arguments.as_operator else arguments.participant
    outgoing = orders_message(compact(event), sender, uuid.uuid4().hex, RegisterUnits)
    if (receipt := exchange(log, outgoing, sender, arguments.wait)) is None:
        message = "no sequencer has answered. The event is in the log, and the next will decide it"
        raise GatecloseError("no_receipt", message)
    for refusal in receipt.refusals:
        raise InputError(refusal.code, refusal.message)
    if arguments.json:
        print_json(receipt.model_dump_json(exclude_none=True))
        return
    say("Accepted and journalled.")
    for warning in receipt.warnings:
        note(warning.message)


def _list(log: Log, arguments: argparse.Namespace) -> None:
    state = market_state(log)
    if arguments.participant not in state.participants:
        raise InputError("unknown_participant", f"{arguments.participant!r} is not registered")
    units = list(state.units_of(arguments.participant).values())
    if arguments.json:
        print_json(to_json(units, exclude_none=True).decode())
    elif units:
        rows = [[getattr(each, field) for field in _COLUMNS] for each in units]
        table("Units", tuple(_COLUMNS.values()), rows)
    else:
        say(f"{arguments.participant} has registered no unit.")
