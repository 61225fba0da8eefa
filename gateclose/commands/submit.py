"""`gateclose submit`: a file of orders as one event, which is taken whole or not at all."""

import argparse
import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows.log import PART_BYTES_MAX
from gateclose.cli import EXIT_BAD_INPUT
from gateclose.client import Client, OpenGates
from gateclose.commands._log import add_log_arguments, log_settings
from gateclose.commands._options import add_wait_argument
from gateclose.commands._table import add_table_arguments, table_options
from gateclose.display import print_json, say, table
from gateclose.files.orders import OrderList, open_orders
from gateclose.files.periods import Periods
from gateclose.files.problems import quoted, validated
from gateclose.log_reading import open_existing
from gateclose.order_events import compact, no_receipt, orders_message
from schemas import Auction, GatecloseError, InputError
from schemas.book import SentOrder
from schemas.inputs import BATCH_ORDERS_MAX, Orders
from schemas.orders import OPERATOR
from schemas.outputs import Receipt

if TYPE_CHECKING:
    import httpx

TOKEN_VARIABLE = "GATECLOSE_TOKEN"
_REFUSALS_SHOWN = 200
_WAIT_MAX_S = 60.0
_SPLIT = "Nothing was sent. Split the file; each part is then all or nothing by itself"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="CSV, xlsx, or a JSON list of orders")
    add("--auction", metavar="NAME", help="needed unless exactly one is open")
    add("--participant", metavar="NAME", help="the sender, and the owner of rows that name none")
    add("--as-operator", action="store_true", help="send on `control`, for any participants")
    add("--replace", action="store_true", help="replace the orders that have these ids")
    add("--event-id", type=_event_id, metavar="ID", help="sent again with it, a file acts once")
    add("--url", help=f"use this HTTP API in place of the log, with the token in {TOKEN_VARIABLE}")
    add_wait_argument(parser)
    add("--json", action="store_true", help="print the receipt as JSON")
    add_table_arguments(parser)
    add_log_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    arguments.event_id = arguments.event_id or uuid.uuid4().hex
    receipt = _by_http(arguments) if arguments.url else _by_log(arguments)
    if arguments.json:
        print_json(receipt.model_dump_json(exclude_none=True))
    elif receipt.refusals:
        rows = [(each.order, each.code, each.message) for each in receipt.refusals]
        table("Refused", ("Order", "Code", "Cause"), rows, limit=_REFUSALS_SHOWN, more="--json")
    else:
        count = len(receipt.accepted)
        say(f"{count:,} {'order is' if count == 1 else 'orders are'} in {receipt.auction}.")
    if receipt.refusals:
        first = receipt.refusals[0]
        say(f"gateclose: no order was taken: {first.message} [{first.code}]", stderr=True)
    return EXIT_BAD_INPUT if receipt.refusals else 0


def _by_log(arguments: argparse.Namespace) -> Receipt:
    settings = log_settings(arguments)
    with open_existing(settings) as log:
        gates = {each.auction: each for each in OpenGates(log).now()}
    only = next(iter(gates)) if len(gates) == 1 else ""
    gate = gates.get(arguments.auction or only)
    day = _day(gate.terms, gate.time_zone) if gate else None
    orders = _orders(arguments, arguments.participant, day)
    sender = OPERATOR if arguments.as_operator else _sender(arguments, orders)
    auction = arguments.auction or _only(list(gates))
    with Client(
        sender,
        data_dir=settings.data_dir,
        kafka=settings.kafka,
        topic_prefix=settings.prefix,
        timeout_s=arguments.wait,
    ) as client:
        _data(arguments, auction, orders)
        return client.submit(
            auction,
            orders,
            replace=arguments.replace,
            all_or_nothing=True,
            event_id=arguments.event_id,
        )


