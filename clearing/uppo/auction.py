"""UPPO: regular bids pay one uniform price, and everything else clears at zonal prices."""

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
