"""What is sent to the market: orders, network updates and the operator's acts."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from schemas.base import Megawatts, Model, Name, Number, require_unique
from schemas.book import OWN_FAULTS, SentOrder
from schemas.case import Auction, Previous, Rules
from schemas.charges import ChargeRules
from schemas.envelope import Data, EventId, Period, Time
from schemas.market import Participant, Sha256, Share
from schemas.network import LineLimit, Network
from schemas.orders import Position
from schemas.reserves import Requirements
from schemas.units import UnitTerms

BATCH_ORDERS_MAX = 10_000
Batch = Annotated[tuple[SentOrder, ...], Field(max_length=BATCH_ORDERS_MAX), OWN_FAULTS]
Reason = Annotated[str, Field(max_length=1000)]


class Orders(Data):
    """Changes to one auction's book: `cancel`, then `replace`, then `submit`.

    A participant sends it on its own topic. The operator sends it on `control`, for anyone.
    In a day, blocks and the other linked orders go in the same lists, under the same set of ids.
    """

    TYPE = "gateclose.orders.v1"

    auction: Name
    submit: Batch = ()
    replace: Batch = ()
    cancel: Annotated[tuple[Name, ...], Field(max_length=BATCH_ORDERS_MAX)] = ()
    all_or_nothing: bool = Field(False, description="One refusal refuses the whole event")
    participant: Name | None = Field(None, description="Whose orders the operator cancels")


class RegisterUnits(Data):
    """Register units' physical terms, replace them or retire units: all of it, or nothing.

    An offer that is already in a book keeps the terms with which it was accepted.
    """

    TYPE = "gateclose.units.v1"

    units: Annotated[tuple[UnitTerms, ...], Field(max_length=BATCH_ORDERS_MAX)] = ()
    retire: Annotated[tuple[Name, ...], Field(max_length=BATCH_ORDERS_MAX)] = ()
    participant: Name | None = Field(None, description="Whose they are. Absent: the sender's")

    @model_validator(mode="after")
    def _names_each_once(self) -> Self:
        if not (self.units or self.retire):
            raise ValueError("it has no unit to register or retire")
        require_unique("unit", (*(each.id for each in self.units), *self.retire))
        return self


class Change(Model):
    """The state of one line or constraint. With `element` alone it is back to normal."""

    element: Name
    limit: Number | None = None
    reverse_limit: LineLimit | None = None
    in_service: bool = True
    emergency_limit: Megawatts | None = Field(
        None, description="Absent beside a new limit: that limit also holds after outages"
    )


class NetworkUpdate(Data):
    """Changes to single elements, or a whole new network, for auctions not yet closed."""

    TYPE = "gateclose.network.v1"

    changes: tuple[Change, ...] = ()
    start: Time | None = Field(None, description="Of the delivery affected. Absent: at once")
    end: Time | None = Field(None, description="Absent: until further notice")
    network: Network | None = Field(None, description="Replaces the market's")
    reason: Reason = ""

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if bool(self.changes) == (self.network is not None):
            raise ValueError("give either changes or a whole network")
        if self.network and (self.start or self.end):
            raise ValueError("a whole network holds from now on, and takes no start or end")
        if self.start and self.end and self.start >= self.end:
            raise ValueError("the update ends before it starts")
        return self


class Carried(Model):
    """What a case file brings to an auction besides orders."""

    alone: bool = Field(False, description="The case is this one auction, and not a sequence")
    holdings: tuple[Position, ...] = ()
    previous: Previous | None = None
    fixed_cost: float | None = None


class OpenAuction(Data):
    """An auction's listing. The calendar makes these, and the operator may add others."""

    TYPE = "gateclose.control.open.v1"

    terms: Auction
    periods: Annotated[tuple[Period, ...], Field(min_length=1, max_length=40_000)]
    gate: Time = Field(description="Auctions that share a period clear in the order of these")
    opens: Time | None = Field(None, description="Absent: at once")
    manual: bool = Field(False, description="The gate closes on `control` only")
    final: bool | None = Field(
        None, description="The last stage of its periods. Absent: as the calendar's last stage"
    )
    network: Network | None = Field(None, description="Absent: the market's")
    capacity_share: Share = 1.0
    rules: Rules | None = Field(None, description="Absent: the market's")
    series: Name | None = Field(None, description="Auctions of a series share charge estimates")
    charges: ChargeRules | None = None
    alias: Name | None = Field(None, description="Its name in the market, if its id is taken")
    origin: Name | None = Field(None, description="The case file's stage that it stands for")
    carried: Carried | None = None
    reserve_requirements: Requirements | None = None

    @property
    def auction(self) -> str:
        return self.alias or self.terms.id

    @property
    def is_day(self) -> bool:
        return len(self.periods) > 1 and self.terms.stage != "forward"

    @property
    def period_names(self) -> dict[str, str]:
        """By the name that its terms give each period, which may be a case file's: the market's."""
        return dict(zip(self.terms.periods or self.periods, self.periods, strict=False))


