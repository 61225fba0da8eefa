"""A sequence: each stage as a case of its own, and the totals."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from clearing.audit import holdings
from clearing.audit.completeness import entries
from clearing.audit.findings import Finding, Findings
from clearing.audit.periods import periods_of
from clearing.audit.unit_history import Past
from schemas import Case, Result
from schemas.day import LINKED_FIELDS

_TOTALS = {"format", "stages", "payments", "operator_surplus", "shortfall"}


def stages_of(case: Case, result: Result) -> Iterator[tuple[Case, Result]]:
    """Each stage is built from the awards before it: read on only while those are complete."""
    if not case.stages:
        yield holdings.with_silent_bids(case), result
        return
    named = sorted({name for stage in case.stages for name in stage.auction.periods}) or [""]
    held = holdings.by_period(case.holdings, named)
    past = Past(case.stages)
    for at, (stage, cleared) in enumerate(zip(case.stages, result.stages, strict=True)):
        periods = stage.auction.periods or named
        parts = {
            "auction": stage.auction,
            "orders": stage.orders,
            "network": stage.network or case.network,
            "holdings": holdings.for_strip({name: held[name] for name in periods}),
            **{name: getattr(stage, name) for name in (*LINKED_FIELDS, "reserve_requirements")},
        }
        single = case.model_copy(update={**parts, "stages": (), "fixed_cost": None})
        single = single.model_copy(update={"units": tuple(past.units_of(single))})
        single = holdings.with_silent_bids(single)
        yield single, cleared
        if at + 1 < len(case.stages):
            past.add(single, cleared)
            held |= holdings.by_period(_left_by(single, cleared), periods)


def _left_by(case: Case, result: Result) -> holdings.Holdings:
    if not case.is_day:
        return holdings.left_by(case, result)
    periods = periods_of(case, result)
    return holdings.for_strip(
        {own.terms.periods[0]: holdings.left_by(own, part) for own, part in periods}
    )


def check_totals(result: Result) -> Findings:
    for name, field in Result.model_fields.items():
        if name not in _TOTALS and getattr(result, name) != field.default:
            yield Finding("extra", f"result.{name}", "in a sequence only the stages have this")
    payments: dict[str, Decimal] = defaultdict(Decimal)
    for stage in result.stages:
        for name, amount in stage.payments.items():
            payments[name] += amount
    yield from entries("payments", result.payments, set(payments), set(payments))
    totals = [
        (f"participant {name!r}", amount, payments[name])
        for name, amount in result.payments.items()
        if name in payments
    ]
    for name in ("operator_surplus", "shortfall"):
        total = sum((getattr(stage, name) for stage in result.stages), Decimal("0.00"))
        totals.append((f"result.{name}", getattr(result, name), total))
    for place, found, total in totals:
        if found != total:
            yield Finding(
                "totals", place, f"the total is {found}, but the stages add up to {total}"
            )
