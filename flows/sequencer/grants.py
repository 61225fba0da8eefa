"""What a participant may not choose for its own order. The operator's orders are exempt."""

from schemas import Auction, ComplexOrder, InputError, Order, Unit
from schemas.book import AnyOrder, SentOrder
from schemas.market import Participant


def check_not_self_committed(order: SentOrder) -> None:
    """If it could force its plant on, buyers would have to make whole any costs that it named."""
    if isinstance(order, Unit):
        cause = "register its terms, and offer only its costs. The market keeps its state"
        raise InputError("unit_terms_not_allowed", f"unit {order.id!r} is refused: {cause}")
    if isinstance(order, ComplexOrder) and order.must_run:
        raise InputError("must_run_not_allowed", "only the operator says that an order must run")


def as_granted(order: AnyOrder, granted: Participant, terms: Auction) -> AnyOrder:
    """The order with its sender's priority, and a price if it had none."""
    priority = getattr(order, "priority", granted.priority)  # a store has none
    if priority is not None and priority != granted.priority:
        raise InputError("priority_not_allowed", "only the operator sets an order's priority")
    if not isinstance(order, Order):
        is_ranked = priority == granted.priority
        return order if is_ranked else order.model_copy(update={"priority": granted.priority})
    if order.pricing == "zonal" and not granted.zonal_pricing:
        message = f"{granted.name!r} is not registered for zonal pricing"
        raise InputError("zonal_pricing_not_allowed", message)
    if order.price is not None and order.priority == granted.priority:
        return order
    price = _any_price(order, terms) if order.price is None else order.price
    return order.model_copy(update={"priority": granted.priority, "price": price})


def _any_price(order: Order, terms: Auction) -> float:
    """The widest price. Without one, an order that could not be served would fail the auction."""
    floor, cap = terms.price_floor, terms.price_cap
    if order.type == "bilateral":
        return cap - floor if order.side == "buy" else floor - cap
    return cap if order.side == "buy" else floor
