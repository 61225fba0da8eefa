"""A participant's orders as an event: what the client, `submit` and the HTTP API share."""

from typing import Any

from pydantic_core import to_json

from flows.log import ORDERS, Message
from flows.market.submission import SOURCE
from gateclose.signature import operator_name
from schemas import GatecloseError
from schemas.envelope import Data
from schemas.events import CONTROL
from schemas.inputs import Orders
from schemas.orders import OPERATOR


def compact(event: Data) -> dict[str, Any]:
    """Without defaults, so that more orders fit in one message."""
    return event.model_dump(mode="json", exclude_defaults=True)


def orders_message(data: object, sender: str, event_id: str, kind: type[Data] = Orders) -> Message:
    """A participant's event on its sender's topic, whatever `data` holds."""
    event = {"specversion": "1.0", "id": event_id, "source": SOURCE, "type": kind.TYPE}
    if sender == OPERATOR:
        event["authid"] = operator_name()
    topic = CONTROL if sender == OPERATOR else ORDERS + sender
    return Message(topic, to_json({**event, "data": data}))


def no_receipt(event_id: str) -> GatecloseError:
    return GatecloseError(
        "no_receipt",
        "no sequencer has answered. The event is in the log, and the next will decide it."
        f" Send it again with the event id {event_id!r} to get its receipt",
    )
