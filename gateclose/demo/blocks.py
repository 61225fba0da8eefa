"""The second demo: a day of quarter hours with blocks and a battery, and its summary."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean

from flows.log import Log
from flows.market.replay import cleared
from gateclose.demo.orders import DEMAND_PERCENT, plain_order
from gateclose.display import Cell, say, table
from schemas import Block, Result, Storage
from schemas.book import AnyOrder
from schemas.inputs import OpenAuction
from schemas.market import Market

_QUARTERS = 4
_STEPS = 12
# Owner, zone, MW, and the prices of its cheapest and its dearest step.
_PLANTS = (
    ("Alpine Hydro", "NORTH", 1800, 15, 95),
    ("Po Gas", "NORTH", 1800, 80, 230),
    ("Island Power", "SOUTH", 1200, 60, 210),
)
_PEAK_MW = (("Northern Retail", "NORTH", 3200), ("Southern Retail", "SOUTH", 1400))
_SOLAR_MW = 2400
# Id, owner, side, zone, MW, price, its hours, and further terms.
_BLOCKS: tuple[tuple[str, str, str, str, float, float, range, dict[str, str]], ...] = (
    ("baseload", "Po Gas", "sell", "NORTH", 300, 70, range(24), {}),
    ("start-up", "Po Gas", "sell", "NORTH", 100, 160, range(16, 22), {}),
    ("full load", "Po Gas", "sell", "NORTH", 200, 60, range(18, 22), {"parent": "start-up"}),
    ("big unit", "Island Power", "sell", "SOUTH", 700, 135, range(18, 22), {}),
    ("night melt", "Steelworks", "buy", "SOUTH", 200, 90, range(1, 5), {"group": "melt"}),
    ("noon melt", "Steelworks", "buy", "SOUTH", 200, 90, range(11, 15), {"group": "melt"}),
)
_BATTERY = Storage(
    id="battery",
    participant="Mountain Storage",
    node="SOUTH",
    charge_limit=150,
    discharge_limit=150,
    capacity=450,
    efficiency=0.9,
    price=5,
)


def orders_for(market: Market, listing: OpenAuction) -> Iterator[AnyOrder]:
    periods = listing.periods
    for hour, (percent, next_percent) in enumerate(
        zip(DEMAND_PERCENT, DEMAND_PERCENT[1:] + DEMAND_PERCENT[:1], strict=True)
    ):
        quarters = periods[_QUARTERS * hour : _QUARTERS * (hour + 1)]
        for at, period in enumerate(quarters):
            clock, share = f"{hour:02}:{15 * at:02}", at / _QUARTERS
            for owner, zone, peak_mw in _PEAK_MW:
                mw = peak_mw * (percent + (next_percent - percent) * share) / 100
                yield plain_order(
                    f"{zone} {clock}", owner, "buy", mw, 3000, node=zone, period=period
                )
            if (sun := math.sin(math.pi * (hour + share - 6) / 14)) > 0:
                mw, where = _SOLAR_MW * sun**2, {"node": "SOUTH", "period": period}
                yield plain_order(f"solar {clock}", "Southern Renewables", "sell", mw, 0, **where)
            for owner, zone, mw, cheapest, dearest in _PLANTS:
                for step in range(_STEPS):
                    price = cheapest + (dearest - cheapest) * step / (_STEPS - 1)
                    name, where = f"{owner} {step + 1}, {clock}", {"node": zone, "period": period}
                    yield plain_order(name, owner, "sell", mw / _STEPS, price, **where)
    for name, owner, side, zone, mw, price, hours, terms in _BLOCKS:
        profile = dict.fromkeys(periods[_QUARTERS * hours.start : _QUARTERS * hours.stop], mw)
        fields = {"id": name, "participant": owner, "side": side, "node": zone, "price": price}
        yield Block.model_validate({**fields, "profile": profile, **terms})
    yield _BATTERY


def show_blocks(log: Log, market: Market, listings: Sequence[OpenAuction]) -> None:
    for case, result in cleared(log, listings[0].auction):
        sold = f"One auction for {len(case.terms.periods)} quarter hours"
        title = f"{sold}: each hour's means, in {market.price_unit}"
        table(title, ("Hour", "NORTH", "SOUTH", "Battery, MW"), _hours(result))
        say("The battery buys (a minus) when the sun floods the south, and sells in the evening.")
        headers = (
            "Block",
            "Side",
            "Hours",
            "MW",
            market.price_unit,
            f"Gain in full, {market.currency}",
            "Outcome",
        )
        table("Blocks", headers, _blocks(result))
        say("A block runs in all its hours or in none, and never at a loss, but for a parent")
        say("whose child covers it. Of an exclusive group, such as the two melts, one runs.")
        say("One is rejected at a gain if taking it would push the prices past its own.")


def _hours(result: Result) -> Iterator[list[Cell]]:
    periods = result.periods or {}
    columns = [[each.prices[zone] for each in periods.values()] for zone in ("NORTH", "SOUTH")]
    columns.append([*(result.schedules or {})[_BATTERY.id].values()])
    for at in range(0, len(periods), _QUARTERS):
        yield [f"{at // _QUARTERS:02}:00", *(fmean(each[at : at + _QUARTERS]) for each in columns)]


def _blocks(result: Result) -> Iterator[list[Cell]]:
    for name, _, side, _, mw, price, hours, terms in _BLOCKS:
        block = (result.blocks or {})[name]
        outcome = "accepted" if block.ratio else "rejected"
        if block.paradoxical:
            outcome = "its group ran" if "group" in terms else "rejected at a gain"
        span = f"{hours.start:02}-{hours.stop:02}"
        yield [name, side, span, mw, price, round(block.surplus_in_full), outcome]
