"""Answering an input: every one gets a receipt and a journal entry, whatever it holds."""

import hashlib
from typing import Any

import structlog
from pydantic_core import to_json

from flows.log import ORDERS
from flows.market.outbox import receipts_topic
from flows.market.state import Answered, Live, State
from flows.monitoring.metrics import INPUTS, ORDERS_ACCEPTED, REFUSALS
from flows.sequencer.acts import decide_act
from flows.sequencer.desk import Desk
from flows.sequencer.inbox import Input
from flows.sequencer.orders import Changes, decide_orders
from flows.sequencer.units import decide_units
from flows.sequencer.updates import decide_update
from schemas import GatecloseError, InputError
from schemas.base import NAME_LENGTH_MAX
from schemas.envelope import Data, Event, from_ms
from schemas.events import TOPICS, TYPES, read_data, read_envelope
from schemas.inputs import CancelAuction, NetworkUpdate, Orders, RegisterUnits
from schemas.journal import Decided
from schemas.orders import OPERATOR
from schemas.outputs import Receipt, Refusal
from schemas.result import Notice

_MESSAGE_LENGTH_MAX = 2000

logger = structlog.get_logger()


def answer(desk: Desk, item: Input) -> Receipt:
    sender = item.topic.removeprefix(ORDERS) if item.topic.startswith(ORDERS) else OPERATOR
    known: dict[str, Any] = {
        "topic": item.topic,
        "offset": item.offset,
        "last_offset": item.last_offset,
        "appended": from_ms(item.time_ms),
    }
    try:
        event = _read(item)
        known |= {"event": event.id, "auction": _auction_named(event.data)}
        desk.outbox.by = None if item.topic.startswith(ORDERS) else event.authid
        entry = _decide(desk, sender, item, event, known)
    except GatecloseError as error:
        entry = _refused(sender, known, error.code, error.message)
    except Exception as error:  # a fault of ours must not let one message stop the market
        logger.exception("input set aside", topic=item.topic, offset=item.offset)
        desk.outbox.alert("internal_error", f"{item.topic!r} at {item.offset}: {error!r}")
        entry = _refused(sender, known, "internal_error", "the operator has been alerted")
    receipt = entry.receipt
    desk.journal(entry, receipt.auction)
    desk.outbox.add(receipts_topic(sender), receipt, receipt.auction)
    desk.outbox.by = None
    INPUTS.labels(receipt.status).inc()
    for refusal in receipt.refusals:
        REFUSALS.labels(refusal.code).inc()
    return receipt


def closed_auction_cancelled_by(state: State, item: Input) -> Live | None:
    """The auction whose clearing must be stopped before this input is answered."""
    closed = {name: each for name, each in state.live.items() if each.status == "closed"}
    if not closed:
        return None
    try:
        event = _read(item)
        if (
            _kind(item.topic, event) is CancelAuction
            and _identity(OPERATOR, event) not in state.acts
        ):
            return closed.get(read_data(CancelAuction, event.data).auction)
    except InputError:
        pass  # `answer` will refuse it
    return None


def _read(item: Input) -> Event[Any]:
    if item.last_offset is not None:
        message = f"offsets {item.offset} to {item.last_offset} were far past the rate limit"
        raise InputError("flood", message)
    if item.value is None:
        raise InputError(
            "rate_limited", "too many events, bytes or refusals: wait, then send it again"
        )
    return read_envelope(item.value)


def _auction_named(data: object) -> str | None:
    name = data.get("auction") if isinstance(data, dict) else None
    name = str(name) if isinstance(name, int | float) else name  # as the models read it
    return name if isinstance(name, str) and len(name) <= NAME_LENGTH_MAX else None


def _decide(
    desk: Desk, sender: str, item: Input, event: Event[Any], known: dict[str, Any]
) -> Decided:
    kind = _kind(item.topic, event)
    identity, content = _identity(sender, event), _hash([event.type, event.data])
    if earlier := _answered(desk.state, sender, kind, known["auction"]).get(identity):
        if earlier.content != content:
            raise InputError("event_id_reused", f"event {event.id!r} came before with other data")
        resent = earlier.receipt.model_copy(update={**known, "resent": True})
        return Decided(sender=sender, receipt=resent)
    if item.topic.startswith(ORDERS):
        _check_sender(desk.state, sender)
    hashes = {"identity": identity, "content": content}
    if kind is Orders:
        changes = decide_orders(desk, sender, event.data, item.time_ms)
        # An event that changed nothing is not remembered: sent again, it is decided again.
        fields = _book_fields(desk, known, changes) | (hashes if changes.accepted else {})
        return Decided.model_validate({"sender": sender, **fields})
    data = read_data(kind, event.data)
    warnings: tuple[Notice, ...] = ()
    if isinstance(data, NetworkUpdate):
        warnings = decide_update(desk, data)
    elif isinstance(data, RegisterUnits):
        warnings = decide_units(desk, sender, data)
    else:
        decide_act(desk, data, known["appended"], known["offset"])
    receipt = Receipt(status="accepted", warnings=warnings, **known)
    return Decided(sender=sender, receipt=receipt, identity=identity, content=content)


def _kind(topic: str, event: Event[Any]) -> type[Data]:
    if event.type not in TYPES:
        raise InputError("unknown_event_type", f"no event has the type {event.type!r}")
    if TYPES[event.type] not in TOPICS.get(topic, TOPICS["orders.{participant}"]):
        raise InputError("wrong_topic", f"{topic!r} does not take {event.type}")
    return TYPES[event.type]


def _answered(
    state: State, sender: str, kind: type[Data], auction: str | None
) -> dict[str, Answered]:
    if kind is not Orders and sender == OPERATOR:
        return state.acts
    keeper = state.books.get(auction or "") if kind is Orders else state.fleets.get(sender)
    return keeper.answered if keeper else {}


def _check_sender(state: State, sender: str) -> None:
    if sender not in state.participants:
        raise InputError("unknown_participant", f"{sender!r} is not registered")
    if sender in state.suspended:
        raise InputError("participant_suspended", f"{sender!r} is suspended")


def _book_fields(desk: Desk, known: dict[str, Any], changes: Changes) -> dict[str, Any]:
    auction, refusals = known["auction"], changes.refusals
    status = "accepted" if not refusals else "partly_accepted" if changes.accepted else "refused"
    fields = {**known, "status": status, "accepted": changes.accepted, "refusals": refusals}
    placed = [order for own in changes.orders.values() for order in own.values() if order]
    cancelled = [
        (participant, name)
        for participant, own in changes.orders.items()
        for name, order in own.items()
        if order is None
    ]
    for participant in changes.orders:
        desk.exposures.note(auction, participant, changes.credit_cents.get(participant))
    ORDERS_ACCEPTED.inc(len(changes.accepted))
    return {"receipt": fields, "cancelled": cancelled, "placed": tuple(placed)}


def _refused(sender: str, known: dict[str, Any], code: str, message: str) -> Decided:
    refusal = Refusal(code=code, message=message[:_MESSAGE_LENGTH_MAX])
    return Decided(sender=sender, receipt=Receipt(status="refused", refusals=(refusal,), **known))


def _identity(sender: str, event: Event[Any]) -> str:
    return _hash([sender, event.source, event.id])


def _hash(value: object) -> str:
    return hashlib.sha256(to_json(value)).hexdigest()[:32]
