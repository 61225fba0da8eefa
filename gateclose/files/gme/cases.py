"""GME's offers, limits and fixed exchanges, put together as a case for each day or period."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import chain
from pathlib import Path

from gateclose.files.days import Tally
from gateclose.files.gme.blocks import blocks_of
from gateclose.files.gme.borders import Exchange, Limits
from gateclose.files.gme.network import DOMESTIC, Fields, network_of
from gateclose.files.gme.offers import Offer, Offers, read_offers
from gateclose.files.gme.periods import Period
from gateclose.files.gme.xml import documents
from gateclose.files.problems import PROBLEMS_SHOWN_MAX, quoted, refusal, validated
from schemas import Case, InputError

LAST_UNIFORM_PRICE = date(2024, 12, 31)
EXCHANGE_PARTICIPANT = "COUPLING"


@dataclass(frozen=True)
class Options:
    limits: Limits | None = None
    exchanges: Sequence[Exchange] = ()
    terms: Fields = field(default_factory=dict)
    zero_bid_is_any_price: bool = False
    fix_linked: bool = False
    whole_days: bool = False


@dataclass
class _Book:
    """The offers of one case: a whole day, or one period."""

    is_day: bool
    orders: dict[Period, list[Fields]]
    """For every period of the case, the orders that are for it alone."""
    spanning: list[Fields] = field(default_factory=list)
    blocks: list[Fields] = field(default_factory=list)


def gme_cases(paths: Iterable[Path], options: Options, tally: Tally) -> Iterator[Case]:
    """One file's offers are in memory at a time. An error may come after some cases."""
    done: set[Period] = set()
    whole_days: set[date] = set()
    for document in (document for path in paths for document in documents(path)):
        offers = read_offers(document)
        tally.stayed_out += offers.stayed_out
        bounds = _bounds(offers)
        for day in sorted({period.day for period in offers.periods}):
            for book in _books(offers, day, options, tally):
                what = day if book.is_day else min(book.orders)
                if day in whole_days or done & book.orders.keys():
                    raise InputError("repeated_period", f"{offers.name}: {what} was already read")
                done.update(book.orders)
                whole_days.update([day] if book.is_day else [])
                fields = _case(book, bounds, options, tally)
                yield validated(Case, fields, f"{offers.name}: {what}", "invalid_gme_offers")
    if not done:
        raise InputError("invalid_gme_offers", "the archive holds no file of offers")
    for exchange in options.exchanges:
        if not any(map(exchange.covers, done)):
            raise InputError("invalid_exchanges", f"{exchange.place}: no offer is for its period")


def _books(offers: Offers, day: date, options: Options, tally: Tally) -> list[_Book]:
    """A day is cut into its shortest periods. It stays whole if an offer links several of them."""
    listed = {period: own for period, own in offers.periods.items() if period.day == day}
    minutes = min(period.minutes for period in listed)
    parts = sorted({part for period in listed for part in period.parts(minutes)})
    orders: dict[Period, list[Fields]] = {part: [] for part in parts}
    linked = []
    for period, own in listed.items():
        for offer in own:
            if offer.block is None and period.minutes == minutes:
                orders[period].append(_order(offer, options))
            else:
                linked.append((period, offer))
    tally.imported += sum(map(len, orders.values()))
    _require_importable(linked, offers.name, _design(day, options), options)
    if linked and not options.fix_linked:
        tally.imported += len(linked)
        spanning = [
            _order(offer, options) | {"periods": [part.name for part in period.parts(minutes)]}
            for period, offer in linked
            if offer.block is None
        ]
        rows = [(period, offer) for period, offer in linked if offer.block is not None]
        return [_Book(True, orders, spanning, blocks_of(rows, minutes, offers.name))]
    tally.fixed += len(linked)
    for period, offer in linked:
        for part in period.parts(minutes):
            orders[part].append(_fixed_order(offer))
    if options.whole_days:
        return [_Book(True, orders)]
    return [_Book(False, {period: own}) for period, own in orders.items()]


def _require_importable(
    linked: list[tuple[Period, Offer]], file: str, design: str, options: Options
) -> None:
    if options.fix_linked:
        refused = [(period, offer) for period, offer in linked if offer.awarded_mw is None]
        remedy = "--fix-linked needs the AWARDED_QUANTITY_NO of each such offer"
    else:
        refused = linked if design == "uppo" else []
        remedy = (
            "uppo clears each period by itself: pass --design standard, or --fix-linked to take "
            "such offers at the AWARDED_QUANTITY_NO that GME gave them"
        )
    if refused:
        faults = [_linked_fault(offer, period) for period, offer in refused[:PROBLEMS_SHOWN_MAX]]
        error = refusal("linked_offers", file, faults, len(refused))
        raise InputError(error.code, f"{error.message}\n  {remedy}")


def _linked_fault(offer: Offer, period: Period) -> str:
    what = f"it spans the several periods of {period}"
    if offer.block is not None:
        what = f"it belongs to the block order {quoted(offer.block)}"
    return f"row {offer.row} (offer {quoted(offer.reference)}): {what}"


def _design(day: date, options: Options) -> str:
    return str(options.terms.get("design", "uppo" if day <= LAST_UNIFORM_PRICE else "standard"))


def _order(offer: Offer, options: Options) -> Fields:
    is_bid = offer.side == "buy"
    unpriced = is_bid and offer.price == 0 and options.zero_bid_is_any_price
    is_pumping = is_bid and offer.unit.startswith("UP_") and offer.zone in DOMESTIC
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


def _case(book: _Book, bounds: Fields, options: Options, tally: Tally) -> Fields:
    periods, first = list(book.orders), min(book.orders)
    offered = [*chain(*book.orders.values()), *book.spanning, *book.blocks]
    network = network_of(periods, {each["node"] for each in offered}, options.limits, tally.notes)
    zones, orders = {node["id"] for node in network["nodes"]}, []
    for period, own in book.orders.items():
        for order in (*own, *_exchanges(period, zones, options)):
            orders.append(order | {"period": period.name} if book.is_day else order)
    auction = {"id": first.id, "design": _design(first.day, options), "minutes": first.minutes}
    if book.is_day:
        auction |= {"id": f"mgp-{first.day}", "periods": [period.name for period in periods]}
    orders += book.spanning
    _make_ids_distinct([*book.blocks, *orders])
    what = first.day if book.is_day else first
    return {
        "format": 1,
        "description": f"GME's day-ahead book of {what}. The data are GME's.",
        "network": network,
        "auction": auction | bounds | options.terms,
        "orders": orders,
    } | ({"blocks": book.blocks} if book.blocks else {})


def _exchanges(period: Period, zones: set[str], options: Options) -> Iterator[Fields]:
    for exchange in options.exchanges:
        if exchange.covers(period):
            if exchange.zone not in zones:
                cause = f"{period} has no zone {quoted(exchange.zone)}"
                raise InputError("invalid_exchanges", f"{exchange.place}: {cause}")
            yield _exchange_order(exchange)


def _make_ids_distinct(orders: list[Fields]) -> None:
    seen: Counter[str] = Counter()
    for order in orders:
        seen[order["id"]] += 1
        if seen[order["id"]] > 1:
            order["id"] += f"#{seen[order['id']]}"
