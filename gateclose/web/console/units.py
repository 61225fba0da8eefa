"""The unit of each kind of figure, by the label that the pages give it."""

from gateclose.display import with_unit
from schemas.market import Market

_PRICES = {
    *("Price", "Bid", "Uniform", "Average", "Floor", "Cap", "Buyers' average"),
    "Energy part",
    *("Uniform price", "Energy price", "Unconstrained price", "Shadow price", "Top shadow price"),
}
_MONEY = {
    *("Amount", "Payment", "Energy", "Rights", "Other", "Net", "Surplus", "Shortfall", "Welfare"),
    *("Congestion rent", "Counter-purchases", "Operator's surplus", "Credit limit"),
    *("Paid this day", "Paid in all"),
}


def labelled(label: str, market: Market) -> str:
    if label in _PRICES:
        return with_unit(label, market.price_unit)
    return with_unit(label, market.currency if label in _MONEY else None)
