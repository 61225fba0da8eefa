"""The console's guards and figures, without a browser."""

import html
import re
from datetime import timedelta

import pytest

from flows.log import LogSettings
from gateclose.files.cases import load_case
from gateclose.web.access import configured_token
from schemas import InputError
from schemas.inputs import Change, CloseGate, NetworkUpdate, OpenAuction, Orders, Register
from tests.flows.floor import CONGESTED, bid, in_seconds, listing, offer, period, right
from tests.gateclose.web.venue import Venue, admitted, hidden, token
from tests.support import CASES

OPERATORS = ["/day", "/participants", "/auction?name=da", "/run?auction=da"]
POSTPONE = "/act?auction=da&act=postpone"


def text(page, section=None):
    assert page.status_code == 200, page.text
    inside = page.text.partition(f'id="{section}"')[2].partition("</section>")[0] if section else ""
    shown = re.sub(r"^[^<]*>|<[^>]*>", " ", inside or page.text)
    return " ".join(html.unescape(shown).replace("\u2212", "-").split())


def form_of(page, **fields):
    return {key: hidden(page, key) for key in ("csrf", "event")} | fields


def postponement(console, minutes="30"):
    page = console.get(POSTPONE)
    return form_of(page, gate=html.unescape(hidden(page, "gate")), minutes=minutes)


@pytest.fixture
def gate(venue):
    """Opens an auction. Call it for how far its gate has moved."""
    with venue.floor as floor:
        floor.do(opened := listing("da"))

    def moved():
        with venue.floor as floor:
            floor.sequencer.drain()
            return floor.state.live["da"].listing.gate - opened.gate

    return moved


def test_every_private_page_needs_a_sign_in_even_on_loopback(venue, gate):
    stranger = venue.console(None)
    own = ["/participant?name=load", "/participant/statement.csv?name=load&date=2040-01-01"]
    for path in ["/version", POSTPONE, *OPERATORS, *own]:
        assert stranger.get(path).headers["location"].startswith("/sign-in"), path
    assert stranger.get("/").headers["location"] == "/results"
    assert stranger.post("/sign-in", data={"token": "guess"}).status_code == 403
    assert not stranger.cookies
    assert "POST /api/v1/orders" in text(stranger.get("/docs"))


def test_a_participant_has_its_own_pages_and_no_act(venue, gate):
    console = venue.console("load")
    assert console.get("/").headers["location"] == "/participant?name=load"
    others = [
        f"/participant{page}name={name}"
        for page in ("?", "/result?auction=da&", "/statement.csv?date=2040-01-01&")
        for name in ("gen", "nobody")
    ]
    assert {console.get(path).status_code for path in [*OPERATORS, POSTPONE, *others]} == {403}
    form = postponement(venue.console()) | {
        "csrf": hidden(console.get("/participant?name=load"), "csrf")
    }
    assert console.post(POSTPONE, data=form).status_code == 403
    assert gate() == timedelta(0)

    with venue.floor as floor:
        floor.do(Register(participant=admitted("renewed") | {"name": "load"}))
    assert console.get("/participant?name=load").headers["location"].startswith("/sign-in")


def test_an_act_needs_its_own_form_and_happens_once(venue, gate):
    console = venue.console()
    form = postponement(console)
    for fields, headers in [
        ({"csrf": ""}, {}),
        ({"csrf": postponement(venue.console())["csrf"]}, {}),
        ({}, {"Origin": "http://127.0.0.1:1"}),
        ({}, {"Origin": "null"}),
        ({}, {"Sec-Fetch-Site": "same-site"}),
    ]:
        assert console.post(POSTPONE, data=form | fields, headers=headers).status_code == 403
    assert gate() == timedelta(0)
    for _ in range(2):
        assert console.post(POSTPONE, data=form, headers={"Origin": venue.url}).status_code == 303
    assert gate() == timedelta(minutes=30)


def test_a_bad_or_refused_act_says_why(venue, gate):
    console = venue.console()
    for minutes in ("", "soon", "nan", "inf", "1e30", "1e9"):
        assert console.post(POSTPONE, data=postponement(console, minutes)).status_code == 422
    for act, status, cause in (("rerun", 409, "not_failed"), ("cancel", 422, "Give a reason")):
        path = f"/act?auction=da&act={act}"
        answer = console.post(path, data=form_of(console.get(path)))
        assert answer.status_code == status and cause in answer.text
    assert gate() == timedelta(0)


