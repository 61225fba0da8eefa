"""Why two nodes' prices differ."""

from clearing.audit.evidence import Evidence
from clearing.explain.causes import Cause, Causes, in_words
from clearing.wording import price_text
from schemas.base import Model

_REMAINDERS = {
    "losses": "Marginal losses",
    "ac": "Marginal losses, with any limits on voltages and angles,",
}


class PriceExplanation(Model):
    """`difference` is the sink's price less the source's: the causes, plus the other two parts."""

    auction: str
    period: str | None = None
    """Of a day."""
    source: str
    sink: str
    difference: float
    causes: tuple[Cause, ...]
    losses: float = 0.0
    other: float = 0.0
    """Separate islands, announced charges that no estimate explains, or rounding."""
    reasons: tuple[str, ...]


def explain_prices(evidence: Evidence, causes: Causes, source: str, sink: str) -> PriceExplanation:
    grid, prices = evidence.grid, evidence.result.prices
    start, end = grid.node_at[source], grid.node_at[sink]
    difference = round(prices[sink] - prices[source], 6) + 0.0
    joined = grid.island[start] == grid.island[end]
    found = causes.between(start, end) if joined else ()
    rest = round(difference - sum(cause.amount for cause in found), 6) + 0.0
    losses = rest if joined and evidence.model != "dc" else 0.0
    reasons = [
        f"The price is {price_text(prices[source])} at {source} and "
        f"{price_text(prices[sink])} at {sink}: "
        + (f"a difference of {price_text(difference)}." if difference else "the same.")
    ]
    if not joined:
        reasons.append("No line joins them, so each island clears at a price of its own.")
    elif outcome := evidence.result.capacity_charges:
        charges = [price_text(outcome.charges.get(node, 0.0)) for node in (source, sink)]
        reasons.append(
            f"Both are one energy price less the announced charge: {charges[0]} at {source} and "
            f"{charges[1]} at {sink}. Charges come from estimates of the shadow prices."
        )
    elif found:
        reasons.append(f"Power sent from {source} to {sink} meets limits that are full.")
    else:
        reasons.append("No limit with a shadow price lies between them.")
    reasons += in_words(found) + losses_in_words(evidence, losses)
    return PriceExplanation(
        auction=evidence.terms.id,
        period=evidence.terms.periods[0] if evidence.day else None,
        source=source,
        sink=sink,
        difference=difference,
        causes=found,
        losses=losses,
        other=rest - losses,
        reasons=tuple(reasons),
    )


def losses_in_words(evidence: Evidence, amount: float) -> list[str]:
    if evidence.model == "dc" or not round(amount, 2):
        return []
    effect = "add" if amount > 0 else "take off"
    return [f"{_REMAINDERS[evidence.model]} {effect} {price_text(abs(amount))}."]
