"""Capacity charges, by Bjørndal, Jørnsten and Rud: one energy price and a charge at each node.

With demand d, supply s and load factors β, the optimal dispatch is:

    maximise    Σ (area under demand - area under supply)           (3.1), (3.8)
    subject to  q = s - d, at each node                             (3.2)
                Σ q = 0                                      p      (3.5)
                Σ β·q ≤ CAP, for each line and direction     μ      (3.6), (3.7)

Moving the limits into the objective (3.9, 3.10) leaves a market with no network, in which every
curve at node i is shifted by a charge (3.11):

    cc_i = Σ μ·β_i, and the net price at node i is p - cc_i         (3.12)

The operator announces charges from estimates of μ. `solve_announced` then takes these steps:

1. `clear_market` clears the shifted curves at one price.
2. `load_flow` finds the flows that follow, and any overload.
3. If a limit is exceeded, counter-purchases move the awards to `nodal_optimum`, which is (3.8).
   `_compensation` leaves each moved order as well off as it was.
4. `observe` records what the operator saw. From that, `rules.update` makes the next estimates.

This is the paper's example, with the curves of table 4.1 and the limits of table 4.4. Without
charges the price is 17.09 (table 4.3) and lines are overloaded. The charges of table 4.7 give
the nodal prices of table 4.5.

>>> from clearing.book import read_book
>>> from schemas import Network, Order
>>> limits = {"12": 60, "13": 60, "14": 60, "23": 60, "35": 10, "45": 30, "46": 8, "56": 60}
>>> lines = [dict(id=k, from_=k[0], to=k[1], reactance=1, limit=mw) for k, mw in limits.items()]
>>> network = Network(nodes=[{"id": node} for node in "123456"], lines=lines)
>>> curves = [(20, 0.05, 0.2), (20, 0.05, 0.1), (30, 0.1, 0.7)]
>>> curves += [(20, 0.05, 0.2), (30, 0.1, 0.7), (30, 0.1, 0.1)]
>>> orders = [
...     Order(id=side + node, participant=side, side=side, node=node, **terms)
...     for node, (a, b, c) in zip("123456", curves)
...     for side, terms in (
...         ("buy", dict(price=a, price_end=0, quantity=a / b)),
...         ("sell", dict(price=0, price_end=30, quantity=30 / c)),
...     )
... ]
>>> def under(*charges):
...     announced = Announcement(charges=dict(zip("123456", charges)))
...     auction = Auction(id="noon", design="charges", announced=announced)
...     return solve_announced(auction, Grid(network), read_book(auction, network, orders))
>>> without = under().published["capacity_charges"]
>>> round(without.energy_price, 2), round(without.counter_purchase_cost)  # 7,552.33 - 7,482.79
(17.09, 70)
>>> under(0, 0.90, -1.66, 0.77, -2.43, -0.25).prices.round(2).tolist()
[17.05, 16.15, 18.71, 16.28, 19.48, 17.3]
"""

from fractions import Fraction

import numpy as np

from clearing.book import Book
from clearing.charges.estimates import Estimates, by_node
from clearing.charges.market import clear_market, injections_mw, observe
from clearing.charges.overloads import load_flow
from clearing.networks.dc import Grid
from clearing.numerics.arrays import DUST_MW, Floats, by_id, published, published_number
from clearing.outcome import Outcome
from clearing.settlement.money import as_money, cents, micro, minutes_sold
from clearing.standard import solve_energy
from clearing.wording import counted, listed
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
    single_price = load_flow(grid, injected_mw)
    if single_price.overload:
        final = nodal_optimum(auction, grid, book)
        accepted_mw, flows_mw = final.accepted_mw, final.flows_mw
        settings = {"phase_shifts": final.published.get("phase_shifts")}
    else:
        accepted_mw, flows_mw = market.accepted_mw, single_price.flows_mw
        settings = {"phase_shifts": grid.phase_shifts(single_price.controls)}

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
        notices=_unknown_nodes(grid, announced) + _unknown_limits(announced, estimates),
        published={"capacity_charges": outcome, **settings},
    )


def nodal_optimum(auction: Auction, grid: Grid, book: Book) -> Outcome:
    """The optimal dispatch (3.8).

    With every moved MW traded at its own price, it is also the cheapest way to feasible flows.
    """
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


def _unknown_limits(announced: Announcement, known: Estimates) -> tuple[Notice, ...]:
    if not (count := len(announced.estimates) - len(known.limits)):
        return ()
    message = f"The auction ignores {counted(count, 'estimate')} of limits that the network lacks."
    return (Notice(code="input_ignored", message=message),)