def test_sign_in_leads_only_to_our_own_pages(venue):
    def after(path):
        form = {"token": token("load"), "next": path}
        return venue.console(None).post("/sign-in", data=form).headers["location"]

    assert after("/participant?name=a%2Fb") == "/participant?name=a%2Fb"
    assert {after(each) for each in ("//a.test", "/\\a.test", "https://a.test", "/day\n")} == {"/"}


def test_only_our_own_host_names_are_served(open_venue, monkeypatch):
    monkeypatch.setenv("GATECLOSE_ALLOWED_HOSTS", "Market.test, other.test")
    console = open_venue().console(None)

    def status(host, path="/api/v1/market"):
        return console.get(path, headers={"Host": host}).status_code

    assert {status(h) for h in ("localhost:1", "[::1]:1", "10.0.0.1", "market.test:443")} == {200}
    assert {status(h) for h in ("rebound.test", "localhost.rebound.test", "")} == {421}
    assert status("sequencer:8000", "/metrics") == 200
    headers = console.get("/sign-in").headers
    assert headers["Content-Security-Policy"].startswith("default-src 'none'")
    assert "unsafe" not in headers["Content-Security-Policy"]
    assert headers["Cache-Control"] == "no-store"


def test_a_short_operator_token_is_refused(monkeypatch):
    monkeypatch.setenv("GATECLOSE_OPERATOR_TOKEN", "password")
    with pytest.raises(InputError, match="weak_token"):
        configured_token()


def test_a_derated_line_shows_as_a_shortfall_in_the_days_adequacy(venue):
    """100 MW of rights sell at 5. At 60 MW the line earns 60 x 30 = 1,800 of the 3,000 due."""
    with venue.floor as floor:
        floor.trade(listing("fw", "forward"), [right("r", quantity=150)])
        floor.do(NetworkUpdate(changes=[Change(element="A-B", limit=60)], reason="a fire"))
        floor.trade(listing("da"), CONGESTED)
        floor.submit("da", bid("late"), bid("later"))
    console = venue.console()
    day = console.get("/day?date=2040-01-01")
    assert "Forward 1 0.00 500.00 0.00 500.00 0.00 adequate" in text(day, "adequacy")
    assert "Day-ahead 1 1,800.00 -1,800.00 0.00 0.00 1,200.00 shortfall" in text(day, "adequacy")
    assert "00:00 UTC 50.00 20.00 50.00 150.00" in text(day, "zones")
    assert "trader obligation A to B 150.00 5.00 100.00 5.00" in text(
        console.get("/auction?name=fw")
    )

    first = console.get("/")
    assert "The market is healthy 1 auction with a shortfall" in text(first)
    assert "1,200.00" in text(first, "strain")
    assert "load gate_closed in da" in text(first, "refusals")
    assert "A-B changed: a fire" in text(first, "notes")


def test_a_quarter_hour_shows_the_money_that_was_paid(open_venue):
    """100 MW flow from a price of 20 to one of 50, for a quarter of an hour."""
    venue = open_venue(period_minutes=15)
    with venue.floor as floor:
        floor.trade(listing("da", terms={"minutes": 15}), CONGESTED)
    assert "Congestion rent 750.00" in text(venue.console().get("/auction?name=da"))


def test_scarcity_and_the_uniform_price_search_are_shown(venue):
    """B gets 120 of its 150 MW. The uniform price is (120 x 100 + 50 x 20) / 170."""
    orders = [offer("cheap"), offer("local", quantity=20, price=50, node="B"), bid("demand")]
    orders.append(bid("served", quantity=50, node="A"))
    with venue.floor as floor:
        floor.trade(listing("da", terms={"design": "uppo"}), orders)
    console = venue.console()
    page = console.get("/auction?name=da")
    assert "Scarcity in B. 30.00 MW" in text(page)
    assert "chosen 76.47 170.00" in text(page, "search")
    assert "1 auction with scarcity" in text(console.get("/"))


