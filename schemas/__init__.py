"""The data that Gateclose reads and writes. What this module exports is public."""

from importlib import import_module
from typing import TYPE_CHECKING

from schemas.case import Auction, Case, Rules, Stage
from schemas.day import Block, ComplexOrder, Storage
from schemas.errors import ClearingError, GatecloseError, InputError
from schemas.network import Constraint, Contingency, Line, Network, Node
from schemas.orders import Flowgate, Order, Position
from schemas.reserves import ReserveOffer, ReserveRequirement
from schemas.result import Result
from schemas.units import Unit, UnitOffer, UnitTerms

if TYPE_CHECKING:
    from schemas.billing import Invoice
    from schemas.outputs import Awards, Gate, Prices, Receipt
else:

    def __getattr__(name: str) -> type:
        """The events are built on first use, since clearing a case needs none."""
        if name not in __all__:
            raise AttributeError(f"module 'schemas' has no attribute {name!r}")
        return getattr(
            import_module("schemas.billing" if name == "Invoice" else "schemas.outputs"), name
        )


__all__ = [
    "Auction",
    "Awards",
    "Block",
    "Case",
    "ClearingError",
    "ComplexOrder",
    "Constraint",
    "Contingency",
    "Flowgate",
    "Gate",
    "GatecloseError",
    "InputError",
    "Invoice",
    "Line",
    "Network",
    "Node",
    "Order",
    "Position",
    "Prices",
    "Receipt",
    "ReserveOffer",
    "ReserveRequirement",
    "Result",
    "Rules",
    "Stage",
    "Storage",
    "Unit",
    "UnitOffer",
    "UnitTerms",
]
