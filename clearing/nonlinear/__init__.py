"""JETRA on nonlinear networks: quadratic losses, and the full AC power flow."""

from clearing.nonlinear.ac import solve_ac
from clearing.nonlinear.losses import solve_losses

__all__ = ["solve_ac", "solve_losses"]
