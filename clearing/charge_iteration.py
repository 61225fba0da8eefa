"""The direct iteration of capacity charges (section 5): announce, clear, observe and update.

It clears whole auctions on one book, so it stands above `stage.py` and outside `charges/`.
"""

from collections.abc import Callable, Iterator

import numpy as np

from clearing.charges.auction import nodal_optimum
from clearing.charges.estimates import Estimates, by_node
from clearing.charges.ex_post import as_charges, require_node
from clearing.charges.market import clear_market, observe
from clearing.charges.overloads import loading_mw, norm_mw
from clearing.charges.rules import Observed, update
from clearing.networks.dc import Limits
from clearing.numerics.arrays import Floats, by_id, published_number
from clearing.period import Period, load_period
from clearing.report import by_element
from clearing.stage import clear_auction
from schemas import Case
from schemas.charges import Announcement, ChargeReport, ChargeRules, Round, Stop

ROUNDS = 100
TOLERANCE = 1e-4
_SETTLED_BELOW = 1e-5
"""Per MWh: estimates that move by less have settled."""
_FIRST_REDUCTION = 1e-5


def iterate(
    case: Case,
    rules: ChargeRules,
    *,
    rounds: int = ROUNDS,
    tolerance: float = TOLERANCE,
    reference: str | None = None,
    progress: Callable[[int, Round], None] = lambda *_: None,
) -> ChargeReport:
    """Play the rounds, then clear the auction under the last charges, counter-purchases and all."""
    require_node(case, reference)
    period = load_period(under_charges(case, case.terms.announced))
    # The rules never see this. It comes first because it refuses a book that no charges can help.
    optimum = nodal_optimum(period.case.terms, period.grid, period.book)
    played: list[Round] = []
    for announced, each, stop in _rounds(period, rules, tolerance):
        played.append(each)
        progress(len(played), each)
        if stop or len(played) >= rounds:
            final = under_charges(case, announced)
            break
    return as_charges(final, clear_auction(final), reference).model_copy(
        update={
            "rule": rules.rule,
            "rounds": tuple(played),
            "stop": stop or "round_limit",
            "optimal_welfare": published_number(period.book.value(optimum.accepted_mw).sum()),
            "optimal_shadow_prices": by_element(optimum.binding),
        }
    )


def under_charges(case: Case, announced: Announcement | None) -> Case:
    """The same network and orders, under the design `charges`."""
    stage = "day_ahead" if case.terms.stage == "forward" else case.terms.stage
    terms = {"design": "charges", "stage": stage, "announced": announced, "periods": ()}
    auction = case.terms.model_copy(update=terms)
    return case.model_copy(update={"auction": auction, "holdings": (), "previous": None})


def _rounds(
    period: Period, rules: ChargeRules, tolerance: float
) -> Iterator[tuple[Announcement, Round, Stop | None]]:
    """Round after round, each with any reason to make it the last."""
    grid = period.grid
    announced = period.case.terms.announced or Announcement()
    past: list[Observed] = []
    settled, reduction = False, _FIRST_REDUCTION
    while True:
        seen, played = play_round(period, announced)
        past.append(seen)
        ends: Stop | None = "settled" if settled and seen.load_flow.overload else None
        yield announced, played, _stop_reason(rules, seen, tolerance) or ends
        following = update(rules, grid, past)
        settled = rules.rule == "secant" and _gains_nothing(seen, following)
        # No price can split a step. Ending just short of it leaves the split to counter-purchases,
        # at next to no cost, while ending just past it would leave capacity idle.
        if settled and not seen.load_flow.overload:
            following = update(rules, grid, past, scale=1 - reduction)
            reduction = min(10 * reduction, 0.1)
        announced = following


def _gains_nothing(seen: Observed, following: Announcement) -> bool:
    """Whether the estimates have stopped moving along the gradient (5.2).

    Where many estimates are optimal they may wander among those for ever, but only across it.
    """
    before, after = seen.estimates, Estimates.read(seen.grid, following.estimates)
    unused_mw = _unused_mw(seen, before.limits + after.limits)
    gain = np.append(before.shadow_prices, -after.shadow_prices) @ unused_mw
    return bool(abs(gain) <= _SETTLED_BELOW * np.abs(unused_mw).sum() / 2)


def _unused_mw(seen: Observed, limits: Limits) -> Floats:
    return seen.grid.capacity_mw(limits) - loading_mw(seen.grid, seen.load_flow.flows_mw, limits)


def play_round(period: Period, announced: Announcement) -> tuple[Observed, Round]:
    """The market's answer: as the operator sees it, and as one who knew the bids would."""
    grid, book = period.grid, period.book
    charges = by_node(grid, announced.charges)
    market = clear_market(period.case.terms, grid, book, charges)
    seen = Observed(grid, observe(grid, book, market, announced.estimates))
    return seen, Round.model_construct(
        energy_price=published_number(market.energy_price),
        charges=by_id(grid.node_ids, charges),
        shadow_prices=by_element(grid.binding(seen.estimates.limits, seen.estimates.shadow_prices)),
        flows=by_id(grid.element_ids, seen.load_flow.flows_mw),
        welfare=published_number(book.value(market.accepted_mw).sum()),
        overload=published_number(seen.load_flow.overload),
    )


def _stop_reason(rules: ChargeRules, seen: Observed, tolerance: float) -> Stop | None:
    """Everett's theorem: feasible flows that meet every priced limit are the optimal ones."""
    if seen.load_flow.overload > tolerance:
        return None
    grid, priced = seen.grid, seen.estimates.limits
    if (_unused_mw(seen, priced) > tolerance * norm_mw(grid.capacity_mw(priced))).any():
        return "feasible" if rules.rule == "everett" else None
    # The theorem also needs every control to be where the estimates would have it.
    return "converged" if rules.rule == "secant" or not len(grid.control_lines) else "feasible"
