"""Seeded trading, and the books and results that it must lead to whatever goes wrong."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from clearing.sequence import clear
from schemas import Auction, Case, Network, Order
from schemas.book import by_kind
from schemas.case import Stage
from schemas.day import Block
from schemas.envelope import period_name
from schemas.inputs import Orders

PARTICIPANTS = ("north", "South & Co", "desk")
STAGES = (("forward", "jetra"), ("day_ahead", "uppo"), ("real_time", "jetra"))
MARKET = """
format = 1
name = "faults"
participants = [{ name = "north" }, { name = "South & Co" }, { name = "desk" }]
[network]
nodes = [{ id = "A" }, { id = "B" }]
lines = [{ id = "A-B", from = "A", to = "B", reactance = 1, limit = 100 }]
"""
NETWORK = Network.model_validate(
    {
        "nodes": [{"id": "A"}, {"id": "B"}],
        "lines": [{"id": "A-B", "from": "A", "to": "B", "reactance": 1, "limit": 100}],
    }
)


@dataclass
class Script:
    """One auction's inputs. The driver notes in `on_time` those that the log took by the gate."""

    terms: Auction
    events: list[tuple[str, Orders]]
    late: tuple[str, Orders]
    on_time: list[int] = field(default_factory=list)
    doubtful: set[int] = field(default_factory=set)
    """The events that a wrong clock dated, which may have been refused for any cause."""
    is_cancelled: bool = False

    def book(self):
        orders = {}
        for _, event in (self.events[at] for at in self.on_time):
            for name in event.cancel:
                del orders[name]
            orders |= {order.id: order for order in (*event.replace, *event.submit)}
        return sorted(orders.values(), key=lambda order: (order.participant, order.id))


def period(number):
    return period_name(datetime(2040, 1, 1, tzinfo=UTC) + timedelta(hours=number))


def write_script(chance, period_number, stage, design):
    name, periods = f"{stage}-{period_number}", (period(period_number),)
    return script_for(chance, Auction(id=name, design=design, stage=stage, periods=periods))


def script_for(chance, terms):
    """Each participant submits four orders, then replaces one and cancels another."""
    name, submits, changes = terms.id, [], []
    for who in PARTICIPANTS:
        *orders, replacement = (_order(chance, terms, who, at) for at in (0, 1, 2, 3, 0))
        submits.append((who, Orders(auction=name, submit=orders)))
        changes.append((who, Orders(auction=name, replace=[replacement], cancel=[orders[3].id])))
    late = Orders(auction=name, submit=[_order(chance, terms, "desk", 9)])
    return Script(terms, submits + changes, ("desk", late))


def undisturbed(scripts):
    """By auction: its result, when each period's books are cleared directly, with no log."""
    by_period = {}
    for script in scripts:
        stage = Stage(auction=script.terms, **by_kind(script.book()))
        by_period.setdefault(script.terms.periods, []).append(stage)
    return {
        stage.auction.id: result
        for stages in by_period.values()
        for stage, result in zip(
            stages, clear(Case(format=1, network=NETWORK, stages=stages)).stages, strict=True
        )
    }


def _order(chance, auction, who, number):
    """Cheap supply at A and demand at B, so that the line binds and rights pay.

    In a day, each participant's second order is a block.
    """
    terms = {"id": f"{who}/{number}", "participant": who, "quantity": chance.randint(40, 120)}
    cents = chance.randint(100, 3000)
    if auction.stage == "forward":
        return Order(
            **terms, type="obligation", side="buy", source="A", sink="B", price=cents / 100
        )
    side, node, base = {"north": ("sell", "A", 10), "desk": ("buy", "B", 90)}.get(
        who, ("sell", "B", 50)
    )
    terms |= {"side": side, "node": node, "price": (base * 100 + cents) / 100}
    if len(periods := auction.periods) == 1:
        return Order(**terms)
    if number == 1:
        profile = dict.fromkeys(periods, terms.pop("quantity") // 3)
        return Block(**terms, profile=profile)
    return Order(**terms, period=periods[number // 2 % len(periods)])
