"""The linear network: its arrays, its flows and sensitivities, and its outages."""

from clearing.networks.dc.limits import NO_OUTAGE, Limits
from clearing.networks.dc.model import Grid

__all__ = ["NO_OUTAGE", "Grid", "Limits"]
