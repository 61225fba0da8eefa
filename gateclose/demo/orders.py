"""The demo's orders: a June day with sun in the south, gas in the north and an evening peak."""

import math
import random
from collections.abc import Iterator
from zoneinfo import ZoneInfo

from schemas import Order
from schemas.envelope import period_start
from schemas.inputs import OpenAuction
from schemas.market import Market

# Percent of the peak, by local hour.
DEMAND_PERCENT = (
    *(64, 60, 58, 57, 57, 59, 65, 75, 85, 90, 91, 91),
    *(89, 88, 89, 90, 91, 92, 94, 100, 95, 90, 81, 72),
)
_PEAK_MW = {
    "Northern Retail": {"NORD": 22000, "CNOR": 3800},
    "Southern Retail": {"CSUD": 7800, "SUD": 3200, "SICI": 2850, "SARD": 1200},
}
# Owner, zone, MW, and the prices of its cheapest and its dearest block.
_PLANTS = (
    ("Border Trading", "FRAN", 4000, 45, 70),
    ("Alpine Hydro", "NORD", 8000, 20, 115),
    ("Po Gas", "NORD", 13000, 88, 150),
    ("Po Gas", "CNOR", 2600, 60, 135),
    ("Po Gas", "CSUD", 5500, 86, 155),
    ("Southern Renewables", "SUD", 4200, 70, 125),
    ("Island Power", "SICI", 2220, 85, 190),
    ("Island Power", "SARD", 1500, 80, 140),
)
_SOLAR_MW = {"CSUD": 3600, "SUD": 6200, "SICI": 1700, "SARD": 900}
_BLOCKS = 6
# Each share of a zone's demand, and what it bids. Industry would rather stop than pay 400.
_TRANCHES = (("homes", 0.88, 3000), ("industry", 0.09, 400), ("flexible", 0.03, 105))
# Bidder, product, source, sink, MW and price.
_RIGHTS = {
    "peak-rights": (
        ("Southern Renewables", "obligation", "SUD", "NORD", 1100, 14),
        ("Hedge Desk", "obligation", "SUD", "NORD", 700, 9),
        ("Hedge Desk", "option", "SUD", "SICI", 700, 22),
    ),
    "daily-rights": (
        ("Border Trading", "obligation", "FRAN", "NORD", 2000, 42),
        ("Hedge Desk", "obligation", "FRAN", "NORD", 900, 35),
        ("Southern Retail", "obligation", "SUD", "SICI", 500, 25),
    ),
}


def local_hour(market: Market, period: str) -> int:
    return period_start(period).astimezone(ZoneInfo(market.time_zone)).hour


def orders_for(market: Market, listing: OpenAuction) -> Iterator[Order]:
    if listing.terms.stage == "forward":
        yield from _rights_bids(listing.series or "")
        return
    for period in listing.periods:
        hour = local_hour(market, period)
        for order in _energy_orders(hour, is_real_time=listing.terms.stage == "real_time"):
            in_day = {"id": f"{order.id}, {hour:02}:00", "period": period}
            yield order.model_copy(update=in_day) if listing.is_day else order


def _rights_bids(series: str) -> Iterator[Order]:
    for bidder, product, source, sink, mw, price in _RIGHTS[series]:
        path = {"type": product, "source": source, "sink": sink}
        yield plain_order(f"{source} to {sink}", bidder, "buy", mw, price, **path)


def _energy_orders(hour: int, is_real_time: bool) -> Iterator[Order]:
    """In real time the demand and the sun differ a little from the day before's forecast."""
    weather = random.Random(hour)

    def error() -> float:
        return weather.uniform(0.98, 1.02) if is_real_time else 1.0

    for owner, zone, mw, cheapest, dearest in _PLANTS:
        for block in range(_BLOCKS):
            price = cheapest + (dearest - cheapest) * block / (_BLOCKS - 1)
            yield plain_order(
                f"{zone} block {block + 1}", owner, "sell", mw / _BLOCKS, price, node=zone
            )
    sun = math.sin(math.pi * (hour - 5.5) / 14)
    for zone, mw in _SOLAR_MW.items() if sun > 0 else ():
        output_mw = mw * sun**2 * error()
        yield plain_order(f"{zone} solar", "Southern Renewables", "sell", output_mw, 0, node=zone)
    for supplier, zones in _PEAK_MW.items():
        for zone, peak_mw in zones.items():
            demand_mw = peak_mw * DEMAND_PERCENT[hour] / 100 * error()
            for name, share, price in _TRANCHES:
                yield plain_order(
                    f"{zone} {name}", supplier, "buy", demand_mw * share, price, node=zone
                )
    yield plain_order("pump", "Mountain Storage", "buy", 900, 98, node="NORD", pricing="zonal")
    yield plain_order("turbine", "Mountain Storage", "sell", 900, 122, node="NORD")


def late_order(period: str) -> Order:
    return plain_order("second thoughts", "Po Gas", "sell", 500, 99, node="NORD", period=period)


def plain_order(name: str, owner: str, side: str, mw: float, price: float, **product: str) -> Order:
    terms = {"side": side, "quantity": round(mw, 1), "price": round(price, 2)}
    return Order.model_validate({"id": name, "participant": owner, **terms, **product})
