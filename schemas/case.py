"""A case: one auction, or a sequence of them, with everything needed to clear it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from schemas.base import Model, Name, Number, Price, require_unique
from schemas.charges import Announcement
from schemas.day import Blocks, ComplexOrders, HasLinkedOrders, ReserveOffers, Stores, Units
from schemas.network import Network
from schemas.orders import DAY_PERIODS_MAX, Order, Position
from schemas.reserves import Requirements

ORDERS_MAX = 2_000_000
STAGES_MAX = 10_000

Design = Literal["standard", "uppo", "jetra", "charges"]
StageKind = Literal["forward", "day_ahead", "real_time"]
STAGE_RANKS = {"forward": 0, "day_ahead": 1, "real_time": 2}
"""The order in which one period passes through its stages."""
NetworkModel = Literal["dc", "losses", "ac"]
CommitmentPricing = Literal["no_loss", "make_whole"]
PricesFrom = Literal["commitment", "relaxation"]
PriceRule = Literal["lowest", "midpoint"]
Orders = Annotated[tuple[Order, ...], Field(max_length=ORDERS_MAX)]


class Auction(Model):
    """The terms of one auction."""

    id: Name
    design: Design
    stage: StageKind = Field("day_ahead", description="Default for `jetra`: `forward`")
    price_floor: Price = Field(0.0, description="With the cap, it bounds energy orders' prices")
    price_cap: Price = Field(3000.0, description="Also the value of lost load")
    cost_recovery: Literal["generation_and_rent", "generation"] = Field(
        "generation_and_rent", description="Under `uppo`: equation 7b, or `generation` for 7a"
    )
    model: NetworkModel | None = Field(
        None, description="Absent: `losses` if a line has a loss, else `dc`"
    )
    minutes: Literal[15, 30, 60] = Field(60, description="The length of one delivery period")
    periods: Annotated[tuple[Name, ...], Field(max_length=40_000)] = Field(
        (),
        description="The periods sold, in order of time. Several make a forward round's strip, "
        "or else a day. Absent: the case's only period",
    )
    gap: Annotated[Number, Field(ge=0, le=1)] = Field(
        1e-9, description="Relative optimality gap allowed where orders are indivisible"
    )
    time_limit_s: Annotated[Number, Field(gt=0)] | None = Field(
        None, description="Seconds after which the solve stops"
    )
    announced: Announcement | None = Field(None, description="Under the `charges` design")
    commitment_pricing: CommitmentPricing | None = Field(
        None, description="In a day. Absent: `make_whole` under `jetra`, else `no_loss`"
    )
    price_rule: PriceRule | None = Field(
        None, description="Which of the valid prices are published. Absent: `lowest`"
    )
    prices_from: PricesFrom | None = Field(
        None, description="Under `make_whole`, the program that gives them. Absent: `commitment`"
    )

    @model_validator(mode="before")
    @classmethod
    def _jetra_is_forward_by_default(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and fields.get("design") == "jetra":
            return {"stage": "forward", **fields}
        return fields

    @model_validator(mode="after")
    def _has_sound_terms(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise ValueError(f"auction {self.id!r} has price_floor at or above price_cap")
        if self.is_day and len(self.periods) > DAY_PERIODS_MAX:
            raise ValueError(f"auction {self.id!r} has more than {DAY_PERIODS_MAX} periods")
        require_unique("period", self.periods)
        return self

    @property
    def is_day(self) -> bool:
        """Whether it has several periods, each with orders and prices of its own."""
        return len(self.periods) > 1 and self.stage != "forward"

    @property
    def makes_whole(self) -> bool:
        """Whether an indivisible order of a day may be accepted at a loss, which is then paid."""
        default = "make_whole" if self.design == "jetra" else "no_loss"
        return (self.commitment_pricing or default) == "make_whole"

    def cannot_link_on(self, network: Network) -> str | None:
        """Why no order may tie this auction's periods together, if none may."""
        if self.stage == "forward":
            return "a forward round sells all its periods as one strip"
        if self.design not in ("standard", "jetra"):
            return f"under {self.design} each period clears by itself"
        if (model := self.model_on(network)) != "dc":
            return f"under the model {model} each period clears by itself"
        return None

    def model_on(self, network: Network) -> NetworkModel:
        """The network model in force."""
        return self.model or ("losses" if network.has_losses else "dc")


