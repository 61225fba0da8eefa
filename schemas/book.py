"""What a book holds: orders of every kind in one list, told apart by their fields."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, get_args

from pydantic import (
    Field,
    SerializeAsAny,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from schemas.day import LINKED_FIELDS, Block, ComplexOrder, LinkedOrder
from schemas.orders import Order
from schemas.units import Unit, UnitOffer

# Each is written by its own class, which takes half the time of asking the union which it is.
AnyOrder = Annotated[Order | LinkedOrder, Field(union_mode="left_to_right"), SerializeAsAny()]
SentOrder = Annotated[Order | LinkedOrder | UnitOffer, Field(union_mode="left_to_right")]
"""What a running market takes. An offer of a unit enters the book as the whole unit."""
KINDS: dict[str, type[AnyOrder]] = dict(
    zip(("orders", *LINKED_FIELDS), (Order, *get_args(LinkedOrder)), strict=True)
)
"""By the field of a case that lists them."""


def kind_of(item: object) -> type[AnyOrder]:
    """The kind that has the most of its fields. Among equals, a plain order comes first."""
    if isinstance(item, Order | LinkedOrder):
        return type(item)
    fields = item.keys() if isinstance(item, Mapping) else set()
    return max(KINDS.values(), key=lambda kind: len(fields & kind.model_fields.keys()))


def sent_kind_of(item: Any) -> type[SentOrder]:
    """A unit without its physical terms is an offer of one."""
    kind = kind_of(item)
    has_costs_only = kind is Unit and isinstance(item, Mapping) and "maximum_output" not in item
    return UnitOffer if has_costs_only or isinstance(item, UnitOffer) else kind


def by_kind(orders: Iterable[AnyOrder]) -> dict[str, Any]:
    """The fields of a case that has these orders."""
    found: dict[type, list[AnyOrder]] = {kind: [] for kind in KINDS.values()}
    for order in orders:
        found[type(order)].append(order)
    return {field: tuple(found[kind]) for field, kind in KINDS.items()}


def periods_of(order: SentOrder) -> tuple[str, ...]:
    """Those that it names. An order for the whole day names none."""
    if isinstance(order, Order):
        return order.periods or ((order.period,) if order.period else ())
    if isinstance(order, ComplexOrder):
        return tuple(dict.fromkeys(step.period for step in order.steps))
    return tuple(order.profile) if isinstance(order, Block) else ()


def _with_faults_of_own_kind(items: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """A union would report why a bad block is no plain order and no store either."""
    try:
        return validate(items)
    except ValidationError as error:
        faults: list[Any] = []
        for fault in error.errors():
            if len(place := fault["loc"]) < 2:
                faults.append(fault)
            elif sent_kind_of(items[place[0]]).__name__ == str(place[1]).strip("]").split()[-1]:
                faults.append({**fault, "loc": (place[0], *place[2:])})
        raise ValidationError.from_exception_data(error.title, faults) from None


OWN_FAULTS = WrapValidator(_with_faults_of_own_kind)
"""For a list of `SentOrder` that a user wrote."""
