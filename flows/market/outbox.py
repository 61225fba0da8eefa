"""The messages of one transaction, as they are gathered."""

import time
import uuid

import structlog

from flows.log import RESULTS, Message
from flows.market.journal import entry_key
from schemas.envelope import Data
from schemas.events import AUDIT, GATES, JOURNAL, encode
from schemas.inputs import OpenAuction
from schemas.orders import OPERATOR
from schemas.outputs import Alert, Gate

FULL_BYTES = 16 * 2**20
FULL_AFTER_S = 1.0

logger = structlog.get_logger()


class Outbox:
    def __init__(self, market: str) -> None:
        self.messages: list[Message] = []
        self.by: str | None = None
        """Whose act is being recorded. Only the operator's own topics are told."""
        self._source = f"/gateclose/{market}"
        self._id = uuid.uuid4().hex
        self._bytes = 0
        self._begun_at = 0.0

    def is_full(self) -> bool:
        """Whether to commit before more is decided.

        Kafka aborts a transaction that is too large to write in time, and a standby fences a
        sequencer that is silent for too long. The same work would then be tried again, for ever.
        """
        is_old = bool(self.messages) and time.monotonic() - self._begun_at > FULL_AFTER_S
        return is_old or self._bytes >= FULL_BYTES

    def add(self, topic: str, data: Data, auction: str | None = None) -> None:
        name, now_ms = f"{self._id}-{len(self.messages)}", time.time_ns() // 1_000_000
        key = entry_key(data, auction) if topic == JOURNAL else auction or ""
        by = self.by if topic in (JOURNAL, AUDIT) else None
        value = encode(data, name, self._source, auction, now_ms, by)
        if not self.messages:
            self._begun_at = time.monotonic()
        self._bytes += len(value)
        self.messages.append(Message(topic, value, key))

    def gate(self, listing: OpenAuction, state: str, **details: object) -> None:
        """Tell everyone of an auction's new state."""
        where = {"stage": listing.terms.stage, "periods": listing.periods, "gate": listing.gate}
        event = Gate.model_validate(
            {"auction": listing.auction, "state": state, **where, **details}
        )
        self.add(GATES, event, listing.auction)

    def alert(self, code: str, message: str, auction: str | None = None) -> None:
        logger.error("alert", code=code, message=message, auction=auction)
        self.add(AUDIT, Alert(code=code, message=message, auction=auction), auction)


def receipts_topic(sender: str) -> str:
    return AUDIT if sender == OPERATOR else RESULTS + sender


def period_label(listing: OpenAuction) -> str:
    """For logs and tags: its period, or the first and last of a strip."""
    first, last = listing.periods[0], listing.periods[-1]
    return first if first == last else f"{first}..{last}"
