"""What an order comes to in money, from the lines of its owner's statement."""

from collections import defaultdict
from decimal import Decimal
from typing import Literal

from clearing.settlement.money import as_cents, as_money
from clearing.settlement.products import describe
from clearing.wording import mw_text
from schemas import Order
from schemas.statement import Statement, StatementLine

Part = Literal["trade", "make_whole", "counter_purchase", "buyback", "other_orders", "reserve"]
_REASONS = {
    "trade": "for this order",
    "make_whole": "to make it whole",
    "counter_purchase": "as compensation for the counter-purchase",
    "other_orders": "for your other orders in the same product",
    "make_whole_funding": "as your share of make-whole payments",
    "reserve_funding": "as your share of the reserves",
    "proration": "from the proration of rights",
    "owner_revenue": "as an owner of the network",
    "rest": "for your other orders and positions",
}


def parts_of_net(order: Order, statement: Statement) -> dict[Part, Decimal]:
    """The order's own lines, and the buyback of the position that it replaces.

    All of the owner's orders in that product replace the position together, so they count too.
    """
    product, cents = describe(order), defaultdict[Part, int](int)
    buybacks = _buybacks(order, statement)
    for line in statement.lines:
        if line.order == order.id and line.kind in ("trade", "make_whole", "counter_purchase"):
            cents[line.kind] += as_cents(line.amount)
        elif buybacks and line.kind == "trade" and line.product == product:
            cents["other_orders"] += as_cents(line.amount)
    if buybacks:
        cents["buyback"] = sum(as_cents(line.amount) for line in buybacks)
    return {part: as_money(amount) for part, amount in cents.items()}


def net_of(parts: dict[Part, Decimal]) -> Decimal:
    return as_money(sum(map(as_cents, parts.values())))


def money_in_words(
    order: Order, statement: Statement, parts: dict[Part, Decimal], hours: float
) -> list[str]:
    """The net amount with its parts, and then the owner's whole payment if that is another."""
    net, sentences = net_of(parts), []
    lead = f"Over {hours:g} h you {_pay_or_receive(net)}"
    if parts.keys() - {"trade"}:
        buybacks = _buybacks(order, statement)
        held_mw = sum((line.quantity or 0) * (line.hours or 0) for line in buybacks) / hours
        earlier = f"{mw_text(abs(held_mw))} MW that you had {'bought' if held_mw > 0 else 'sold'}"
        reasons = _REASONS | {"buyback": f"to settle the {earlier} before, at this price"}
        listed = ", ".join(f"{amount:+} {reasons[part]}" for part, amount in parts.items())
        sentences.append(f"{lead} net: {listed}.")
    elif net:
        sentences.append(f"{lead} for it.")
    if others := _beyond(net, statement):
        listed = ", ".join(f"{as_money(due):+} {_REASONS[kind]}" for kind, due in others.items())
        sentences.append(f"In all you {_pay_or_receive(statement.total)} here, with {listed}.")
    return sentences


def _buybacks(order: Order, statement: Statement) -> list[StatementLine]:
    """A position in one period of a strip has that period after its product's name."""
    product = describe(order)
    return [
        line
        for line in statement.lines
        if line.kind == "buyback" and f"{line.product} in ".startswith(f"{product} in ")
    ]


def _beyond(net: Decimal, statement: Statement) -> dict[str, int]:
    """The cents of the owner's payment that are not in the net amount, rounding aside."""
    cents: dict[str, int] = defaultdict(int, rest=-as_cents(net))
    for line in statement.lines:
        if line.kind != "rounding":
            shared = line.kind in (
                "make_whole_funding",
                "reserve_funding",
                "proration",
                "owner_revenue",
            )
            cents[line.kind if shared else "rest"] += as_cents(line.amount)
    return {kind: amount for kind, amount in cents.items() if amount}


def _pay_or_receive(amount: Decimal) -> str:
    return f"{'pay' if amount < 0 else 'receive'} {amount.copy_abs()}"
