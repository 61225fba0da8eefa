"""The operator's acts as the journal has them, and the alerts that they acknowledge."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple, get_args

from pydantic import BaseModel

from clearing.wording import counted
from flows.log import Log, Record
from flows.market.journal import kind_of, naming_damage, read_entry, read_event
from schemas.billing import Billed
from schemas.envelope import Event, from_ms
from schemas.events import AUDIT, JOURNAL, is_event
from schemas.inputs import Acknowledge, Act, Appoint, NetworkUpdate, Register, RegisterUnits
from schemas.journal import Decided
from schemas.orders import OPERATOR
from schemas.outputs import Alert

_ACTS = (*get_args(Act), NetworkUpdate, RegisterUnits, Billed)
_SIGNED = b'"authid":'
_ENVELOPE_BYTES = 2048


class Done(NamedTuple):
    """One act that took effect, in somebody's name."""

    time: datetime
    by: str
    act: str
    subject: str
    reason: str


class Raised(NamedTuple):
    """An alert, numbered by its offset on `audit`. An acknowledgement names its `event`."""

    number: int
    time: datetime
    code: str
    message: str
    auction: str | None
    acknowledged_by: str | None
    event: str


class _Signed(BaseModel):
    authid: str | None = None


def author(record: Record) -> str | None:
    """Whose act a journal entry records. The calendar's and the flows' entries have no name."""
    if record.value.find(_SIGNED, 0, _ENVELOPE_BYTES) < 0:
        return None
    with naming_damage(record):
        return _Signed.model_validate_json(record.value).authid


def act_in(record: Record) -> Done | None:
    """The named act that a journal entry is, if it is one."""
    kind, subject = kind_of(record)
    if kind not in (*_ACTS, Decided) or not (by := author(record)):
        return None
    name = kind.TYPE.split(".")[-2]
    match entry := read_entry(record):
        case Decided():
            if not (entry.placed or entry.cancelled):
                return None
            name = "submit" if entry.placed else "withdraw"
        case Billed():
            name, subject = "invoice", f"{entry.first_day} to {entry.last_day}"
        case Register():
            subject = entry.participant.name
        case Appoint():
            name, subject = name if entry.token_sha256 else "dismiss", entry.name
        case Acknowledge():
            subject = counted(len(entry.alerts), "alert")
        case _:
            subject = subject or getattr(entry, "participant", "") or getattr(entry, "id", "")
    return Done(from_ms(record.time_ms), by, name, subject, getattr(entry, "reason", ""))


def acts(log: Log) -> Iterator[Done]:
    return filter(None, map(act_in, log.read(JOURNAL)))


def acknowledged_in(record: Record) -> dict[str, str]:
    """By alert: who acknowledges it in this journal entry."""
    if kind_of(record)[0] is not Acknowledge:
        return {}
    return dict.fromkeys(read_event(Acknowledge, record).alerts, author(record) or OPERATOR)


def alerts(log: Log) -> Iterator[Raised]:
    """Each alert, with the first to have acknowledged it."""
    seen: dict[str, str] = {}
    for record in log.read(JOURNAL):
        for alert, by in acknowledged_in(record).items():
            seen.setdefault(alert, by)
    for record in log.read(AUDIT):
        if is_event(Alert, record.value):
            with naming_damage(record):
                event = Event[Alert].model_validate_json(record.value)
            facts = {**dict(event.data), "acknowledged_by": seen.get(event.id), "event": event.id}
            yield Raised(record.offset, from_ms(record.time_ms), **facts)