def test_a_stopped_sequencer_and_a_held_auction_are_shown(venue, monkeypatch):
    monkeypatch.setattr("gateclose.web.console.timetable.OVERDUE_AFTER", timedelta(hours=-2))
    monkeypatch.setattr("flows.monitoring.health.STALLED_S", 0)
    with venue.floor as floor:
        floor.do(listing("da", gate=in_seconds(3600)))
        floor.do(listing("rt", "real_time"))
        floor.do(CloseGate(auction="rt"))
    first = venue.console().get("/")
    assert "needs attention the sequencer has stalled 1 gate is overdue" in text(first)
    assert "rt held" in text(first, "results")


@pytest.mark.parametrize(
    ("day", "hours"), [("2040-03-25", ["01", "03"]), ("2040-10-28", ["01", "02", "02", "03"])]
)
def test_a_day_on_which_the_clocks_change(open_venue, day, hours):
    venue = open_venue(time_zone="Europe/Rome", period_minutes=15)
    page = venue.console().get(f"/day?date={day}")
    assert f"{4 * (21 + len(hours))} periods" in text(page)
    assert f"00 {' '.join(hours)} 04" in text(page, "stages")


@pytest.mark.parametrize(
    "name",
    [
        "charges/six-node",
        "jetra/mixed-0",
        "jetra/all-or-nothing",
        "losses/three-node",
        "standard/islands",
    ],
)
def test_every_page_is_drawn_for_each_kind_of_auction(tmp_path, name):
    case = load_case(CASES / f"{name}.json")
    owners = sorted({order.participant for order in case.orders})
    terms = case.terms.model_copy(update={"id": "it"})
    if name.startswith("charges"):
        terms = terms.model_copy(update={"design": "charges"})
    with Venue(LogSettings(data_dir=tmp_path), owners, network=case.network) as venue:
        console = venue.console()
        with venue.floor as floor:
            floor.do(OpenAuction(terms=terms, periods=[period(0)], gate=in_seconds(3600)))
            floor.do(Orders(auction="it", submit=case.orders))
        assert f"Orders {len(case.orders)}" in text(console.get("/auction?name=it"))
        with venue.floor as floor:
            floor.do(CloseGate(auction="it"))
            result = floor.clear("it")
        assert "no finding" in text(console.get("/auction?name=it&recheck=1"))
        for node in case.network.nodes[:3]:
            assert text(console.get("/auction", params={"name": "it", "node": node.id}))
        assert f"{result.operator_surplus:,}" in text(console.get("/day"), "adequacy")
        for who in owners[:3]:
            page = console.get("/participant/result", params={"name": who, "auction": "it"})
            assert f"Payment {result.payments[who]:,}" in text(page, "lines")
            assert f"{result.payments[who]:,}" in text(
                console.get("/participant", params={"name": who})
            )


def test_a_busy_stage_hides_no_other_stages_gate(venue):
    with venue.floor as floor:
        for n in range(10):
            floor.do(listing(f"rt{n}", "real_time", [n], in_seconds(3600 + n)))
            floor.do(listing(f"da{n}", "day_ahead", [24 + n]))
    gates = text(venue.console().get("/"), "gates")
    assert re.findall(r"rt\d|da\d \+\d", gates) == ["rt0", "rt1", "rt2", "da0 +9"]


def test_odd_addresses_are_refused_or_ignored(venue):
    with venue.floor as floor:
        floor.trade(listing("da"), CONGESTED)
    console = venue.console()
    for path, status in {
        "/auction?name=da&orders=999999999999999999999&nodes=-1&lines=%C2%B2&node=%00&path=x": 200,
        "/auction?name=da&find=nothing": 200,
        "/auction?name=other": 404,
        "/auction": 422,
        "/day?date=0001-01-01": 422,
        "/day?date=2999-12-31&stage=x": 200,
        "/day?date=2040-01-01&find=nothing": 200,
        "/participant?name=nobody": 404,
        "/participant/result?name=trader&auction=da": 404,
        "/act?auction=da&act=delete": 422,
        "/nowhere": 404,
    }.items():
        assert console.get(path).status_code == status, path
    assert venue.console(None).get("/day?path=x").status_code == 303


def test_a_nesting_warning_is_listed_once(venue):
    with venue.floor as floor:
        floor.trade(listing("rights", "forward"), [right("r", 60)])
        floor.do(NetworkUpdate(changes=[Change(element="A-B", limit=40)]))
    shown = text(venue.console().get("/"))
    assert (shown.count("network_changed"), shown.count("nesting_limit")) == (1, 1)
