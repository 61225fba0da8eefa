"""Every route that the server has, asked by a rival and by a visitor for another's data."""

from functools import cache

import pytest
from fastapi.routing import iter_route_contexts

from flows.log import LogSettings
from gateclose.web import api, console
from schemas.inputs import Orders, Register
from tests.flows.floor import bid, listing, offer, period, right
from tests.gateclose.web.venue import Venue, admitted, hidden

OWNER, RIVAL = "Vesuvio", "load"
# Its name, its ids, an order's MW and price, and its credit limit.
SECRETS = (OWNER, "hush", "737.25", "13.57", "987654.", "987,654")
ROUTES = sorted(
    (method, route.path)
    for route in iter_route_contexts([*api.router.routes, *console.router.routes])
    for method in route.methods
)
NEVER_ENDS, NEEDS_PREFECT = "/api/v1/prices/stream", "/run"


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    settings = LogSettings(data_dir=tmp_path_factory.mktemp("privacy"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gateclose.web.site.READS_BURST_S", 1000.0)
        with Venue(settings, [OWNER, RIVAL], billing={"period": "month"}) as venue:
            with venue.floor as floor:
                floor.do(Register(participant=admitted(OWNER, credit_limit="987654.00")))
                floor.trade(listing("fw", "forward"), [right("hush-r", 10, participant=OWNER)])
                own = offer("hush", OWNER, 737.25, 13.57, "B"), offer("hush-2", OWNER, 9, 50, "B")
                floor.trade(listing("da", final=True), [*own, bid("demand", quantity=740)])
                floor.do(listing("next", periods=(24, 25)))
                floor.submit("next", offer("hush", OWNER, 737.25, 13.57, period=period(24)))
                floor.submit("next", offer("hush-refused", OWNER, node="nowhere"))
                venue.invoices = floor.bill()
            yield venue


def queries(market):
    """Between them, they give every route its parameters, aimed at the owner wherever they can."""
    day = "2040-01-01"
    shared = {"date": day, "day": day, "act": "cancel", "participant": OWNER, "sender": OWNER}
    for auction in ("fw", "da", "next"):
        for name in (OWNER, auction, RIVAL):
            number = market.invoices[RIVAL if name == RIVAL else OWNER].number
            yield shared | {"auction": auction, "name": name, "number": number}


@cache
def client_of(market, name, is_api):
    return market.api(name) if is_api else market.console(name)


def answers(market, name, path):
    client = client_of(market, name, path.startswith("/api/"))
    return [client.get(path.removeprefix("/api/v1"), params=each) for each in queries(market)]


def shown(found):
    # A page's own links repeat the question.
    text = "".join(each.text for each in found).replace(f"={OWNER}", "")
    return {secret for secret in SECRETS if secret in text}


def test_no_route_shows_a_rival_or_a_visitor_what_is_anothers(market):
    seen_by_right = set()
    for path in (path for method, path in ROUTES if method == "GET" and path != NEVER_ENDS):
        for name in (RIVAL, None):
            found = answers(market, name, path)
            assert not shown(found) and all(each.status_code < 500 for each in found), (name, path)
        if path != NEEDS_PREFECT:
            rightful = answers(market, OWNER, path)
            if not any(each.is_success for each in rightful):
                rightful = answers(market, "operator", path)
            assert any(each.is_success for each in rightful), f"no query reaches {path}"
            seen_by_right |= shown(rightful)
    assert seen_by_right == set(SECRETS)


def test_the_stream_has_the_same_events_as_the_public_pages(market):
    with market.api().stream("GET", "prices/stream?start=0") as stream:
        events = (line for line in stream.iter_lines() if line.startswith("data:"))
        text = next(events) + next(events)
    assert not any(secret in text for secret in SECRETS)


def test_no_route_lets_a_rival_touch_anothers_orders(market):
    taken = offer("hush", OWNER, 1, 1, period=period(24))
    event = Orders(auction="next", cancel=["hush"], replace=[taken], participant=OWNER)
    pages = market.console(RIVAL)
    form = {"csrf": hidden(pages.get("/docs"), "csrf"), "event": "e", "reason": "r"}
    form |= {"0.id": "x", "0.side": "buy", "0.node": "A", "0.mw1": "1"}
    query = {"auction": "next", "id": "hush", "act": "cancel"}
    with market.floor as floor:
        before = floor.book("next")
    for method, path in (each for each in ROUTES if each[0] != "GET" and "sign" not in each[1]):
        if path.startswith("/api/"):
            body = taken if method == "PUT" else event.model_dump(mode="json")
            answer = market.api(RIVAL).request(method, path[7:], params=query, json=body)
        else:
            checked = pages.post(path, params=query, data=form)
            sent = {"act": "send", "changes": event.model_dump_json()}
            sent["checked"] = hidden(checked, "checked") if checked.is_success else ""
            answer = pages.post(path, params=query, data=form | sent)
        assert answer.status_code in (403, 409), (method, path)
        assert shown([answer]) <= {OWNER, "hush"}  # which the rival itself wrote
    with market.floor as floor:
        assert floor.book("next") == before
