"""Questions to the index. A span is two period names: from the first, and before the second."""

import zlib
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from flows.market.state import State
from gateclose.web.index.entries import Brief, Entry, data_of, states
from gateclose.web.index.store import Store
from schemas.envelope import from_ms
from schemas.outputs import Audited, Awards, Prices

Span = tuple[str, str]

_LISTED = (
    "SELECT entry, audits.event, (SELECT count(*) FROM senders WHERE auction = auctions.id),"
    " (SELECT group_concat(brief, char(10)) FROM prices WHERE name = auctions.name"
    " AND first BETWEEN auctions.first AND auctions.last)"
    " FROM auctions LEFT JOIN audits USING (name, first)"
)
_OF_AUCTION = "name = ? AND first BETWEEN ? AND ? ORDER BY position"


@dataclass(frozen=True)
class Listed:
    """An auction, with the outline of its result if it has one."""

    entry: Entry
    brief: Brief | None
    audited: Audited | None
    senders: int


class Refused(NamedTuple):
    """All of one sender's refusals with one code in one auction, and the latest of them."""

    sender: str
    auction: str
    code: str
    message: str
    order: str | None
    time: datetime
    times: int


class Note(NamedTuple):
    time: datetime
    code: str
    message: str
    auction: str | None


class Paid(NamedTuple):
    """One participant's money from one auction. `energy` and `rights` are parts of `payment`."""

    participant: str
    auction: str
    period: str
    stage: str
    payment: Decimal
    energy: Decimal
    rights: Decimal


def auction(store: Store, name: str) -> Listed | None:
    return next(iter(_listed(store, "WHERE name = ? ORDER BY id DESC LIMIT 1", name)), None)


def delivering(store: Store, span: Span) -> list[Listed]:
    found = _listed(store, "WHERE last >= ? AND first < ? ORDER BY first, id", *span)
    return [each for each in found if any(span[0] <= p < span[1] for p in each.entry.periods)]


def latest_spot_period(store: Store) -> str | None:
    """The last period that is sold by itself, or else the first of the last day or strip."""
    statement = "SELECT first FROM auctions {} ORDER BY last DESC LIMIT 1"
    rows = store.run(statement.format("WHERE first = last")) or store.run(statement.format(""))
    return rows[0][0] if rows else None


def ending(store: Store, entry: Entry) -> State:
    """What the auction's case was built from, besides its book."""
    [(packed,)] = store.run("SELECT state FROM endings WHERE auction = ?", entry.id)
    return states().validate_json(zlib.decompress(packed))


def prices(store: Store, entry: Entry, period: str | None = None) -> list[Prices]:
    """An auction's one event, or a day's for each period, or for this one."""
    rows = store.run(f"SELECT event FROM prices WHERE {_OF_AUCTION}", *_span_of(entry, period))
    return [data_of(Prices, zlib.decompress(packed)) for (packed,) in rows]


def _span_of(entry: Entry, period: str | None) -> tuple[str, str, str]:
    if period is None:
        return entry.name, min(entry.periods), max(entry.periods)
    first = entry.periods[0] if period in entry.periods and not entry.is_day else period
    return entry.name, first, first


def price_events(store: Store, start: int, limit: int) -> list[tuple[int, bytes]]:
    """The CloudEvents of the `prices` topic, each with its offset."""
    statement = "SELECT position, event FROM prices WHERE position >= ? ORDER BY 1 LIMIT ?"
    return [(at, zlib.decompress(packed)) for at, packed in store.run(statement, start, limit)]


def awards(store: Store, participant: str, entry: Entry, period: str | None = None) -> list[Awards]:
    """As for `prices`."""
    return [each for _, each in _awards(store, participant, _OF_AUCTION, *_span_of(entry, period))]


def awards_from(store: Store, participant: str, start: int, limit: int) -> list[tuple[int, Awards]]:
    return _awards(store, participant, "position >= ? ORDER BY position LIMIT ?", start, limit)


def awards_in(store: Store, participant: str, span: Span) -> list[Awards]:
    """A strip counts in the span of its first period, so no money is counted twice."""
    where = "first >= ? AND first < ? ORDER BY position"
    return [each for _, each in _awards(store, participant, where, *span)]


def payments(store: Store, span: Span, participant: str | None = None) -> list[Paid]:
    rows = store.run(
        "SELECT participant, name, first, stage, payment, energy, rights FROM awards"
        " WHERE first >= ? AND first < ? AND participant = coalesce(?, participant)"
        " ORDER BY first, position",
        *span,
        participant,
    )
    return [Paid._make((*row[:4], *map(Decimal, row[4:]))) for row in rows]


def latest_paid_period(store: Store, participant: str) -> str | None:
    statement = "SELECT first FROM awards WHERE participant = ? ORDER BY position DESC LIMIT 1"
    return next((first for (first,) in store.run(statement, participant)), None)


def senders(store: Store, entry: Entry) -> set[str]:
    return {name for (name,) in store.run("SELECT sender FROM senders WHERE auction = ?", entry.id)}


def refusals(
    store: Store, limit: int, *, sender: str | None = None, auction: str | None = None
) -> list[Refused]:
    rows = store.run(
        "SELECT * FROM refusals WHERE sender = coalesce(?, sender)"
        " AND auction = coalesce(?, auction) ORDER BY time_ms DESC LIMIT ?",
        sender,
        auction,
        limit,
    )
    return [Refused._make((*row[:5], from_ms(row[5]), row[6])) for row in rows]


def notes(store: Store, limit: int) -> list[Note]:
    rows = store.run("SELECT * FROM notes ORDER BY time_ms DESC, rowid DESC LIMIT ?", limit)
    return [Note(from_ms(time_ms), *rest) for time_ms, *rest in rows]


def _listed(store: Store, where: str, *values: object) -> list[Listed]:
    return [
        Listed(
            Entry.model_validate_json(entry),
            briefs and Brief.over([*map(Brief.model_validate_json, briefs.split("\n"))]),
            audit and data_of(Audited, audit),
            count,
        )
        for entry, audit, count, briefs in store.run(f"{_LISTED} {where}", *values)
    ]


def _awards(
    store: Store, participant: str, where: str, *values: object
) -> list[tuple[int, Awards]]:
    statement = f"SELECT position, event FROM awards WHERE participant = ? AND {where}"
    rows = store.run(statement, participant, *values)
    return [(at, data_of(Awards, zlib.decompress(packed))) for at, packed in rows]