def _by_http(arguments: argparse.Namespace) -> Receipt:
    import httpx  # slow, and the log does without

    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if arguments.as_operator:
        raise InputError("usage", "--as-operator sends on the log, and does not go with --url")
    if not (token and token.isascii() and token.isprintable()):
        raise InputError("unauthorized", f"--url needs a participant's token in {TOKEN_VARIABLE}")
    wait_s = min(arguments.wait, _WAIT_MAX_S)
    headers = {"Authorization": f"Bearer {token}", "Idempotency-Key": arguments.event_id}
    try:
        base = f"{arguments.url.rstrip('/')}/api/v1"
        with httpx.Client(base_url=base, headers=headers, timeout=wait_s + 30) as http:
            owner = arguments.participant or _answer(http.get("account"))["participant"]
            listed = () if arguments.auction else _answer(http.get("auctions"))
            names = [each["auction"] for each in listed if each["state"] == "open"]
            auction = arguments.auction or _only(names)
            data = _data(arguments, auction, _orders(arguments, owner, _day_by_http(http, auction)))
            response = http.post("orders", json=data, params={"wait": wait_s})
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        message = (
            f"{arguments.url}: {error}. To be safe, repeat with --event-id {arguments.event_id}"
        )
        raise GatecloseError("api_unavailable", message) from None
    if response.status_code == 202:
        raise no_receipt(arguments.event_id)
    return validated(Receipt, _answer(response, 409), arguments.url, "api_unavailable")


def _day_by_http(http: "httpx.Client", auction: str) -> Periods | None:
    """An auction that cannot be looked up is left for the sequencer to refuse."""
    if not (response := http.get("auction", params={"auction": auction})).is_success:
        return None
    terms = validated(Auction, _answer(response)["terms"], str(response.url), "api_unavailable")
    return _day(terms, _answer(http.get("market"))["time_zone"]) if terms.is_day else None


def _day(terms: Auction | None, time_zone: str | None) -> Periods | None:
    return (
        Periods.of_auction(terms.periods, terms.minutes, time_zone) if terms and time_zone else None
    )


def _answer(response: "httpx.Response", *also_expected: int) -> Any:
    try:
        body = response.json()
        if response.status_code in (200, *also_expected):
            return body
        kind = InputError if response.is_client_error else GatecloseError
        error = kind(body["code"], body["message"])
    except (ValueError, KeyError, TypeError):
        cause = f"{response.url} answered {response.status_code}, and not as the API does"
        error = GatecloseError("api_unavailable", cause)
    raise error


def _orders(
    arguments: argparse.Namespace, participant: str | None, day: Periods | None
) -> tuple[SentOrder, ...]:
    file = open_orders(arguments.file, participant=participant, day=day, **table_options(arguments))
    orders: tuple[SentOrder, ...] = file.sent if isinstance(file, OrderList) else file.orders()
    if not orders:
        raise InputError("invalid_orders", f"{arguments.file}: there is no order to send")
    if len(orders) > BATCH_ORDERS_MAX:
        cause = f"{len(orders):,} orders, and one event takes {BATCH_ORDERS_MAX:,}"
        raise InputError("too_many_orders", f"{arguments.file}: {cause}. {_SPLIT}")
    return orders


def _data(arguments: argparse.Namespace, auction: str, orders: tuple[SentOrder, ...]) -> object:
    """The event's data, if it fits in one message."""
    fields = {"auction": auction, "replace" if arguments.replace else "submit": orders}
    data = compact(validated(Orders, fields | {"all_or_nothing": True}, "--auction", "bad_name"))
    size = len(orders_message(data, OPERATOR, arguments.event_id).value)
    if size > PART_BYTES_MAX and not arguments.as_operator:
        cause = f"its event has {size:,} bytes, and the limit is {PART_BYTES_MAX:,}"
        raise InputError("message_too_large", f"{arguments.file}: {cause}. {_SPLIT}")
    return data


def _sender(arguments: argparse.Namespace, orders: tuple[SentOrder, ...]) -> str:
    owners = {order.participant for order in orders} | {arguments.participant} - {None}
    # A row of a file must not be able to choose the operator's powers for itself.
    if len(owners) > 1 or OPERATOR in owners:
        message = f"{arguments.file}: sending for {quoted(sorted(owners))} takes --as-operator"
        raise InputError("wrong_participant", message)
    return owners.pop()


def _only(auctions: list[str]) -> str:
    if len(auctions) != 1:
        several = f"several auctions are open: give --auction, one of {quoted(auctions)}"
        raise InputError("unknown_auction", several if auctions else "no auction is open")
    return auctions[0]


def _event_id(text: str) -> str:
    if not (0 < len(text) <= 256 and text.isascii() and text.isprintable()):
        raise argparse.ArgumentTypeError("an id is up to 256 printable ASCII characters")
    return text.strip()