class Rules(Model):
    """How positions pass from stage to stage, and who bears a shortfall."""

    holdings: Literal["carry", "rebid", "liquidate"] = "carry"
    shortfall: Literal["prorate", "operator", "monthly"] = Field(
        "prorate", description="`monthly` prorates too, and the month's invoices then make good"
    )
    owners: dict[Name, Annotated[Number, Field(gt=0)]] = Field(
        {}, description="Transmission owners and their shares of the forward rounds' revenue"
    )


class Stage(Model, HasLinkedOrders):
    """One auction of a sequence."""

    auction: Auction
    orders: Orders = ()
    network: Network | None = Field(None, description="Replaces the case's for this stage")
    blocks: Blocks = ()
    complex_orders: ComplexOrders = ()
    storage: Stores = ()
    units: Units = ()
    reserve_offers: ReserveOffers = ()
    reserve_requirements: Requirements = ()


class Previous(Model):
    """The auction that left the holdings, for the nesting check of Theorem 1."""

    auction: Auction
    network: Network


class Case(Model, HasLinkedOrders):
    """Either `auction` with `orders`, or `stages`.

    Each stage of a sequence is itself cleared as a one-auction case, with the `holdings` that
    the earlier stages left.
    """

    format: Literal[1]
    description: Annotated[str, Field(max_length=10_000)] | None = None
    network: Network
    auction: Auction | None = None
    orders: Orders = ()
    stages: Annotated[tuple[Stage, ...], Field(max_length=STAGES_MAX)] = Field(
        (), description="Instead of `auction`, a sequence"
    )
    rules: Rules = Rules()
    holdings: tuple[Position, ...] = Field((), description="Positions held at the start")
    previous: Previous | None = None
    fixed_cost: Annotated[float, Field(strict=True)] | None = Field(
        None,
        description="Generation cost with every priced order at zero. With it, the result has a "
        "`cost`",
    )
    blocks: Blocks = ()
    complex_orders: ComplexOrders = ()
    storage: Stores = ()
    units: Units = ()
    reserve_offers: ReserveOffers = ()
    reserve_requirements: Requirements = ()

    @model_validator(mode="after")
    def _is_one_auction_or_a_sequence(self) -> Self:
        if (self.auction is None) == (not self.stages) or (
            self.stages and (self.orders or self.linked or self.reserve_requirements)
        ):
            raise ValueError("a case has either auction with orders, or stages")
        require_unique("auction", (stage.auction.id for stage in self.stages))
        books: list[Case | Stage] = [self, *self.stages]
        for book in books:
            require_unique("order", (order.id for order in (*book.orders, *book.linked)))
            require_unique("reserve requirement", (each.id for each in book.reserve_requirements))
        return self

    @model_validator(mode="after")
    def _names_its_only_period(self) -> Self:
        """Units and reserves are reported by period, so an only period with no name is called 1."""
        books: list[Case | Stage] = [*self.stages] or [self]
        if any(book.units or book.reserve_offers or book.reserve_requirements for book in books):
            named = {name for book in books if book.auction for name in book.auction.periods}
            if len(named) <= 1:
                periods = {"periods": tuple(named) or ("1",)}
                stages = (
                    stage.model_copy(update={"auction": stage.auction.model_copy(update=periods)})
                    for stage in self.stages
                )
                auction = self.auction and self.auction.model_copy(update=periods)
                self.__dict__.update(auction=auction, stages=tuple(stages))
        return self

    @property
    def is_day(self) -> bool:
        """Whether its result has `periods`. A block or a reserve makes a day even of one period."""
        is_linked = bool(self.linked or self.reserve_requirements)
        return self.auction is not None and (self.auction.is_day or is_linked)

    @property
    def has_joint_reserves(self) -> bool:
        """Whether reserves clear with energy, as under `make_whole`. Otherwise they follow it."""
        may_link = self.terms.cannot_link_on(self.network) is None
        return bool(self.reserve_requirements) and self.terms.makes_whole and may_link

    @property
    def terms(self) -> Auction:
        """The auction of a one-auction case."""
        if self.auction is None:
            raise ValueError("a sequence has no single auction: see its stages")
        return self.auction
