"""Energy-only auctions on a DC network, with every tie settled by rule."""

from clearing.energy.auction import solve_energy
from clearing.energy.steps import single_price, steps_of

__all__ = ["single_price", "solve_energy", "steps_of"]
