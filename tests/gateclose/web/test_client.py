"""The Python client and `gateclose submit`."""

import json

import pytest

from flows.log import open_log
from flows.log.kafka import access
from gateclose.cli import main
from gateclose.client import Client
from schemas import GatecloseError, InputError, Order
from schemas.inputs import CancelAuction, CloseGate, PostponeGate
from tests.brokers import log_options
from tests.flows.floor import CONGESTED, bid, codes, listing
from tests.gateclose.web.venue import token

TABLE = "id;side;node;quantity;price\nhomes;buy;B;100,5;90\nshops;buy;B;20;70,25\n"


def connect(settings, name="load", timeout_s=120):
    where = {"data_dir": settings.data_dir, "kafka": settings.kafka}
    return Client(name, **where, topic_prefix=settings.prefix, timeout_s=timeout_s)


def trade_and_read(venue, client):
    with venue.floor as floor:
        floor.do(listing("dropped", periods=[1]))
        floor.do(listing("da"))
    assert [each.auction for each in client.open_auctions()] == ["dropped", "da"]
    with venue.floor as floor:
        floor.do(CancelAuction(auction="dropped"))
        floor.do(PostponeGate(auction="da", gate="2039-06-01T00:00Z"))
    [gate] = client.open_auctions()
    assert (gate.auction, gate.gate.month, gate.terms.price_cap) == ("da", 6, 3000)

    spare = {"id": "spare", "side": "buy", "node": "A", "quantity": 1, "price": 1}
    assert client.submit("da", [Order(**bid("a", quantity=1)), spare]).accepted == ("a", "spare")
    assert client.submit("da", [bid("a")], replace=True).status == "accepted"
    assert codes(client.cancel("da", "spare", "unknown")) == ["unknown_order"]
    with venue.floor as floor:
        floor.submit("da", *CONGESTED[:2])
        floor.do(CloseGate(auction="da"))
        floor.clear("da")
    assert next(client.prices(follow=True)).prices == {"A": 20, "B": 50}
    assert [(each.awards, each.payment) for each in client.results()] == [({"a": 150}, -7500)]
    assert [each.status for each in client.receipts()] == [
        "accepted",
        "accepted",
        "partly_accepted",
    ]


def test_the_client_trades_on_the_embedded_log(venue):
    with connect(venue.settings) as client:
        trade_and_read(venue, client)


def test_the_client_trades_on_kafka_with_a_participants_own_login(
    open_venue, secure_settings, monkeypatch
):
    venue = open_venue(secure_settings)
    with open_log(secure_settings) as log:
        access.grant(log, "load", 1_000_000)
        access.set_password(log, "load", "its own password")
    monkeypatch.setenv("GATECLOSE_KAFKA_USERNAME", access.account_of(log.prefix, "load").user)
    monkeypatch.setenv("GATECLOSE_KAFKA_PASSWORD", "its own password")
    with connect(secure_settings) as client:
        trade_and_read(venue, client)


def test_the_client_names_what_goes_wrong(venue, tmp_path):
    with pytest.raises(InputError, match="no_log"):
        Client("load", data_dir=tmp_path / "elsewhere")
    with connect(venue.settings, timeout_s=0.05) as client, venue.floor:
        with pytest.raises(InputError, match="quantity"):
            client.submit("da", [bid("a", quantity=-1)])
        with pytest.raises(GatecloseError, match=r"'again'.*no_receipt"):
            client.submit("da", [bid("a")], event_id="again")


@pytest.fixture(params=["log", "http"])
def submit(request, venue, tmp_path, monkeypatch, capsys):
    """Runs the command on a table. Returns its status, what it said, and the book."""
    with venue.floor as floor:
        floor.do(listing("da"))
    monkeypatch.setenv("GATECLOSE_TOKEN", token("load"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    by_log = ["--participant=load", *log_options(venue.settings)]

    def run(table, *words):
        (tmp_path / "orders.csv").write_text(table)
        way = by_log if request.param == "log" else [f"--url={venue.url}"]
        capsys.readouterr()
        status = main(["submit", str(tmp_path / "orders.csv"), "--wait=60", *way, *words])
        with venue.floor as floor:
            book = {id: order.quantity for (_, id), order in floor.book("da").items()}
        return status, "".join(capsys.readouterr()), book

    return run


def test_a_file_is_submitted_and_then_replaced(submit):
    status, said, book = submit(TABLE)
    assert (status, book) == (0, {"homes": 100.5, "shops": 20}) and "2 orders are in da" in said
    status, said, book = submit(TABLE.replace(";20;", ";30;"), "--replace", "--json")
    assert (status, book) == (0, {"homes": 100.5, "shops": 30})
    [receipt] = [json.loads(line) for line in said.splitlines() if line.startswith('{"status"')]
    assert receipt["accepted"] == ["homes", "shops"]


def test_one_bad_order_keeps_the_whole_file_out(submit, venue):
    many = "".join(f"o{n};buy;B;1;1\n" for n in range(10_000))
    long = "".join(f"{n:0120};buy;B;1;1\n" for n in range(6000))
    for table, cause in {
        TABLE + "far;buy;[bold]Z;1;1\n": "unknown_node",
        TABLE + "odd;buy;B;much;1\n": "invalid_orders",
        TABLE.partition("\n")[0]: "no order",
        TABLE + many: "too_many_orders",
        TABLE + long: "message_too_large",
        "id,participant,side,node,quantity\na,load,buy,B,1\nb,gen,sell,A,1\n": "wrong_participant",
    }.items():
        status, said, book = submit(table)
        assert (status, book) == (2, {}) and cause in said
    with venue.floor as floor:
        floor.do(listing("other", periods=[1]))
    status, said, book = submit(TABLE)
    assert (status, book) == (2, {}) and "--auction" in said


def test_only_the_flag_sends_as_the_operator(venue, tmp_path):
    with venue.floor as floor:
        floor.do(listing("da"))
    (path := tmp_path / "orders.json").write_text(json.dumps([bid("a", "operator")]))
    words = ["submit", str(path), "--wait=60", *log_options(venue.settings)]
    assert main(words) == 2
    path.write_text(json.dumps(CONGESTED))
    assert main(words) == 2
    assert main([*words, "--as-operator"]) == 0
    with venue.floor as floor:
        assert len(floor.book("da")) == 3
