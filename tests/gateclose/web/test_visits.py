"""In Chromium: a visitor's and a trader's way through the site, and every page on a phone."""

import csv
import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from schemas.inputs import CloseGate, Orders
from tests.flows.blocks import block
from tests.flows.floor import CONGESTED, bid, in_seconds, listing, offer, period, right
from tests.gateclose.web.test_privacy import ROUTES
from tests.gateclose.web.venue import token

PHONE = {"width": 400, "height": 800}
HOURS = range(24)
BILLING = {"energy_fee": "0.1", "tax_percent": "20"}


def sign_in(page, venue, name):
    page.goto(f"{venue.url}/sign-in#token={token(name)}")
    page.wait_for_selector("#credit")


def paste(page, label, text):
    """Through the clipboard, as from a spreadsheet."""
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.evaluate("text => navigator.clipboard.writeText(text)", text)
    page.get_by_label(label, exact=True).focus()
    with page.expect_navigation():
        page.keyboard.press("ControlOrMeta+v")


def downloaded(page, name):
    with page.expect_download() as download:
        page.get_by_role("link", name=name).click()
    return list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))


def open_day(floor, name="day", first=0):
    """In each hour the load bids for 150 MW, and the dearest offer asks 40 plus the hour."""
    floor.do(listing(name, periods=range(first, first + 24), gate=in_seconds(7200), final=True))
    names = [period(first + hour) for hour in HOURS]
    book = [bid(f"demand@{at + 1}", node="A", period=each) for at, each in enumerate(names)]
    book += [offer(f"o{at}", "trader", price=40 + at, period=p) for at, p in enumerate(names)]
    floor.do(Orders(auction=name, submit=book))


def close(venue, name="day"):
    with venue.floor as floor:
        floor.do(CloseGate(auction=name))
        floor.clear(name)


def test_a_visitor_goes_from_the_front_page_to_a_download(venue, page):
    with venue.floor as floor:
        open_day(floor)
    page.goto(venue.url)
    expect(page.locator("main")).to_contain_text("Day-ahead prices follow the gate at")
    close(venue)
    expect(page.locator("#indices")).to_contain_text(
        re.compile(r"A\s*51.50\s*53.50\s*40.00\s*63.00")
    )

    legend, plot = page.locator("#zones .u-legend"), page.locator("#zones .u-over")
    page.locator("#zones .chart").focus()
    for _ in range(3):
        page.keyboard.press("ArrowRight")
    expect(legend).to_contain_text("Period02:00A42.00")
    box = plot.bounding_box()

    def point_at(hours):
        page.mouse.move(box["x"] + box["width"] * hours / 24, box["y"] + 50, steps=3)

    point_at(12.5)
    expect(legend).to_contain_text("Period12:00A52.00")
    page.mouse.down()
    point_at(18.5)
    page.mouse.up()
    point_at(12)  # The middle of what is now shown.
    expect(legend).to_contain_text("Period15:00A55.00")

    rows = [row for row in downloaded(page, "Download the day") if row["node"] == "A"]
    assert [(row["start"], float(row["price"])) for row in rows] == [
        (f"2040-01-01T{hour:02}:00+00:00", 40 + hour) for hour in HOURS
    ]


