"""JETRA-AC. CasADi is an extra, so nothing that needs it is imported until an AC auction clears."""

from importlib.util import find_spec

from clearing.book import Book
from clearing.networks.dc import Grid
from clearing.outcome import Outcome
from schemas import Auction, InputError


def solve_ac(auction: Auction, grid: Grid, book: Book) -> Outcome:
    if find_spec("casadi") is None:
        message = (
            f"auction {auction.id!r} has the model ac, which needs CasADi: "
            'in the Gateclose folder, run pip install ".[ac]"'
        )
        raise InputError("ac_not_installed", message)
    from clearing.nonlinear.ac_auction import clear

    return clear(auction, grid, book)
