"""The HTTP API, over a real socket."""

import json
import os
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from schemas.inputs import CloseGate, Orders, Register, Resume, Suspend
from tests.flows.commands import eventually
from tests.flows.floor import CONGESTED, bid, listing, offer, period, right
from tests.gateclose.web.venue import admitted, api_client, token
from tests.support import ROOT, missing

PRIVATE = [
    "account",
    "receipts",
    "results",
    "holdings",
    "orders?auction=da",
    "result?auction=da",
    "explanations?auction=da",
    "statement?day=2040-01-01",
    "statement.csv?day=2040-01-01",
]


def submit(api, *orders, auction="da", **options):
    return api.post("orders", json={"auction": auction, "submit": orders}, **options)


def refused(answer):
    body = answer.json()
    return answer.status_code, *(each["code"] for each in body.get("refusals", [body]))


def opened(venue):
    with venue.floor as floor:
        floor.do(listing("da"))
    return venue.api("load")


def test_from_an_order_to_its_result_on_either_log(open_venue, log_settings):
    venue = open_venue(log_settings)
    api, public = opened(venue), venue.api()
    assert [(a["auction"], a["state"]) for a in public.get("auctions").json()] == [("da", "open")]
    assert public.get("auction?auction=da").json()["network"]["lines"][0]["limit"] == 100
    factors = public.get("factors?auction=da&element=A-B&reference=B").json()["factors"]
    assert factors == {"A-B": {"A": 1, "B": 0}}
    assert refused(public.get("factors?auction=da&node=Z")) == (422, "unknown_node")

    assert submit(api, bid("a/b", quantity=10), bid("spare")).json()["accepted"] == ["a/b", "spare"]
    assert api.put("orders?auction=da", json=bid("a/b")).json()["status"] == "accepted"
    assert api.delete("orders?auction=da&id=spare").json()["accepted"] == ["spare"]
    assert [(o["id"], o["quantity"]) for o in api.get("orders?auction=da").json()] == [("a/b", 150)]
    assert refused(api.get("result?auction=da")) == (404, "no_result")
    with venue.floor as floor:
        floor.submit("da", *CONGESTED[:2])
        floor.do(CloseGate(auction="da"))
        floor.clear("da")

    assert public.get("price?auction=da").json()["prices"] == {"A": 20, "B": 50}
    result = api.get("result?auction=da").json()
    assert (result["awards"], result["payment"]) == ({"a/b": 150}, "-7500.00")
    assert api.get("results").json()["items"] == [result]
    assert api.get("statement?day=2040-01-01").json()["total"] == "-7500.00"
    assert api.get("statement?day=2040-01-02").json()["lines"] == []
    [why] = api.get("explanations", params={"auction": "da", "id": "a/b"}).json()["items"]
    assert (why["outcome"], why["price"]) == ("accepted", 50)
    assert refused(submit(api, bid("late"))) == (409, "gate_closed")

    statuses, start = [], 0
    while (page := api.get(f"receipts?limit=3&start={start}").json())["items"]:
        statuses.append([each["status"] for each in page["items"]])
        start = page["next"]
    assert statuses == [["accepted"] * 3, ["refused"]]


def test_the_manuals_order_is_accepted_as_it_stands(open_venue):
    if not shutil.which("curl"):
        missing("curl", "install it (Debian: apt-get install curl)")
    venue = open_venue(network={"nodes": [{"id": "NORTH"}]})
    opened(venue)
    manual = (ROOT / "docs" / "participant" / "api.md").read_text(encoding="utf-8")
    command = re.search(r'curl -s "\$API/orders".*?\nEND\n', manual, re.S)[0]
    known = {"API": f"{venue.url}/api/v1", "TOKEN": token("load"), "ME": "load", "AUCTION": "da"}
    said = subprocess.check_output(["sh", "-c", command], env={"PATH": os.environ["PATH"], **known})
    assert json.loads(said)["accepted"] == ["bid-1"]


