"""The orders that tie a day's periods together: blocks, complex orders and storage."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from schemas.base import Megawatts, Model, Name, Number, Price
from schemas.orders import Priority, Side
from schemas.reserves import Profile, ReserveOffer
from schemas.units import Unit

LINKED_ORDERS_MAX = 50_000
"""Of each kind, in one auction."""
STEPS_MAX = 10_000
FAMILY_DEPTH_MAX = 32
GROUP_SIZE_MAX = 256


class Block(Model):
    """One ratio of the profile is accepted in every period, at one price for the whole."""

    id: Name
    participant: Name
    side: Side
    node: Name
    price: Price
    profile: Profile = Field(description="MW by period")
    min_ratio: Annotated[Number, Field(ge=0, le=1)] = Field(
        1.0, description="The ratio is 0, or from this to 1"
    )
    parent: Name | None = Field(
        None, description="A block of the same participant, whose ratio this one's may not exceed"
    )
    group: Name | None = Field(
        None, description="The ratios of one participant's blocks of this name add up to at most 1"
    )
    priority: Priority | None = Field(
        None, description="Lower goes first among identical blocks. Absent: last"
    )


class Step(Model):
    """A part of a complex order."""

    period: Name
    price: Price
    quantity: Megawatts


class ComplexOrder(Model):
    """Steps that are switched on or off for the whole day."""

    id: Name
    participant: Name
    side: Side
    node: Name
    steps: Annotated[tuple[Step, ...], Field(max_length=STEPS_MAX)]
    fixed_cost: Annotated[Number, Field(ge=0)] = Field(
        0.0, description="Money that the day must earn beyond the steps' own prices"
    )
    minimum: Profile = Field({}, description="By period, the least MW while it is on")
    ramp_up: Megawatts | None = Field(None, description="MW from one period to the next")
    ramp_down: Megawatts | None = None
    priority: Priority | None = Field(
        None, description="Lower goes first among equal prices. Absent: last"
    )
    must_run: bool = Field(False, description="It is always on. Only under `make_whole`")


class Storage(Model):
    """A store that the auction charges and discharges."""

    id: Name
    participant: Name
    node: Name
    charge_limit: Megawatts = Field(
        description="MW. Charge and discharge share a period in proportion to their limits"
    )
    discharge_limit: Megawatts
    capacity: Megawatts = Field(description="MWh")
    efficiency: Annotated[Number, Field(gt=0, le=1)] = Field(
        1.0, description="The share of a purchase that is stored"
    )
    initial: Megawatts = Field(0.0, description="MWh at the start, and the least at the end")
    price: Annotated[Price, Field(ge=0)] = Field(0.0, description="The cost of each MWh discharged")


LinkedOrder = Block | ComplexOrder | Storage | Unit | ReserveOffer
Blocks = Annotated[tuple[Block, ...], Field(max_length=LINKED_ORDERS_MAX)]
ComplexOrders = Annotated[tuple[ComplexOrder, ...], Field(max_length=LINKED_ORDERS_MAX)]
Stores = Annotated[tuple[Storage, ...], Field(max_length=LINKED_ORDERS_MAX)]
Units = Annotated[tuple[Unit, ...], Field(max_length=LINKED_ORDERS_MAX)]
ReserveOffers = Annotated[tuple[ReserveOffer, ...], Field(max_length=LINKED_ORDERS_MAX)]
LINKED_FIELDS = ("blocks", "complex_orders", "storage", "units", "reserve_offers")


class HasLinkedOrders:
    """A model with the `LINKED_FIELDS`. They share one set of ids with its other orders."""

    if TYPE_CHECKING:
        blocks: Blocks
        complex_orders: ComplexOrders
        storage: Stores
        units: Units
        reserve_offers: ReserveOffers

    @property
    def linked(self) -> tuple[LinkedOrder, ...]:
        return (
            *self.blocks,
            *self.complex_orders,
            *self.storage,
            *self.units,
            *self.reserve_offers,
        )
