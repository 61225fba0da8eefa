"""Every event, the topics that carry it, and its one encoding."""

import json
from collections import Counter
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import from_json, to_json

from schemas.billing import Billed, Invoice
from schemas.envelope import Data, Event, from_ms
from schemas.errors import InputError
from schemas.inputs import Act, NetworkUpdate, Orders, RegisterUnits
from schemas.journal import (
    Cleared,
    Closed,
    Configured,
    Decided,
    Delayed,
    Failed,
    Halted,
    Outage,
    Progress,
    Published,
)
from schemas.outputs import Alert, Audited, Awards, Gate, NetworkChanged, Prices, Receipt

CONTROL = "control"
NETWORK = "network"
JOURNAL = "journal"
GATES = "gates"
PRICES = "prices"
AUDIT = "audit"

_ACTS: tuple[type[Data], ...] = get_args(Act)
_ENTRIES = (Configured, Decided, Progress, Closed, Delayed, Failed, Cleared, Published, Billed)

TOPICS: dict[str, tuple[type[Data], ...]] = {
    "orders.{participant}": (Orders, RegisterUnits),
    NETWORK: (NetworkUpdate,),
    CONTROL: (*_ACTS, Orders, RegisterUnits),
    "results.{participant}": (Receipt, Awards, Invoice),
    GATES: (Gate, NetworkChanged),
    PRICES: (Prices,),
    AUDIT: (Receipt, Audited, Alert),
    JOURNAL: (*_ENTRIES, *_ACTS, NetworkUpdate, RegisterUnits, Halted, Outage),
}
TYPES = {kind.TYPE: kind for kinds in TOPICS.values() for kind in kinds}

SET_ASIDE = b"\x00set aside: "
"""The log gives this, and then the cause, in place of a record that it could not unpack."""

_HEAD_BYTES = 512
_PROBLEMS_SHOWN = 5
_PROBLEM_LENGTH_MAX = 300
_Untyped = Event[Any]
D = TypeVar("D", bound=Data)


def encode(
    data: Data,
    id: str,
    source: str,
    subject: str | None = None,
    time_ms: int | None = None,
    by: str | None = None,
) -> bytes:
    """One CloudEvent as one line of JSON."""
    head: dict[str, Any] = {"specversion": "1.0", "id": id, "source": source, "type": data.TYPE}
    if subject is not None:
        head["subject"] = subject
    if time_ms is not None:
        head["time"] = from_ms(time_ms)
    if by is not None:
        head["authid"] = by
    # Readers of `prices` count on its fields being there, if only as null.
    body = data.__pydantic_serializer__.to_json(data, exclude_none=not isinstance(data, Prices))
    return b'%s,"data":%s}' % (to_json(head)[:-1], body)


def is_event(kind: type[Data], value: bytes) -> bool:
    """Of an event that the market wrote, without parsing it. Its type comes before any name."""
    at = value.find(b'"type":', 0, _HEAD_BYTES)
    return at >= 0 and value[at + 7 : at + 80].lstrip().startswith(b'"%s"' % kind.TYPE.encode())


def decode(value: bytes) -> Event[Data]:
    """Read a CloudEvent, with `data` as the model that its type names."""
    event = read_envelope(value)
    if event.type not in TYPES:
        raise InputError("unknown_event_type", f"no event has the type {event.type!r}")
    return event.model_copy(update={"data": read_data(TYPES[event.type], event.data)})


def read_envelope(value: bytes) -> Event[Any]:
    """Read a CloudEvent, and leave its `data` as plain JSON."""
    if value.startswith(SET_ASIDE):
        raise InputError("unreadable", value.removeprefix(SET_ASIDE).decode(errors="replace"))
    try:
        return _Untyped.model_validate(read_json(value))
    except ValidationError as error:
        raise InputError("unreadable", f"not a CloudEvent 1.0: {problems(error)}") from None


def read_json(value: bytes) -> Any:
    """A parser keeps the last of two prices without a word. Here a repeated key is refused."""
    try:
        parsed = from_json(value, allow_inf_nan=False)
    except ValueError as error:
        raise InputError("unreadable", f"not JSON: {error}") from None
    # A key that was dropped takes its colon with it, so the slower parser is seldom needed.
    if to_json(parsed).count(b":") != value.count(b":") or b"\\u003" in value:
        json.loads(value, object_pairs_hook=_refuse_repeats, parse_int=str)
    return parsed


def _refuse_repeats(pairs: list[tuple[str, object]]) -> None:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            cause = f"an object gives the key {key[:_PROBLEM_LENGTH_MAX]!r} {count} times"
            raise InputError("unreadable", cause)


def read_data(kind: type[D], data: object) -> D:
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        raise InputError("invalid_event", problems(error)) from None


def problems(error: ValidationError) -> str:
    """The first few places and causes, at a bounded length whatever the input was."""
    found = [
        ": ".join(filter(None, [".".join(map(str, each["loc"])), each["msg"]])).replace(
            "Value error, ", ""
        )[:_PROBLEM_LENGTH_MAX]
        for each in error.errors(include_url=False, include_input=False)[:_PROBLEMS_SHOWN]
    ]
    more = error.error_count() - len(found)
    return "; ".join(found) + (f"; and {more} more" if more else "")
