"""A result with only the fields that every program publishes."""

import json

import pytest

from gateclose.cli import main
from tests.clearing.audit import tampering
from tests.clearing.audit.tampering import bundled, changed, checks, cleared, findings, plus
from tests.clearing.audit.test_every_figure import leaves

COMMON = {
    *("prices", "reactive_prices", "uniform_price", "unconstrained_price", "index_price"),
    *("awards", "order_prices", "welfare", "volume", "congestion_rent", "cost", "flows"),
    *("shadow_prices", "headroom", "scarce_zones", "rationed", "make_whole", "payments"),
    *("operator_surplus", "shortfall"),
}
CASES = {name: getattr(tampering, name) for name in ("ZONES", "NOMOGRAM", "RIGHTS")} | {
    name: bundled(name)
    for name in ("uppo/scarce-zone", "losses/three-node", "sequence/derated-line")
}


def bare(result):
    kept = {name: value for name, value in result.items() if name in COMMON}
    return kept | {"stages": list(map(bare, result["stages"]))}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_it_passes_and_a_cent_anywhere_is_still_found(case):
    result = bare(cleared(case))
    assert findings(case, result) == []
    unnoticed = [p for p in leaves(result) if not checks(case, changed(result, {p: plus(0.01)}))]
    assert unnoticed == []


@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("OUTAGE", "binding"),
        ("RAISED", "raised_limits"),
        ("SHIFTER", "phase_shifts"),
        ("AC", "voltages"),
    ],
)
def test_evidence_that_is_needed_is_named_first(name, field):
    case = getattr(tampering, name)
    first = findings(case, bare(cleared(case)))[0]
    assert (first.check, first.place) == ("missing", f"result.{field}")
    assert "omits" in first.message


def test_its_statements_are_those_of_the_full_result(tmp_path, capsys):
    case = CASES["sequence/derated-line"]
    files = [tmp_path / "case.json", tmp_path / "result.json"]
    files[0].write_text(json.dumps(case))
    printed = []
    for result in (cleared(case), bare(cleared(case))):
        files[1].write_text(json.dumps(result))
        assert main(["statement", *map(str, files), "--json"]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
