"""The demo's day in tables, read back from the topics as any participant would read them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal

from clearing.settlement.products import RIGHTS
from flows.log import RESULTS, Log
from flows.market.journal import published
from gateclose.demo.incidents import DAY, DERATED, DERATED_HOURS
from gateclose.demo.orders import local_hour
from gateclose.display import Cell, say, table
from schemas.events import GATES, PRICES
from schemas.inputs import OpenAuction
from schemas.market import Market
from schemas.outputs import Awards, NetworkChanged, Prices, Receipt
from schemas.statement import StatementLine

_ZONES = ("NORD", "CSUD", "SUD", "SICI")
_COLUMNS = ("Rights cost", "Payout", "Day-ahead", "Real time")


def show_day(log: Log, market: Market, listings: Sequence[OpenAuction]) -> None:
    own = {listing.auction for listing in listings}
    prices = [each for each in published(log, PRICES, Prices) if each.auction in own]
    awards = [
        each
        for name in _names(market)
        for each in published(log, RESULTS + name, Awards)
        if each.auction in own
    ]
    title = f"Day-ahead prices for {DAY.day} {DAY:%B %Y}, in {market.price_unit}"
    table(title, ("Hour", "Uniform", *_ZONES, "Real time", "Note"), _hours(market, prices))
    say("Sellers get their zone's price. Buyers pay the uniform price, an average.")
    say("Zones differ when a line between them is full. Real time is shown for NORD.")
    table(
        f"Settlements, in thousands of {market.currency} (a minus is paid)",
        ("Participant", *_COLUMNS, "Total"),
        _money(awards),
    )
    say("A transmission right is bought ahead, and pays out the gap between two zones.")
    say("The operator keeps what full lines earn, less what it pays to the rights.")
    say()
    say("Along the way", "bold")
    for line in _incidents(log, market, awards):
        say(f" - {line}")


def _names(market: Market) -> list[str]:
    return [participant.name for participant in market.participants]


def _hours(market: Market, prices: list[Prices]) -> Iterator[list[Cell]]:
    real_time = {each.periods: each.prices["NORD"] for each in prices if each.stage == "real_time"}
    for each in prices:
        if each.stage == "day_ahead":
            hour = local_hour(market, each.periods[0])
            zonal = [each.prices[zone] for zone in _ZONES]
            note = "congested" if len(set(zonal)) > 1 else ""
            note = "derated" if hour in DERATED_HOURS else note
            note = f"{', '.join(each.scarce_zones)} scarce" if each.scarce_zones else note
            yield [f"{hour:02}:00", each.uniform_price, *zonal, real_time.get(each.periods), note]


def _money(awards: list[Awards]) -> Iterator[list[Cell]]:
    sums: dict[str, dict[str, Decimal]] = defaultdict(lambda: dict.fromkeys(_COLUMNS, Decimal(0)))
    for each in awards:
        for line in each.lines:
            sums[each.participant][_column(each, line)] += line.amount
    sums["(operator)"] = {
        name: -sum((own[name] for own in sums.values()), Decimal(0)) for name in _COLUMNS
    }
    for name, own in sums.items():
        yield [name, *(round(amount / 1000) for amount in (*own.values(), sum(own.values())))]


def _column(awards: Awards, line: StatementLine) -> str:
    if awards.stage == "forward":
        return "Rights cost"
    if line.kind == "proration" or line.product.startswith(RIGHTS):
        return "Payout"
    return "Day-ahead" if awards.stage == "day_ahead" else "Real time"


def _incidents(log: Log, market: Market, awards: list[Awards]) -> Iterator[str]:
    for change in published(log, GATES, NetworkChanged):
        hours = f"from {DERATED_HOURS.start}:00 to {DERATED_HOURS.stop}:00"
        yield f"{change.update.reason}: {DERATED.element} carried {DERATED.limit:g} MW {hours}."
        if change.warnings:
            yield "More rights than that had been sold on it, so the market warned at once."
    rationed_mw = Counter[int]()
    for each in awards:
        if each.rationed:
            rationed_mw[local_hour(market, each.periods[0])] += round(sum(each.rationed.values()))
    for hour, mw in sorted(rationed_mw.items()):
        yield f"At {hour}:00 Sicily could not be supplied in full: {mw} MW of bids were rationed."
    for name in _names(market):
        for receipt in published(log, RESULTS + name, Receipt):
            for refusal in receipt.refusals:
                late = " too late" if refusal.code == "gate_closed" else ""
                yield f"{name} sent an order{late}, and it was refused: {refusal.code}."
