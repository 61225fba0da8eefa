"""The linear network: its arrays, its flows and sensitivities, and its outages."""

from clearing.grid.limits import NO_OUTAGE, Limits
from clearing.grid.model import Grid, Sensitivities

__all__ = ["NO_OUTAGE", "Grid", "Limits", "Sensitivities"]
