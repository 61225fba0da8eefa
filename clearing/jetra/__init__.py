"""The joint energy and transmission rights auction on a linear network (O'Neill et al., JETRA)."""

from clearing.jetra.feasibility import simultaneous_feasibility
from clearing.jetra.solve import solve_rights

__all__ = ["simultaneous_feasibility", "solve_rights"]
