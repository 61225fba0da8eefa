"""`gateclose serve`, `worker` and `control`, as processes, on a real Prefect server."""

import json
import secrets
import signal
import sqlite3
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import httpx
import psutil
import pytest
from structlog.testing import capture_logs

from flows.live import main_loop
from flows.log import LogSettings, open_log
from flows.market.history import Witness
from flows.market.journal import published
from flows.market.submission import await_receipt, message, send
from flows.monitoring.health import Health
from flows.orchestration.server import HOST, free_port
from flows.sequencer import Sequencer
from schemas.inputs import CloseGate, Orders
from schemas.outputs import Gate, Prices
from tests.flows.commands import Gateclose, ask_prefect, eventually
from tests.flows.floor import CONGESTED, bid, in_seconds, listing, market

MARKET = """
format = 1
name = "test"
participants = [{ name = "gen" }, { name = "load" }]
[network]
nodes = [{ id = "A" }, { id = "B" }]
lines = [{ id = "A-B", from = "A", to = "B", reactance = 1, limit = 100 }]
"""


@pytest.fixture
def serve(tmp_path):
    """The words of `serve`, with a work pool of its own."""
    (path := tmp_path / "market.toml").write_text(MARKET)
    return "serve", path, "--port=0", "--takeover-after=5", f"--work-pool=t{secrets.token_hex(4)}"


@pytest.fixture
def log(tmp_path):
    with open_log(LogSettings(data_dir=tmp_path / "log")) as log:
        yield log


def fill(log, opened, orders=CONGESTED):
    log.append([message(opened)])
    receipt = await_receipt(log, send(log, Orders(auction=opened.auction, submit=orders)), 120)
    assert receipt.status == "accepted"


def close(log, *names):
    log.append([message(CloseGate(auction=name)) for name in names])


def prices(log):
    return list(published(log, "prices", Prices))


def gates(log, name):
    return [(e.state, e.cause) for e in published(log, "gates", Gate) if e.auction == name]


def get(service, path):
    return httpx.get(service.wait_for("serving")["url"] + path, timeout=60, trust_env=False)


def test_a_live_market_from_a_timed_gate_to_a_failure_and_its_rerun(gateclose, serve, log):
    with gateclose.start(*serve) as service:
        service.wait_for("worker started")
        fill(log, listing("timed", gate=in_seconds(53)))
        service.wait_for("waiting for gate", auction="timed")
        assert "Accepted" in gateclose("control", "postpone", "timed", "--minutes=0.1").stdout
        assert gateclose("control", "network", "--limit=A-B=70", "--json").stdout.startswith("{")
        assert (
            "gate_out_of_order"
            in gateclose("control", "postpone", "timed", "--to=2020-01-01T00:00Z", status=2).stderr
        )
        close(log, "timed")
        [found] = eventually(lambda: prices(log))
        assert (found.prices, found.flows) == ({"A": 20, "B": 50}, {"A-B": 70})
        assert len(service.logged("run taken", auction="timed")) == 1

        fill(log, listing("bad", periods=[1]), [*CONGESTED, bid("must", quantity=9e3, price=None)])
        fill(log, listing("later", "real_time", [1]))
        close(log, "bad", "later")
        eventually(lambda: gates(log, "bad")[-1][0] == "failed")
        status = json.loads(gateclose("control", "status", "--json").stdout)["auctions"]
        assert [(each["auction"], each["state"]) for each in status] == [
            ("bad", "failed"),
            ("later", "held"),
        ]
        metrics = get(service, "/metrics").text
        assert 'gateclose_auctions{status="failed"} 1.0' in metrics
        assert "gateclose_gate_to_prices_seconds_count 1.0" in metrics
        gateclose("control", "withdraw", "bad", "load", "must")
        gateclose("control", "rerun", "bad", "--time-limit=0.000001")
        eventually(lambda: len(gates(log, "bad")) == 5)
        assert gates(log, "bad")[3:] == [("rerun", None), ("failed", "clearing_overlong")]
        gateclose("control", "rerun", "bad")
        eventually(lambda: len(prices(log)) == 3)
        assert [each.auction for each in prices(log)] == ["timed", "bad", "later"]
        assert (
            get(service, "/readyz").json() == get(service, "/healthz").json() == {"role": "active"}
        )

        family = psutil.Process(service.process.pid).children(recursive=True)
        assert service.stop() == 0
        eventually(lambda: all(map(is_gone, family)))
        assert service.other == []
    gateclose("replay")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_two_workers_share_a_day_and_one_of_them_dies(gateclose, serve, log, prefect_url):
    names, worker = [f"hour {n}" for n in range(24)], ("worker", "--slots=1", serve[-1])
    with (
        gateclose.start(*serve, "--workers=0") as service,
        gateclose.start(*worker) as doomed,
        gateclose.start(*worker) as survivor,
    ):
        for number, name in enumerate(names):
            fill(log, listing(name, periods=[number]))
        for each in (doomed, survivor):
            each.wait_for("worker started")
        close(log, *names)
        survivor.wait_for("published")
        doomed.wait_for("published")
        taken = len(doomed.logged("run taken"))
        lost = eventually(lambda: doomed.logged("run taken")[taken:])[0]
        doomed.process.send_signal(signal.SIGKILL)
        eventually(lambda: len(prices(log)) >= len(names))
        service.wait_for("run lost", auction=lost["auction"])
    assert Counter(each.auction for each in prices(log)) == Counter(names)
    pool = {"name": {"any_": [serve[-1].partition("=")[2]]}}
    clearing = {"name": {"any_": ["clear-auction"]}}
    runs = ask_prefect(prefect_url, "flow_runs", work_pools=pool, flows=clearing)
    assert {run["name"] for run in runs if run["deployment_id"]} == set(names)
    assert "CRASHED" in {run["state_type"] for run in runs if run["name"] == lost["auction"]}


