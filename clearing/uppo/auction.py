"""UPPO, the auction with a uniform purchase price: appendices B and C of the UPPO manual.

Regular bids pay one price P*, and every other order clears at the price Pz of its zone. With
accepted bids QA, accepted offers QV, and y the net injection of each zone:

    maximise    Σ PA·QA - Σ PV·QV                                              (1)
    subject to  a regular bid is served above P*, and rejected below it        (2a)
                an offer is taken below Pz, and rejected above it              (3a)
                Σ QA = Σ QV                                                    (4)
                Σ S·y ≤ MAXF, for each line and direction                      (5)
                Σ A·y ≤ b, for each monitored constraint                       (6)
    and either  P*·Σ QA = Σ Pz·QV, which recovers the cost of generation       (7a)
    or          P*·Σ QA = Σ Pz·QA, which recovers the congestion rent too      (7b)

The right side of 7a or 7b is the *revenue requirement*. Prices multiply quantities there, so this
is no linear program, and the manual searches along the demand curve instead:

1. `find_scarcity` truncates the regular bids that the offers and the network cannot serve.
2. `demand_of` ranks what is left into one demand curve, each point of which meets (2a).
3. `Trials` solves the standard auction, (1) and (3a) to (6), with demand fixed at such a point.
4. `search` finds the points where 7a or 7b balances, and takes the one of most welfare.
5. `awards_at` serves the orders left at their price: most volume, then priority.

In this example the line is full, so the north is at 20 and the south at 50. The 100 MW bought in
the north and the 200 MW in the south cost 40 on average. The mill bids 30, which is above its
zone's price but below the uniform one, and gets nothing.

>>> from clearing.book import read_book
>>> from clearing.uppo.scarcity import find_scarcity
>>> from schemas import Network, Order
>>> network = Network(
...     nodes=[{"id": "north"}, {"id": "south"}],
...     lines=[{"id": "link", "from": "north", "to": "south", "limit": 60}],
... )
>>> orders = [
...     Order(id="city", participant="C", side="buy", node="south", quantity=200, price=90),
...     Order(id="gas", participant="G", side="sell", node="south", quantity=300, price=50),
...     Order(id="hydro", participant="H", side="sell", node="north", quantity=300, price=20),
...     Order(id="mill", participant="M", side="buy", node="north", quantity=50, price=30),
...     Order(id="town", participant="T", side="buy", node="north", quantity=100, price=80),
... ]
>>> auction, grid = Auction(id="noon", design="uppo"), Grid(network)
>>> book = read_book(auction, network, orders)
>>> outcome = solve_uppo(auction, grid, book, find_scarcity(grid, book))
>>> outcome.published["uniform_price"], outcome.prices.round(6).tolist()
(40.0, [20.0, 50.0])
>>> outcome.accepted_mw.round(6).tolist()
[200.0, 140.0, 160.0, 0.0, 100.0]
"""

from dataclasses import replace

import numpy as np

from clearing.book import Book
from clearing.networks.dc import Grid
from clearing.outcome import Outcome
from clearing.standard.contracts import with_paths_as_nodes
from clearing.standard.steps import steps_of
from clearing.surplus import offered_at_floor, with_curtailed
from clearing.uppo.awards import awards_at, published_fields
from clearing.uppo.demand import demand_of
from clearing.uppo.scarcity import Scarcity
from clearing.uppo.search import search
from clearing.uppo.trials import Trials
from schemas import Auction


def solve_uppo(auction: Auction, grid: Grid, book: Book, scarcity: Scarcity) -> Outcome:
    """Steps 2 to 5. An offer without a price is one at the floor, and may be curtailed."""
    priced, paths = with_paths_as_nodes(offered_at_floor(book))
    demand = demand_of(priced, scarcity)
    trials = Trials(auction, grid, paths, steps_of(priced, ~scarcity.regular), demand)
    searched = search(auction, demand, trials)
    best = searched.points[0]
    outcome = awards_at(best, priced, scarcity, trials).outcome(book)
    outcome = replace(
        outcome,
        order_prices=np.where(scarcity.regular, best.uniform_price, outcome.order_prices),
        published=outcome.published | published_fields(book, scarcity, searched, outcome),
    )
    return with_curtailed(book, outcome)
