"""A participant's client, over the embedded log or Kafka."""

import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic_core import to_json

from flows.log import ORDERS, RESULTS, Log, LogSettings, Message, Record, open_log
from flows.log.base import Closing
from flows.log.sqlite import FILE_NAME
from flows.sending import SOURCE, Sent, send_message
from gateclose.files.problems import validated
from gateclose.topics import records_of
from schemas import GatecloseError, InputError, Order
from schemas.envelope import Data
from schemas.events import CONTROL, GATES, PRICES, decode
from schemas.inputs import Orders
from schemas.orders import OPERATOR
from schemas.outputs import Awards, Gate, Prices, Receipt

D = TypeVar("D", bound=Data)
OrderLike = Order | Mapping[str, Any]

_FIRST_LOOK_S = 0.004
_LOOK_EVERY_MAX_S = 0.1


class Client(Closing):
    """Sends one participant's orders and reads its results. Use it in a `with` statement.

    A refusal by the market is a `Receipt`, never an exception. With `kafka`, TLS and SASL come from
    the GATECLOSE_KAFKA_* variables.
    """

    def __init__(
        self,
        participant: str,
        *,
        data_dir: str | PathLike[str] = ".gateclose",
        kafka: str | None = None,
        topic_prefix: str = "",
        timeout_s: float = 15.0,
    ) -> None:
        if kafka is None and not (Path(data_dir) / FILE_NAME).exists():
            raise InputError("no_log", f"{data_dir} holds no log: is the market running there?")
        self.participant, self.timeout_s = participant, timeout_s
        self._log = open_log(LogSettings(data_dir=Path(data_dir), kafka=kafka, prefix=topic_prefix))
        self._open: dict[str, Gate] = {}
        self._gates_offset = 0

    def open_auctions(self) -> list[Gate]:
        """Those that take orders, with their terms and networks, the next gate first."""
        for record in self._log.read(GATES, self._gates_offset):
            self._gates_offset = record.offset + 1
            for gate in data_in([record], Gate):
                before = self._open.pop(gate.auction, None)
                if gate.state == "open":
                    self._open[gate.auction] = gate
                elif gate.state == "postponed" and before:
                    self._open[gate.auction] = before.model_copy(update={"gate": gate.gate})
        return sorted(self._open.values(), key=lambda each: each.gate)

    def submit(
        self,
        auction: str,
        orders: Iterable[OrderLike],
        *,
        all_or_nothing: bool = False,
        event_id: str | None = None,
    ) -> Receipt:
        """Add orders. A mapping may leave out `participant`. The same `event_id` acts once."""
        changes = {"submit": self._own(orders), "all_or_nothing": all_or_nothing}
        return self._send(auction, changes, event_id)

    def replace(
        self,
        auction: str,
        orders: Iterable[OrderLike],
        *,
        all_or_nothing: bool = False,
        event_id: str | None = None,
    ) -> Receipt:
        """Put these in the place of the orders that have their ids."""
        changes = {"replace": self._own(orders), "all_or_nothing": all_or_nothing}
        return self._send(auction, changes, event_id)

    def cancel(self, auction: str, *ids: str, event_id: str | None = None) -> Receipt:
        return self._send(auction, {"cancel": ids}, event_id)

    def prices(self, *, follow: bool = False) -> Iterator[Prices]:
        """Every public result from the first. With `follow`, it goes on to wait for more."""
        return data_in(records_of(self._log, PRICES, follow), Prices)

    def results(self, *, follow: bool = False) -> Iterator[Awards]:
        """This participant's awards, statement lines and holdings, for each auction."""
        return data_in(records_of(self._log, RESULTS + self.participant, follow), Awards)

    def receipts(self, *, follow: bool = False) -> Iterator[Receipt]:
        return data_in(records_of(self._log, RESULTS + self.participant, follow), Receipt)

    def close(self) -> None:
        self._log.close()

    def _own(self, orders: Iterable[OrderLike]) -> list[OrderLike]:
        own = {"participant": self.participant}
        return [each if isinstance(each, Order) else {**own, **each} for each in orders]

    def _send(self, auction: str, changes: dict[str, Any], event_id: str | None) -> Receipt:
        event = validated(Orders, {"auction": auction, **changes}, "orders", "invalid_order")
        event_id = event_id or uuid.uuid4().hex
        outgoing = orders_message(compact(event), self.participant, event_id)
        search = ReceiptSearch(self._log, send_message(self._log, outgoing, self.participant))
        deadline, pause_s = time.monotonic() + self.timeout_s, _FIRST_LOOK_S
        while (receipt := search.look()) is None:
            if time.monotonic() > deadline:
                raise no_receipt(event_id)
            time.sleep(pause_s)
            pause_s = min(_LOOK_EVERY_MAX_S, 1.5 * pause_s)
        return receipt


class ReceiptSearch:
    """Looks for one receipt. Unlike a reader, it costs no new connection to Kafka."""

    def __init__(self, log: Log, sent: Sent) -> None:
        self._log, self._sent, self._offset = log, sent, sent.receipts_offset

    def look(self) -> Receipt | None:
        sent = self._sent
        for record in self._log.read(sent.receipts_topic, self._offset):
            self._offset = record.offset + 1
            for receipt in data_in([record], Receipt):
                last = receipt.last_offset or receipt.offset
                if receipt.topic == sent.topic and receipt.offset <= sent.offset <= last:
                    return receipt
        return None


def compact(event: Orders) -> dict[str, Any]:
    """Without defaults, so that more orders fit in one message."""
    return event.model_dump(mode="json", exclude_defaults=True)


def orders_message(data: object, sender: str, event_id: str) -> Message:
    """An orders event on its sender's topic, whatever `data` holds."""
    event = {"specversion": "1.0", "id": event_id, "source": SOURCE, "type": Orders.TYPE}
    topic = CONTROL if sender == OPERATOR else ORDERS + sender
    return Message(topic, to_json({**event, "data": data}))


def data_in(records: Iterable[Record], kind: type[D]) -> Iterator[D]:
    mark = b'"type":"%s"' % kind.TYPE.encode()
    for record in records:
        if mark in record.value and isinstance(data := decode(record.value).data, kind):
            yield data


def no_receipt(event_id: str) -> GatecloseError:
    return GatecloseError(
        "no_receipt",
        "no sequencer has answered. The event is in the log, and the next will decide it."
        f" Send it again with the event id {event_id!r} to get its receipt",
    )
