"""The market file: a market's calendar, rules, limits and participants."""

from collections.abc import Mapping
from datetime import date, time
from decimal import Decimal
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, StringConstraints, field_validator, model_validator

from schemas.base import Megawatts, Model, Money, Name, Number, Price, require_unique
from schemas.case import (
    Auction,
    CommitmentPricing,
    Design,
    NetworkModel,
    PriceRule,
    PricesFrom,
    Rules,
    StageKind,
)
from schemas.charges import ChargeRules
from schemas.day import LINKED_ORDERS_MAX
from schemas.network import Network, Positive
from schemas.orders import OPERATOR
from schemas.reserves import REQUIREMENTS_MAX, ReserveProduct, ReserveRequirement

LEAD_DAYS_MAX = 1100

Slug = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,47}$")]
Share = Annotated[Number, Field(gt=0, le=1)]
Hour = Annotated[int, Field(strict=True, ge=0, le=24)]
Strip = Literal["period", "day", "week", "month", "quarter", "year"]
Increment = Annotated[Number, Field(ge=1e-6, le=1e6)]
Sha256 = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]
Currency = Annotated[str, StringConstraints(pattern=r"^[A-Z]{3}$")]
Rate = Annotated[Decimal, Field(ge=0, le=10**6, decimal_places=6)]
Address = Annotated[str, Field(max_length=1000)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class Participant(Model):
    """What the operator has granted to one participant."""

    name: Name
    credit_limit: Annotated[Money, Field(ge=0, le=10**15)] | None = Field(
        None, description="The most that its orders and positions may come to owe. Absent: no limit"
    )
    zonal_pricing: bool = Field(False, description="May ask for `pricing: zonal`: pumped storage")
    priority: Annotated[int, Field(strict=True, ge=-(2**53), le=2**53)] | None = Field(
        None, description="Given to each of its orders"
    )
    token_sha256: Sha256 | None = Field(None, description="The hash of its token for the HTTP API")

    @field_validator("name")
    @classmethod
    def _is_not_the_operator(cls, name: str) -> str:
        if name == OPERATOR:
            raise ValueError(f"the name {OPERATOR!r} is the operator's own")
        return name


class Limits(Model):
    """What one participant may send, how long a clearing may take, and what counts as a fault."""

    messages_per_s: Positive = Field(
        500.0, description="For each participant, by append time, as is `bytes_per_s`"
    )
    bytes_per_s: Positive = 500_000.0
    burst_s: Positive = Field(4.0, description="This many seconds' allowance may come at once")
    orders_per_auction: Annotated[int, Field(strict=True, ge=1)] = 100_000
    linked_orders_per_auction: Annotated[int, Field(strict=True, ge=0, le=LINKED_ORDERS_MAX)] = (
        Field(2000, description="So many of those may be blocks, stores, units and the like")
    )
    clearing_s: Positive = Field(900.0, description="A clearing that runs longer fails")
    delay_s: Positive = Field(60.0, description="No result this long after a gate is an alert")
    clock_skew_s: Positive = Field(10.0, description="Clocks further apart halt the market")
    outage_s: Positive = Field(10.0, description="A market that is silent this long had an outage")
    gate_extension_s: Annotated[Number, Field(ge=0, le=86_400)] = Field(
        0.0,
        description="After an outage, gates that it hit stay open this long, but not past "
        "delivery or the next stage",
    )


class Moment(Model):
    """A time before delivery: `minutes_before`, or a local time `at`, `days_before`."""

    minutes_before: Annotated[Number, Field(ge=0, le=LEAD_DAYS_MAX * 1440)] | None = None
    days_before: Annotated[int, Field(strict=True, ge=0, le=LEAD_DAYS_MAX)] | None = None
    at: time | None = None

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        by_clock = self.days_before is not None
        if by_clock == (self.minutes_before is not None) or by_clock != (self.at is not None):
            raise ValueError("give either minutes_before, or days_before with at")
        if self.at and self.at.tzinfo:
            raise ValueError("at is in the market's time zone, and takes no offset")
        return self


class StageReserve(Model):
    """A reserve requirement of each of a stage's auctions."""

    id: Name
    product: ReserveProduct
    nodes: Annotated[tuple[Name, ...], Field(min_length=1)] | None = Field(
        None, description="Its zone. Absent: the whole network"
    )
    quantity: Megawatts | tuple[Megawatts, ...] = Field(
        description="MW in every period, or 24 figures for the local hours from midnight"
    )
    shortage_price: Annotated[Price, Field(ge=0)] = Field(
        description="The most that is paid for a MW. Without it, too few offers would fail a day"
    )

    @model_validator(mode="after")
    def _has_every_hour(self) -> Self:
        if isinstance(self.quantity, tuple) and (count := len(self.quantity)) != 24:
            raise ValueError(f"reserve {self.id!r} has {count} figures, and not one or 24")
        return self

    def requirement(self, local_hours: Mapping[str, int]) -> ReserveRequirement:
        """For the periods that start in these hours."""
        fields = dict(self)
        if isinstance(self.quantity, tuple):
            fields["quantity"] = {name: self.quantity[hour] for name, hour in local_hours.items()}
        return ReserveRequirement.model_validate(fields)


class Series(Model):
    """One stage of the calendar: an auction for each period, or for each strip of periods."""

    name: Slug = Field(description="Its auctions' names begin with it")
    stage: StageKind
    design: Design
    opens: Moment
    gate: Moment
    strip: Strip = Field(
        "period", description="What one auction sells, in local time. Unless forward: period or day"
    )
    hours: tuple[Hour, Hour] = Field(
        (0, 24), description="Forward only. Local hours sold: from, and until"
    )
    weekdays: tuple[Weekday, ...] = Field((), description="Forward only. Days sold. Absent: all")
    price_floor: Price = 0.0
    price_cap: Price = 3000.0
    cost_recovery: Literal["generation_and_rent", "generation"] = "generation_and_rent"
    model: NetworkModel | None = None
    gap: Annotated[Number, Field(ge=0, le=1)] = 1e-9
    time_limit_s: Positive | None = None
    network: Network | None = Field(None, description="Absent: the market's")
    capacity_share: Share = Field(
        1.0,
        description="Forward only. The share of each limit that it offers. A forced flow stays "
        "whole",
    )
    charges: ChargeRules | None = Field(None, description="Under the `charges` design")
    commitment_pricing: CommitmentPricing | None = Field(
        None, description="In a day. Absent: `make_whole` under `jetra`, else `no_loss`"
    )
    price_rule: PriceRule | None = Field(None, description="Absent: `lowest`")
    prices_from: PricesFrom | None = Field(
        None, description="Under `make_whole`, the program that gives them. Absent: `commitment`"
    )
    reserve_requirements: (
        Annotated[tuple[StageReserve, ...], Field(max_length=REQUIREMENTS_MAX)] | None
    ) = None

    @model_validator(mode="after")
    def _has_sound_terms(self) -> Self:
        if self.hours[0] >= self.hours[1]:
            raise ValueError(f"stage {self.name!r} has hours that end before they start")
        if self.stage != "forward":
            if self.strip not in ("period", "day"):
                raise ValueError(
                    f"stage {self.name!r} is not forward, so it sells a period or a day"
                )
            if self.hours != (0, 24) or self.weekdays:
                raise ValueError(f"stage {self.name!r} is not forward, so it sells every period")
            if self.capacity_share != 1:
                raise ValueError(f"stage {self.name!r} is not forward, so it keeps the true limits")
        if self.charges and self.design != "charges":
            raise ValueError(f"stage {self.name!r} has charges, but not the design 'charges'")
        if self.price_floor >= self.price_cap:
            raise ValueError(f"stage {self.name!r} has price_floor at or above price_cap")
        return self

    def terms(self, auction: str, periods: tuple[str, ...], minutes: int) -> Auction:
        shared = {name: getattr(self, name) for name in _SHARED_TERMS}
        return Auction.model_validate(
            {"id": auction, "periods": periods, "minutes": minutes, **shared}
        )


_SHARED_TERMS = Series.model_fields.keys() & Auction.model_fields.keys()


class Billing(Model):
    """How often participants are invoiced, and what is added to their statements."""

    period: Literal["day", "week", "month"] = Field("month", description="In local time")
    starts: Annotated[date, Field(ge=date(1971, 1, 1), lt=date(2999, 1, 1))] | None = Field(
        None,
        description="No delivery before this day is invoiced: set it if earlier months were "
        "billed elsewhere. Absent: all since the first",
    )
    close_after_hours: Annotated[int, Field(strict=True, ge=0, le=24 * 90)] = Field(
        0, description="The schedule closes a billing period no sooner after its end"
    )
    due_days: Annotated[int, Field(strict=True, ge=0, le=365)] = Field(
        14, description="From an invoice's date to its payment"
    )
    energy_fee: Rate = Field(
        Decimal(0),
        description="For each MWh of energy or schedule bought or sold. A trade that only renews "
        "a position, as real time does a day-ahead schedule, is free",
    )
    rights_fee: Rate = Field(Decimal(0), description="For each MWh of rights traded")
    fixed_fee: Annotated[Money, Field(ge=0, le=10**9)] = Field(
        Decimal(0), description="For each billing period in which a participant has a statement"
    )
    tax_percent: Annotated[Rate, Field(le=100)] = Field(
        Decimal(0), description="One rate. Fees and tax are rounded once an invoice"
    )
    tax_on: Literal["fees", "all"] = Field("fees", description="`all`: the invoice's net amount")
    tax_exempt: tuple[Name, ...] = Field((), description="Participants who are charged no tax")
    issuer: Address = Field("", description="The operator's name, address, tax number and bank")
    addresses: dict[Name, Address] = Field({}, description="By participant, for its invoices")


class Market(Model):
    """A market file, with the networks that it names read in."""

    format: Literal[1]
    name: Slug
    time_zone: str = "UTC"
    period_minutes: Literal[15, 30, 60] = 60
    network: Network = Field(
        description="The file may instead name a JSON network, a case or a grid file"
    )
    stages: Annotated[tuple[Series, ...], Field(max_length=100)] = Field(
        (), description="In the order of their gates. None: auctions are opened on `control`"
    )
    rules: Rules = Rules()
    limits: Limits = Limits()
    participants: tuple[Participant, ...] = ()
    credit_spread: Positive | None = Field(
        None, description="The adverse price move that credit covers. Absent: floor to cap"
    )
    credit_uplift: Annotated[Price, Field(ge=0)] | None = Field(
        None,
        description="What credit covers for reserves and make-whole, on each MWh bid for. "
        "Absent: the sum of the auction's shortage prices",
    )
    currency: Currency | None = Field(None, description="Its ISO 4217 code, such as EUR")
    price_tick: Increment | None = Field(
        None,
        description="Every price in an order is a multiple of it. Results are not rounded to it",
    )
    lot_size: Increment | None = Field(
        None, description="The same for every MW figure. A store's MWh are free"
    )
    billing: Billing | None = Field(None, description="Absent: no invoice is issued unasked")

    @field_validator("time_zone")
    @classmethod
    def _is_a_time_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone such as 'Europe/Rome'") from None
        return name

    @model_validator(mode="after")
    def _is_one_sequence(self) -> Self:
        require_unique("stage", (series.name for series in self.stages))
        require_unique("participant", (each.name for each in self.participants))
        kinds = [series.stage for series in self.stages]
        spot = kinds[kinds.count("forward") :]
        if kinds and spot not in (["day_ahead"], ["real_time"], ["day_ahead", "real_time"]):
            raise ValueError(
                "stages are any number of forward rounds, then day_ahead, real_time or both"
            )
        if self.rules.shortfall == "monthly" and (
            not self.billing or self.billing.period != "month"
        ):
            raise ValueError("the shortfall rule 'monthly' needs a table [billing], by the month")
        if "forward" in kinds and self.leaves_no_rent:
            raise ValueError(
                "cost_recovery 'generation' (equation 7a) leaves no congestion rent "
                "to pay for the rights that the forward rounds sell"
            )
        return self

    def in_money(self, amount: float | Decimal) -> str:
        """Such as 1,250.00 EUR, for a sentence."""
        return f"{amount:,.2f} {self.currency or ''}".strip()

    @property
    def price_unit(self) -> str:
        """Such as EUR/MWh, or nothing in a market without a currency."""
        return f"{self.currency}/MWh" if self.currency else ""

    @property
    def leaves_no_rent(self) -> bool:
        return any(s.design == "uppo" and s.cost_recovery == "generation" for s in self.stages)
