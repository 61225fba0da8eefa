"""Scarcity detection and FEASIBILITYOPTIMIZATION (UPPO manual, appendices B and C4)."""

from dataclasses import dataclass, replace

import numpy as np

from clearing.book import Book
from clearing.networks.dc import Grid
from clearing.numerics.arrays import DUST_MW, Flags, Floats
from clearing.standard.auction import clear_energy, infeasibility
from clearing.standard.contracts import with_paths_as_nodes
from clearing.standard.dispatch import Dispatcher
from clearing.standard.rows import NetworkRows
from clearing.standard.steps import Steps, injections_mw
from clearing.surplus import offered_at_floor


@dataclass(frozen=True)
class Scarcity:
    """By order: whether it pays the uniform price, and the MW that the network lets it have."""

    regular: Flags
    servable_mw: Floats
    truncated: Flags
    zones: tuple[str, ...]
    """Those with a truncated bid."""


def find_scarcity(grid: Grid, book: Book) -> Scarcity:
    """Steps 1 to 4 of the manual's "Demand rationing due to transmission limitations"."""
    book = offered_at_floor(book)
    regular = book.is_type("energy") & (book.sign > 0) & ~book.held
    regular &= ~(book.virtual | book.zonal | grid.external[book.node])
    servable_mw = book.quantity_mw
    if not _all_can_be_served(grid, book, regular):
        servable_mw = np.where(regular, _most_valuable_mw(grid, book, regular), servable_mw)
    truncated = servable_mw < book.quantity_mw - DUST_MW
    zones = tuple(grid.node_ids[node] for node in np.unique(book.node[truncated]))
    return Scarcity(regular, np.where(truncated, servable_mw, book.quantity_mw), truncated, zones)


def _all_can_be_served(grid: Grid, book: Book, regular: Flags) -> bool:
    """Test feasibility directly, since the manual's dummies would tie with offers at the cap."""
    book, paths = with_paths_as_nodes(book)
    least_mw = injections_mw(book, (book.sign > 0) | book.firm)
    most_mw = injections_mw(book, (book.sign < 0) | book.firm | regular)
    nodes, free = np.arange(len(least_mw)), np.zeros(len(least_mw))
    if (least_mw <= 0).all() and (most_mw >= 0).all():
        idle_mw = grid.flows(
            free[: len(grid.nodes)], np.clip(0, grid.control_lower, grid.control_upper)
        )
        if not len(grid.overloads(idle_mw, 0.0)[0]):
            return True  # Every zone can serve itself.
    merged = Steps(least_mw, nodes, np.maximum(most_mw - least_mw, 0), free, free, nodes)
    return Dispatcher(NetworkRows(grid, paths=paths), merged, 0.0).solve() is not None


def _most_valuable_mw(grid: Grid, book: Book, regular: Flags) -> Floats:
    """FEASIBILITYOPTIMIZATION: offers cost nothing, and non-regular bids stand aside.

    A bid priced below zero counts as zero, so it is cut only if it cannot be served. Among equals
    must-serve goes first, then the higher price, then priority.
    """
    traits = np.stack([book.priority, -book.price, ~book.firm])
    ranked = np.lexsort(traits)
    rank = np.zeros(len(book))
    rank[ranked[1:]] = np.cumsum((traits[:, ranked[1:]] != traits[:, ranked[:-1]]).any(axis=0))
    valued = replace(
        book,
        price=np.where(regular, np.maximum(book.price, 0.0), 0.0),
        priority=np.where(regular, rank, np.inf),
        firm=book.firm & ~regular,
    )
    aside = (book.sign > 0) & ~regular & ~book.firm
    alone = replace(valued, quantity_mw=np.where(aside, 0.0, book.quantity_mw))
    cleared = clear_energy(grid, alone, floor=0.0, wanted=regular)
    if cleared is None:
        # A contract or a forced flow needs the non-regular bids. They displace no regular one.
        needed = replace(valued, price=np.where(aside, -1.0, valued.price))
        cleared = clear_energy(grid, needed, floor=0.0, wanted=regular)
    if cleared is None:
        raise infeasibility(grid, replace(book, firm=valued.firm))
    return cleared.accepted_mw
