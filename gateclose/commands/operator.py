"""`gateclose operator`: who may sign in to the console by name, and what each has done."""

import argparse
import json
import secrets
from hashlib import sha256

from pydantic_core import to_json

from flows.log import Log
from flows.market.acts import acts
from gateclose.commands._acts import NOT_YET, actions_of, journalled
from gateclose.commands._log import log_settings, market_state
from gateclose.commands._options import add_wait_argument
from gateclose.display import print_json, say, table
from gateclose.files.problems import validated
from gateclose.log_reading import open_existing
from schemas.inputs import Appoint

_ACTIONS = {
    "add": "print a new token for this name, once; an earlier one stops working",
    "remove": "take a token away, and end its sessions",
    "list": "print everybody who has a token",
    "acts": "print who did each act",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name, action in actions_of(parser, _ACTIONS):
        if name in ("add", "remove"):
            action.add_argument("name", metavar="NAME")
            add_wait_argument(action)


def run(arguments: argparse.Namespace) -> int:
    with open_existing(log_settings(arguments)) as log:
        {"list": _list, "acts": _acts}.get(arguments.action, _appoint)(log, arguments)
    return 0


def _appoint(log: Log, arguments: argparse.Namespace) -> None:
    report, fields = {"operator": arguments.name}, {"name": arguments.name}
    if arguments.action == "add":
        report["token"] = secrets.token_hex(32)
        fields["token_sha256"] = sha256(report["token"].encode()).hexdigest()
    report |= journalled(log, validated(Appoint, fields, "arguments", "bad_name"), arguments.wait)
    if arguments.json:
        print_json(json.dumps(report))
        return
    say(NOT_YET if report["status"] == "pending" else "Accepted and journalled.")
    if "token" in report:
        say(f"  Console token  {report['token']}\nPass it on now. Only its hash is kept.")


def _list(log: Log, arguments: argparse.Namespace) -> None:
    names = sorted(market_state(log).operators)
    if arguments.json:
        print_json(json.dumps(names))
    else:
        say(
            "\n".join(names) or "Nobody has a token yet. Give one with: gateclose operator add NAME"
        )


def _acts(log: Log, arguments: argparse.Namespace) -> None:
    done = list(acts(log))
    if arguments.json:
        print_json(to_json([each._asdict() for each in done]).decode())
    elif done:
        rows = [(f"{each.time:%Y-%m-%d %H:%M:%S}", *each[1:]) for each in done]
        table("The operator's acts", ("Time, UTC", "By", "Act", "Of", "Reason"), rows)
    else:
        say("The journal has no act with a name.")
