"""What is traded: products, orders for them, and positions held in them."""

from math import fsum
from operator import itemgetter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.base import Megawatts, Model, Name, Number, Price, require_unique

POINTS_MAX = 20_000
DAY_PERIODS_MAX = 1000
OPERATOR = "operator"
"""The participant under which the operator itself trades, as for a grid file's shunt load."""

Side = Literal["buy", "sell"]
Direction = Literal["forward", "reverse"]
ProductType = Literal["energy", "reactive", "bilateral", "obligation", "option", "flowgate"]
Priority = Annotated[int, Field(strict=True, ge=-(2**53), le=2**53)]
Weight = Annotated[float, Field(strict=True, ge=0, le=1e3)]
Point = Name | Annotated[dict[Name, Weight], Field(min_length=1, max_length=POINTS_MAX)]
"""A node, or MW at each of several nodes for one MW of the product."""


class Limit(Model):
    """One limit of the network: a line or constraint, a direction, before or after an outage."""

    element: Name
    direction: Direction = "forward"
    contingency: Name | None = None


class Flowgate(Limit):
    """One part of a portfolio: `weight` MW of this limit for each MW of the right."""

    weight: Annotated[Weight, Field(gt=0)] = 1.0


_PLACE_FIELDS = ("node", "source", "sink", "element", "contingency", "portfolio")
_PLACES: dict[str, tuple[set[str], ...]] = {
    "energy": ({"node"},),
    "reactive": ({"node"},),
    "bilateral": ({"source", "sink"},),
    "obligation": ({"source", "sink"},),
    "option": ({"source", "sink"},),
    "flowgate": ({"element"}, {"element", "contingency"}, {"portfolio"}),
}
# Nearly every order is plain energy at a node, which these few look-ups show to be sound.
_BESIDE_NODE = itemgetter("type", "direction", *_PLACE_FIELDS[1:], "virtual")
_OF_PLAIN_ENERGY = ("energy", "forward", None, None, None, None, None, False)
_FURTHER_TERMS = itemgetter("price_end", "min_quantity", "periods")


class Product(Model):
    """A kind of product and its place in the network."""

    type: ProductType = "energy"
    node: Name | None = Field(None, description="For energy and reactive power")
    source: Point | None = Field(
        None,
        description="With `sink`, for a bilateral, obligation or option: a node, or weights by "
        "node. Sums that agree to 1 in 100,000 are scaled to balance",
    )
    sink: Point | None = None
    element: Name | None = Field(None, description="For a flowgate: a line or constraint")
    direction: Direction = "forward"
    contingency: Name | None = Field(None, description="The outage after which that limit holds")
    portfolio: Annotated[tuple[Flowgate, ...], Field(min_length=1, max_length=1000)] | None = Field(
        None, description="Instead of `element`, several flowgates"
    )
    virtual: bool = Field(False, description="Energy that is financial only")
    mvar_per_mw: Annotated[float, Field(strict=True, ge=-1e3, le=1e3)] | None = Field(
        None,
        description="Under `ac`, the Mvar that go with each MW of energy: a fixed power factor",
    )

    @model_validator(mode="after")
    def _has_its_place(self) -> Self:
        fields = self.__dict__  # Every order passes here, and attributes are slower.
        if _BESIDE_NODE(fields) == _OF_PLAIN_ENERGY and fields["node"] is not None:
            return self
        given = {name for name in _PLACE_FIELDS if fields[name] is not None}
        if given not in _PLACES[fields["type"]]:
            needed = " and ".join(sorted(_PLACES[self.type][0], reverse=True))
            found = " and ".join(sorted(given)) or "nothing"
            raise ValueError(f"type {self.type!r} is placed by {needed}, but this has {found}")
        if fields["virtual"] and self.type != "energy":
            raise ValueError("only energy can be virtual")
        if fields["mvar_per_mw"] and (self.type != "energy" or self.virtual):
            raise ValueError("only physical energy can have mvar_per_mw")
        if fields["direction"] == "reverse" and self.element is None:
            raise ValueError("direction belongs with element")
        if isinstance(fields["source"], dict) or isinstance(fields["sink"], dict):
            fields.update(_balanced(fields["source"], fields["sink"]))
        return self


def _balanced(source: Point, sink: Point) -> dict[str, Point]:
    """Thirds written as 0.333333 mean a balanced right, not a millionth of a MW for sale.

    Where the two ends' sums are that close, the less round one is scaled to the other.
    """
    ends = {"source": source, "sink": sink}
    sums = {end: fsum(p.values()) if isinstance(p, dict) else 1.0 for end, p in ends.items()}
    if not any(sums.values()):
        raise ValueError("every weight of source and sink is zero")
    kept, scaled = sorted(ends, key=lambda end: (abs(sums[end] - round(sums[end], 2)), end))
    point = ends[scaled]
    gap = abs(sums[kept] - sums[scaled]) / max(sums.values())
    if isinstance(point, str) or not 1e-13 < gap <= 1e-5:
        return {}
    return {scaled: {node: weight * sums[kept] / sums[scaled] for node, weight in point.items()}}


class Order(Product):
    """An offer to buy or sell up to `quantity` MW of a product."""

    id: Name = Field(description="Used once in an auction")
    participant: Name
    side: Side
    quantity: Megawatts
    price: Price | None = Field(
        None, description="Absent: any price, so taken in full. A right needs one"
    )
    price_end: Price | None = Field(
        None,
        description="The price of the last MW, reached in a straight line. A bid's may only fall,"
        " and an offer's only rise",
    )
    min_quantity: Megawatts | None = Field(None, description="Zero or at least this much")
    priority: Priority | None = Field(
        None, description="Lower goes first among equal prices. Absent: last"
    )
    pricing: Literal["uniform", "zonal"] | None = Field(
        None, description="`zonal` makes a domestic bid non-regular under `uppo`"
    )
    period: Name | None = Field(None, description="In a day auction, the period that it is for")
    periods: Annotated[tuple[Name, ...], Field(min_length=1, max_length=DAY_PERIODS_MAX)] | None = (
        Field(
            None,
            description="Instead, several, with the same MW in each, at their mean price. "
            "For energy and bilateral schedules",
        )
    )

    @model_validator(mode="after")
    def _has_sound_terms(self) -> Self:
        fields = self.__dict__
        if _FURTHER_TERMS(fields) == (None, None, None) and fields["price"] is not None:
            return self
        if self.price is None:
            if self.type not in ("energy", "reactive", "bilateral"):
                raise ValueError(f"order {self.id!r} for a right needs a price")
            if self.price_end is not None:
                raise ValueError(f"order {self.id!r} has price_end but no price")
        elif self.price_end is not None:
            rise = self.price_end - self.price
            if rise > 0 if self.side == "buy" else rise < 0:
                raise ValueError(
                    f"order {self.id!r} slopes the wrong way: "
                    "a bid's price may only fall, and an offer's only rise"
                )
        if self.min_quantity is not None and self.min_quantity > self.quantity:
            raise ValueError(f"order {self.id!r} has min_quantity above its quantity")
        if self.periods is not None:
            if self.period is not None:
                raise ValueError(f"order {self.id!r} has both period and periods")
            require_unique(f"in order {self.id!r}, period", self.periods)
        return self


class Position(Product):
    """What a participant holds of a product as an auction opens."""

    participant: Name
    quantity: Number = Field(description="MW. Positive is bought, negative is sold")
    bid: Order | None = Field(None, description="The order that won it, under the `rebid` rule")
    period: Name | None = Field(None, description="Its delivery period. Absent: every period")
