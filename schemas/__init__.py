"""The data that Gateclose reads and writes. What this module exports is public."""

from schemas.case import Auction, Case, Rules, Stage
from schemas.errors import ClearingError, GatecloseError, InputError
from schemas.network import Constraint, Contingency, Line, Network, Node
from schemas.orders import Flowgate, Order, Position
from schemas.outputs import Awards, Gate, Prices, Receipt, Refusal
from schemas.result import Result

__all__ = [
    "Auction",
    "Awards",
    "Case",
    "ClearingError",
    "Constraint",
    "Contingency",
    "Flowgate",
    "Gate",
    "GatecloseError",
    "InputError",
    "Line",
    "Network",
    "Node",
    "Order",
    "Position",
    "Prices",
    "Receipt",
    "Refusal",
    "Result",
    "Rules",
    "Stage",
]
