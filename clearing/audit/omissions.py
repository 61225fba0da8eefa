"""A result may omit the evidence that Gateclose adds: rebuild it, or say that it is needed."""

from typing import Any

from clearing.audit.evidence import Evidence
from clearing.audit.findings import Finding, Findings
from clearing.audit.prices import product_prices
from schemas.result import Binding


def with_binding(evidence: Evidence) -> Evidence:
    """Read each shadow price as that of one limit before outages.

    Even a guess is safe: any duals that pass the checks prove the result.
    """
    if "binding" not in evidence.omitted:
        return evidence
    binding = tuple(
        Binding.model_construct(
            element=name, direction="forward" if price > 0 else "reverse", shadow_price=abs(price)
        )
        for name, price in evidence.result.shadow_prices.items()
        if price
    )
    return _with(evidence, {"binding": binding})


def with_holdings(evidence: Evidence) -> Evidence:
    """What stays of each holding, and its price. The entries must be known to be complete."""
    columns = evidence.columns
    fields = {}
    if columns.held.any() and "held_awards" in evidence.omitted:
        fields["held_awards"] = tuple((columns.held_mw * columns.carried).tolist())
    if columns.held.any() and "held_prices" in evidence.omitted:
        prices = product_prices(evidence)[0][columns.held]
        fields["held_prices"] = tuple(prices.round(6).tolist())
    return _with(evidence, fields) if fields else evidence


def _with(evidence: Evidence, fields: dict[str, Any]) -> Evidence:
    return Evidence(evidence.case, evidence.result.model_copy(update=fields), evidence)


def binding_is_guessed(evidence: Evidence) -> bool:
    """A shadow price may sum several limits: after outages, or with both directions reserved."""
    return "binding" in evidence.omitted and bool(
        evidence.case.network.contingencies or evidence.columns.is_type("option", "flowgate").any()
    )


def check_needed(evidence: Evidence, found: list[Finding]) -> Findings:
    """Name the omitted evidence that could answer a check which failed."""
    columns, failed = evidence.columns, {each.check for each in found}
    may_burn = evidence.model != "dc" and "notices" in evidence.omitted
    needs = (
        (
            "binding",
            binding_is_guessed(evidence),
            {"congestion", "first_order", "slack_limit", "order_price", "phase_shift"},
            "which outage and direction each shadow price belongs to",
        ),
        (
            "raised_limits",
            columns.carried.any(),
            {"limit", "contingency"},
            "which limits the carried positions raised",
        ),
        ("burnt", may_burn, {"balance"}, "where energy was disposed of or covered"),
        ("notices", may_burn, {"burning"}, "why energy was disposed of or covered"),
        (
            "search",
            evidence.terms.design == "uppo",
            {"lowest_price"},
            "whether the balance lies on a step of the zonal prices",
        ),
    )
    for field, applies, checks, what in needs:
        if applies and field in evidence.omitted and failed & checks:
            message = (
                f"the result omits it, so the audit cannot tell {what}; "
                f"the findings under {', '.join(sorted(failed & checks))} may be due to that alone"
            )
            yield Finding("missing", f"result.{field}", message)
