"""Questions to the index. A span is two period names: from the first, and before the second."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from pydantic_core import from_json, to_json

from flows.market.state import State
from gateclose.web.index.entries import Brief, Entry, data_of, states
from gateclose.web.index.store import Store
from schemas.envelope import from_ms
from schemas.orders import OPERATOR
from schemas.outputs import Audited, Awards, Prices

Span = tuple[str, str]
ALL_TIME: Span = ("", "~")

_LISTED = (
    "SELECT entry, audits.event, (SELECT count(*) FROM senders WHERE auction = auctions.id),"
    " (SELECT group_concat(brief, char(10)) FROM prices WHERE name = auctions.name"
    " AND first BETWEEN auctions.first AND auctions.last)"
    " FROM auctions LEFT JOIN audits USING (name, first)"
)
_IN_SPAN = "last >= ? AND first < ? AND stage = coalesce(?, stage)"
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


class Quote(NamedTuple):
    """One period's price and volume as in its `Brief`, and its zones' prices if they are few."""

    price: float | None
    volume: float | None
    zones: dict[str, float]


def auction(store: Store, name: str) -> Listed | None:
    return next(iter(_listed(store, "WHERE name = ? ORDER BY id DESC LIMIT 1", name)), None)


def delivering(store: Store, span: Span) -> list[Listed]:
    found = _listed(store, "WHERE last >= ? AND first < ? ORDER BY first, id", *span)
    return [each for each in found if touches(each.entry.periods, span)]


def strips_across(store: Store, span: Span) -> list[Entry]:
    """The forward auctions that began to deliver before a span, and go on into it."""
    rows = store.run("SELECT entry FROM auctions WHERE last >= ?1 AND first < ?1", span[0])
    entries = (Entry.model_validate_json(entry) for (entry,) in rows)
    return [each for each in entries if each.stage == "forward"]


def touches(periods: tuple[str, ...], span: Span) -> bool:
    """A strip of weekdays may lie on both sides of a span and have no period in it."""
    return any(span[0] <= period < span[1] for period in periods)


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


def price_events(
    store: Store, start: int, limit: int, span: Span = ALL_TIME, stage: str | None = None
) -> list[tuple[int, bytes]]:
    """The CloudEvents of the `prices` topic, each with its offset."""
    statement = f"SELECT position, event FROM prices WHERE position >= ? AND {_IN_SPAN}"
    rows = store.run(f"{statement} ORDER BY 1 LIMIT ?", start, *span, stage, limit)
    return [(at, zlib.decompress(packed)) for at, packed in rows]


def prices_in(store: Store, span: Span, stage: str | None = None) -> Iterator[Prices]:
    """All that deliver in a span, in the order of delivery. Each is read as it is asked for."""
    statement = f"SELECT position FROM prices WHERE {_IN_SPAN} ORDER BY first, position"
    for (position,) in store.run(statement, *span, stage):
        for _, event in price_events(store, position, 1):
            if touches((found := data_of(Prices, event)).periods, span):
                yield found


def price_history(store: Store, span: Span, stage: str) -> dict[str, Quote]:
    """By period, from the latest auction of this stage that sold it."""
    rows = store.run(
        "SELECT first, json_extract(brief, '$.price'), json_extract(brief, '$.volume'), zones"
        f" FROM prices WHERE {_IN_SPAN} ORDER BY first, position",
        *span,
        stage,
    )
    return {first: Quote(price, volume, from_json(zones)) for first, price, volume, zones in rows}


def latest_priced_period(store: Store) -> str | None:
    """The last period with a price of energy, or else the first of the last strip of rights."""
    statement = "SELECT first FROM prices {} ORDER BY last DESC LIMIT 1"
    spot = store.run(statement.format("WHERE stage != 'forward'"))
    return next((first for (first,) in spot or store.run(statement.format(""))), None)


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


def right_strips(store: Store, participant: str, span: Span) -> dict[str, Span]:
    """By right: the first and last period of its forward strips that reach into a span."""
    rows = store.run(
        "SELECT product, min(first), max(last) FROM rights INDEXED BY rights_by_period"
        " WHERE participant = ? AND last >= ? AND first < ? AND is_forward GROUP BY product",
        participant,
        *span,
    )
    return {product: (first, last) for product, first, last in rows}


def right_money(store: Store, participant: str, right: str, within: Span) -> dict[bool, Decimal]:
    """By whether the stage is forward: a right's money, from a first period to a last."""
    rows = store.run(
        "SELECT is_forward, sum(cents) FROM rights WHERE participant = ? AND product = ?"
        " AND first BETWEEN ? AND ? GROUP BY is_forward",
        *(participant, right, *within),
    )
    cents = {False: 0, True: 0} | dict(rows)
    return {is_forward: Decimal(amount).scaleb(-2) for is_forward, amount in cents.items()}


def latest_paid_period(store: Store, participant: str) -> str | None:
    statement = "SELECT first FROM awards WHERE participant = ? ORDER BY position DESC LIMIT 1"
    return next((first for (first,) in store.run(statement, participant)), None)


def bid_in(store: Store, participant: str, names: list[str]) -> list[Entry]:
    """Those of these auctions to which a participant has sent orders, or the operator has."""
    rows = store.run(
        "SELECT entry FROM auctions WHERE id IN (SELECT max(id) FROM auctions"
        " WHERE name IN (SELECT value FROM json_each(?)) GROUP BY name)"
        " AND EXISTS (SELECT 1 FROM senders WHERE auction = id AND sender IN (?, ?))"
        " ORDER BY first, id",
        *(to_json(names).decode(), participant, OPERATOR),
    )
    return [Entry.model_validate_json(entry) for (entry,) in rows]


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


def network_updates(store: Store, limit: int) -> list[tuple[datetime, str]]:
    """The latest, which are public."""
    statement = "SELECT time_ms, message FROM notes WHERE code = 'network_changed'"
    rows = store.run(f"{statement} ORDER BY time_ms DESC LIMIT ?", limit)
    return [(from_ms(time_ms), message) for time_ms, message in rows]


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
