"""Prove a result from its case and its published figures, with no code of the solvers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clearing.audit.auction import check_auction, unreadable
from clearing.audit.completeness import check_case, check_numbers
from clearing.audit.day import check_day
from clearing.audit.evidence import Day, Evidence
from clearing.audit.findings import Finding
from clearing.audit.omissions import with_binding, with_holdings
from clearing.audit.periods import check_readable, periods_of, spanning_by_id
from clearing.audit.sequence import check_totals, stages_of
from schemas import Case, Result

__all__ = ["Finding", "Verdict", "audit", "completed", "readable_stages", "verdict"]


class Verdict(NamedTuple):
    """The rules that a result breaks, and the claims that the audit had to take on trust."""

    findings: list[Finding]
    on_trust: list[Finding]


def audit(case: Case, result: Result) -> list[Finding]:
    """Every rule that the result breaks. An empty list means that it may be published."""
    return verdict(case, result).findings


def verdict(case: Case, result: Result) -> Verdict:
    found: list[Finding] = []
    trusted = [Finding("case", "result", "that the case holds the true orders and network")]
    # Absurd figures may overflow. Each comparison is written to fail on what comes of that.
    with np.errstate(all="ignore"):
        for stage in _readable_auctions(case, result):
            if isinstance(stage, list):
                return Verdict(found + stage, trusted)
            for period in stage.periods:
                found += _placed(case, stage.case, check_auction(period), period)
                trusted += _placed(case, stage.case, period.trusted)
            if stage.case.is_day:
                found += _placed(case, stage.case, list(check_day(*stage)))
    if case.stages:
        found += list(check_numbers(result)) or check_totals(result)
    return Verdict(found, list(dict.fromkeys(trusted)))


class _Auction(NamedTuple):
    case: Case
    result: Result
    periods: list[Evidence]


def readable_stages(case: Case, result: Result) -> Iterator[Evidence | list[Finding]]:
    """The evidence of each auction, or of each period of a day. Findings on one end it early."""
    for stage in _readable_auctions(case, result):
        yield from [stage] if isinstance(stage, list) else stage.periods


def _readable_auctions(case: Case, result: Result) -> Iterator[_Auction | list[Finding]]:
    if case.stages and len(result.stages) != len(case.stages):
        message = f"it has {len(result.stages)} stages, and the case has {len(case.stages)}"
        yield [Finding("malformed", "result.stages", message)]
        return
    for stage, cleared in stages_of(case, result):
        if stage.is_day and (fatal := list(check_readable(stage, cleared))):
            yield _placed(case, stage, fatal)
            return
        periods, day = [], Day(stage, cleared, spanning_by_id(stage)) if stage.is_day else None
        for own, part in periods_of(stage, cleared):
            evidence = None
            fatal = list(check_case(own)) or unreadable(
                evidence := with_binding(Evidence(own, part, day=day))
            )
            if fatal or evidence is None:
                yield _placed(case, stage, fatal, evidence)
                return
            periods.append(with_holdings(evidence))
        yield _Auction(stage, cleared, periods)


def completed(case: Case, result: Result) -> Result:
    """A result that has passed the audit, with the evidence that it omitted rebuilt."""
    stages = []
    for stage in _readable_auctions(case, result):
        if isinstance(stage, _Auction) and stage.case.is_day:
            periods = {each.terms.periods[0]: each.result for each in stage.periods}
            stages.append(stage.result.model_copy(update={"periods": periods}))
        elif isinstance(stage, _Auction):
            stages.append(stage.periods[0].result)
    return result.model_copy(update={"stages": tuple(stages)}) if case.stages else stages[0]


def _placed(
    case: Case, stage: Case, found: list[Finding], period: Evidence | None = None
) -> list[Finding]:
    prefix = f"stage {stage.terms.id!r}, " if case.stages else ""
    if period and period.day:
        prefix += f"period {period.terms.periods[0]!r}, "
    return [replace(each, place=prefix + each.place) for each in found]
