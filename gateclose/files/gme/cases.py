"""GME's offers, limits and fixed exchanges, put together as one case for each period."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from gateclose.files.gme.borders import NO_LIMIT_MW, Exchange, Limits
from gateclose.files.gme.offers import Offer, Offers, read_offers
from gateclose.files.gme.periods import Period
from gateclose.files.gme.xml import documents
from gateclose.files.problems import PROBLEMS_SHOWN_MAX, quoted, refusal, validated
from schemas import Case, InputError

# The seven zones, and the poles of limited production that Italy had until 2020.
DOMESTIC = frozenset(
    ("NORD", "CNOR", "CSUD", "SUD", "CALA", "SICI", "SARD"),
) | {"BRNN", "FOGN", "MFTV", "PBNF", "PRGP", "ROSN", "TBRV"}
LAST_UNIFORM_PRICE = date(2024, 12, 31)
EXCHANGE_PARTICIPANT = "COUPLING"

Fields = dict[str, Any]


@dataclass(frozen=True)
class Options:
    limits: Limits | None = None
    exchanges: Sequence[Exchange] = ()
    terms: Fields = field(default_factory=dict)
    zero_bid_is_any_price: bool = False
    fix_linked: bool = False


@dataclass
class Tally:
    """Where every row went, and what the user should know."""

    imported: int = 0
    fixed: int = 0
    stayed_out: Counter[str] = field(default_factory=Counter)
    notes: dict[str, None] = field(default_factory=dict)


def gme_cases(paths: Iterable[Path], options: Options, tally: Tally) -> Iterator[Case]:
    """One file's offers are in memory at a time. An error may come after some cases."""
    done: set[Period] = set()
    for document in (document for path in paths for document in documents(path)):
        offers = read_offers(document)
        tally.stayed_out += offers.stayed_out
        bounds = _bounds(offers)
        for period, orders in _books(offers, options, tally):
            if period in done:
                raise InputError("repeated_period", f"{offers.name}: {period} was already read")
            done.add(period)
            fields = _case(period, orders, bounds, options, tally)
            yield validated(Case, fields, f"{offers.name}: {period}", "invalid_gme_offers")
    if not done:
        raise InputError("invalid_gme_offers", "the archive holds no file of offers")
    for exchange in options.exchanges:
        if not any(map(exchange.covers, done)):
            raise InputError("invalid_exchanges", f"{exchange.place}: no offer is for its period")


def _books(offers: Offers, options: Options, tally: Tally) -> Iterator[tuple[Period, list[Fields]]]:
    """A day is cut into its shortest periods. A longer offer, like a block, links several."""
    shortest = {p.day: p.minutes for p in sorted(offers.periods, reverse=True)}
    simple: dict[Period, list[Offer]] = defaultdict(list)
    linked: dict[Period, list[Offer]] = defaultdict(list)
    faults = []
    for period, listed in offers.periods.items():
        minutes = shortest[period.day]
        for offer in listed:
            if offer.block is None and period.minutes == minutes:
                simple[period].append(offer)
                tally.imported += 1
            elif options.fix_linked and offer.awarded_mw is not None:
                for part in period.parts(minutes):
                    linked[part].append(offer)
                tally.fixed += 1
            else:
                faults.append(_linked_fault(offer, period))
    if faults:
        remedy = "--fix-linked takes such offers at the AWARDED_QUANTITY_NO that GME gave them"
        error = refusal("linked_offers", offers.name, faults[:PROBLEMS_SHOWN_MAX], len(faults))
        raise InputError(error.code, f"{error.message}\n  {remedy}")
    for period in sorted(simple.keys() | linked.keys()):
        orders = [_order(offer, options) for offer in simple[period]]
        yield period, orders + [_fixed_order(offer) for offer in linked[period]]


def _linked_fault(offer: Offer, period: Period) -> str:
    what = f"it spans the several periods of {period}"
    if offer.block is not None:
        what = f"it belongs to the block order {quoted(offer.block)}"
    return f"row {offer.row} (offer {quoted(offer.reference)}): {what}, and a case has one period"