def test_an_order_meets_the_rules_of_the_topic(venue):
    api = opened(venue)
    answer = submit(
        api, bid("sound"), bid("odd", quantity=-1), offer("theirs"), bid("me", priority=1)
    )
    assert refused(answer) == (200, "invalid_order", "wrong_participant", "priority_not_allowed")
    assert refused(api.post("orders", json=[])) == (409, "invalid_event")
    stolen = {"auction": "da", "participant": "gen", "cancel": ["x"]}
    assert refused(api.post("orders", json=stolen)) == (409, "wrong_participant")
    with venue.floor as floor:
        assert list(floor.book("da")) == [("load", "sound")]


@pytest.mark.parametrize(
    "body", [b"", b"{", b"\xff", b'{"a": NaN}', b"[" * 5000, b'{},"type":"x"', b'{"a":1,"a":2}']
)
def test_a_body_that_is_not_json_is_not_written(venue, body):
    assert refused(venue.api("load").post("orders", content=body)) == (400, "unreadable")
    assert list(venue.log.read("orders.load")) == []


def test_a_body_past_the_limit_is_not_written_however_it_is_sent(venue):
    api, text = venue.api("load"), json.dumps({"auction": "x" * 999_950}).encode()
    for content in (text, text + b" " * 100, iter([b" " * 600_000] * 2)):
        assert refused(api.post("orders", content=content)) == (413, "message_too_large")
    assert list(venue.log.read("orders.load")) == []


def test_with_no_sequencer_an_event_waits_and_its_key_finds_the_receipt(venue):
    api, key = opened(venue), {"Idempotency-Key": "mine"}
    with venue.floor:
        answer = submit(api, bid("one"), headers=key, params={"wait": 0.1})
    assert (answer.status_code, answer.json()) == (202, {"event": "mine"})
    api.delete("orders?auction=da&id=one")
    again = submit(api, bid("one"), headers=key).json()
    assert (again["accepted"], again["resent"]) == (["one"], True)
    assert api.get("orders?auction=da").json() == []
    assert refused(submit(api, bid("two"), headers=key)) == (409, "event_id_reused")


def test_senders_side_by_side_each_get_their_own_receipt(venue):
    api, names = opened(venue), [f"o{n}" for n in range(24)]
    with ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda name: submit(api, bid(name), params={"wait": 60}), names)
    assert [answer.json()["accepted"] for answer in answers] == [[name] for name in names]


def test_a_flood_meets_the_sequencers_limit_and_then_stays_out_of_the_log(open_venue):
    venue = open_venue(limits={"messages_per_s": 0.002, "burst_s": 1100})
    api = opened(venue)
    answers = [submit(api, bid(f"o{n}")) for n in range(6)]
    # The allowance is 2.2 messages on the topic, and twice that at the door.
    assert list(map(refused, answers)) == [
        *[(200,)] * 2,
        *[(409, "rate_limited")] * 2,
        *[(429, "rate_limited")] * 2,
    ]
    assert 0 < int(answers[-1].headers["Retry-After"]) <= 250
    assert len(list(venue.log.read("orders.load"))) == 4
    assert submit(venue.api("gen"), offer("unharmed")).status_code == 200


def test_reads_are_limited_for_each_reader(venue, monkeypatch):
    monkeypatch.setattr("gateclose.web.site.READS_PER_S", 0.001)
    monkeypatch.setattr("gateclose.web.site.READS_BURST_S", 2500)
    assert [venue.api("load").get("account").status_code for _ in range(3)] == [200, 200, 429]
    assert venue.api("gen").get("account").status_code == 200


def test_all_that_is_private_needs_a_participants_token(venue):
    opened(venue)
    stored = admitted("load")["token_sha256"]
    for secret, status in ((None, 401), ("guess", 401), (stored, 401), (venue.operator_token, 403)):
        with api_client(venue.url, secret) as api:
            answers = [api.get(path) for path in PRIVATE]
            answers += [
                api.request(verb, "orders?auction=da&id=x") for verb in ("POST", "PUT", "DELETE")
            ]
        assert {answer.status_code for answer in answers} == {status}
    assert venue.console("load").get("/api/v1/account").status_code == 401


