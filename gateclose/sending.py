"""An orders event on its way in, and its receipt: what the client and the HTTP API share."""

from typing import Any

from pydantic_core import to_json

from flows.log import ORDERS, Log, Message
from flows.market.submission import SOURCE, Sent
from gateclose.topics import data_in
from schemas import GatecloseError
from schemas.events import CONTROL
from schemas.inputs import Orders
from schemas.orders import OPERATOR
from schemas.outputs import Receipt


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


def no_receipt(event_id: str) -> GatecloseError:
    return GatecloseError(
        "no_receipt",
        "no sequencer has answered. The event is in the log, and the next will decide it."
        f" Send it again with the event id {event_id!r} to get its receipt",
    )
