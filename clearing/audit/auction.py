"""The checks of one auction, in the order of the proof."""

import numpy as np

from clearing.audit import (
    ac,
    charges,
    choices,
    completeness,
    figures,
    limits,
    money,
    omissions,
    physics,
    prices,
    rationing,
    uniform,
)
from clearing.audit.evidence import Evidence
from clearing.audit.findings import Finding, Findings
from clearing.audit.loading import Loading, loadings


def unreadable(evidence: Evidence) -> list[Finding]:
    """The findings after which no other check can be run."""
    found = [*completeness.check_numbers(evidence.result), *completeness.check_entries(evidence)]
    if not evidence.grid.has_flows():
        found.append(Finding("case", "network", "its reactances cancel, so it has no flows"))
    if evidence.result.capacity_charges:
        found += charges.check_entries(evidence, evidence.result.capacity_charges)
    return found


def check_auction(evidence: Evidence) -> list[Finding]:
    """Feasible awards, valid duals and complementary slackness prove the awards optimal."""
    if evidence.model == "ac":
        flow = ac.PowerFlow(evidence)
        periods: list[Loading] = [ac.AcLoading(flow)]
        found = [*_ac(flow)]
    else:
        periods = loadings(evidence, evidence.loads_mw, evidence.accepted_mw)
        found = [*_linear(evidence)]
    found += _feasible(evidence, periods)
    found += prices.check_order_prices(evidence)
    if outcome := evidence.result.capacity_charges:
        found += charges.check_charges(evidence, outcome)
    elif evidence.is_relaxed:
        found += prices.check_free_lines(evidence)
    else:
        found += limits.check_slackness(periods)
        found += prices.check_free_lines(evidence)
        found += prices.check_orders(evidence)
    if (uniform_price := evidence.result.uniform_price) is not None:
        found += uniform.check_cost_recovery(evidence, uniform_price)
        found += uniform.check_no_surprise(evidence, uniform_price)
        found += uniform.check_scarce_zones(evidence)
        found += uniform.check_search(evidence)
    if not found:
        found += choices.check_choices(evidence, periods[0])
    return [
        *omissions.check_needed(evidence, found),
        *found,
        *_derived(evidence, periods),
        *_money(evidence),
    ]


def _linear(evidence: Evidence) -> Findings:
    yield from physics.check_balance(evidence)
    yield from physics.check_periods(evidence)
    yield from physics.check_kirchhoff(evidence)
    yield from physics.check_settings(evidence, evidence.flows_mw)
    if evidence.terms.design != "charges":
        yield from prices.check_congestion(evidence)


def _ac(flow: ac.PowerFlow) -> Findings:
    evidence, grid = flow.evidence, flow.evidence.grid
    yield from ac.check_power_flow(flow)
    yield from ac.check_ranges(flow)
    from_mw = flow.entering_mva.real[: grid.line_count]
    yield from physics.check_settings(evidence, np.where(grid.free, evidence.flows_mw, from_mw))
    yield from ac.check_stationarity(flow)
    if "notices" not in evidence.omitted and not evidence.noticed("local_optimum"):
        yield Finding(
            "missing", "result.notices", "an AC result must say that its optimum is local"
        )


def _feasible(evidence: Evidence, periods: list[Loading]) -> Findings:
    yield from physics.check_awards(evidence)
    yield from rationing.check_curtailed(evidence)
    yield from prices.check_burning(evidence)
    yield from money.check_holdings(evidence)
    yield from physics.check_option_sales(evidence)
    yield from limits.check_raised(evidence)
    yield from dict.fromkeys(found for each in periods for found in limits.check_limits(each))


def _derived(evidence: Evidence, periods: list[Loading]) -> Findings:
    yield from figures.check_totals(evidence)
    yield from figures.check_index_price(evidence)
    yield from figures.check_unconstrained_price(evidence)
    yield from figures.check_shadow_prices(evidence)
    yield from figures.check_price_parts(evidence)
    loading = periods[0]
    if (evidence.columns.partial & (evidence.columns.quantity_mw > 0)).any():
        # Like the flows, headroom counts only what is held for the whole strip.
        loading = Loading(evidence, evidence.loads_mw, evidence.accepted_mw)
    yield from figures.check_headroom(evidence, loading.against_headroom_mw, loading.blur_mw)


def _money(evidence: Evidence) -> Findings:
    yield from money.check_make_whole(evidence)
    yield from money.check_payments(evidence)
