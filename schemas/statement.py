"""What one participant is paid and charged, line by line."""

from typing import Literal

from pydantic import Field

from schemas.base import Model, Money

LineKind = Literal[
    "trade",
    "buyback",
    "proration",
    "make_whole",
    "make_whole_funding",
    "counter_purchase",
    "owner_revenue",
    "rounding",
    "reserve",
    "reserve_funding",
]


class StatementLine(Model):
    """Where it has a quantity, `amount` is quantity x price x hours, to the cent."""

    auction: str
    kind: LineKind
    product: str = ""
    order: str | None = None
    quantity: float | None = Field(None, description="MW. Positive is sold to the market")
    price: float | None = None
    hours: float | None = None
    amount: Money = Field(description="Positive goes to the participant")
    period: str | None = Field(None, description="In the statement of a whole day")


class Statement(Model):
    """The amounts add up to `total`, which is the participant's entry in `payments`."""

    format: Literal[1] = 1
    participant: str
    lines: tuple[StatementLine, ...]
    total: Money
