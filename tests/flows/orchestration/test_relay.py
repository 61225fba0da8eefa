"""The market's news on a real Prefect server. `test_server.py` has automations act on it."""

import secrets

import httpx
import pytest

from flows.orchestration.relay import Relay
from schemas.inputs import CloseGate, NetworkUpdate
from tests.flows.commands import eventually
from tests.flows.floor import CONGESTED, bid, listing, offer, right


@pytest.fixture
def market():
    return f"m{secrets.token_hex(4)}"


def heard(prefect, market, count):
    """Prefect's stored events of this market, once there are so many."""
    wanted = {"filter": {"resource": {"labels": {"gateclose.market": [market]}}}}

    def read():
        events = prefect.request("POST", "/events/filter", json=wanted).json()["events"]
        return events if len(events) >= count else None

    return {
        (e["resource"]["prefect.resource.name"], e["event"]): e["payload"]
        for e in eventually(read, 60)
    }


def test_closure_publication_scarcity_shortfall_and_failure_are_events(floor, prefect, market):
    floor.trade(listing("past", "forward", [0]), [right("r", 60)])
    relay = Relay(floor.log, market)
    floor.do(NetworkUpdate(changes=[{"element": "A-B", "limit": 40}]))
    floor.trade(listing("short"), CONGESTED)
    floor.trade(listing("scarce", periods=[1], terms={"design": "uppo"}), [offer("o"), bid("b")])
    floor.do(listing("bad", periods=[2]))
    floor.do(CloseGate(auction="bad"))
    floor.fail("bad")
    relay.pass_on(prefect)
    expected = {
        market: ["alert.nesting_limit"],
        "short": [
            "gate.closed",
            "auction.published",
            "auction.shortfall",
            "alert.revenue_inadequate",
        ],
        "scarce": ["gate.closed", "auction.published", "auction.scarcity"],
        "bad": ["gate.closed", "auction.failed", "alert.infeasible"],
    }
    events = heard(prefect, market, 11)
    assert set(events) == {(k, f"gateclose.{name}") for k in expected for name in expected[k]}
    # Rights for 60 MW are owed 50 - 20 each, and the line now carries 40.
    assert events["short", "gateclose.auction.shortfall"]["shortfall"] == "600.00"
    assert events["scarce", "gateclose.auction.scarcity"]["scarce_zones"] == ["B"]


def test_a_successor_goes_on_from_the_last_event_that_prefect_took(
    floor, prefect, market, monkeypatch
):
    first, request, sent = Relay(floor.log, market), prefect.request, []
    floor.trade(listing("a"), CONGESTED)
    first.pass_on(prefect)
    floor.trade(listing("b", periods=[1]), CONGESTED)

    def refuse(*_, **__):
        raise httpx.ConnectError("down")

    def note(method, path, *rest, **options):
        sent.extend(options["json"] if path == "/events" else ())
        return request(method, path, *rest, **options)

    monkeypatch.setattr(prefect, "request", refuse)
    with pytest.raises(httpx.ConnectError):
        first.pass_on(prefect)
    monkeypatch.setattr(prefect, "request", note)
    Relay(floor.log, market).pass_on(prefect)
    assert [event["payload"]["auction"] for event in sent] == ["b", "b"]
    assert len(heard(prefect, market, 4)) == 4
