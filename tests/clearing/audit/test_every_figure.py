"""No published figure can move by a cent, vanish or turn to nonsense without a finding."""

from decimal import Decimal

import pytest
from pydantic import BaseModel

from clearing.audit import audit
from schemas import Case, Result
from tests.clearing.audit import tampering
from tests.clearing.audit.tampering import bundled, changed, cleared, plus

CASES = {
    name: getattr(tampering, name)
    for name in ("ZONES", "OUTAGE", "SHIFTER", "NOMOGRAM", "RIGHTS", "RAISED", "CHARGES", "AC")
} | {
    name: bundled(name)
    for name in ("uppo/scarce-zone", "jetra/minimum-quantity", "losses/three-node")
}

# `test_omissions.py` covers results without these.
OPTIONAL = {"auction", "price_parts", "held_prices", "held_awards", "binding", "losses", "search"}
OPTIONAL |= {"notices", "gap"}


def leaves(document, path=()):
    for key, value in enumerate(document) if isinstance(document, list) else document.items():
        if isinstance(value, dict | list):
            yield from leaves(value, (*path, key))
        elif isinstance(value, float) or (isinstance(value, str) and value[-3:-2] == "."):
            yield (*path, key)


def provable(path):
    """The balanced points that lost are the search's own account."""
    return path[:2] != ("search", "balanced_points") or path[2] == 0


@pytest.mark.parametrize("name", [*CASES, "losses/inadequate-right"])
def test_a_cent_anywhere_is_found(name):
    document = CASES.get(name) or bundled(name)
    case, result = Case.model_validate(document), cleared(document)
    assert audit(case, Result.model_validate(result)) == []
    paths = list(filter(provable, leaves(result)))
    unnoticed = [
        path
        for at, path in enumerate(paths)
        if not audit(case, Result.model_validate(changed(result, {path: plus(0.01 * (-1) ** at)})))
    ]
    assert len(paths) > 15
    assert unnoticed == []


def spoilt(value, path, junk):
    """Put junk where validation would refuse it, as a faulty solver could."""
    if not path:
        return Decimal(junk) if isinstance(value, Decimal) else junk
    key, rest = path[0], path[1:]
    if isinstance(value, BaseModel):
        return value.model_copy(update={key: spoilt(getattr(value, key), rest, junk)})
    if isinstance(value, dict):
        return value | {key: spoilt(value[key], rest, junk)}
    return (*value[:key], spoilt(value[key], rest, junk), *value[key + 1 :])


@pytest.mark.parametrize("name", ["RIGHTS", "CHARGES", "uppo/scarce-zone", "sequence/liquidate"])
def test_a_figure_that_is_not_finite_is_a_finding(name):
    document = CASES.get(name) or bundled(name)
    case, result = Case.model_validate(document), Result.model_validate(cleared(document))
    for at, path in enumerate(leaves(cleared(document))):
        junk = (float("nan"), float("inf"), -1e300)[at % 3]
        assert {each.check for each in audit(case, spoilt(result, path, junk))} == {"malformed"}


@pytest.mark.parametrize("name", ["AC", "CHARGES", "RIGHTS"])
def test_a_huge_or_zero_figure_is_a_finding_and_no_crash(name):
    case, result = Case.model_validate(CASES[name]), Result.model_validate(cleared(CASES[name]))
    for at, path in enumerate(leaves(cleared(CASES[name]))):
        wrong = spoilt(result, path, (9e23, 0.0, -9e23)[at % 3])
        assert wrong == result or audit(case, wrong), path


@pytest.mark.parametrize("name", CASES)
def test_a_field_or_an_entry_cannot_be_dropped_or_added(name):
    case, result = Case.model_validate(CASES[name]), cleared(CASES[name])
    intact = Result.model_validate(result)
    for field, value in result.items():
        edits = [] if field in OPTIONAL else [{field: ...}]
        if (
            isinstance(value, dict)
            and value
            and field not in ("search", "price_parts", "capacity_charges")
        ):
            key = max(value, key=lambda key: abs(float(value[key])))
            edits += [{(field, key): ...}, {(field, "stranger"): value[key]}]
        for edit in edits:
            wrong = Result.model_validate(changed(result, edit))
            assert wrong == intact or audit(case, wrong), edit
