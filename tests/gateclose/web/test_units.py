"""Units from a participant's side, and the operator's page of their day."""

import json

import pytest

from gateclose.cli import main
from gateclose.files.orders import load_orders
from schemas import InputError, UnitOffer
from tests.flows.floor import codes, offer, period
from tests.flows.units import (
    COAL,
    SPINNING,
    by_period,
    close,
    costs,
    day,
    real_time,
    register,
    reserve,
    trade,
)
from tests.gateclose.web.test_client import connect
from tests.gateclose.web.test_console import text


def test_the_console_shows_the_commitment_and_the_reserve_prices(venue):
    offered = costs(start_costs=[{"cost": 9000}], reserve={"spinning": {"price": 1}})
    with connect(venue.settings, "gen") as client:
        assert codes(client.register_units([COAL | {"node": "C"}])) == ["unknown_node"]
        assert client.register_units([COAL]).status == "accepted"
        with venue.floor as floor:
            floor.do(day("dropped", 9))
        assert client.submit("dropped", [UnitOffer(**offered)]).accepted == ("coal",)
        with venue.floor as floor:
            trade(floor, day("mon", 0, reserve_requirements=[SPINNING]), [0, 50, 150], offered)
            trade(floor, real_time(1), [80])
            trade(floor, real_time(2), [10])
        assert [each.code for each in client.retire_units("coal").warnings] == ["offer_keeps_terms"]
    console = venue.console()
    page = console.get("/auction?name=mon&recheck=true")
    # It gains 40 on 70 MWh and on 30 MW of reserve, which leaves 5,000 of its start unpaid.
    assert "coal gen 5,000.00 off 50 70" in text(page, "commitment")
    assert "spin scarce 30.00 1.00 500.00 30.00" in text(page, "reserves")
    assert "coal gen 80" in text(console.get("/auction?name=rt1"), "commitment")
    assert "output_not_taken" in text(console.get("/participant/result?name=gen&auction=rt2"))
    for path in (
        "/auction?name=dropped",
        f"/auction?name=mon&period={period(1)}",
        "/participant?name=gen&date=2040-01-01",
        "/participant/result?name=gen&auction=mon",
        "/participant/result?name=gen&auction=rt1",
        "/results?day=2040-01-01",
    ):
        assert console.get(path).status_code == 200, path
    with venue.floor as floor:
        register(floor)
        floor.do(day("tue", 3))
        close(floor, day("wed", 6), [10] * 3, costs())
    assert "It waits for" in text(console.get("/auction?name=wed"))
    api = venue.api("gen")
    whole_day = api.get("result", params={"auction": "mon"}).json()
    assert whole_day["reserves"] == {"coal": by_period(0, 0, 30, 30)}
    assert api.get("explanations", params={"auction": "rt1"}).json()["items"][0]["order"] == "coal"


def test_the_api_registers_each_callers_own_units(venue):
    api = venue.api("gen")
    refused = api.post("units", json={"units": [COAL | {"minimum_output": 101}]})
    assert refused.status_code == 409
    assert refused.json()["refusals"][0]["code"] == "minimum_above_maximum"
    assert api.post("units", json={"units": [COAL]}).status_code == 200
    assert api.get("units").json() == [COAL | {"hours_up": 0, "hours_down": 0}]
    other = venue.api("load")
    assert other.get("units").json() == []
    assert other.post("units", json={"retire": ["coal"], "participant": "gen"}).status_code == 409
    assert api.post("units", json={"retire": ["coal"]}).status_code == 200
    assert api.get("units").json() == []


def test_the_commands_register_offer_and_retire(venue, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("flows.monitoring.diagnostics.configure_logs", lambda: None)

    def unit(*words):
        where = "--participant=gen", f"--data-dir={venue.settings.data_dir}"
        capsys.readouterr()
        return main(["unit", *map(str, words), *where]), capsys.readouterr()

    (path := tmp_path / "units.json").write_text(json.dumps([COAL | {"stop_limit": 5}]))
    status, said = unit("register", path)
    assert (status, "[limit_below_minimum]" in said.err) == (2, True)
    path.write_text(json.dumps([COAL]))
    assert unit("register", path)[0] == 0
    assert "100" in unit("list")[1].out
    with venue.floor as floor:
        floor.do(day("mon", 0))
    (offers := tmp_path / "offers.json").write_text(json.dumps([costs()]))
    assert main(["submit", str(offers), f"--data-dir={venue.settings.data_dir}"]) == 0
    assert venue.api("gen").get("orders?auction=mon").json()[0]["maximum_output"] == 100
    assert venue.console("gen").get("/trade?auction=mon").status_code == 200
    with pytest.raises(InputError, match="need their node and maximum_output"):
        load_orders(offers)
    assert unit("retire", "coal", "--as-operator")[0] == 0
    assert "no unit" in unit("list")[1].out


def test_an_explanation_does_not_tell_that_a_rival_chose_the_same_id(venue):
    own = offer("peak", quantity=20, price=50, period=period(0))
    backed = reserve(participant="gen", profile=by_period(0, 50), resource="peak")
    rivals = [own | {"id": name, "participant": "trader"} for name in ("peak", "spare")]
    with venue.floor as floor:
        opened = day("mon", 0, 2, reserve_requirements=[SPINNING])
        trade(floor, opened, [100, 100], own, backed, *rivals)
    said = venue.api("gen").get("explanations", params={"auction": "mon"}).text
    assert "backs the reserve of spare," in said and "no more room in 'peak'," in said
    assert "@" not in said
