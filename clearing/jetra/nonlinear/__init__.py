"""JETRA on a nonlinear network: quadratic losses, or the full AC power flow."""

from importlib.util import find_spec

from clearing.book import Book
from clearing.jetra.nonlinear.losses import solve_losses
from clearing.networks.dc import Grid
from clearing.outcome import Outcome
from schemas import Auction, InputError

__all__ = ["solve_ac", "solve_losses"]


def solve_ac(auction: Auction, grid: Grid, book: Book) -> Outcome:
    """CasADi is an extra, so nothing that needs it is imported until an AC auction clears."""
    if find_spec("casadi") is None:
        message = (
            f"auction {auction.id!r} has the model ac, which needs CasADi: "
            'in the Gateclose folder, run pip install ".[ac]"'
        )
        raise InputError("ac_not_installed", message)
    from clearing.jetra.nonlinear.ac import clear

    return clear(auction, grid, book)