def test_a_new_token_and_a_suspension_hold_from_the_next_request(venue):
    api = opened(venue)
    with venue.floor as floor:
        floor.do(Suspend(participant="load"))
    assert refused(submit(api, bid("a"))) == (403, "participant_suspended")
    assert api.get("account").json()["suspended"] is True
    with venue.floor as floor:
        floor.do(Resume(participant="load"))
    assert submit(api, bid("a")).status_code == 200
    with venue.floor as floor:
        floor.do(Register(participant=admitted("renewed") | {"name": "load"}))
    assert api.get("account").status_code == 401
    assert venue.api("renewed").get("account").json()["participant"] == "load"

    venue.stop_serving()
    stored = b"".join(path.read_bytes() for path in venue.settings.data_dir.glob("console*"))
    stored += b"".join(record.value for record in venue.log.read("journal"))
    assert token("renewed").encode() not in stored and venue.operator_token.encode() not in stored


def test_nothing_of_one_participant_reaches_another_or_the_public(open_venue):
    venue = open_venue(names=["load", "secretive"], rules={"holdings": "rebid"})
    theirs = [offer("secret-id", "secretive", 217.125, 19.375), offer("same", "secretive", 3, 2000)]
    with venue.floor as floor:
        rights = [right("same", 5, participant=name) for name in ("load", "secretive")]
        floor.trade(listing("fw", "forward", periods=[0, 1]), rights)
        floor.trade(
            listing("da"), [*theirs, offer("dear", "load", price=50, node="B"), bid("mine")]
        )
        floor.do(listing("next", periods=[1]))
        floor.do(Orders(auction="next", submit=[*theirs, bid("same")]))
        floor.submit("next", offer("secret-refused", "secretive", node="nowhere"))
    api, console = venue.api("load"), venue.console("load")
    public = ["market", "auctions?day=2040-01-01", "auction?auction=da", "prices"]
    paths = [*PRIVATE, *public, "orders?auction=next", "explanations?auction=fw"]
    answers = [api.get(path) for path in paths]
    pages = ["/participant?", "/participant/result?auction=da&", "/participant/result?auction=fw&"]
    answers += [console.get(f"{page}name=load") for page in pages]
    for answer in answers:
        assert answer.status_code == 200, answer.url
        for secret in ("secret", "217.1", "same@"):
            assert secret not in answer.text, answer.url
    assert [each["id"] for each in api.get("orders?auction=next").json()] == ["same"]
    [holding] = [each for each in api.get("holdings").json() if each["origin"] == "fw"]
    assert (holding["position"]["quantity"], holding["periods"]) == (5, [period(1)])

    taken, free = (api.get(f"explanations?auction=da&id={id}") for id in ("secret-id", "nobodys"))
    assert refused(taken) == refused(free) == (404, "unknown_order")


def events(answer):
    fields = {}
    for line in answer.iter_lines():
        key, _, value = line.partition(": ")
        fields[key] = value
        if not line and "data" in fields:
            yield fields["id"], json.loads(fields.pop("data"))["data"]


def test_the_price_stream_is_live_and_resumes_where_it_broke(venue):
    def trade(name, number):
        with venue.floor as floor:
            floor.trade(listing(name, periods=[number]), CONGESTED)

    trade("before", 0)
    public = venue.api()
    with public.stream("GET", "prices/stream") as answer:
        assert answer.headers["content-type"].startswith("text/event-stream")
        trade("during", 1)
        last_id, prices = next(events(answer))
    assert (prices["auction"], prices["prices"]) == ("during", {"A": 20, "B": 50})
    trade("missed", 2)
    with public.stream("GET", "prices/stream", headers={"Last-Event-ID": last_id}) as answer:
        assert next(events(answer))[1]["auction"] == "missed"
    with public.stream("GET", "prices/stream?start=0") as answer:
        stream = events(answer)
        assert [next(stream)[1]["auction"] for _ in range(3)] == ["before", "during", "missed"]
        venue.stop_serving()
        assert list(stream) == []


def test_open_streams_are_limited_and_a_closed_one_frees_its_place(venue):
    public = venue.api()

    def stream():
        return public.send(public.build_request("GET", "prices/stream"), stream=True)

    answers = [stream() for _ in range(33)]
    assert [answer.status_code for answer in answers] == [200] * 32 + [429]
    answers[0].close()
    eventually(lambda: answers.append(stream()) or answers[-1].status_code == 200, 60)
    for answer in answers:
        answer.close()