def _order(offer: Offer, options: Options) -> Fields:
    is_bid = offer.side == "buy"
    unpriced = is_bid and offer.price == 0 and options.zero_bid_is_any_price
    is_pumping = is_bid and offer.by_production_unit and offer.zone in DOMESTIC
    return {
        "id": offer.reference,
        "participant": offer.operator,
        "side": offer.side,
        "node": offer.zone,
        "quantity": offer.quantity_mw,
        "price": None if unpriced else offer.price,
        "priority": offer.merit_order,
        "pricing": "zonal" if is_pumping else None,
    }


def _fixed_order(offer: Offer) -> Fields:
    return _order(offer, Options()) | {"quantity": offer.awarded_mw, "price": None}


def _exchange_order(exchange: Exchange) -> Fields:
    is_export = exchange.import_mw < 0
    return {
        "id": f"exchange-{exchange.zone}",
        "participant": EXCHANGE_PARTICIPANT,
        "side": "buy" if is_export else "sell",
        "node": exchange.zone,
        "quantity": abs(exchange.import_mw),
        "pricing": "zonal" if is_export else None,
    }


def _bounds(offers: Offers) -> Fields:
    """0 to 3000 held in 2018, and -500 to 4000 in 2024. Between them, the prices tell which."""
    prices = {offer.price for listed in offers.periods.values() for offer in listed}
    if max(offers.periods).day.year < 2024 and min(prices) >= 0 and max(prices) <= 3000:
        return {"price_floor": 0.0, "price_cap": 3000.0}
    return {"price_floor": min(-500.0, *prices), "price_cap": max(4000.0, *prices)}


def _case(
    period: Period, orders: list[Fields], bounds: Fields, options: Options, tally: Tally
) -> Fields:
    zones = {order["node"] for order in orders}
    lines = _lines(period, zones, options.limits, tally)
    zones |= {line[end] for line in lines for end in ("from", "to")}
    for exchange in options.exchanges:
        if exchange.covers(period):
            if exchange.zone not in zones:
                cause = f"{period} has no zone {quoted(exchange.zone)}"
                raise InputError("invalid_exchanges", f"{exchange.place}: {cause}")
            orders.append(_exchange_order(exchange))
    design = "uppo" if period.day <= LAST_UNIFORM_PRICE else "standard"
    auction = {"id": period.id, "design": design, "minutes": period.minutes} | bounds
    return {
        "format": 1,
        "description": f"GME's day-ahead book of {period}. The data are GME's.",
        "network": {
            "nodes": [{"id": zone, "external": zone not in DOMESTIC} for zone in sorted(zones)],
            "lines": lines,
        },
        "auction": auction | options.terms,
        "orders": _with_distinct_ids(orders),
    }


def _lines(period: Period, zones: set[str], limits: Limits | None, tally: Tally) -> list[Fields]:
    if limits is None:
        tally.notes["with no --limits, the zones are joined by lines without a limit"] = None
        hub = "NORD" if "NORD" in zones else min(zones)
        return [{"id": f"{hub}-{zone}", "from": hub, "to": zone} for zone in sorted(zones - {hub})]
    ways = limits.get(period) or limits.get(period.hour())
    if ways is None:
        held = f"{min(limits)} to {max(limits)}"
        raise InputError("missing_limits", f"the limits lack {period}: they run from {held}")
    for zone in sorted(zones.difference(*ways)):
        tally.notes[f"zone {quoted(zone)} has offers but no limits, so it stands alone"] = None
    for start, end in ways:
        if (end, start) not in ways:
            tally.notes[f"no limit is given from {end!r} to {start!r}, so it is zero"] = None
    pairs = sorted({(min(way), max(way)) for way in ways})
    return [_line(a, b, ways.get((a, b), 0.0), ways.get((b, a), 0.0)) for a, b in pairs]


def _line(start: str, end: str, there_mw: float, back_mw: float) -> Fields:
    """An absent `reverse_limit` means the same as `limit`, so an open way goes forward."""
    if back_mw == NO_LIMIT_MW != there_mw:
        return _line(end, start, back_mw, there_mw)
    limit, reverse_limit = (None if mw == NO_LIMIT_MW else mw for mw in (there_mw, back_mw))
    ends = {"id": f"{start}-{end}", "from": start, "to": end}
    return ends | {"limit": limit, "reverse_limit": reverse_limit}


def _with_distinct_ids(orders: list[Fields]) -> list[Fields]:
    seen: Counter[str] = Counter()
    for order in orders:
        seen[order["id"]] += 1
        if seen[order["id"]] > 1:
            order["id"] += f"#{seen[order['id']]}"
    return orders
