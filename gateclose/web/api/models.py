"""What the API says that no topic does, and the parameters that its routes share."""

from typing import Annotated, Any

from fastapi import Query
from pydantic import Field

from clearing.explain import OrderExplanation
from gateclose.web.index.entries import AuctionState
from schemas import Auction, Network
from schemas.base import Model, Money, Name
from schemas.case import Design, StageKind
from schemas.envelope import Period, Time
from schemas.market import Limits
from schemas.outputs import Awards, Prices, Receipt

OFFSET_MAX = 2**53
PAGE_MAX = 1000
CSV_ANSWER: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}

AuctionName = Annotated[Name, Query(description="The auction's name")]
InPeriod = Annotated[Period | None, Query(description="One period of a day")]
Start = Annotated[int, Query(ge=0, le=OFFSET_MAX, description="The last page's `next`")]
PageSize = Annotated[int, Query(ge=1, le=PAGE_MAX, description="The most items to return")]


class Problem(Model):
    """Why a request was refused. `code` is a stable name."""

    code: str
    message: str


class Pending(Model):
    """The event is in the log, and no sequencer has answered yet."""

    event: str = Field(description="Send it again with this `Idempotency-Key` to get its receipt")


class MarketFacts(Model):
    """What holds for every auction."""

    name: str
    time_zone: str
    period_minutes: int
    limits: Limits
    currency: str | None = None
    price_tick: float | None = None
    lot_size: float | None = Field(None, description="MW")


class AuctionFacts(Model):
    """An auction and its state. `closed` is clearing, or waiting for an earlier stage."""

    auction: str
    state: AuctionState
    stage: StageKind
    design: Design
    periods: tuple[str, ...]
    gate: Time


class AuctionTerms(AuctionFacts):
    """With all that a bidder needs."""

    terms: Auction
    network: Network | None = Field(description="Absent if it was cancelled while open")


class Account(Model):
    """What the operator has granted to the caller, and how much of its credit is in use."""

    participant: str
    suspended: bool
    credit_limit: Money | None
    credit_used: Money = Field(description="The most that its orders and positions may come to owe")
    credit_left: Money | None = Field(description="Absent without a limit. Never below zero")
    priority: int | None
    zonal_pricing: bool


class _Page(Model):
    next: int = Field(description="Pass it as `start`. A page with no items is the end, for now")


class PricePage(_Page):
    """Public results, oldest first."""

    items: tuple[Prices, ...]


class ReceiptPage(_Page):
    """The caller's receipts, oldest first."""

    items: tuple[Receipt, ...]


class ResultPage(_Page):
    """The caller's results, oldest first."""

    items: tuple[Awards, ...]


class ExplanationPage(_Page):
    """Explanations, in the order of the book."""

    items: tuple[OrderExplanation, ...]


_PROBLEMS = {
    400: "The body is not JSON",
    401: "The token is missing, or is nobody's",
    403: "The token is the operator's, or its holder is suspended and may not send",
    404: "There is no such auction, order or result",
    413: "The event would be over 1,000,000 bytes",
    422: "A parameter is not valid",
    429: "Past a rate limit: see `Retry-After`",
    503: "The server is starting, or the log does not answer",
}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Problem, "description": _PROBLEMS[status]} for status in statuses}
