"""Reserves: what the operator requires, what is offered, and what a period holds."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from schemas.base import Megawatts, Model, Name, Price
from schemas.orders import DAY_PERIODS_MAX

REQUIREMENTS_MAX = 1000

ReserveProduct = Literal["regulation", "spinning", "supplemental", "replacement"]
PRODUCTS: tuple[ReserveProduct, ...] = get_args(ReserveProduct)
"""Fastest first. A product also counts towards every later one."""
Profile = Annotated[dict[Name, Megawatts], Field(max_length=DAY_PERIODS_MAX)]


class ReserveRequirement(Model):
    """MW to be held in a zone, or outside it as far as its interface has room after energy."""

    id: Name
    product: ReserveProduct
    nodes: Annotated[tuple[Name, ...], Field(min_length=1)] | None = Field(
        None, description="Its zone. Absent: the whole network"
    )
    quantity: Megawatts | Profile = Field(description="MW in every period, or by period")
    shortage_price: Annotated[Price, Field(ge=0)] | None = Field(
        None, description="What each MW short counts against welfare. Absent: it must be met"
    )

    def counts(self, product: ReserveProduct) -> bool:
        return PRODUCTS.index(product) <= PRODUCTS.index(self.product)

    def mw_in(self, period: str) -> float:
        return self.quantity.get(period, 0.0) if isinstance(self.quantity, dict) else self.quantity


class ReserveOffer(Model):
    """An offer to hold reserve, of which any part may be taken in each period."""

    id: Name
    participant: Name
    node: Name
    product: ReserveProduct
    price: Annotated[Price, Field(ge=0)] = Field(description="For each MW, by the hour")
    profile: Megawatts | Profile = Field(description="The most MW in every period, or by period")
    resource: Name | None = Field(
        None,
        description="The participant's store or one-period energy order that backs it: "
        "an offer's unsold MW, or a bid's bought MW. Absent: capacity of its own",
    )

    def mw_in(self, period: str) -> float:
        return self.profile.get(period, 0.0) if isinstance(self.profile, dict) else self.profile


class ReserveAward(Model):
    """MW of one product that a unit or an offer holds in a period, and their price."""

    order: str
    participant: str
    product: ReserveProduct
    quantity: float
    price: float


class ReserveBalance(Model):
    """How one requirement was met in a period, in MW."""

    nodes: tuple[str, ...] | None = None
    required: float
    imported: float = Field(description="Held outside its zone, and counted")
    shortage: float
    outside_price: float = Field(description="Its price, less that of the interface")


class ReserveOutcome(Model):
    """A period's reserves, with what the audit needs to check their prices."""

    awards: tuple[ReserveAward, ...]
    requirements: dict[str, ReserveBalance]


Requirements = Annotated[tuple[ReserveRequirement, ...], Field(max_length=REQUIREMENTS_MAX)]
