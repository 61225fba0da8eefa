"""The uniform purchase price auction of the UPPO manual, appendices B and C."""

from clearing.uppo.auction import solve_uppo
from clearing.uppo.scarcity import Scarcity, find_scarcity

__all__ = ["Scarcity", "find_scarcity", "solve_uppo"]
