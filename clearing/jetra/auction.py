"""JETRA, the joint energy and transmission rights auction of O'Neill et al., on a DC network.

With flowgate rights t1, point-to-point rights t2, energy g, net injections y and flows f:

    maximise    b1·t1 + b2·t2 + B·g
    subject to  A2·t2 + Ag·g - y = 0           π, the nodal prices               (1)
                βK·t1 + K'(x, y, f) ≤ FK       μ, on constraints and outages     (2)
                β⁺·t1 + f⁺ ≤ F⁺                θ⁺, on each line forward          (3)
                β⁻·t1 + f⁻ ≤ F⁻                θ⁻, on each line in reverse       (4)
                K''(x, y) - f⁺ + f⁻ = 0        Kirchhoff's laws                  (5)
                0 ≤ t1 ≤ T1, 0 ≤ t2 ≤ T2, 0 ≤ g ≤ G                              (6) to (8)
                t = T·z and g = G·z, with z 0 or 1, for all-or-nothing bids      (9)

An option enters (2) to (4) as a flowgate right on each limit that its flow would load (the paper's
footnote 17). `solve_rights` takes the steps in order:

1. `FeasibleSet` states (1) to (5), less what carried positions take of the limits. `Terms` states
   the objective and (6) to (8).
2. `optimise` solves that program.
3. If orders have minimums, `choose` decides (9), and the prices are those with z fixed.
4. A book of energy alone settles its ties as the standard auction does. In any other, equal orders
   share by priority and then pro rata.
5. Each product is priced at the duals of what it uses.

In this example a line carries 100 MW. The obligation `back` flows against the other one and frees
30 MW, for which it is paid. The option has the same path, but may not be exercised, so it frees
nothing and costs nothing.

>>> from clearing.book import read_book
>>> from schemas import Network, Order
>>> line = {"id": "AB", "from": "A", "to": "B", "reactance": 1, "limit": 100}
>>> network = Network(nodes=[{"id": "A"}, {"id": "B"}], lines=[line])
>>> bid = {"participant": "P", "side": "buy"}
>>> orders = [
...     Order(id="along", type="obligation", source="A", sink="B", quantity=150, price=8, **bid),
...     Order(id="back", type="obligation", source="B", sink="A", quantity=30, price=1, **bid),
...     Order(id="option", type="option", source="B", sink="A", quantity=40, price=1, **bid),
... ]
>>> auction = Auction(id="year", design="jetra")
>>> outcome = solve_rights(auction, Grid(network), read_book(auction, network, orders))
>>> outcome.accepted_mw.round(6).tolist(), (outcome.order_prices.round(6) + 0).tolist()
([130.0, 30.0, 40.0], [8.0, -8.0, 0.0])
"""

from dataclasses import replace

import numpy as np

from clearing.book import Book
from clearing.jetra.carried import raised_limits, raised_notices
from clearing.jetra.feasible_set import FeasibleSet
from clearing.jetra.integers import choose, follows_standard_rules, lumpy, published_gap
from clearing.jetra.program import Optimum, Terms
from clearing.jetra.refusals import check_carried, infeasibility, minimums_do_not_fit
from clearing.jetra.sifting import optimise
from clearing.jetra.ties import by_energy_rules, levelled, shared
from clearing.networks.dc import Grid, Limits
from clearing.numerics.arrays import DUST_MW
from clearing.numerics.deadline import Deadline
from clearing.outcome import Outcome
from schemas import Auction
from schemas.result import Notice


def solve_rights(auction: Auction, grid: Grid, book: Book) -> Outcome:
    deadline = Deadline.after(auction.time_limit_s)
    check_carried(auction, grid, book)
    feasible, terms = FeasibleSet(auction, grid, book), Terms.of(book)
    optimum = optimise(feasible, terms, feasible.rows(Limits.none()), deadline)
    if optimum is None:
        raise infeasibility(feasible, book, deadline)

    choice = None
    if lumpy(book).any():
        choice = choose(auction, feasible, book, optimum, deadline)
        if choice is None:
            raise minimums_do_not_fit(book)
        terms, optimum = choice.terms, choice.optimum

    by_rules = follows_standard_rules(auction, book)
    if by_rules and (by_rule := by_energy_rules(auction, feasible, book, terms)):
        optimum = by_rule
    else:
        charges = optimum.charges(feasible)
        accepted_mw = shared(book, terms, optimum.accepted_mw, charges)
        prices = levelled(auction, feasible, terms, accepted_mw, optimum.prices, charges)
        optimum = replace(optimum, accepted_mw=accepted_mw, prices=prices)

    outcome = _outcome(feasible, book, optimum)
    if choice is None:
        return outcome
    gap = published_gap(choice.gap)
    message = f"The search ran out of time. Welfare is within {gap:.4%} of the best possible"
    notices = (Notice(code="time_limit", message=message),) if choice.timed_out else ()
    return replace(
        outcome, published=outcome.published | {"gap": gap}, notices=outcome.notices + notices
    )


def _outcome(feasible: FeasibleSet, book: Book, optimum: Optimum) -> Outcome:
    grid = feasible.grid
    accepted_mw = np.where(optimum.accepted_mw < DUST_MW, 0.0, optimum.accepted_mw)
    use = feasible.carried.throughout + feasible.new_use(accepted_mw)
    loading = feasible.loading(use, optimum.controls)
    raised = raised_limits(grid, *feasible.carried_overloads())
    return Outcome(
        accepted_mw=np.where(book.held, book.quantity_mw, accepted_mw),
        order_prices=book.sign * optimum.charges(feasible),
        prices=optimum.prices,
        flows_mw=loading.flows_mw,
        binding=grid.binding(optimum.rows.limits, optimum.shadow_prices),
        reserved_mw=(loading.reserved_mw[0], loading.reserved_mw[1]),
        raised_limits=raised,
        notices=raised_notices(raised),
        published={"phase_shifts": grid.phase_shifts(optimum.controls)},
    )
