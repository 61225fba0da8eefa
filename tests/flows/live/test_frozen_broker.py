"""A real broker stands still across a gate, behind the real main loop and HTTP server."""

import signal
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import httpx

from deploy.cluster import Cluster
from flows.live import main_loop
from flows.log import LogSettings, open_log
from flows.market.history import Witness
from flows.market.journal import published
from flows.market.submission import exchange, message
from flows.monitoring.health import Health
from gateclose.web.server import listen, serving
from schemas.outputs import Alert, Gate
from tests.flows.commands import eventually
from tests.flows.floor import in_seconds, listing, market, offer
from tests.gateclose.web.venue import admitted, api_client, token

FREEZE_S = 12


def test_the_bidder_is_answered_the_operator_told_and_the_gate_extended(
    tmp_path, monkeypatch, java
):
    monkeypatch.setattr(main_loop, "collect_seldom", lambda: None)
    monkeypatch.setenv("GATECLOSE_OPERATOR_TOKEN", token("operator"))
    terms = market(participants=[admitted("gen")], limits={"outage_s": 8, "gate_extension_s": 600})
    with ExitStack() as stack:
        cluster = stack.enter_context(Cluster(tmp_path / "kafka"))
        settings = LogSettings(data_dir=tmp_path, kafka=cluster.servers)
        log, health, stop = stack.enter_context(open_log(settings)), Health(), threading.Event()
        live = main_loop.LiveMarket(log, terms, 10, health, Witness(settings))
        thread = threading.Thread(target=live.run, args=(SimpleNamespace(want=id), stop))
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        listener = stack.enter_context(listen("127.0.0.1", 0))
        url = stack.enter_context(serving(listener, settings, None, health)).url
        api = stack.enter_context(api_client(url, token("gen")))
        console = stack.enter_context(httpx.Client(base_url=url, timeout=60, trust_env=False))
        eventually(lambda: api.get("market").is_success and console.get("/readyz").is_success)
        console.post("/sign-in", data={"token": token("operator")})
        opened = listing("a", gate=in_seconds(FREEZE_S - 2))
        assert exchange(log, message(opened), "operator", 60).status == "accepted"

        def bid(wait_s):
            body, key = {"auction": "a", "submit": [offer("o")]}, {"Idempotency-Key": "once"}
            return api.post(f"orders?wait={wait_s}", json=body, headers=key)

        broker, thaw_at = cluster.processes[0], time.monotonic() + FREEZE_S
        broker.send_signal(signal.SIGSTOP)
        try:
            refused = bid(wait_s=1)  # It is answered while the broker still stands.
            assert (refused.status_code, refused.json()["code"]) == (503, "log_unavailable")
            eventually(lambda: console.get("/readyz").status_code == 503)
            assert "the sequencer cannot reach the log" in console.get("/").text
            assert "gateclose_log_up 0.0" in console.get("/metrics").text
            time.sleep(max(0, thaw_at - time.monotonic()))
        finally:
            broker.send_signal(signal.SIGCONT)
        assert (
            eventually(lambda: (answer := bid(30)).status_code != 503 and answer).status_code == 200
        )
        assert [each["id"] for each in api.get("orders?auction=a").json()] == ["o"]
        assert {each.state for each in published(log, "gates", Gate)} == {"open", "postponed"}
        assert {each.code for each in published(log, "audit", Alert)} == {"outage"}
        eventually(lambda: "The market is healthy" in console.get("/").text)
