"""The market under announced charges: one price for each island, and no network."""

from dataclasses import dataclass, replace

import numpy as np

from clearing.arrays import DUST_MW, DUST_PRICE, Floats, Ints, by_id, published
from clearing.book import Book
from clearing.energy import solve_energy
from clearing.grid import Grid
from schemas import Auction, Network
from schemas.charges import Estimate, Observation
from schemas.network import Node


@dataclass(frozen=True)
class Market:
    """The equilibrium of the curves as (3.11) shifts them."""

    energy_price: float
    prices: Floats
    """By node: p - cc_i."""
    accepted_mw: Floats


def clear_market(auction: Auction, grid: Grid, book: Book, charges: Floats) -> Market:
    # A withdrawal earns its node's charge, so an order is worth that much more at the one price.
    shifted = book.price + book.paths.T @ charges
    # Energy weighs 1. A bilateral schedule weighs what its sink takes beyond its source.
    weight = book.paths.sum(axis=0)
    pooled = np.abs(weight) > DUST_MW / 100
    scale = np.where(pooled, weight, 1.0)
    islands = _islands(grid)
    pool = replace(
        book,
        node_ids=islands.node_ids,
        type=np.zeros(len(book), np.intp),
        node=_island_of_each(grid, book),
        sign=book.sign * np.sign(scale),
        quantity_mw=book.quantity_mw * np.abs(scale) * pooled,
        price=shifted / scale,
        slope=book.slope / (scale * np.abs(scale)),
    )
    cleared = solve_energy(auction, islands, pool)
    return Market(
        energy_price=float(cleared.prices[np.bincount(grid.island).argmax()]),
        prices=cleared.prices[grid.island] - charges,
        accepted_mw=np.where(pooled, cleared.accepted_mw / np.abs(scale), _alone(book, shifted)),
    )


def observe(grid: Grid, book: Book, market: Market, made_from: tuple[Estimate, ...]) -> Observation:
    """Everything that passes from the market to an update rule passes through here."""
    withdrawn = book.paths.multiply(book.sign * market.accepted_mw)

    def totals(parts: Floats) -> dict[str, float]:
        pairs = zip(grid.node_ids, published(parts).tolist(), strict=True)
        return {node: mw for node, mw in pairs if mw}

    return Observation.model_construct(
        estimates=made_from,
        prices=by_id(grid.node_ids, market.prices),
        injections=totals(-withdrawn.minimum(0).sum(axis=1)),
        withdrawals=totals(withdrawn.maximum(0).sum(axis=1)),
    )


def injections_mw(book: Book, accepted_mw: Floats) -> Floats:
    """(3.2)."""
    return np.asarray(-book.paths @ (book.sign * accepted_mw))


def _islands(grid: Grid) -> Grid:
    """Each island as one node, named so that the names sort as the islands' numbers do."""
    nodes = tuple(Node(id=f"{at:07}") for at in range(grid.island.max() + 1))
    return Grid(Network(nodes=nodes))


def _island_of_each(grid: Grid, book: Book) -> Ints:
    """No order spans two islands, so any of its nodes will tell."""
    touched, starts = np.append(book.paths.indices, 0), book.paths.indptr[:-1]
    return np.asarray(grid.island[touched[starts]])


def _alone(book: Book, shifted: Floats) -> Floats:
    """A balanced schedule needs no counterpart: it runs for as long as it is worth its charges."""
    sloped = book.slope != 0
    worth_mw = np.where(book.sign * shifted >= -DUST_PRICE, np.inf, 0.0)
    worth_mw[sloped] = -shifted[sloped] / book.slope[sloped]
    return np.clip(worth_mw, book.lower_mw, book.quantity_mw)
