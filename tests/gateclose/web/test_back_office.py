"""Invoices, named operators and alerts, through the real server."""

import csv
import re
from decimal import Decimal
from hashlib import sha256

import pytest

from flows.log import LogSettings
from flows.market.acts import acts
from gateclose.client import Client
from schemas.inputs import Appoint, CloseGate
from tests.flows.billing.month import FIELDS, NAMES, trade_month
from tests.flows.floor import listing
from tests.gateclose.web.venue import Venue, hidden, token

# Each participant's total, as tests/flows/billing/test_closing.py works it out.
TOTALS = {"fund": "950.00", "gen": "10,661.53", "load": "15,138.47", "trader": "3,028.00"}
NUMBERS = {name: number for number, name in enumerate(NAMES, 1)}


@pytest.fixture(scope="module")
def billed(tmp_path_factory):
    with Venue(LogSettings(data_dir=tmp_path_factory.mktemp("log")), NAMES, **FIELDS) as venue:
        with venue.floor as floor:
            trade_month(floor)
            floor.bill()
        yield venue


def test_an_invoice_is_the_same_as_an_event_a_page_and_a_file(billed):
    api, console = billed.api("trader"), billed.console("trader")
    invoice = api.get("invoice", params={"number": 4}).json()
    assert api.get("invoices").json() == {"items": [invoice], "next": 5}
    assert api.get("invoices", params={"start": 5}).json()["items"] == []
    with Client("trader", data_dir=billed.settings.data_dir) as client:
        assert [each.model_dump(mode="json") for each in client.invoices()] == [invoice]
    stated = api.get("statement", params={"day": "2040-01-01"}).json()["total"]
    assert invoice["days"] == {"2040-01-01": stated} and invoice["total"] == "3028.00"
    page = console.get("/invoice?number=4").text
    assert all(text in page for text in ("You receive", "3,028.00 EUR", "87.50%", "1 Grid Road"))
    assert "/invoice?number=4" in console.get("/invoices?name=trader").text
    file = api.get("invoice.csv", params={"number": 4})
    assert file.content == console.get("/invoice.csv?number=4").content
    rows = list(csv.DictReader(file.content.decode("utf-8-sig").splitlines()))
    assert [row["kind"] for row in rows] == [
        *("buyback", "buyback", "proration", "made_good", "fixed_fee", "tax")
    ]
    assert sum(Decimal(row["amount"]) for row in rows) == 3028


def test_an_address_stays_text_and_the_operator_sees_the_whole_period(billed):
    operator = billed.console()
    assert "2 &lt;b&gt;Mill" in operator.get("/invoice?number=3").text
    page = operator.get("/billing").text
    assert all(total in page for total in (*TOTALS.values(), "\u2212498.94", "498.94 EUR"))
    assert "No such billing period" in operator.get("/billing?date=2039-12-31").text


@pytest.mark.parametrize("name", NAMES)
def test_no_route_shows_one_participant_the_data_of_another(billed, name):
    api, console = billed.api(name), billed.console(name)
    assert [each["participant"] for each in api.get("invoices").json()["items"]] == [name]
    for client in (api, console):
        for path in ("invoice", "invoice.csv"):
            answers = {n: client.get(path, params={"number": n}) for n in range(1, 6)}
            own = answers.pop(NUMBERS[name])
            assert own.is_success and {each.status_code for each in answers.values()} == {404}
            assert not any(TOTALS[other] in own.text for other in NAMES if other != name)
    for other in {*NAMES, "nobody"} - {name}:
        assert console.get("/invoices", params={"name": other}).status_code == 403
    assert {console.get(path).status_code for path in ("/billing", "/acts")} == {403}
    form = {"csrf": hidden(console.get("/invoices", params={"name": name}), "csrf")}
    assert console.post("/acknowledge?last=99", data=form).status_code == 403


def test_figures_show_their_units_where_the_market_has_a_currency(billed, venue):
    page = billed.console().get("/auction", params={"name": "hour 0"}).text
    assert "Price, EUR/MWh" in page and "Congestion rent, EUR" in page
    assert "Shortfall</dt>" in venue.console().get("/").text
    assert billed.api().get("market").json()["currency"] == "EUR"


def test_a_visitor_sees_no_invoice(billed):
    for path in ("invoices?name=load", "invoice?number=3", "invoice.csv?number=3"):
        assert billed.api().get(path).status_code == 401
        assert billed.console(None).get(path).headers["location"].startswith("/sign-in")


def test_operators_sign_in_and_act_by_name(venue):
    with venue.floor as floor:
        floor.do(Appoint(name="Ada", token_sha256=sha256(token("Ada").encode()).hexdigest()))
        for number, name in enumerate("abc"):
            floor.do(listing(name, periods=[number]))
            floor.do(CloseGate(auction=name))
            floor.fail(name)
    ada, shared = venue.console("Ada"), venue.console()
    assert venue.api("Ada").get("account").status_code == 403
    page = ada.get("/")
    assert "<bdi>Ada</bdi>" in page.text
    every, latest, *_ = re.findall(r'action="(/acknowledge[^"]*)"', page.text.replace("&amp;", "&"))
    assert ada.post(latest).status_code == 403  # without the page's own token
    form = {"csrf": hidden(page, "csrf"), "reason": "no grid"}
    assert ada.post(latest, data=form).status_code == 303
    assert ada.post("/act?auction=a&act=cancel", data=form).status_code == 303
    assert "2, latest first" in ada.get("/").text
    shared.post(every, data={"csrf": hidden(shared.get("/"), "csrf")})
    assert "Alerts to acknowledge" not in ada.get("/").text
    assert [each[1:] for each in acts(venue.log)] == [
        ("Ada", "acknowledge", "1 alert", ""),
        ("Ada", "cancel", "a", "no grid"),
        ("operator", "acknowledge", "2 alerts", ""),
    ]
    record = shared.get("/acts").text
    assert "no grid" in record and "Acknowledged by</span> <bdi>Ada" in record
    with venue.floor as floor:
        floor.do(Appoint(name="Ada"))
    assert ada.get("/acts").headers["location"].startswith("/sign-in")