class CloseGate(Data):
    """Close an open gate now."""

    TYPE = "gateclose.control.close.v1"

    auction: Name
    reason: Reason = ""


class PostponeGate(Data):
    """Move an open gate to a later time."""

    TYPE = "gateclose.control.postpone.v1"

    auction: Name
    gate: Time
    reason: Reason = ""


class CancelAuction(Data):
    """Drop an auction that has no result. Holdings pass on to its periods' next stage."""

    TYPE = "gateclose.control.cancel.v1"

    auction: Name
    reason: Reason = ""


class RerunAuction(Data):
    """Clear a failed auction again, on the network and under the limits now in force."""

    TYPE = "gateclose.control.rerun.v1"

    auction: Name
    time_limit_s: Annotated[Number, Field(gt=0)] | None = Field(
        None, description="For this attempt, in place of the auction's and the market's"
    )
    reason: Reason = ""


class Register(Data):
    """Admit a participant, or replace all that it was granted. A suspension stays."""

    TYPE = "gateclose.control.register.v1"

    participant: Participant


class Suspend(Data):
    """Refuse all that a participant sends from now on. Its accepted orders stay."""

    TYPE = "gateclose.control.suspend.v1"

    participant: Name
    reason: Reason = ""


class Resume(Data):
    """End a suspension."""

    TYPE = "gateclose.control.resume.v1"

    participant: Name
    reason: Reason = ""


class Proceed(Data):
    """End a halt: the operator's word that the log and the sequencer's own clock are right."""

    TYPE = "gateclose.control.proceed.v1"

    reason: Reason = ""


class Allocate(Data):
    """Grant rights without an auction, for each of these periods."""

    TYPE = "gateclose.control.allocate.v1"

    id: Name
    periods: Annotated[tuple[Period, ...], Field(min_length=1, max_length=40_000)]
    positions: Annotated[tuple[Position, ...], Field(min_length=1)]
    reason: Reason = ""


class Appoint(Data):
    """Give one of the operator's staff a token for the console, replace it, or take it away."""

    TYPE = "gateclose.control.appoint.v1"

    name: Name
    token_sha256: Sha256 | None = Field(None, description="Absent: it can no longer sign in")


class Acknowledge(Data):
    """Say that somebody has seen these alerts."""

    TYPE = "gateclose.control.acknowledge.v1"

    alerts: Annotated[tuple[EventId, ...], Field(min_length=1, max_length=BATCH_ORDERS_MAX)] = (
        Field(description="The ids of their events on `audit`")
    )
    reason: Reason = ""


Act = (
    OpenAuction
    | CloseGate
    | PostponeGate
    | CancelAuction
    | RerunAuction
    | Register
    | Suspend
    | Resume
    | Allocate
    | Proceed
    | Appoint
    | Acknowledge
)
