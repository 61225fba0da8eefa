"""A day as one auction, through the HTTP API and on the console."""

from decimal import Decimal

import pytest

from gateclose import Client
from gateclose.cli import main
from schemas.inputs import CloseGate
from tests.flows.blocks import block
from tests.flows.floor import bid, codes, listing, offer, period
from tests.gateclose.web.venue import token

DAY = {"auction": "day"}
BOTH = [period(0), period(1)]
STORE = {"id": "battery", "participant": "gen", "node": "A", "capacity": 5}
STEPS = [{"period": name, "price": 500, "quantity": 5} for name in BOTH]
# With `big`, the price would fall to 20 and it would lose. Without it, the price is 60 and 80.
SUPPLY = [
    offer("cheap", quantity=100, periods=BOTH),
    offer("night", price=60, period=period(0)),
    offer("peak", price=80, period=period(1)),
    block("big", mw=70, price=30),
    block("small", price=25),
    STORE | {"charge_limit": 5, "discharge_limit": 5},
    {"id": "plant", "participant": "gen", "side": "sell", "node": "A", "steps": STEPS},
]


def test_a_day_from_its_orders_to_its_pages(venue):
    with venue.floor as floor:
        floor.do(listing("day", periods=(0, 1)))
        floor.submit("day", bid("demand", node="A", periods=BOTH))
    gen, public, console = venue.api("gen"), venue.api(), venue.console()

    def page(path="/auction", **query):
        response = console.get(path, params={"name": "day"} | query)
        assert response.status_code == 200, response.text
        return response.text

    whole = DAY | {"all_or_nothing": True}
    refused = gen.post("orders", json=whole | {"submit": [*SUPPLY, block("x", parent="x")]})
    assert (refused.status_code, gen.get("orders", params=DAY).json()) == (409, [])
    assert gen.post("orders", json=whole | {"submit": SUPPLY}).status_code == 200
    assert gen.put("orders", params=DAY, json=block("small", price=26)).status_code == 200
    book = {each["id"]: each for each in gen.get("orders", params=DAY).json()}
    assert (len(book), book["small"]["price"], book["battery"]["capacity"]) == (7, 26, 5)
    assert "sell block at A" in page()
    assert "night" not in page(period=period(1))
    assert "store of 5 MWh" in page("/participant", name="gen")

    with venue.floor as floor:
        floor.do(CloseGate(auction="day"))
        result = floor.clear("day")
    assert [each["prices"]["A"] for each in public.get("day-prices", params=DAY).json()] == [60, 80]
    assert public.get("price", params=DAY | {"period": period(1)}).json()["prices"]["A"] == 80
    assert public.get("price", params=DAY).json()["code"] == "period_missing"
    assert (
        public.get("price", params=DAY | {"period": period(2)}).json()["code"] == "unknown_period"
    )
    own = gen.get("result", params=DAY).json()
    assert own["awards"] == {"cheap": 100, "night": 45, "peak": 35}
    assert (own["order_prices"]["cheap"], own["blocks"]["big"]["paradoxical"]) == (70, True)
    assert own["schedules"]["battery"] == {period(0): -5, period(1): 5}
    assert Decimal(own["payment"]) == result.payments["gen"] == 150 * (60 + 80)
    assert gen.get("result", params=DAY | {"period": period(0)}).json()["payment"] == "9000.00"
    statement = gen.get("statement", params={"day": "2040-01-01"}).json()
    assert (statement["total"], {line["period"] for line in statement["lines"]}) == (
        "21000.00",
        {*BOTH},
    )
    why = gen.get("explanations", params=DAY | {"id": "big"}).json()["items"]
    assert [each["outcome"] for each in why] == ["passed_over"]

    assert all(
        words in page(recheck=1) for words in ("rejected at a gain<", "Schedules", "no finding")
    )
    assert "Supply and demand" in page(period=period(1))
    assert page("/day", date="2040-01-01").count("&amp;period=") == 2
    assert "21,000.00" in page("/participant", name="gen")
    assert "passed over" in page("/participant/result", name="gen", auction="day")


@pytest.mark.parametrize("by_http", [False, True])
def test_a_table_in_local_times_is_sent_whole(open_venue, tmp_path, monkeypatch, by_http):
    venue = open_venue(time_zone="Europe/Rome")
    with venue.floor as floor:
        floor.do(listing("day", periods=(0, 1)))
    monkeypatch.setenv("GATECLOSE_TOKEN", token("gen"))
    where = ["--url", venue.url] if by_http else ["--data-dir", str(venue.settings.data_dir)]
    table = tmp_path / "day.csv"
    rows = "id;type;side;node;price;parent;01:00;02:00\nsun;;sell;A;0;;1,5;2\n"
    for parent, status, count in (("none", 2, 0), ("", 0, 3)):
        table.write_text(f"{rows}base;block;sell;A;30;{parent};10;10\n")
        assert main(["submit", str(table), "--participant", "gen", *where]) == status
        with venue.floor as floor:
            assert len(book := floor.book("day")) == count
    assert (book["gen", "sun@1"].period, book["gen", "sun@1"].quantity) == (period(0), 1.5)
    assert book["gen", "base"].profile == dict.fromkeys(BOTH, 10)
    with Client("gen", data_dir=venue.settings.data_dir) as client:
        assert client.submit("day", [block("child", parent="base")]).status == "accepted"
        assert codes(client.cancel("day", "base")) == ["parent_has_children"]
