"""Invoices, and the journal's entry for a closed billing period.

As on a statement, a positive amount goes to the participant.
"""

from datetime import date

from pydantic import Field

from schemas.base import Model, Money
from schemas.case import StageKind
from schemas.envelope import Data, Period, Time
from schemas.market import Rate


class InvoiceLine(Model):
    """The sum of all statement lines that are alike, or an amount that the closing adds."""

    kind: str = Field(
        description="A statement line's, or `made_good`, `owner_surplus`, `energy_fee`, "
        "`rights_fee` or `fixed_fee`"
    )
    stage: StageKind | None = Field(None, description="Absent on what the closing adds")
    product: str = Field("", description="Its type, such as `energy` or `obligation`")
    mwh: float | None = Field(None, description="Positive is sold. For a fee: those charged for")
    rate: Rate | None = Field(None, description="A fee for each MWh")
    amount: Money


class Funding(Model):
    """How far rights were paid what they were worth."""

    target: Money = Field(description="What the rights that gained were worth")
    prorated: Money = Field(description="Cut from that, auction by auction")
    made_good: Money = Field(description="Paid back from other auctions' surplus")
    ratio: float = Field(description="The share of `target` that was paid in the end")


class Place(Model):
    """An event on a topic. A restored log may have it at another offset, so its id decides."""

    event: str
    offset: int

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Place) and self.event == other.event

    def __hash__(self) -> int:
        return hash(self.event)


class Stretch(Model):
    """So many awards events in a row on a participant's topic, which one invoice covers."""

    first: Place
    count: int
    minutes: int = Field(description="The length of their delivery periods")


class Invoice(Data):
    """One participant's money for one billing period. It is final."""

    TYPE = "gateclose.invoice.v1"

    number: int = Field(description="From 1, through the whole market and with no gap")
    market: str
    participant: str
    first_day: date
    last_day: date
    time_zone: str
    issued: date
    due: date
    currency: str | None = None
    issuer: str = ""
    address: str = ""
    lines: tuple[InvoiceLine, ...] = Field(description="They add up to `net`")
    days: dict[date, Money] = Field(
        description="Its statements' totals by day of delivery. A day before `first_day` had "
        "results that came after its own billing period was closed"
    )
    net: Money
    taxable: Money
    tax_percent: Rate
    tax: Money
    total: Money = Field(description="`net` and `tax`. Negative is owed by the participant")
    funding: Funding | None = Field(None, description="Of its own rights, if any gained")
    statements: tuple[Stretch, ...]


class OperatorAccount(Model):
    """The other side of a billing period's invoices. Positive goes to the operator."""

    surplus: Money = Field(description="The auctions' `operator_surplus`, and its own trades")
    made_good: Money
    owner_surplus: Money
    fees: Money
    tax: Money = Field(description="Collected for the tax authority")
    total: Money = Field(description="With the invoices' totals, it sums to zero")


class Billed(Data):
    """A billing period is closed. Its invoices are written in the same transaction."""

    TYPE = "gateclose.journal.billed.v1"

    first_day: date
    last_day: date
    until: Period = Field(description="It takes auctions whose delivery starts before this")
    time: Time
    currency: str | None = None
    auctions: int = Field(description="So many results were invoiced")
    pending: tuple[str, ...] = Field(description="Its auctions that had no result yet")
    invoices: int
    last_number: int
    invoiced: Money = Field(description="The sum of the invoices' totals")
    account: OperatorAccount
    funding: Funding | None = Field(None, description="Of all participants' rights")
    read: dict[str, Place] = Field(description="By topic: the last event that was read")
    resume: dict[str, Place] = Field(description="By topic: where the next closing begins to read")
