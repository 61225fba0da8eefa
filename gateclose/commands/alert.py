"""`gateclose alert`: the alerts that nobody has acknowledged, and acknowledging them."""

import argparse
import json

from pydantic_core import to_json

from clearing.wording import counted
from flows.log import Log
from flows.market.acts import Raised, alerts
from gateclose.commands._acts import NOT_YET, journalled
from gateclose.commands._log import add_log_arguments, log_settings
from gateclose.commands._options import add_wait_argument
from gateclose.display import print_json, say, table
from gateclose.files.problems import validated
from gateclose.log_reading import open_existing
from schemas import InputError
from schemas.inputs import BATCH_ORDERS_MAX, Acknowledge

_HEADERS = ("Number", "Time, UTC", "Code", "Message", "Auction", "Acknowledged by")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", dest="action", required=True)
    listing = actions.add_parser("list", help="print the alerts that are not acknowledged")
    listing.add_argument("--all", action="store_true", help="the acknowledged ones too")
    seeing = actions.add_parser("acknowledge", help="say, in the journal, that you have seen them")
    seeing.add_argument("numbers", nargs="*", type=int, metavar="NUMBER")
    seeing.add_argument("--all", action="store_true", help="all that are not acknowledged")
    seeing.add_argument("--reason", default="", help="for the journal")
    add_wait_argument(seeing)
    for action in (listing, seeing):
        action.add_argument("--json", action="store_true", help="print JSON only")
        add_log_arguments(action)


def run(arguments: argparse.Namespace) -> int:
    with open_existing(log_settings(arguments)) as log:
        raised = list(alerts(log))
        if arguments.action == "list":
            _list([each for each in raised if arguments.all or not each.acknowledged_by], arguments)
        else:
            _acknowledge(log, raised, arguments)
    return 0


def _list(raised: list[Raised], arguments: argparse.Namespace) -> None:
    if arguments.json:
        print_json(to_json([each._asdict() for each in raised]).decode())
    elif raised:
        rows = [
            (str(each.number), f"{each.time:%Y-%m-%d %H:%M:%S}", *each[2:-1]) for each in raised
        ]
        table("Alerts", _HEADERS, rows)
    else:
        say("No alert is waiting.")


def _acknowledge(log: Log, raised: list[Raised], arguments: argparse.Namespace) -> None:
    if arguments.all == bool(arguments.numbers):
        raise InputError("usage", "give either the alerts' numbers, or --all")
    events = {each.number: each.event for each in raised}
    for number in sorted(arguments.numbers - events.keys()):
        raise InputError("unknown_alert", f"there is no alert {number}: see `gateclose alert list`")
    waiting = [each.number for each in raised if not each.acknowledged_by]
    numbers, report = arguments.numbers or waiting, {"status": "accepted"}
    for at in range(0, len(numbers), BATCH_ORDERS_MAX):
        batch = [events[number] for number in numbers[at : at + BATCH_ORDERS_MAX]]
        fields = {"alerts": batch, "reason": arguments.reason}
        act = validated(Acknowledge, fields, "arguments", "invalid_event")
        report = journalled(log, act, arguments.wait)
    if arguments.json:
        print_json(json.dumps({"alerts": numbers, **report}))
    else:
        is_pending = report["status"] == "pending"
        say(NOT_YET if is_pending else f"Acknowledged {counted(len(numbers), 'alert')}.")
