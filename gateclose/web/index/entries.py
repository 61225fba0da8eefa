"""What the index knows of an auction without reading its book or its result."""

from datetime import datetime
from functools import cache
from typing import Literal, TypeVar

from pydantic import TypeAdapter

from flows.market.state import State
from schemas.base import Model
from schemas.case import Design, StageKind
from schemas.envelope import Data, Event

AuctionState = Literal["open", "closed", "failed", "published", "cancelled"]
D = TypeVar("D", bound=Data)


class Step(Model):
    """One thing that happened to an auction."""

    time: datetime
    what: str
    detail: str = ""
    flow_run: str | None = None


class Entry(Model):
    """`id` is the journal's offset of the opening: a name may come again after a long time."""

    id: int
    name: str
    series: str | None
    stage: StageKind
    design: Design
    periods: tuple[str, ...]
    gate: datetime
    manual: bool
    state: AuctionState = "open"
    orders: int | None = None
    result_offset: int | None = None
    steps: tuple[Step, ...] = ()


class Brief(Model):
    """The figures of a result that a list of auctions shows."""

    price: float | None
    """The uniform price, or else the buyers' average."""
    low: float | None
    high: float | None
    volume: float | None
    scarce_zones: tuple[str, ...]


def data_of(kind: type[D], event: bytes) -> D:
    return Event[kind].model_validate_json(event).data  # type: ignore[valid-type]


@cache
def states() -> TypeAdapter[State]:
    return TypeAdapter(State)
