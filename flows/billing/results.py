"""Which published results a billing period takes, by the journal."""

from dataclasses import dataclass, field
from decimal import Decimal

from pydantic import BaseModel

from flows.billing.places import find
from flows.log import Log, Record
from flows.market.journal import kind_of, naming_damage, read_event
from schemas import Rules
from schemas.billing import Billed
from schemas.case import StageKind
from schemas.envelope import Event
from schemas.events import JOURNAL
from schemas.inputs import CancelAuction, OpenAuction
from schemas.journal import Cleared, Closed


@dataclass(frozen=True)
class Due:
    """The money of one result."""

    name: str
    stage: StageKind
    periods: frozenset[str]
    minutes: int
    rules: Rules
    payments: dict[str, Decimal]
    operator_surplus: Decimal


@dataclass
class Survey:
    """The auctions that no earlier closing has invoiced."""

    read: Record
    """The journal's last record."""
    resume: Record | None = None
    """The earliest opening of an auction that is left for a later closing."""
    due: list[Due] = field(default_factory=list)
    pending: list[str] = field(default_factory=list)
    """Those of the billing period that have no result yet."""
    left: set[str] = field(default_factory=set)
    """All that are left for a later closing."""
    has_later_results: bool = False

    def leave(self, opening: Record, name: str) -> None:
        self.left.add(name)
        if self.resume is None or opening.offset < self.resume.offset:
            self.resume = opening


class _Money(BaseModel):
    payments: dict[str, Decimal]
    operator_surplus: Decimal


class _Cleared(BaseModel):
    result: _Money


class _Closed(BaseModel):
    rules: Rules


def survey(log: Log, last: Billed | None, end: int, since: str, until: str) -> Survey:
    """An auction counts whole where its delivery starts: from `since`, and before `until`."""
    found = Survey(Record(JOURNAL, 0, 0, b""))
    resume = find(log, JOURNAL, last.resume[JOURNAL]) if last else 0
    known = find(log, JOURNAL, last.read[JOURNAL]) if last else -1
    openings: dict[str, Record] = {}
    closures: dict[str, Record] = {}
    for record in log.read(JOURNAL, resume, end):
        found.read = record
        kind, name = kind_of(record)
        if kind is OpenAuction:
            openings[name] = record
        elif kind is Closed and name in openings:
            closures[name] = record
        elif kind in (CancelAuction, Cleared) and name in openings:
            opening, closure = openings.pop(name), closures.pop(name, None)
            if kind is CancelAuction or closure is None:
                continue
            listing = read_event(OpenAuction, opening)
            start = min(listing.periods)
            is_invoiced = last and record.offset <= known and start < last.until
            if start >= until:
                found.leave(opening, name)
                found.has_later_results = True
            elif start >= since and not is_invoiced:
                found.due.append(_due(listing, closure, record))
    for name, opening in openings.items():
        found.leave(opening, name)
        if since <= min(read_event(OpenAuction, opening).periods) < until:
            found.pending.append(name)
    return found


def _due(listing: OpenAuction, closure: Record, cleared: Record) -> Due:
    with naming_damage(closure):
        rules = Event[_Closed].model_validate_json(closure.value).data.rules
    with naming_damage(cleared):
        money = Event[_Cleared].model_validate_json(cleared.value).data.result
    terms, periods = listing.terms, frozenset(listing.periods)
    return Due(listing.auction, terms.stage, periods, terms.minutes, rules, **dict(money))
