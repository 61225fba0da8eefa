"""Capacity charges (Bjørndal, Jørnsten and Rud): one energy price, and a charge at each node."""

from clearing.charges.announced import solve_announced
from clearing.charges.rules import next_announcement

__all__ = ["next_announcement", "solve_announced"]
