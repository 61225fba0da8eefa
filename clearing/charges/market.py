"""The market under announced charges: one price for each island, and no network."""

from dataclasses import dataclass, replace

import numpy as np

from clearing.book import Book
from clearing.networks.dc import Grid
from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Floats, Ints, by_id, published
from clearing.standard.steps import Steps, single_price, steps_of
from schemas import Auction, InputError
from schemas.charges import Estimate, Observation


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
    pool = replace(
        book,
        type=np.zeros(len(book), np.intp),
        node=np.zeros(len(book), np.intp),
        sign=book.sign * np.sign(scale),
        quantity_mw=book.quantity_mw * np.abs(scale),
        price=shifted / scale,
        slope=book.slope / (scale * np.abs(scale)),
    )
    accepted_mw, island = _balanced_schedules_mw(book, shifted), _island_of_each(grid, book)
    energy_prices = np.full(grid.island.max() + 1, auction.price_floor)
    for at in np.unique(island[pooled]):
        chosen = pooled & (island == at)
        steps = steps_of(pool, chosen)
        price = _lowest_price(steps, auction.price_floor)
        if price is None:
            where = grid.node_ids[grid.references(grid.island)[at]]
            message = f"no price lets the island of node {where!r} take every order without one"
            raise InputError("infeasible_must_run", message)
        pool_mw = steps.accepted_mw(pool, _taken_mw(pool, steps, price))
        energy_prices[at], accepted_mw[chosen] = price, (pool_mw / np.abs(scale))[chosen]
    largest = np.bincount(grid.island).argmax()
    return Market(float(energy_prices[largest]), energy_prices[grid.island] - charges, accepted_mw)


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
    """The net injection at each node (3.2)."""
    return np.asarray(-book.paths @ (book.sign * accepted_mw))


def _lowest_price(steps: Steps, floor: float) -> float | None:
    """The lowest clearing price.

    Charges can shift orders below the floor, and the price follows only if it must.
    """
    price = single_price(steps, floor)
    if price is None or price >= floor:
        return price
    taken_mw = _in_the_money_mw(steps, price)
    if steps.base_mw.sum() + taken_mw.sum() > DUST_MW:
        return price
    has_room = taken_mw < steps.quantity_mw - DUST_MW
    return max(price, float(steps.price[has_room].min(initial=floor)))


def _in_the_money_mw(steps: Steps, price: float) -> Floats:
    """How much of each step is worth taking at this price."""
    taken_mw = np.where(steps.price <= price, np.inf, 0.0)
    np.divide(price - steps.price, steps.slope, out=taken_mw, where=steps.slope > 0)
    return np.clip(taken_mw, 0.0, steps.quantity_mw)


def _taken_mw(pool: Book, steps: Steps, price: float) -> Floats:
    """Rules 2 and 3: at the price itself, offers are taken before bids are cut, by priority."""
    marginal = (steps.slope == 0) & (np.abs(steps.price - price) <= DUST_PRICE)
    taken_mw = np.where(marginal, 0.0, _in_the_money_mw(steps, price))
    needed_mw = -steps.base_mw.sum() - taken_mw.sum()
    sign, priority = pool.sign[steps.column[marginal]], pool.priority[steps.column[marginal]]
    _, tier = np.unique(np.column_stack([sign, -sign * priority]), axis=0, return_inverse=True)
    tier_mw = np.bincount(tier.ravel(), steps.quantity_mw[marginal])
    shares = np.clip((needed_mw - (np.cumsum(tier_mw) - tier_mw)) / tier_mw, 0.0, 1.0)
    taken_mw[marginal] = steps.quantity_mw[marginal] * shares[tier.ravel()]
    return taken_mw


def _island_of_each(grid: Grid, book: Book) -> Ints:
    """No order spans two islands, so any of its nodes will tell."""
    touched, starts = np.append(book.paths.indices, 0), book.paths.indptr[:-1]
    return np.asarray(grid.island[touched[starts]])


def _balanced_schedules_mw(book: Book, shifted: Floats) -> Floats:
    """A balanced schedule needs no counterpart: it runs for as long as it is worth its charges."""
    sloped = book.slope != 0
    worth_mw = np.where(book.sign * shifted >= -DUST_PRICE, np.inf, 0.0)
    worth_mw[sloped] = -shifted[sloped] / book.slope[sloped]
    return np.clip(worth_mw, book.lower_mw, book.quantity_mw)
