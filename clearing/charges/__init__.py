"""Capacity charges (Bjørndal, Jørnsten and Rud): one energy price, and a charge at each node.

Start with `auction.py`. `clearing/charge_iteration.py` plays whole auctions round after round.
"""

from clearing.charges.auction import solve_announced
from clearing.charges.rules import next_announcement

__all__ = ["next_announcement", "solve_announced"]
