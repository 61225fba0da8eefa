"""Energy-only auctions on a DC network, with every tie settled by rule."""

from clearing.standard.auction import solve_energy
from clearing.standard.steps import single_price, steps_of

__all__ = ["single_price", "solve_energy", "steps_of"]
