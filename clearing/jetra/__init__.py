"""The joint energy and transmission rights auction on a linear network (O'Neill et al., JETRA)."""

from clearing.jetra.auction import solve_rights
from clearing.jetra.feasibility import simultaneous_feasibility

__all__ = ["simultaneous_feasibility", "solve_rights"]
