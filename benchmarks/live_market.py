"""The made-up market that the live suite trades in: a chain of zones and twenty participants."""

import json
import random
import secrets
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from flows.log import LogSettings, Message
from flows.market.submission import message
from schemas import Auction, Order
from schemas.envelope import period_name
from schemas.inputs import OpenAuction, Orders
from schemas.market import Market

ZONES = [f"Z{number}" for number in range(7)]
PARTICIPANTS = [f"p{number:02}" for number in range(20)]
BATCH = 100

MARKET = Market.model_validate(
    {
        "format": 1,
        "name": "bench",
        "participants": [{"name": name} for name in PARTICIPANTS],
        "limits": {"messages_per_s": 1e6, "bytes_per_s": 1e9},
        "network": {
            "nodes": [{"id": zone} for zone in ZONES],
            "lines": [{"id": a + b, "from": a, "to": b, "limit": 900} for a, b in pairwise(ZONES)],
        },
    }
)


def market_toml() -> str:
    def inline(value: object) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {inline(each)}" for key, each in value.items()) + "}"
        return (
            f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)
        )

    fields = MARKET.model_dump(mode="json", exclude_defaults=True)
    return "".join(f"{key} = {inline(value)}\n" for key, value in fields.items())


def new_log(servers: str, **more: object) -> LogSettings:
    return LogSettings.model_validate({"kafka": servers, "prefix": secrets.token_hex(4), **more})


def listing(hour: int, gate: datetime | None = None) -> OpenAuction:
    """The only auction of this hour. Without a gate it closes on `control`."""
    start = datetime(2040, 1, 1, tzinfo=UTC) + timedelta(hours=hour)
    return OpenAuction(
        terms=Auction(id=f"hour-{hour}", design="uppo"),
        periods=(period_name(start),),
        gate=gate or start,
        manual=gate is None,
        final=True,
    )


def book(hour: int, size: int, batch: int = BATCH) -> list[Order]:
    """Offers grow dearer down the chain, so that lines bind. A batch is one participant's."""
    chance, orders = random.Random(hour), []
    for number in range(size):
        zone, sells = chance.randrange(len(ZONES)), chance.random() < 0.6
        price = chance.uniform(0, 150) + 15 * zone if sells else chance.uniform(30, 400)
        orders.append(
            Order(
                id=f"o{number}",
                participant=PARTICIPANTS[number // batch % len(PARTICIPANTS)],
                side="sell" if sells else "buy",
                node=ZONES[zone],
                quantity=round(chance.uniform(1, 50), 3),
                price=round(price, 2),
            )
        )
    return orders


def submissions(hour: int, orders: list[Order], per_message: int = BATCH) -> list[Message]:
    batches = (orders[at : at + per_message] for at in range(0, len(orders), per_message))
    return [
        message(Orders(auction=f"hour-{hour}", submit=tuple(batch)), batch[0].participant)
        for batch in batches
    ]
