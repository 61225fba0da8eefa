"""In Chromium, against `gateclose serve` with its worker and a real Prefect server."""

import csv
import json
import re
import secrets
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from flows.log import LogSettings, open_log
from flows.market.submission import await_receipt, send
from schemas.inputs import Change, CloseGate, NetworkUpdate, Orders
from tests.flows.commands import Gateclose, ask_prefect, eventually
from tests.flows.floor import CONGESTED, bid, in_seconds, listing, offer
from tests.flows.live.test_main_loop import MARKET
from tests.gateclose.web.venue import api_client

OPERATOR_TOKEN = secrets.token_hex(16)


class Market:
    def __init__(self, gateclose, log, url):
        self.gateclose, self.log, self.url = gateclose, log, url

    def do(self, *acts):
        for act in acts:
            assert await_receipt(self.log, send(self.log, act), 240).status == "accepted"

    def sign_in(self, page, token):
        page.goto(self.url)
        page.get_by_role("link", name="Sign in").click()
        page.get_by_label("Token").fill(token)
        page.get_by_role("button", name="Sign in").click()


@pytest.fixture(scope="module")
def market(prefect_url, tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    (folder / "market.toml").write_text(MARKET)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GATECLOSE_OPERATOR_TOKEN", OPERATOR_TOKEN)
        gateclose = Gateclose(LogSettings(data_dir=folder / "log"), prefect_url, folder)
    words = "market.toml", "--port=0", f"--work-pool=t{secrets.token_hex(4)}"
    with gateclose.start("serve", *words) as service, open_log(gateclose.settings) as log:
        service.wait_for("worker started")
        yield Market(gateclose, log, service.wait_for("serving")["url"])
    assert OPERATOR_TOKEN not in json.dumps(service.lines)
    assert "Traceback" not in "".join(service.other)


def test_an_operator_goes_from_a_failed_auction_to_its_rerun(market, page, prefect_url):
    market.sign_in(page, OPERATOR_TOKEN)
    expect(page.locator("#verdict")).to_contain_text("The market is healthy")

    # 150 MW must be served at B, over a line of 100 MW. The page is never reloaded by hand.
    orders = [offer("cheap"), bid("must", price=None)]
    market.do(listing("evening"), Orders(auction="evening", submit=orders))
    market.do(CloseGate(auction="evening"))
    expect(page.locator("#verdict")).to_contain_text("1 auction has failed")
    expect(page.locator("#stages a.failed")).to_have_count(1)
    trouble = page.locator("#troubles")
    expect(trouble).to_contain_text("infeasible")
    failed_run = trouble.get_by_role("link", name="run ↗").get_attribute("href")

    line = Change(element="A-B", limit=200)
    market.do(NetworkUpdate(changes=[line], start="2040-01-01T00:00Z", end="2040-01-01T01:00Z"))
    trouble.get_by_role("link", name="Rerun…").click()
    page.get_by_label("Reason").fill("the second circuit is back")
    page.get_by_role("button", name="Rerun the auction").click()

    expect(page.locator("#state")).to_have_text("published")
    expect(page.locator("#history")).to_contain_text("Rerun ordered: the second circuit is back")
    expect(page.locator("#curves .point-label")).to_have_text("150 MW at 20.00")
    expect(page.locator("#lines")).to_contain_text("75%")
    page.get_by_role("link", name="Audit it again now").click()
    expect(page.locator("#audit")).to_contain_text("no finding")

    rerun = page.get_by_role("link", name="Prefect run").get_attribute("href")
    ids = {run["name"]: run["id"] for run in ask_prefect(prefect_url, "flow_runs")}
    runs = prefect_url.removesuffix("/api") + "/runs/flow-run/"
    assert [failed_run, rerun] == [runs + ids["evening"], runs + ids["evening (attempt 2)"]]
    page.get_by_role("link", name="Health").click()
    expect(page.locator("#verdict")).to_contain_text("The market is healthy")


def test_a_run_that_waits_for_its_gate_is_found_in_prefect(market, page, prefect_url):
    market.sign_in(page, OPERATOR_TOKEN)
    page.wait_for_selector("#verdict")
    market.do(listing("soon", periods=[2], gate=in_seconds(-1), manual=True))
    [run] = eventually(
        lambda: [run for run in ask_prefect(prefect_url, "flow_runs") if run["name"] == "soon"]
    )
    answer = page.request.get(f"{market.url}/run?auction=soon", max_redirects=0)
    assert answer.headers["location"].endswith(f"/runs/flow-run/{run['id']}")


def test_the_demo_prints_links_by_which_a_visitor_bids_and_sees_it_clear(
    page, prefect_url, tmp_path, monkeypatch
):
    monkeypatch.delenv("GATECLOSE_OPERATOR_TOKEN", raising=False)
    gateclose = Gateclose(LogSettings(data_dir=tmp_path / "log"), prefect_url, tmp_path)
    with gateclose.start("demo", "--design=blocks", "--console", "--port=0") as demo:

        def printed(label):
            return eventually(lambda: re.search(rf"{label}: +(\S+)", "".join(demo.other)))[1]

        page.goto(printed("The console"))
        expect(page.locator("#stages")).to_contain_text("quarter-hours-2026-06-24 · published")
        page.goto(printed("A trader"))
        expect(page.locator("#gates")).to_contain_text("25 Jun 00:00\u201324:00")
        yesterday = page.locator("#paid .total").inner_text()
        page.get_by_role("link", name="Enter orders").click()
        page.get_by_role("button", name="Copy yesterday's").click()
        page.get_by_role("button", name="Send").click()
        expect(page.locator("#receipt")).to_contain_text("Accepted")
        page.get_by_role("link", name="Desk").click()
        # The same book clears at the same prices, and then the next gate opens.
        expect(page.locator("#paid")).to_contain_text("quarter-hours-2026-06-25")
        assert page.locator("#paid .total").inner_text() == yesterday
        expect(page.locator("#gates")).to_contain_text("26 Jun")
    assert "Traceback" not in "".join(demo.other)


def test_a_participant_goes_from_an_order_to_its_statement(market, page):
    added = market.gateclose("participant", "add", "Città Retail", "--json", "--wait=200")
    token = json.loads(added.stdout)["token"]
    market.do(listing("noon", periods=[12]), Orders(auction="noon", submit=CONGESTED[:2]))
    market.sign_in(page, token)
    expect(page.locator("#orders")).to_contain_text("None is waiting")

    with api_client(market.url, token) as api:
        order = bid("homes", "Città Retail")
        answer = api.post("orders?wait=60", json={"auction": "noon", "submit": [order]})
    assert answer.json()["accepted"] == ["homes"]
    expect(page.locator("#orders")).to_contain_text("buy energy at B")

    # The line is full, so B clears at its own offer of 50: 150 MW x 50 = 7,500.
    market.do(CloseGate(auction="noon"))
    expect(page.locator("#paid .total")).to_contain_text("\u22127,500.00")
    expect(page.locator("#explained")).to_contain_text("taken in full")
    expect(page.locator("#holdings")).to_contain_text("energy at B")
    page.locator("#paid").get_by_role("link", name="noon").click()
    expect(page.locator("#orders")).to_contain_text("A-B")
    expect(page.locator("#lines .total")).to_contain_text("\u22127,500.00")
    assert "cheap" not in page.content() and "dear" not in page.content()

    with page.expect_download() as download:
        page.get_by_role("link", name="The day as CSV").click()
    [row] = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (row["participant"], row["order"]) == ("Città Retail", "homes")
    assert Decimal(row["amount"]) == -7500
