"""What the index knows of an auction without reading its book or its result."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from statistics import fmean
from typing import Literal, TypeVar

from pydantic import TypeAdapter

from clearing.settlement.products import RIGHTS
from flows.market.state import State
from schemas.base import Model
from schemas.case import Design, StageKind
from schemas.envelope import Data, Event
from schemas.outputs import Prices
from schemas.statement import StatementLine

AuctionState = Literal["open", "closed", "failed", "published", "cancelled"]
D = TypeVar("D", bound=Data)
PRORATION = "proration of all rights"
_IN_PERIOD = re.compile(r" in \d{4}-\d\d-\d\dT\d\d:\d\dZ$")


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

    @property
    def is_day(self) -> bool:
        return len(self.periods) > 1 and self.stage != "forward"


class Brief(Model):
    """The figures of a result that a list of auctions shows."""

    price: float | None
    """The uniform price, or else the buyers' average."""
    low: float | None
    high: float | None
    volume: float | None
    scarce_zones: tuple[str, ...]

    @classmethod
    def of(cls, prices: Prices) -> "Brief":
        return cls(
            price=prices.index_price if prices.uniform_price is None else prices.uniform_price,
            low=min(prices.prices.values(), default=None),
            high=max(prices.prices.values(), default=None),
            volume=prices.volume,
            scarce_zones=prices.scarce_zones,
        )

    @classmethod
    def over(cls, periods: Sequence["Brief"]) -> "Brief":
        """A day has the mean price and volume of its periods."""
        prices, lows, highs, volumes = (
            [figure for each in periods if (figure := getattr(each, name)) is not None]
            for name in ("price", "low", "high", "volume")
        )
        return cls(
            price=fmean(prices) if prices else None,
            low=min(lows, default=None),
            high=max(highs, default=None),
            volume=fmean(volumes) if volumes else None,
            scarce_zones=tuple(dict.fromkeys(z for each in periods for z in each.scarce_zones)),
        )


def right_of(line: StatementLine) -> str:
    """The right that a line pays for, whatever its period, or nothing."""
    if line.kind == "proration":
        return PRORATION
    is_right = line.kind in ("trade", "buyback") and line.product.startswith(RIGHTS)
    return _IN_PERIOD.sub("", line.product) if is_right else ""


def data_of(kind: type[D], event: bytes) -> D:
    return Event[kind].model_validate_json(event).data  # type: ignore[valid-type]


@cache
def states() -> TypeAdapter[State]:
    return TypeAdapter(State)
