"""An AC network that can carry nothing, for want of the power that any flow would use up.

Ipopt cannot find that state, which has no multipliers. With the voltages held flat, what remains
of the auction is the loss model on the free lines.
"""

from dataclasses import replace

import numpy as np

from clearing.book import Book
from clearing.jetra.nonlinear.branch_and_bound import Found
from clearing.jetra.nonlinear.burning import search
from clearing.jetra.nonlinear.model import Model
from clearing.networks.ac.power_flow import node_numbers
from clearing.numerics.arrays import DUST_MW, Floats
from clearing.numerics.smooth import Optimum
from schemas import Auction


def carries_nothing(model: Model) -> bool:
    grid, book, meshed = model.grid, model.book, ~model.grid.free
    low, high = _common_voltages(model)
    draws_when_flat = (
        (grid.line_numbers("tap")[meshed] != 1).any()
        or grid.line_numbers("charging")[meshed].any()
        or grid.shift_mw.any()
        or node_numbers(grid, "shunt_conductance").any()
        or node_numbers(grid, "shunt_susceptance").any()
        or (low > high).any()
    )
    resistive = (grid.line_numbers("resistance")[meshed] > 0).all()
    inductive = (grid.susceptance[meshed] > 0).all()
    no_energy = resistive and not _has_spare(book, book.paths.sum(axis=0))
    no_reactive = inductive and not _has_spare(book, book.mvar)
    return bool(not draws_when_flat and (no_energy or no_reactive or not meshed.any()))


def solve_without_flow(auction: Auction, model: Model) -> Found | None:
    program, variables = model.program, model.variables
    x = np.zeros(variables.size)
    x[variables.at("voltage")] = np.clip(1.0, *_common_voltages(model))
    state = np.concatenate([variables.at(name) for name in ("voltage", "angle", "shift")])
    convex = replace(
        program.holding(np.isin(np.arange(len(x)), state), x),
        equal=program.equal & ~model.balances,
        # The negative squares are the gates' usage, which bounds nothing here.
        squares=replace(program.squares, weights=program.squares.weights.maximum(0)),
        nonconvex=None,
    )
    found = search(auction, replace(model, program=convex))
    if found is None:
        return None
    whole = replace(found.optimum.program, nonconvex=program.nonconvex)
    return replace(found, optimum=Optimum(whole, found.optimum.point))


def _has_spare(book: Book, withdrawn_mw: Floats) -> bool:
    """Whether the orders can put in more than they take out, given what one MW bought takes."""
    injected_mw = -book.sign * withdrawn_mw
    return bool(injected_mw @ np.where(injected_mw > 0, book.quantity_mw, book.lower_mw) > DUST_MW)


def _common_voltages(model: Model) -> tuple[Floats, Floats]:
    """By node: the range that every node of its area allows."""
    grid = model.grid
    low, high = np.zeros(grid.area_count), np.full(grid.area_count, np.inf)
    np.maximum.at(low, grid.area, node_numbers(grid, "voltage_min"))
    np.minimum.at(high, grid.area, node_numbers(grid, "voltage_max"))
    return low[grid.area], high[grid.area]
