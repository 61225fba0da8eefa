"""The choices that optimality conditions leave open: among ties, commitments and balanced points.

They mean nothing until a result is known to be feasible and supported by its prices. What cannot be
proved of them is recorded on the evidence as taken on trust.
"""

import numpy as np

from clearing.audit import balanced, commitment, lowest, rationing, redispatch, ties
from clearing.audit.evidence import Evidence
from clearing.audit.findings import NEAR, Findings
from clearing.audit.loading import Loading

_LOCAL = "that the optimum is global: the audit proves only its first-order conditions"
_CLAIMS_BY_NOTICE = {
    "burning_repaired": _LOCAL,
    "link_direction_fixed": "that each lossy link was held to its better direction",
    "no_energy_for_losses": "that no order could pay for losses, and the prices where none can",
    "losses_covered": "the amount of losses that the operator covered",
}


def check_choices(evidence: Evidence, loading: Loading) -> Findings:
    _note_assumptions(evidence)
    if evidence.terms.design == "charges" or evidence.is_relaxed:
        return
    yield from ties.check_sharing(evidence)
    if _follows_tie_rules(evidence):
        yield from _across_the_network(evidence, loading)
    if evidence.terms.design == "uppo":
        yield from balanced.check_best_point(evidence)
    elif not evidence.is_linked:
        yield from rationing.check_curtailment_forced(evidence)
        yield from commitment.check_commitment(evidence)


def _note_assumptions(evidence: Evidence) -> None:
    grid = evidence.grid
    for code, claim in _CLAIMS_BY_NOTICE.items():
        if evidence.noticed(code):
            evidence.trust(code, claim)
    if evidence.model == "ac":
        evidence.trust("local_optimum", _LOCAL)
    if evidence.terms.design == "charges":
        claim = "that the single price is the lowest, and the counter-purchases the cheapest"
        evidence.trust("counter_purchase", claim)
    if evidence.is_linked:
        claim = "that the selection of linked orders is the best, and the day's prices go by rule"
        evidence.trust("selection", claim)
    if evidence.is_relaxed:
        claim = "that the prices are the relaxation's, and the awards the best for their selection"
        evidence.trust("relaxation", claim)
    if evidence.day and evidence.day.case.units:
        evidence.trust("commitment", "that no other commitment is better by more than the gap")
        evidence.trust("forgone_profit", "the profit that each unit forgoes")
    if evidence.result.reserve:
        evidence.trust("reserve_prices", "that the reserve prices are the lowest valid ones")
    if evidence.result.raised_limits and (
        evidence.model != "dc" or grid.free.any() or grid.shifters
    ):
        evidence.trust("raised_limit", "how far the carried positions had to raise a limit")


def _follows_tie_rules(evidence: Evidence) -> bool:
    """With rights in the book, any optimum and any valid prices will do."""
    columns, types = evidence.columns, ["energy", "reactive"]
    types += ["bilateral"] * (evidence.terms.design != "jetra")
    return bool(np.where(columns.held, columns.quantity_mw == 0, columns.is_type(*types)).all())


def _across_the_network(evidence: Evidence, loading: Loading) -> Findings:
    """Rules 2 to 4, which the audit can follow on a linear network with divisible orders."""
    columns, search = evidence.columns, evidence.result.search
    claim = "that ties across nodes go by volume and priority, and that the prices are the lowest"
    if evidence.model != "dc" or columns.minimum_mw.any():
        return evidence.trust("ties", claim)
    full = redispatch.full_limits(loading)
    if len(full) * evidence.grid.node_count > redispatch.ENTRIES_MAX:
        return evidence.trust("ties", claim)
    if (evidence.marginal & (columns.quantity_mw > 0)).sum() > 1:
        evidence.trust("ties", "ties that go by ids, or by priority between unlike orders")
    factors = redispatch.shift_factors(evidence, list(full))
    yield from ties.check_volume(evidence, factors)
    yield from ties.check_priority(evidence, factors)
    if evidence.is_linked:
        return
    near_price = np.abs(evidence.margin) <= 2 * NEAR + evidence.margin_blur
    if evidence.terms.price_rule == "midpoint":
        evidence.trust("price_rule", "that the prices are those nearest to the midpoints")
    elif search and search.balanced_points[0].kind == "price_step":
        evidence.trust("lowest_price", "which valid zonal prices were interpolated to balance")
    elif (near_price & columns.is_type("bilateral") & ~columns.firm).any():
        evidence.trust("lowest_price", "that the prices are the lowest, with a marginal contract")
    else:
        yield from lowest.check_lowest(evidence, factors, np.array(list(full.values())))
