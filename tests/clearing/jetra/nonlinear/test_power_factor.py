"""Energy that comes with reactive power in proportion, as MATPOWER's dispatchable loads do."""

import pytest
from pytest import approx

import gateclose
from clearing.audit import audit
from schemas import Case, InputError, Order
from tests.clearing.jetra.nonlinear.books import SAMPLES, buy, case_of, cleared, sell

LOAD = SAMPLES / "dispatchable-load.m"
ONE_NODE = {"nodes": [{"id": "A"}]}


def book(mvar_price):
    mvar = sell("q", "A", 100, mvar_price, type="reactive")
    return [sell("g", "A", 100, 20), mvar, buy("motor", "A", 40, 30, mvar_per_mw=0.5)]


def test_a_dispatchable_load_clears_as_in_pypower():
    result = cleared(gateclose.load_case(LOAD, "ac"))
    assert result.cost == approx(-184_886.12, abs=0.01)
    assert result.prices["2"] == approx(559.50, abs=0.01)


def test_a_dispatchable_loads_reactive_cost_joins_its_bid(tmp_path):
    # At -100 MW it draws 50 Mvar. Those are worth 8 each up to 20 Mvar, which is 40 MW, then 2.
    rows = ["2 0 0 2 10 0 0 0 0 0", "2 0 0 2 5000 0 0 0 0 0", "2 0 0 2 0 0 0 0 0 0"]
    rows.append("1 0 0 3 -50 -220 -20 -160 0 0")
    text = LOAD.read_text().split("mpc.gencost")[0] + f"mpc.gencost = [{';'.join(rows)}];\n"
    (tmp_path / "load.m").write_text(text)
    orders = gateclose.load_case(tmp_path / "load.m", "ac").orders
    bids = [(o.quantity, o.price, o.mvar_per_mw) for o in orders if o.participant == "gen-2"]
    assert bids == [(40, 5004, 0.5), (60, 5001, 0.5)]


@pytest.mark.parametrize(("mvar_price", "award"), [(18, 40), (22, 0)])
def test_a_bid_must_cover_its_energy_and_its_reactive_power(mvar_price, award):
    result = cleared(case_of(ONE_NODE, book(mvar_price), model="ac"))
    assert (result.awards["motor"], result.awards["q"]) == (award, award / 2)
    assert result.payments["MOTOR"] == -award * (20 + mvar_price / 2)


def test_the_audit_holds_an_order_to_its_power_factor():
    result = cleared(case_of(ONE_NODE, book(18), model="ac"))
    other = book(18)
    other[2]["mvar_per_mw"] = 0.25
    findings = audit(case_of(ONE_NODE, other, model="ac"), result)
    assert {"balance", "order_price"} <= {each.check for each in findings}


def test_a_schedule_that_is_kept_pays_nothing_in_real_time():
    stages = [
        {"auction": {"id": stage, "design": "jetra", "stage": stage, "model": "ac"}, "orders": each}
        for stage, each in (("day_ahead", book(4)), ("real_time", book(18)))
    ]
    result = cleared(Case.model_validate({"format": 1, "network": ONE_NODE, "stages": stages}))
    assert [each.payments["MOTOR"] for each in result.stages] == [-40 * 22, 0]


@pytest.mark.parametrize("fields", [{"virtual": True}, {"type": "reactive"}])
def test_only_physical_energy_has_a_power_factor(fields):
    with pytest.raises(ValueError, match="only physical energy"):
        Order.model_validate(buy("motor", "A", 40, 30, mvar_per_mw=0.5, **fields))


def test_only_the_ac_model_takes_a_power_factor():
    with pytest.raises(InputError, match="reactive power needs the model ac"):
        gateclose.clear(case_of(ONE_NODE, book(18)[::2], model="dc"))


def test_positions_with_different_power_factors_stay_apart():
    ahead = [*book(4), buy("lamp", "A", 10, 30, participant="MOTOR")]
    stages = [
        {"auction": {"id": stage, "design": "jetra", "stage": stage, "model": "ac"}, "orders": each}
        for stage, each in (("day_ahead", ahead), ("real_time", book(18)))
    ]
    result = cleared(Case.model_validate({"format": 1, "network": ONE_NODE, "stages": stages}))
    assert result.stages[1].payments["MOTOR"] == 10 * 20
