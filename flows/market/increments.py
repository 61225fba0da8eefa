"""The market's price tick and lot size, which hold for every kind of order."""

from collections.abc import Iterator
from math import isclose

from schemas import InputError
from schemas.base import Model
from schemas.book import AnyOrder
from schemas.market import Market
from schemas.units import UnitTerms

PRICES = frozenset({"price", "price_end"})
QUANTITIES = frozenset(
    {"quantity", "min_quantity", "profile", "minimum", "ramp_up", "ramp_down"}
    | {"charge_limit", "discharge_limit"}
    | {"minimum_output", "maximum_output", "start_limit", "stop_limit", "final_limit", "up_to"}
)
"""The fields that are in MW, at any depth of an order. A store's MWh are measured, not traded."""


def check_increments(market: Market, order: AnyOrder | UnitTerms) -> None:
    """Raise an InputError that names the first figure off its tick or lot, or return."""
    tick, lot = market.price_tick, market.lot_size
    for field, place, figure in _figures(order, "", "") if tick or lot else ():
        if tick and field in PRICES and not is_multiple(figure, tick):
            code, step = "price_off_tick", f"the price tick, {tick:g} {market.price_unit}".strip()
        elif lot and field in QUANTITIES and not is_multiple(figure, lot):
            code, step = "quantity_off_lot", f"the lot size, {lot:g} MW"
        else:
            continue
        noun = "unit" if isinstance(order, UnitTerms) else "order"
        message = f"{noun} {order.id!r} has {place} {figure!r}, which is no multiple of {step}"
        raise InputError(code, message)


def is_multiple(figure: float, step: float) -> bool:
    """Up to a float's own rounding, so 0.1 + 0.2 is three lots of 0.1, and 1e-300 is none."""
    return isclose(figure, round(figure / step) * step, rel_tol=1e-14)


def _figures(value: object, field: str, place: str) -> Iterator[tuple[str, str, float]]:
    """Each figure in an order, with the name of its field and its place."""
    if isinstance(value, float | int):
        yield field, place, value
    elif isinstance(value, Model):
        for name, part in value.__dict__.items():
            if part and not isinstance(part, str):
                yield from _figures(part, name, f"{place}.{name}" if place else name)
    elif isinstance(value, dict | tuple):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _figures(part, field, f"{place}[{key!r}]")
