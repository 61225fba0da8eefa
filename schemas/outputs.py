"""What the market says: receipts, gates, prices, each participant's results, audits and alerts."""

from typing import Literal

from pydantic import Field

from schemas.base import Model, Money
from schemas.case import Auction, StageKind
from schemas.envelope import Data, Time
from schemas.inputs import NetworkUpdate
from schemas.network import Network
from schemas.orders import Position
from schemas.reserves import Requirements
from schemas.result import Binding, BlockResult, Notice, PriceParts, RaisedLimit
from schemas.statement import StatementLine


class Refusal(Model):
    """Why an order, or without `order` the whole event, was refused. `code` is a stable name."""

    code: str
    message: str
    order: str | None = None


class Receipt(Data):
    """The answer to one input, which `topic` and `offset` identify."""

    TYPE = "gateclose.receipt.v1"

    status: Literal["accepted", "partly_accepted", "refused"]
    topic: str
    offset: int
    last_offset: int | None = Field(None, description="A flood is refused up to here, unread")
    appended: Time = Field(description="When the log took the input. Gates go by this")
    event: str | None = Field(None, description="The input's id, if it could be read")
    auction: str | None = None
    accepted: tuple[str, ...] = Field((), description="The orders submitted, replaced or cancelled")
    refusals: tuple[Refusal, ...] = ()
    warnings: tuple[Notice, ...] = ()
    resent: bool = Field(False, description="Seen before: this repeats the first answer")


class Gate(Data):
    """An auction has changed its state. `rerun` follows `failed`, and is `closed` once more."""

    TYPE = "gateclose.gate.v1"

    auction: str
    state: Literal["open", "postponed", "closed", "delayed", "failed", "rerun", "cancelled"]
    stage: StageKind
    periods: tuple[str, ...]
    gate: Time
    terms: Auction | None = Field(None, description="As it opens, with any `announced` charges")
    network: Network | None = Field(None, description="As it opens, and as it is cleared")
    cause: str | None = Field(None, description="A failure's code, or the operator's reason")
    time_zone: str | None = Field(None, description="As a day opens: that of its local times")
    reserve_requirements: Requirements | None = Field(None, description="As it opens")


class NetworkChanged(Data):
    """An accepted network update, with what it may do to rights already sold."""

    TYPE = "gateclose.network.changed.v1"

    update: NetworkUpdate
    warnings: tuple[Notice, ...] = ()


class Prices(Data):
    """The public part of a result. The fields are those of `Result`, and none shows an order.

    A day has one for each period.
    """

    TYPE = "gateclose.prices.v1"

    auction: str
    stage: StageKind
    periods: tuple[str, ...]
    prices: dict[str, float]
    uniform_price: float | None = None
    unconstrained_price: float | None = None
    index_price: float | None = None
    reactive_prices: dict[str, float] | None = None
    price_parts: PriceParts | None = None
    volume: float | None = None
    congestion_rent: float | None = None
    flows: dict[str, float] = {}
    shadow_prices: dict[str, float] = {}
    headroom: dict[str, float] = {}
    binding: tuple[Binding, ...] = ()
    raised_limits: tuple[RaisedLimit, ...] = ()
    scarce_zones: tuple[str, ...] = ()
    shortfall: Money
    proration: float | None = None
    energy_price: float | None = Field(None, description="Under the `charges` design")
    charges: dict[str, float] | None = None
    counter_purchase_cost: Money | None = None
    reserve_prices: dict[str, float] | None = Field(
        None,
        description="By requirement, for each MW by the hour. Absent if there is none",
        exclude_if=lambda prices: prices is None,
    )
    notices: tuple[Notice, ...] = Field(
        (),
        description="Those of the result's that show no order. Absent if there is none",
        exclude_if=lambda notices: not notices,
    )


class Awards(Data):
    """One participant's part of a result, by its own order ids.

    A day has one for each period in which the participant has a part. What belongs to the whole
    day comes with its last period: `voided`, the make-whole lines, and `blocks` and what follows.
    """

    TYPE = "gateclose.awards.v1"

    auction: str
    stage: StageKind
    periods: tuple[str, ...]
    participant: str
    awards: dict[str, float] = {}
    order_prices: dict[str, float] = {}
    rationed: dict[str, float] = {}
    curtailed: dict[str, float] | None = Field(
        None, description="MW cut from each of its offers without a price. Absent if none were"
    )
    counter_purchases: dict[str, float] = {}
    voided: tuple[Refusal, ...] = Field(
        (), description="Accepted orders that the network or holdings at the gate ruled out"
    )
    lines: tuple[StatementLine, ...] = Field((), description="They add up to `payment`")
    payment: Money = Field(description="Positive goes to the participant")
    holdings: tuple[Position, ...] = Field((), description="What it holds for these periods now")
    blocks: dict[str, BlockResult] | None = None
    schedules: dict[str, dict[str, float]] | None = Field(
        None,
        description="By complex order, store or unit: MW by period. A store's purchase is negative",
    )
    commitments: dict[str, tuple[str, ...]] | None = Field(
        None, description="By unit: the periods in which it is on"
    )
    reserves: dict[str, dict[str, float]] | None = Field(
        None, description="By unit or reserve offer: MW held, by period"
    )
    forgone_profit: dict[str, float] | None = Field(
        None, description="By unit: the money that a schedule of its own choice would add"
    )


class Audited(Data):
    """A result passed its audit and was published."""

    TYPE = "gateclose.audit.v1"

    auction: str
    periods: tuple[str, ...]
    orders: int
    book_sha256: str
    result_sha256: str
    operator_surplus: Money
    shortfall: Money
    notices: tuple[Notice, ...] = ()
    flow_run: str | None = Field(None, description="The id of its Prefect flow run")


class Alert(Data):
    """Something that an operator should look at now."""

    TYPE = "gateclose.alert.v1"

    code: str
    message: str
    auction: str | None = None
