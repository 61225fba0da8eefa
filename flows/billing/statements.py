"""Adding up one participant's statements, as its own topic has them.

A month in quarter hours has thousands for each participant, so they are read as plain JSON.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

from pydantic_core import from_json

from clearing.settlement.money import micro
from clearing.settlement.products import RIGHTS
from flows.billing.places import find, place_of
from flows.billing.results import Due
from flows.log import RESULTS, Log, Record
from flows.market.journal import naming_damage
from schemas.billing import Billed, Invoice, Stretch
from schemas.case import StageKind
from schemas.events import is_event
from schemas.outputs import Awards

Json = dict[str, Any]
Group = tuple[StageKind, str, str, int]
"""Lines that an invoice shows as one: their stage, kind, type of product, and sign of MW."""
_ENERGY = ("energy", "virtual energy", "bilateral")


@dataclass
class Tally:
    """Volumes count millionths of a MW times minutes."""

    read: Record | None = None
    """The last statement on the topic, whether or not it is counted."""
    resume: Record | None = None
    """The first that is left for a later closing."""
    amounts: dict[Group, Decimal] = field(default_factory=lambda: defaultdict(Decimal))
    volumes: dict[Group, int] = field(default_factory=lambda: defaultdict(int))
    by_period: dict[str, Decimal] = field(default_factory=lambda: defaultdict(Decimal))
    stretches: list[Stretch] = field(default_factory=list)
    energy_traded: int = 0
    rights_traded: int = 0
    target: Decimal = Decimal(0)
    prorated: Decimal = Decimal(0)
    to_make_good: Decimal = Decimal(0)
    """The part of `prorated` that was cut under the `monthly` rule."""

    def add(self, awards: Json, auction: Due) -> None:
        total = prorated = Decimal(0)
        trades: dict[tuple[str, bool], int] = {}
        buybacks: dict[tuple[str, bool], int] = {}
        rights: dict[Hashable, Decimal] = {}
        for line in awards["lines"]:
            kind, product, amount = line["kind"], line["product"], Decimal(line["amount"])
            volume = micro(line.get("quantity", 0)) * round(60 * line.get("hours", 0))
            group = auction.stage, kind, _type_of(product), (volume > 0) - (volume < 0)
            self.amounts[group] += amount
            self.volumes[group] += volume
            total += amount
            if kind == "trade":
                trades[product, volume > 0] = trades.get((product, volume > 0), 0) + abs(volume)
            elif kind == "buyback":
                key = product, volume < 0  # the trade that would renew the position
                buybacks[key] = buybacks.get(key, 0) + abs(volume)
                if group[2] in RIGHTS:
                    right = _right_of(product)
                    rights[right] = rights.get(right, 0) + amount
            elif kind == "proration":
                prorated -= amount
        self.by_period[awards["periods"][0]] += total
        for key, volume in trades.items():
            self._count_trade(_type_of(key[0]), max(0, volume - buybacks.get(key, 0)))
        # A forward round that buys rights back in full is a trade, and no test of their funding.
        if rights and (prorated or auction.stage != "forward"):
            self.target += sum(amount for amount in rights.values() if amount > 0)
            self.prorated += prorated
            self.to_make_good += prorated if auction.rules.shortfall == "monthly" else 0

    def _count_trade(self, product: str, volume: int) -> None:
        if product in _ENERGY:
            self.energy_traded += volume
        elif product in RIGHTS:
            self.rights_traded += volume


def tally(
    log: Log,
    topic: str,
    end: int,
    last: Billed | None,
    due: Mapping[str, list[Due]],
    left: set[str],
) -> Tally:
    """The statements of the `due` auctions.

    Any other that the `last` closing read is on an earlier invoice, unless its auction is `left`.
    """
    found, start, known = Tally(), 0, -1
    if last and topic in last.read:
        start, known = (find(log, topic, places[topic]) for places in (last.resume, last.read))

    def count(record: Record) -> tuple[Record, int | None]:
        """With the minutes of its periods, if it is due."""
        found.read = record
        if record.key in due:
            with naming_damage(record):
                awards = from_json(record.value)["data"]
                # A name may come again after a long time, but not for the same period.
                for auction in due[record.key]:
                    if awards["periods"][0] in auction.periods:
                        found.add(awards, auction)
                        return record, auction.minutes
        if found.resume is None and (record.offset > known or record.key in left):
            found.resume = record
        return record, None

    for minutes, run in groupby(map(count, _awards_records(log, topic, start, end)), itemgetter(1)):
        if minutes:
            first, length = place_of(next(run)[0]), 1 + sum(1 for _ in run)
            found.stretches.append(Stretch(first=first, count=length, minutes=minutes))
    return found


def statements_of(log: Log, invoice: Invoice) -> Iterator[tuple[Json, int]]:
    """The data of each awards event that an invoice covers, and the minutes of its periods."""
    topic = RESULTS + invoice.participant
    for each in invoice.statements:
        for record in islice(_awards_records(log, topic, find(log, topic, each.first)), each.count):
            yield from_json(record.value)["data"], each.minutes


def _awards_records(log: Log, topic: str, start: int, end: int | None = None) -> Iterator[Record]:
    return (record for record in log.read(topic, start, end) if is_event(Awards, record.value))


@lru_cache(4096)
def _type_of(product: str) -> str:
    """Of a product as a statement describes it, such as `virtual energy at A`."""
    return " ".join(product.split(" ")[: 1 + product.startswith("virtual ")])


def _right_of(product: str) -> Hashable:
    """An obligation and its reverse are the same right."""
    kind, _, path = product.partition(" ")
    return frozenset(path.split(" to ")) if kind == "obligation" else product
