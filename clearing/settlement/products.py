"""When two products are the same, and what a product is called."""

from collections.abc import Hashable
from typing import Any

from clearing.book import weights
from schemas.orders import Flowgate, Point, Product

RIGHTS = ("obligation", "option", "flowgate")
_FIELDS = tuple(Product.model_fields)


def product_fields(product: Product) -> dict[str, Any]:
    """The fields that an order and a position share."""
    fields = product.__dict__
    return {name: fields[name] for name in _FIELDS}


def product_key(product: Product) -> Hashable:
    """Equal for equal products, however they are spelt: "A" is also {"A": 1}."""
    if product.node is not None:
        return product.type, product.node, product.virtual, product.mvar_per_mw or 0.0
    if product.type == "flowgate":
        parts = flowgates(product)
        return tuple(sorted((f.element, f.direction, f.contingency or "", f.weight) for f in parts))
    return product.type, weights(product.source), weights(product.sink)


def right_key(product: Product) -> Hashable:
    """As `product_key`, but an obligation and its reverse are the same right."""
    if product.type == "obligation":
        return frozenset((weights(product.source), weights(product.sink)))
    return product_key(product)


def flowgates(product: Product) -> tuple[Flowgate, ...]:
    """The limits that a flowgate right reserves: a simple right is a portfolio of one."""
    if product.element is None:
        return product.portfolio or ()
    return (
        Flowgate(
            element=product.element, direction=product.direction, contingency=product.contingency
        ),
    )


def describe(product: Product) -> str:
    if product.node is not None:
        factor = f" with {product.mvar_per_mw:g} Mvar per MW" if product.mvar_per_mw else ""
        return f"{'virtual ' if product.virtual else ''}{product.type} at {product.node}{factor}"
    if product.type == "flowgate":
        return "flowgate " + " + ".join(map(_describe_flowgate, flowgates(product)))
    return f"{product.type} {_describe_point(product.source)} to {_describe_point(product.sink)}"


def _describe_point(point: Point | None) -> str:
    if isinstance(point, str):
        return point
    return "(" + " + ".join(f"{weight:g} {node}" for node, weight in weights(point)) + ")"


def _describe_flowgate(part: Flowgate) -> str:
    weight = "" if part.weight == 1 else f"{part.weight:g} x "
    outage = "" if part.contingency is None else f" after {part.contingency}"
    return f"{weight}{part.element} {part.direction}{outage}"
