"""The design `charges`: clear at one price, then counter-purchase if the flows do not fit."""

from fractions import Fraction

import numpy as np

from clearing.book import Book
from clearing.charges.delivery import deliver
from clearing.charges.estimates import Estimates, by_node
from clearing.charges.market import clear_market, injections_mw, observe
from clearing.networks.dc import Grid
from clearing.numerics.arrays import DUST_MW, Floats, by_id, published, published_number
from clearing.outcome import Outcome
from clearing.settlement.money import as_money, cents, micro, minutes_sold
from clearing.standard import solve_energy
from clearing.wording import listed
from schemas import Auction
from schemas.charges import Announcement, ChargesOutcome
from schemas.result import Notice


def solve_announced(auction: Auction, grid: Grid, book: Book) -> Outcome:
    """Prices are the single-price market's. Awards and flows include the counter-purchases."""
    announced = auction.announced or Announcement()
    charges = published(by_node(grid, announced.charges))
    market = clear_market(auction, grid, book, charges)
    order_prices = book.paths.T @ market.prices
    injected_mw = injections_mw(book, market.accepted_mw)
    delivery = deliver(grid, injected_mw)
    if delivery.overload:
        final = nodal_optimum(auction, grid, book)
        accepted_mw, flows_mw = final.accepted_mw, final.flows_mw
        settings = {"phase_shifts": final.published.get("phase_shifts")}
    else:
        accepted_mw, flows_mw = market.accepted_mw, delivery.flows_mw
        settings = {"phase_shifts": grid.phase_shifts(delivery.controls)}

    moved_mw = published(published(accepted_mw) - published(market.accepted_mw))
    moved = np.flatnonzero(np.abs(moved_mw[: len(book.ids)]) > DUST_MW).tolist()
    owed = {
        book.ids[at]: _compensation(auction, book, at, accepted_mw, moved_mw, order_prices)
        for at in moved
    }
    outcome = ChargesOutcome.model_construct(
        energy_price=published_number(market.energy_price),
        charges=by_id(grid.node_ids, charges),
        observed=observe(grid, book, market, announced.estimates),
        counter_purchases={book.ids[at]: float(moved_mw[at]) for at in moved},
        compensation={name: as_money(amount) for name, amount in owed.items() if amount},
        counter_purchase_cost=as_money(sum(owed.values())),
    )
    estimates = Estimates.read(grid, announced.estimates)
    return Outcome(
        accepted_mw=accepted_mw,
        order_prices=order_prices,
        prices=market.prices,
        flows_mw=flows_mw,
        binding=grid.binding(estimates.limits, estimates.shadow_prices),
        notices=_unknown_nodes(grid, announced),
        published={"capacity_charges": outcome, **settings},
    )


def nodal_optimum(auction: Auction, grid: Grid, book: Book) -> Outcome:
    """(3.8). Trading at the orders' own prices, it is also the cheapest way to feasible flows."""
    if (book.is_type("energy") | book.held).all():
        return solve_energy(auction, grid, book)
    from clearing.jetra import solve_rights

    return solve_rights(auction, grid, book)


def _compensation(
    auction: Auction, book: Book, at: int, accepted_mw: Floats, moved_mw: Floats, prices: Floats
) -> int:
    """In cents: what leaves an order as well off as the single-price market did."""
    final, moved, price = (micro(published_number(v[at])) for v in (accepted_mw, moved_mw, prices))
    midway = final - Fraction(moved, 2)
    own_price = micro(book.price[at]) + Fraction(float(book.slope[at])) * midway
    return max(cents(int(book.sign[at]) * moved * (price - own_price) * minutes_sold(auction)), 0)


def _unknown_nodes(grid: Grid, announced: Announcement) -> tuple[Notice, ...]:
    """Not a refusal: a node may leave the network between the announcement and the gate."""
    unknown = sorted(announced.charges.keys() - grid.node_index.keys())
    if not unknown:
        return ()
    names = listed([repr(name) for name in unknown])
    message = f"charges were announced at {names}, which the network lacks"
    return (Notice(code="charge_without_node", message=message),)
