"""Every limit holds, before and after each outage, and only a full limit has a price."""

from itertools import islice

import numpy as np

from clearing.audit.evidence import Evidence
from clearing.audit.findings import LISTED_MAX, ROUNDING, Finding, Findings, figure, where
from clearing.audit.loading import Loading, loadings
from clearing.audit.outages import LimitAt


def raised_mw(evidence: Evidence) -> dict[LimitAt, float]:
    raised = evidence.result.raised_limits
    return {limit: each.raised_to for each in raised if (limit := evidence.find(each))}


def limits_of(evidence: Evidence, limits: list[LimitAt]) -> list[float]:
    """In MW, as raised for this auction."""
    raised = raised_mw(evidence)
    return [raised.get(limit, evidence.grid.limit_mw(*limit)) for limit in limits]


def check_limits(loading: Loading) -> Findings:
    evidence = loading.evidence
    raised, true_mw = raised_mw(evidence), evidence.grid.limits_mw
    used_mw = loading.before_outages_mw
    before = [
        (LimitAt(element, way), used_mw[way, element], loading.blur_mw)
        for way, element in np.argwhere(used_mw > true_mw).tolist()
    ]
    for check, uses in (
        ("limit", before),
        ("contingency", loading.near_after_outages()),
    ):
        broken = (
            Finding(
                check,
                evidence.outages.name(limit),
                f"{figure(used)} MW are in use, above its limit of {figure(most)} MW",
            )
            for limit, used, blur in uses
            if used > (most := raised.get(limit, evidence.grid.limit_mw(*limit))) + blur
        )
        yield from islice(broken, LISTED_MAX)


def check_slackness(periods: list[Loading]) -> Findings:
    """Complementary slackness. In a strip it is enough that one period fills the limit."""
    evidence = periods[0].evidence
    binding, weights = evidence.binding, evidence.binding_weights
    used_mw = np.max([loading.used_mw(binding, weights) for loading in periods], axis=0)
    most_mw = np.array(limits_of(evidence, binding))
    blur_mw = periods[0].blur_mw + ROUNDING * abs(weights).sum(axis=1)
    yield from where(
        "slack_limit",
        (evidence.shadow_prices > 0) & (used_mw < most_mw - blur_mw),
        lambda at: evidence.outages.name(binding[at]),
        lambda at: (
            f"has a shadow price of {figure(evidence.shadow_prices[at])}, but only "
            f"{figure(used_mw[at])} of its {figure(most_mw[at])} MW are in use"
        ),
    )


def check_raised(evidence: Evidence) -> Findings:
    """A limit is raised only in a forward round, and only to the carried positions' own flow."""
    raised, grid, columns = raised_mw(evidence), evidence.grid, evidence.columns
    if not raised:
        return
    carried_mw = evidence.accepted_mw * columns.held
    limits, to_mw = list(raised), np.array(list(raised.values()))
    weights = evidence.outages.weights_of(limits)
    loads_mw = grid.loads_of(evidence.injected_by(carried_mw) + evidence.standing_mw)
    periods = loadings(evidence, loads_mw, carried_mw)
    own_mw = np.max([each.used_mw(limits, weights) for each in periods], axis=0)
    # With something to steer or to lose, carried positions have no one flow of their own.
    settled = evidence.model == "dc" and not (grid.free.any() or grid.shifters)
    true_mw = np.array([grid.limit_mw(*each) for each in limits])
    excessive = settled & (to_mw > own_mw + ROUNDING * (10 + len(evidence.case.holdings)))
    yield from where(
        "raised_limit",
        (to_mw < true_mw - ROUNDING) | excessive | ~columns.carried.any(),
        lambda at: evidence.outages.name(limits[at]),
        lambda at: (
            f"was moved from {figure(true_mw[at])} to {figure(to_mw[at])} MW, "
            f"but carried positions use {figure(own_mw[at])} MW of it"
        ),
    )
