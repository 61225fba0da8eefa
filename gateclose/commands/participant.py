"""`gateclose participant`: who may trade, in the journal and on the broker."""

import argparse
import json
import secrets
from hashlib import sha256
from typing import Any

from flows.log import ORDERS, RESULTS, Log, open_log
from flows.market.state import State
from gateclose.commands._acts import NOT_YET, actions_of, journalled
from gateclose.commands._log import intended_log, log_settings, market_state
from gateclose.commands._options import add_wait_argument
from gateclose.display import print_json, say, table, with_unit
from gateclose.files.problems import validated
from gateclose.log_reading import open_existing
from schemas import InputError
from schemas.envelope import Data
from schemas.inputs import Register, Resume, Suspend
from schemas.market import Limits, Participant

# The broker's quota is the looser limit, so that a sender meets the market's named refusal first.
QUOTA_OVER_LIMIT = 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    summaries = {
        "add": "admit a participant, and print its credentials once",
        "update": "change a participant's grants, or replace its credentials",
        "list": "print every participant",
        "suspend": "refuse all that a participant sends; its accepted orders stay",
        "resume": "end a suspension",
    }
    for name, action in actions_of(parser, summaries):
        if name != "list":
            action.add_argument("name", metavar="NAME")
            add_wait_argument(action)
        if name in ("add", "update"):
            _add_grants(action)
        if name == "update":
            action.add_argument("--new-credentials", action="store_true", help="password and token")
        if name in ("suspend", "resume"):
            action.add_argument("--reason", default="", help="for the journal")


def _add_grants(action: argparse.ArgumentParser) -> None:
    action.add_argument("--credit-limit", metavar="MONEY", help="the most it may owe, or 'none'")
    action.add_argument("--priority", metavar="N", help="among equal prices, or 'none'")
    action.add_argument(
        "--zonal-pricing",
        action=argparse.BooleanOptionalAction,
        help="let its bids pay the zonal price, as pumped storage does",
    )


def run(arguments: argparse.Namespace) -> int:
    is_new = arguments.action == "add"
    with (
        open_log(intended_log(arguments))
        if is_new
        else open_existing(log_settings(arguments)) as log
    ):
        state = market_state(log)
        if arguments.action == "list":
            _list(state, arguments.json)
            return 0
        change = _register if arguments.action in ("add", "update") else _suspend_or_resume
        report = change(log, state, arguments)
    if arguments.json:
        print_json(json.dumps(report))
    else:
        _show(report, arguments)
    return 0


def _register(log: Log, state: State, arguments: argparse.Namespace) -> dict[str, Any]:
    name, is_new = arguments.name, arguments.action == "add"
    if is_new and name in state.participants:
        raise InputError("participant_exists", f"{name!r} is admitted already: use `update`")
    grants = {"name": name} if is_new else _known(state, name).model_dump()
    issues_secrets = is_new or arguments.new_credentials
    report: dict[str, Any] = {"participant": name}
    if issues_secrets:
        report["token"] = secrets.token_hex(32)
        grants["token_sha256"] = sha256(report["token"].encode()).hexdigest()
    participant = validated(Participant, grants | _given(arguments), "arguments", "bad_participant")
    if arguments.kafka:
        limits = state.configured.limits if state.configured else Limits()
        report["kafka"] = _admit_to_broker(log, name, limits, issues_secrets)
    return report | journalled(log, Register(participant=participant), arguments.wait)


def _given(arguments: argparse.Namespace) -> dict[str, object]:
    given = {key: getattr(arguments, key) for key in ("credit_limit", "priority", "zonal_pricing")}
    if (given["priority"] or "").removeprefix("-").isdecimal():
        given["priority"] = int(given["priority"][:40])
    return {
        key: None if each == "none" else each for key, each in given.items() if each is not None
    }


def _admit_to_broker(log: Any, name: str, limits: Limits, new_password: bool) -> dict[str, Any]:
    from flows.log.kafka import access

    account = access.account_of(log.prefix, name)
    names = {"orders_topic": account.orders_topic, "results_topic": account.results_topic}
    if not access.enforces_access(log):
        log.create([ORDERS + name, RESULTS + name])  # one that cannot serve is refused here
        return names | {"protected": False}
    access.grant(log, name, QUOTA_OVER_LIMIT * limits.bytes_per_s)
    login = {"mechanism": access.MECHANISM, "username": account.user}
    if new_password:
        login["password"] = secrets.token_hex(24)
        access.set_password(log, name, login["password"])
    return names | login | {"group_prefix": account.group_prefix, "protected": True}


def _suspend_or_resume(log: Any, state: State, arguments: argparse.Namespace) -> dict[str, Any]:
    name, suspended = _known(state, arguments.name).name, arguments.action == "suspend"
    fields = {"participant": name, "reason": arguments.reason}
    kind: type[Data] = Suspend if suspended else Resume
    act = validated(kind, fields, "arguments", "bad_participant")
    if arguments.kafka:
        from flows.log.kafka import access

        if access.enforces_access(log):
            access.set_suspended(log, name, suspended)
    return {"participant": name} | journalled(log, act, arguments.wait)


def _known(state: State, name: str) -> Participant:
    if name not in state.participants:
        raise InputError("unknown_participant", f"the journal has no participant {name!r}")
    return state.participants[name]


def _show(report: dict[str, Any], arguments: argparse.Namespace) -> None:
    done = {"add": "Admitted", "update": "Updated", "suspend": "Suspended", "resume": "Resumed"}
    pending = report["status"] == "pending"
    say(NOT_YET if pending else f"{done[arguments.action]} {report['participant']}.")
    kafka = dict(report.get("kafka", {}))
    if kafka.pop("protected", None) is False:
        say("This broker has no authorizer: anyone who reaches it can act as anyone.", "yellow")
    lines = {f"Kafka {key.replace('_', ' ')}": value for key, value in kafka.items()}
    if "token" in report:
        lines["HTTP API token"] = report["token"]
    for label, value in lines.items():
        say(f"  {label:<22}{value}")
    if "token" in report:
        say("Pass these on now. Only hashes of the secrets are kept.")


def _list(state: State, as_json: bool) -> None:
    admitted = [each for _, each in sorted(state.participants.items())]
    if as_json:
        rows = [
            each.model_dump(mode="json", exclude={"token_sha256"})
            | {"has_token": bool(each.token_sha256), "suspended": each.name in state.suspended}
            for each in admitted
        ]
        print_json(json.dumps(rows))
    elif not admitted:
        say("No participants yet. Admit one with: gateclose participant add NAME")
    else:
        limit = with_unit("Credit limit", state.configured.currency if state.configured else None)
        headers = ["Name", "State", limit, "Priority", "Zonal pricing", "API token"]
        table("Participants", headers, [_row(each, state) for each in admitted])


def _row(participant: Participant, state: State) -> list[Any]:
    return [
        participant.name,
        "suspended" if participant.name in state.suspended else "active",
        participant.credit_limit,
        participant.priority,
        "yes" if participant.zonal_pricing else None,
        "yes" if participant.token_sha256 else None,
    ]
