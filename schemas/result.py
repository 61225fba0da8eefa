"""A result: prices, awards and money, with the evidence that an audit needs."""

from decimal import Decimal
from typing import Literal

from pydantic import Field

from schemas.base import Model, Money
from schemas.charges import ChargesOutcome
from schemas.orders import Limit
from schemas.reserves import ReserveOutcome


class Binding(Limit):
    """A limit with a price."""

    shadow_price: float = Field(description="Welfare from one more MW of it. Always positive")


class RaisedLimit(Limit):
    """A limit that carried positions exceeded, raised to their own flow for a forward round."""

    raised_to: float


class PriceParts(Model):
    """By node; the three parts add up to the price."""

    energy: dict[str, float]
    congestion: dict[str, float]
    loss: dict[str, float] = {}


class BalancedPoint(Model):
    """A point of the demand curve where the uniform price recovers the cost."""

    kind: Literal["between_bids", "inside_bid", "price_step"]
    uniform_price: float
    regular_volume: float = Field(description="MW bought at the uniform price")
    welfare: float


class Search(Model):
    """What the uniform-price search examined, best point first, and why it could stop."""

    balanced_points: tuple[BalancedPoint, ...]
    trials: int
    stop: str
    truncated: dict[str, float] | None = Field(
        None, description="By bid that scarcity cut, the MW left to it: the curve that was searched"
    )


class Notice(Model):
    """Something that the reader of a result should know. `code` is a stable name."""

    code: str
    message: str


class BlockResult(Model):
    """How one block of a day cleared."""

    ratio: float
    surplus: float = Field(description="Money gained over the day, against the block's own price")
    surplus_in_full: float = Field(description="The same at a ratio of 1, at the published prices")
    paradoxical: bool = Field(description="It was rejected although it would gain")


class Result(Model):
    """The result of one auction, or of a sequence (`stages` and the three money totals)."""

    format: Literal[1] = 1
    auction: str | None = None

    prices: dict[str, float] = Field({}, description="By node")
    reactive_prices: dict[str, float] | None = None
    price_parts: PriceParts | None = None
    uniform_price: float | None = Field(None, description="What regular bids pay under `uppo`")
    unconstrained_price: float | None = Field(
        None,
        description="The lowest price that clears the book with no network and the commitment "
        "fixed. Absent if none does, or if a contract is unbalanced",
    )
    index_price: float | None = Field(
        None,
        description="The mean zonal price, weighted by accepted domestic bids without `pricing: "
        "zonal`",
    )

    awards: dict[str, float] = Field({}, description="By order: MW accepted")
    order_prices: dict[str, float] = Field({}, description="By order: the price of its product")
    held_prices: tuple[float, ...] = Field((), description="For each of the case's `holdings`")
    held_awards: tuple[float, ...] = Field(
        (), description="For each of the case's `holdings`: MW still held afterwards, signed"
    )
    welfare: float | None = Field(
        None,
        description="An hourly rate, however long the period is. Of a day: its total. An order "
        "with no price is valued at the floor or the cap",
    )
    volume: float | None = Field(None, description="MW of energy bought. Of a day: MWh")
    congestion_rent: float | None = Field(
        None, description="An hourly rate too, unlike `payments`. Of a day: its total"
    )
    cost: float | None = Field(
        None,
        description="Generation cost: an hourly rate as in MATPOWER, or the units' starts, "
        "running and reserve over the day",
    )
    gap: float | None = Field(
        None,
        description="The relative optimality gap that an integer solve proved, rounded up. Below "
        "1e-8 it shows as 0",
    )

    flows: dict[str, float] = Field(
        {},
        description="By line or constraint: MW where they enter, negative against the line's "
        "direction",
    )
    shadow_prices: dict[str, float] = Field(
        {}, description="`binding`, summed by element, negative against the line's direction"
    )
    headroom: dict[str, float] = Field(
        {},
        description="What is left of each limit in the direction of its flow, before outages. "
        "Under `ac`, MVA at the fuller end",
    )
    binding: tuple[Binding, ...] = ()
    raised_limits: tuple[RaisedLimit, ...] = ()
    phase_shifts: dict[str, float] | None = Field(None, description="Degrees, where controllable")
    losses: dict[str, float] | None = Field(None, description="MW, by line")
    burnt: dict[str, float] | None = Field(
        None, description="MW by node that the loss model disposed of; negative where covered"
    )
    voltages: dict[str, float] | None = Field(
        None,
        description="Per unit, under `ac`. Like `angles` they have 12 decimals, since six would "
        "not reproduce the flows on short lines",
    )
    angles: dict[str, float] | None = Field(None, description="Degrees, under `ac`")

    scarce_zones: tuple[str, ...] = Field((), description="Where bids were cut")
    rationed: dict[str, float] = Field(
        {}, description="By bid: the MW refused above the uniform price"
    )
    curtailed: dict[str, float] | None = Field(
        None, description="By offer without a price, the MW that were cut. Absent if none were"
    )
    search: Search | None = None
    capacity_charges: ChargesOutcome | None = None

    make_whole: dict[str, Money] = Field({}, description="By order: the loss that is paid back")
    payments: dict[str, Money] = Field(
        {},
        description="By participant, to whom a positive amount goes. With `operator_surplus` they"
        " sum to zero",
    )
    operator_surplus: Money = Decimal("0.00")
    shortfall: Money = Field(Decimal("0.00"), description="Money owed beyond what was collected")
    proration: float | None = Field(None, description="The share of rights payments that was made")

    route: Literal["plain"] | None = Field(
        None, description="Set if the usual solve or its audit failed. A notice gives the cause"
    )
    periods: dict[str, "Result"] | None = Field(
        None,
        description="Of a day: each period's own result. Its `awards` hold the MW of linked "
        "orders too, and with any of those it has no `welfare`",
    )
    blocks: dict[str, BlockResult] | None = None
    schedules: dict[str, dict[str, float]] | None = Field(
        None,
        description="By complex order, store or unit: MW by period. A store's sale is positive",
    )
    commitments: dict[str, tuple[str, ...]] | None = Field(
        None, description="By unit: the periods in which it is on"
    )
    forgone_profit: dict[str, float] | None = Field(
        None,
        description="By unit: the money that a schedule of its own choice would add. It is not "
        "paid",
    )
    reserves: dict[str, dict[str, float]] | None = Field(
        None, description="By unit or reserve offer: MW held, by period"
    )
    reserve_prices: dict[str, float] | None = Field(None, description="Of a period, by requirement")
    reserve: ReserveOutcome | None = Field(None, description="Of a period: who holds what")

    notices: tuple[Notice, ...] = ()
    stages: tuple["Result", ...] = Field((), description="Of a sequence: a result for each stage")

    def to_json(self) -> str:
        """The result's one text: the same case gives the same bytes."""
        return self.model_dump_json(exclude_none=True)
