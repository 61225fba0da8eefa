"""In Chromium, against the real server, log and sequencer."""

import random
import re
from datetime import timedelta

from playwright.sync_api import expect

from schemas.inputs import CloseGate, Orders
from tests.flows.floor import bid, in_seconds, listing, offer, right


def sign_in(page, venue):
    page.goto(venue.console_url)
    page.wait_for_selector("#verdict")


def test_the_printed_link_signs_in_and_leaves_no_token_behind(venue, page):
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    sign_in(page, venue)
    [cookie] = page.context.cookies()
    assert venue.operator_token not in page.url + cookie["value"] + "".join(addresses)
    assert cookie["httpOnly"] and cookie["sameSite"] == "Lax"

    page.get_by_role("button", name="Sign out").click()
    page.wait_for_selector("#sign-in")
    page.context.add_cookies([cookie])
    page.goto(f"{venue.url}/participants")
    assert page.url == f"{venue.url}/sign-in?next=%2Fparticipants"


def test_a_gate_counts_down_and_is_postponed_and_then_cancelled(venue, page):
    with venue.floor as floor:
        floor.do(opened := listing("tonight", gate=in_seconds(3 * 3600 + 1800)))
    sign_in(page, venue)
    countdown = page.locator("#gates .countdown")
    expect(countdown).to_have_text(re.compile(r"^03:[12]\d:\d\d$"))
    expect(countdown).not_to_have_text(countdown.inner_text())

    page.locator("#gates").get_by_role("link", name="Postpone…").click()
    page.get_by_label("Minutes later").fill("60")
    page.get_by_role("button", name="Postpone the gate").click()
    expect(page.locator(".countdown")).to_have_text(re.compile(r"^04:[12]\d:\d\d$"))
    with venue.floor as floor:
        assert floor.state.live["tonight"].listing.gate == opened.gate + timedelta(hours=1)

    # A live update keeps what is being typed.
    page.get_by_role("searchbox").fill("half a na")
    with venue.floor as floor:
        floor.submit("tonight", bid("late-comer"))
    expect(page.locator("#orders")).to_contain_text("late-comer")
    expect(page.get_by_role("searchbox")).to_have_value("half a na")
    expect(page.get_by_role("searchbox")).to_be_focused()

    page.get_by_role("link", name="Cancel…").click()
    page.get_by_label("Reason").fill("a storm")
    page.get_by_role("button", name="Cancel the auction").click()
    expect(page.locator("#state")).to_have_text("cancelled")
    expect(page.locator("#history")).to_contain_text("Cancelled: a storm")


def test_a_page_says_so_when_the_server_stops_answering(venue, page):
    sign_in(page, venue)
    expect(page.locator("#offline")).to_be_hidden()
    venue.stop_serving()
    expect(page.locator("#offline")).to_contain_text("No answer from the server")


def test_names_full_of_html_show_as_text_on_every_page(open_venue, page):
    def name(what):
        return f"""{what}"'></title></svg><img src=x onerror=alert(1)>{{{{7*7}}}}&amp;/../?#%2F"""

    who, near, far, line, rights, energy = map(name, ["who", "A", "B", "line", "rights", "energy"])
    wire = {"id": line, "from": near, "to": far, "reactance": 1, "limit": 100}
    venue = open_venue(names=[who], network={"nodes": [{"id": near}, {"id": far}], "lines": [wire]})
    orders = [
        offer(name("cheap"), who, node=near),
        offer(name("dear"), who, price=50, node=far),
        bid(name("demand"), who, node=far),
    ]
    with venue.floor as floor:
        held = right(name("right"), participant=who, source=near, sink=far)
        floor.trade(listing(rights, "forward", series=name("series")), [held])
        floor.trade(listing(energy, terms={"design": "uppo"}), orders)
        floor.do(listing(name("open"), periods=[1]))
        floor.submit(
            name("open"), bid(name("waiting"), who, node=far), bid("x", who, node=name("?"))
        )
        floor.do(listing(name("failed"), periods=[2]))
        floor.do(CloseGate(auction=name("failed")))
        floor.fail(name("failed"))
    sign_in(page, venue)

    # Every page that links lead to, leaving out those that differ only by a date or a node.
    waiting, seen, text = {"/", "/participants"}, set(), ""
    while waiting:
        seen.add(address := waiting.pop())
        assert page.goto(venue.url + address).status == 200, address
        assert page.locator("img, main script, [onerror]").count() == 0, address
        text += page.locator("main").inner_text()
        links = page.eval_on_selector_all("main a", "all => all.map(a => a.getAttribute('href'))")
        skipped = re.compile(r"^[^/]|^/run|csv|date=(?!2040-01-01$)|node=A|find=[cd]|act=c|recheck")
        waiting |= {each for each in links if not skipped.search(each)} - seen
    for each in ("who", "A", "line", "rights", "series", "demand", "right", "waiting", "failed"):
        assert name(each) in text
    assert {address.partition("?")[0] for address in seen} == {
        *("/", "/auction", "/act", "/day", "/participants", "/participant", "/participant/result")
    }


def test_a_grid_of_2000_nodes_stays_usable(open_venue, page):
    """A mesh of 50 x 40, and one node behind a line of 5 MW, which must buy at its own price."""
    cells = [(x, y) for x in range(50) for y in range(40)]
    ends = [(a, b) for a in cells for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if b < (50,)]
    ends = [(f"N{a[0]}-{a[1]}", f"N{b[0]}-{b[1]}") for a, b in ends if b[1] < 40]
    lines = [{"id": f"{a}:{b}", "from": a, "to": b, "reactance": 0.1} for a, b in ends]
    lines.append({"id": "spur", "from": "N25-20", "to": "pocket", "reactance": 0.1, "limit": 5})
    nodes = [f"N{x}-{y}" for x, y in cells]
    venue = open_venue(network={"nodes": [{"id": n} for n in [*nodes, "pocket"]], "lines": lines})
    chance = random.Random(1)
    orders = [bid(f"b{n}", quantity=1, price=chance.uniform(60, 90), node=n) for n in nodes]
    orders += [offer("base", quantity=5000, node="N0-0"), bid("local", node="pocket", price=500)]
    orders.append(offer("peaker", price=333, node="pocket"))
    with venue.floor as floor:
        floor.do(listing("nodal"))
        floor.do(Orders(auction="nodal", submit=orders))
        floor.do(CloseGate(auction="nodal"))
        floor.clear("nodal")
    sign_in(page, venue)

    answer = page.goto(f"{venue.url}/auction?name=nodal")
    assert len(answer.body()) < 600_000
    assert page.locator("#network circle[class]").count() == 2001
    assert page.locator("tr").count() < 100
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    expect(page.locator("#nodes tbody tr").first).to_contain_text(re.compile(r"pocket\s+333.00"))
    expect(page.locator("#limits tbody tr")).to_contain_text(re.compile(r"spur.*313.00", re.S))

    page.locator("#network a.binding circle").click()
    expect(page.locator("#network h2")).to_contain_text("Network around pocket")
    expect(page.locator("#network .flow.binding")).to_have_text("5")
    page.get_by_role("searchbox").fill("N49-39")
    page.keyboard.press("Enter")
    expect(page.locator("#nodes tbody tr")).to_contain_text(re.compile(r"N49-39\s+20.00"))

    page.goto(f"{venue.url}/day?date=2040-01-01")
    expect(page.locator("#zones .pager")).to_contain_text("of 2,001")
    expect(page.locator("#zones .heat th").nth(2)).to_have_text("pocket")
