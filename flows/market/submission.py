"""Sending an input to the market, and waiting for its receipt."""

import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TypeVar

from flows.log import ORDERS, Log, LogError, Message
from flows.market.outbox import receipts_topic
from schemas.envelope import Data
from schemas.events import CONTROL, NETWORK, decode, encode
from schemas.inputs import NetworkUpdate
from schemas.orders import OPERATOR
from schemas.outputs import Receipt

SOURCE = "/gateclose/client"
APPEND_WAIT_MIN_S = 5.0
"""However short the wait for its receipt, the log gets this long to take an input."""
FIRST_LOOK_S = 0.004
_LOOK_EVERY_MAX_S = 0.1
T = TypeVar("T")
_IS_RECEIPT = f'"type":"{Receipt.TYPE}"'.encode()


@dataclass(frozen=True)
class Sent:
    """Where an input went, and where to look for its receipt."""

    topic: str
    offset: int
    receipts_topic: str
    receipts_offset: int


def message(
    data: Data, sender: str = OPERATOR, id: str | None = None, by: str | None = None
) -> Message:
    """An input on its sender's topic. The same `id` again makes it a resend.

    `by` names, for the journal, who acts as the operator.
    """
    own = NETWORK if isinstance(data, NetworkUpdate) else CONTROL
    value = encode(data, id or uuid.uuid4().hex, SOURCE, by=by)
    return Message(own if sender == OPERATOR else ORDERS + sender, value)


def send(log: Log, data: Data, sender: str = OPERATOR, id: str | None = None) -> Sent:
    return send_message(log, message(data, sender, id), sender)


def send_message(log: Log, outgoing: Message, sender: str) -> Sent:
    answers = receipts_topic(sender)
    start = log.end_offsets([answers])[answers]
    [record] = log.append([outgoing])
    return Sent(record.topic, record.offset, answers, start)


class ReceiptSearch:
    """Looks for one receipt. Unlike a reader, it costs no new connection to Kafka."""

    def __init__(self, log: Log, sent: Sent) -> None:
        self._log, self._sent, self._offset = log, sent, sent.receipts_offset

    def look(self) -> Receipt | None:
        for record in self._log.read(self._sent.receipts_topic, self._offset):
            self._offset = record.offset + 1
            if receipt := _find([record.value], self._sent):
                return receipt
        return None


def exchange(log: Log, outgoing: Message, sender: str, wait_s: float) -> Receipt | None:
    """Send an input and return its receipt, or None after `wait_s`, even if the log hangs."""
    deadline, pause_s = time.monotonic() + wait_s, FIRST_LOOK_S
    sent = _within(max(wait_s, APPEND_WAIT_MIN_S), lambda: send_message(log, outgoing, sender))
    if sent is None:
        raise not_acknowledged()
    search = ReceiptSearch(log, sent)
    while (left_s := deadline - time.monotonic()) > 0:
        if receipt := _within(left_s, search.look):
            return receipt
        time.sleep(pause_s)
        pause_s = min(_LOOK_EVERY_MAX_S, 1.5 * pause_s)
    return None


def not_acknowledged() -> LogError:
    message = "the log has not acknowledged the event in time, and may or may not have it"
    return LogError("log_unavailable", f"{message}. Sent again with the same id, it acts once")


def _within(wait_s: float, action: Callable[[], T]) -> T | None:
    """The log's own timeouts are longer than a sender cares to wait."""
    done: Future[T] = Future()

    def act() -> None:
        try:
            done.set_result(action())
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=act, daemon=True).start()
    try:
        return done.result(wait_s)
    except TimeoutError:
        return None


def await_receipt(log: Log, sent: Sent, timeout_s: float) -> Receipt | None:
    """The input's receipt, or None if no sequencer has answered in time. It still may."""
    deadline = time.monotonic() + timeout_s
    with log.reader({sent.receipts_topic: sent.receipts_offset}) as reader:
        while True:
            records = reader.poll(max(0.0, deadline - time.monotonic()))
            if receipt := _find([record.value for record in records], sent):
                return receipt
            if time.monotonic() >= deadline:
                return None


def _find(values: Sequence[bytes], sent: Sent) -> Receipt | None:
    for value in values:
        receipt = decode(value).data if _IS_RECEIPT in value else None
        if (
            isinstance(receipt, Receipt)
            and receipt.topic == sent.topic
            and receipt.offset <= sent.offset <= (receipt.last_offset or receipt.offset)
        ):
            return receipt
    return None