def test_a_trader_goes_from_a_pasted_day_to_its_invoice(open_venue, page):
    venue = open_venue(currency="EUR", billing=BILLING)
    with venue.floor as floor:
        open_day(floor)
    page.set_viewport_size(PHONE)
    sign_in(page, venue, "gen")
    expect(page.locator("#gates .countdown")).to_have_text(re.compile(r"^0[12]:\d\d:\d\d$"))
    page.get_by_role("link", name="Enter orders").click()

    page.wait_for_load_state()
    # The first terms by keyboard alone.
    page.get_by_label("Name of column 1").focus()
    for key in (*"sun", "Enter", "Tab", "s", "Tab", "A", "Enter", *"10", "ArrowDown"):
        page.keyboard.press(key)
    expect(page.get_by_label("MW at 00:00 in column 1")).to_be_focused()
    paste(
        page,
        "MW at 00:00 in column 1",
        "".join(f"{h if h != 5 else 'five'}\t20\r\n" for h in HOURS),
    )
    wrong = page.get_by_label("MW at 05:00 in column 1")
    expect(wrong).to_have_accessible_description("'five' is not a number")
    expect(page.locator("#send")).to_have_count(0)
    wrong.fill("5")
    page.get_by_label("Type of column 2").select_option("block")
    page.get_by_label("Price of column 2", exact=True).fill("30")
    page.get_by_label("Least ratio of column 2").fill("0.5")
    page.get_by_role("button", name="Check the changes").click()
    expect(page.locator("#changes")).to_contain_text("24 new")
    expect(page.locator("#curves canvas")).to_have_count(2)

    table = {
        "name": "more.csv",
        "mimeType": "text/csv",
        "buffer": b"id,side,node,price,H1\nx,sell,A,99,1",
    }
    page.get_by_label("Upload a file").set_input_files(table)
    expect(page.locator("#changes")).to_contain_text("25 new")
    page.get_by_role("button", name="Send").click()
    expect(page.locator("#receipt")).to_contain_text("Accepted: 25 changes")

    # It sells h + 20 MW at 40 + h in hour h: 40,084 for 756 MWh. The fee is 75.60, with 15.12 tax.
    page.get_by_role("link", name="Desk").click()
    close(venue)
    expect(page.locator("#paid .total")).to_contain_text("40,084.00")
    expect(page.locator("#periods")).to_contain_text(re.compile(r"23:00\s*43.00\s*2,709.00"))
    with venue.floor as floor:
        floor.bill()
    page.get_by_role("link", name="Invoices").click()
    page.get_by_role("link", name=re.compile(r"Invoice \d")).click()
    expect(page.locator("#total")).to_have_text("39,993.28")
    amounts = [float(row["amount"]) for row in downloaded(page, "Download CSV")]
    assert sum(amounts) == pytest.approx(39_993.28)


def test_every_page_fits_a_phone_and_passes_axe(open_venue, page):
    venue = open_venue(currency="EUR", billing=BILLING)
    with venue.floor as floor:
        floor.trade(listing("fw", "forward"), [right("r", participant="gen")])
        open_day(floor)
        floor.submit("day", block("base"), block("bad", parent="none"))
        floor.trade(listing("one", periods=[24], terms={"design": "uppo"}), CONGESTED)
    close(venue)
    with venue.floor as floor:
        number = floor.bill()["gen"].number
        floor.do(listing("next", periods=(48, 49)))
        floor.do(listing("broken", periods=[50]))
        floor.do(CloseGate(auction="broken"))
        floor.fail("broken")
    axe, seen, faults = Axe(), set(), []
    page.set_viewport_size(PHONE)

    def check(address=None, scheme="light"):
        page.emulate_media(color_scheme=scheme)
        if address:
            page.goto(venue.url + address)
            seen.add(address.partition("?")[0])
        page.evaluate("() => new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        if page.evaluate("document.documentElement.scrollWidth") > PHONE["width"]:
            faults.append(f"{page.url} is too wide")
        for each in axe.run(page).response["violations"]:
            faults.append(f"{page.url} {each['id']}: {each['nodes'][0]['html']}")

    for address in ("/sign-in", "/docs", "/results?day=2040-01-01", "/nowhere"):
        check(address)
    page.keyboard.press("Tab")
    expect(page.get_by_role("link", name="Skip to the page")).to_be_in_viewport()

    sign_in(page, venue, "gen")
    check("/participant?name=gen&date=2040-01-01", "dark")
    for address in ("/invoices?name=gen", f"/invoice?number={number}", "/trade?auction=day"):
        check(address)
    check("/participant/result?name=gen&auction=one")
    assert page.locator("#orders tbody tr").first.bounding_box()["height"] < 130
    check("/trade?auction=next", "dark")
    paste(page, "MW at 00:00 in column 1", "x\n1")
    check()

    page.goto(venue.console_url)
    page.wait_for_selector("#verdict")
    for address in ("/", "/day?date=2040-01-01", "/participants", "/billing", "/acts"):
        check(address)
    for name in ("fw", "day", "one", "broken"):
        check(f"/auction?name={name}", "dark" if name == "one" else "light")
    check("/act?auction=next&act=postpone")
    assert not faults, "\n".join(faults)
    pages = {path for method, path in ROUTES if method == "GET"}
    assert seen >= {each for each in pages if not re.search("api/|csv|version|run", each)}
