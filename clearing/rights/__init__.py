"""The joint energy and transmission rights auction on a linear network (O'Neill et al., JETRA)."""

from clearing.rights.feasibility import simultaneous_feasibility
from clearing.rights.solve import solve_rights

__all__ = ["simultaneous_feasibility", "solve_rights"]
