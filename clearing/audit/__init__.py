"""Prove a result from its case and its published figures, with no code of the solvers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from clearing.audit.auction import check_auction, unreadable
from clearing.audit.completeness import check_case, check_numbers
from clearing.audit.evidence import Evidence
from clearing.audit.findings import Finding
from clearing.audit.omissions import with_binding, with_holdings
from clearing.audit.sequence import check_totals, stages_of
from schemas import Case, Result

__all__ = ["Finding", "audit", "completed", "readable_stages"]


def audit(case: Case, result: Result) -> list[Finding]:
    """Every rule that the result breaks. An empty list means that it may be published."""
    found: list[Finding] = []
    # Absurd figures may overflow. Each comparison is written to fail on what comes of that.
    with np.errstate(all="ignore"):
        for stage in readable_stages(case, result):
            if isinstance(stage, list):
                return found + stage
            found += _placed(case, stage.case, check_auction(stage))
    if case.stages:
        found += list(check_numbers(result)) or check_totals(result)
    return found


def readable_stages(case: Case, result: Result) -> Iterator[Evidence | list[Finding]]:
    """Each auction's evidence, ending early with the findings on one that cannot be read."""
    if case.stages and len(result.stages) != len(case.stages):
        message = f"it has {len(result.stages)} stages, and the case has {len(case.stages)}"
        yield [Finding("malformed", "result.stages", message)]
        return
    for stage, cleared in stages_of(case, result):
        fatal = list(check_case(stage)) or unreadable(
            evidence := with_binding(Evidence(stage, cleared))
        )
        if fatal:
            yield _placed(case, stage, fatal)
            return
        yield with_holdings(evidence)


def completed(case: Case, result: Result) -> Result:
    """A result that has passed the audit, with the evidence that it omitted rebuilt."""
    stages = [each.result for each in readable_stages(case, result) if isinstance(each, Evidence)]
    return result.model_copy(update={"stages": tuple(stages)}) if case.stages else stages[0]


def _placed(case: Case, stage: Case, found: list[Finding]) -> list[Finding]:
    prefix = f"stage {stage.terms.id!r}, " if case.stages else ""
    return [replace(each, place=prefix + each.place) for each in found]
