"""The journal's own entries. An accepted act or network update is journalled as itself."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator

from schemas.base import Model, Money
from schemas.book import KINDS, AnyOrder
from schemas.case import Rules
from schemas.charges import Observation
from schemas.envelope import Data, Time
from schemas.market import Market
from schemas.network import Network
from schemas.orders import Position
from schemas.outputs import Receipt
from schemas.result import RaisedLimit, Result
from schemas.units import Unit, UnitState


class Configured(Data):
    """The market file now in force."""

    TYPE = "gateclose.journal.configured.v1"

    market: Market
    simulated: bool = Field(False, description="By `run` or `demo`: the calendar does not run")


def _unless_checked(orders: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """Pydantic would run each order's own checks again, which is a large part of intake."""
    is_checked = isinstance(orders, tuple) and set(map(type, orders)) <= {*KINDS.values()}
    return orders if is_checked else validate(orders)


class Decided(Data):
    """The answer to one input, and what it did to a book."""

    TYPE = "gateclose.journal.decided.v1"

    sender: str
    receipt: Receipt
    identity: str | None = Field(None, description="A hash of sender, source and id")
    content: str | None = Field(None, description="A hash of type and data")
    cancelled: tuple[tuple[str, str], ...] = Field((), description="Participant and order id")
    placed: Annotated[tuple[AnyOrder, ...], WrapValidator(_unless_checked)] = ()


class Progress(Data):
    """Ends each of the sequencer's transactions with how far it has got."""

    TYPE = "gateclose.journal.progress.v1"

    offsets: dict[str, int] = Field(description="Where to read on, for the inputs that moved")
    calendar: Time | None = Field(None, description="All that opens by this time has been opened")


class Closed(Data):
    """A gate closed, or a failed auction is to be cleared again."""

    TYPE = "gateclose.journal.closed.v1"

    auction: str
    attempt: int
    time: Time
    orders: int
    book_sha256: str
    network: Network
    rules: Rules
    time_limit_s: float | None = Field(None, description="The operator's, for a rerun")
    units: int | None = Field(None, description="Among its orders. Absent: none")


class Delayed(Data):
    """A closed auction is still without a result, and the alert has been raised."""

    TYPE = "gateclose.journal.delayed.v1"

    auction: str


class Halted(Data):
    """No gate opens or closes, and participants' orders wait in the log, until `Proceed`."""

    TYPE = "gateclose.journal.halted.v1"

    code: Literal["clocks_disagree", "log_rewound"]
    message: str
    time: Time
    control_end: int = Field(0, description="A `Proceed` before this offset does not end it")


class Outage(Data):
    """The market did not answer between these times."""

    TYPE = "gateclose.journal.outage.v1"

    start: Time
    end: Time


class Failed(Data):
    """An attempt ended with nothing to publish."""

    TYPE = "gateclose.journal.failed.v1"

    auction: str
    attempt: int
    code: str
    message: str
    flow_run: str | None = None


class Cleared(Data):
    """An audited result, whole. `Published` follows in the same transaction."""

    TYPE = "gateclose.journal.cleared.v1"

    auction: str
    result: Result
    flow_run: str | None = None
    edition: int = Field(1, description="Of the clearing rules. A correction of them raises it")


class UnitRun(Model):
    """How an auction ran one unit, which has its owner's own id here."""

    participant: str
    id: str
    states: tuple[UnitState, ...] = Field(description="At the start, and after each period")
    offer: Unit | None = Field(None, description="Where real time is to take it over")


class Published(Data):
    """What a result leaves to later stages."""

    TYPE = "gateclose.journal.published.v1"

    auction: str
    result_sha256: str
    holdings: tuple[Position, ...] = ()
    raised_limits: tuple[RaisedLimit, ...] = ()
    owed: dict[str, Money] = Field({}, description="By participant, where it has to pay")
    observed: Observation | None = None
    observed_in_day: tuple[Observation, ...] | None = Field(None, description="For each period")
    units: tuple[UnitRun, ...] | None = None