def test_gates_close_without_prefect_and_a_standby_takes_over(serve, log, prefect_url, tmp_path):
    settings = LogSettings(data_dir=tmp_path / "log")
    cut_off = Gateclose(settings, f"http://{HOST}:{free_port()}/api", tmp_path)
    with cut_off.start(*serve, "--workers=0") as first:
        first.wait_for("sequencer active")
        fill(log, listing("a", gate=in_seconds(8)))
        first.wait_for("gate closed", auction="a")
        assert "gateclose_prefect_up 0.0" in get(first, "/metrics").text
        with Gateclose(settings, prefect_url, tmp_path).start(*serve) as second:
            second.wait_for("standing by")
            eventually(lambda: get(second, "/readyz").json() == {"role": "standby"})
            assert prices(log) == []
            # Holding the write lock here keeps it from being frozen along with the sequencer.
            with closing(sqlite3.connect(tmp_path / "log" / "log.sqlite", 60)) as database:
                database.execute("BEGIN IMMEDIATE")
                first.process.send_signal(signal.SIGSTOP)
                eventually(lambda: psutil.Process(first.process.pid).status() == "stopped")
            try:
                eventually(lambda: prices(log))
            finally:
                first.process.send_signal(signal.SIGCONT)
            assert first.wait_for("sequencer stepped down")["code"] == "fenced"
    assert gates(log, "a") == [("open", None), ("closed", None)]


def test_two_that_start_slowly_together_settle_on_one_without_a_warning(log, tmp_path, monkeypatch):
    has_fenced = threading.Event()

    def slow(*arguments):
        sequencer = Sequencer(*arguments)
        has_fenced.set()
        time.sleep(1)  # as with thousands of topics to check
        return sequencer

    skipped = dict.fromkeys(("prepare_readers", "collect_seldom"), lambda: None)
    for name, value in {"Sequencer": slow, "_RETRY_S": 0.05, **skipped}.items():
        monkeypatch.setattr(main_loop, name, value)
    healths, stop, idle = [Health(), Health()], threading.Event(), SimpleNamespace(want=bool)
    with capture_logs() as lines, ThreadPoolExecutor(2) as pool:
        try:
            for health in healths:
                witness = Witness(LogSettings(data_dir=tmp_path / "log"))
                live = main_loop.LiveMarket(log, market(), 5, health, witness)
                pool.submit(live.run, idle, stop)
                has_fenced.wait(30)
                time.sleep(0.5)
            eventually(lambda: {each.role for each in healths} == {"active", "standby"}, 30)
        finally:
            stop.set()
    assert [line for line in lines if line["log_level"] != "info"] == []
