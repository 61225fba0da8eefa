"""The data that Gateclose reads and writes. What this module exports is public."""

from schemas.case import Auction, Case, Rules, Stage
from schemas.errors import ClearingError, GatecloseError, InputError
from schemas.network import Constraint, Contingency, Line, Network, Node
from schemas.orders import Flowgate, Order, Position
from schemas.result import Result

__all__ = [
    "Auction",
    "Case",
    "ClearingError",
    "Constraint",
    "Contingency",
    "Flowgate",
    "GatecloseError",
    "InputError",
    "Line",
    "Network",
    "Node",
    "Order",
    "Position",
    "Result",
    "Rules",
    "Stage",
]
