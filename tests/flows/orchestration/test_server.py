"""`gateclose serve` with its own Prefect server, on a machine that is set up for other things."""

import json
import os
import subprocess
import sys
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import httpx
import pytest
from structlog.testing import capture_logs

from flows.log import LogSettings, open_log
from flows.orchestration.server import HOST, Contact
from tests.flows.commands import Gateclose, eventually
from tests.flows.floor import CONGESTED, bid, in_seconds, listing
from tests.flows.live.test_main_loop import MARKET, close, fill, prices
from tests.manual import blocks


class Proxy(BaseHTTPRequestHandler):
    """It notes each request, and passes none on."""

    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.asked.append((self.path, body))
        self.send_response(200 if self.command == "POST" else 502)
        self.end_headers()

    do_GET = do_POST = do_CONNECT = answer  # noqa: N815


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    folder = tmp_path_factory.mktemp("machine")
    (folder / "market.toml").write_text(MARKET)
    for name in ("schemas.py", "flows.py", "numpy.py"):
        (folder / name).write_text("raise SystemExit('imported ' + __file__)")
    theirs = f"sqlite+aiosqlite:///{folder}/theirs.db"
    (folder / "prefect.toml").write_text(f'server.database.connection_url = "{theirs}"')
    settings, home = LogSettings(data_dir=folder / "log"), folder / "log" / "prefect"
    with ExitStack() as stack:
        proxy = stack.enter_context(ThreadingHTTPServer((HOST, 0), Proxy))
        proxy.asked, address = [], f"http://{HOST}:{proxy.server_port}"
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        stack.callback(proxy.shutdown)
        with pytest.MonkeyPatch.context() as patch:
            for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
                patch.delenv(name)
            patch.setenv("HTTP_PROXY", address)
            patch.setenv("PREFECT_API_DATABASE_CONNECTION_URL", theirs)
            gateclose = Gateclose(settings, None, folder)
        service = stack.enter_context(gateclose.start("serve", "market.toml", "--port=0"))
        url = service.wait_for("serving")["prefect"] + "/api"
        login = (home / "login").read_text().strip()
        api = httpx.Client(base_url=url, auth=tuple(login.split(":")), trust_env=False, timeout=60)
        log = stack.enter_context(open_log(settings))
        fill(log, listing("first"))
        close(log, "first")
        service.wait_for("published")
        with api:
            yield SimpleNamespace(
                folder=folder,
                service=service,
                proxy=proxy,
                chat=f"{address}/chat",
                url=url,
                login=login,
                api=api,
                log=log,
            )


def test_a_normal_start_is_quiet_and_takes_nothing_from_the_users_set_up(market):
    assert [line for line in market.service.lines if line["level"] != "info"] == []
    assert "fenced" not in json.dumps(market.service.lines)
    assert (market.service.other, market.proxy.asked) == ([], [])
    assert not (market.folder / "theirs.db").exists()


def test_prefect_needs_the_owners_login_and_trusts_no_other_origin(market):
    assert (market.folder / "log" / "prefect" / "login").stat().st_mode & 0o077 == 0
    assert market.api.post("/flow_runs/filter", auth=None).status_code == 401
    assert market.login.partition(":")[2] not in json.dumps(market.service.lines)
    own = market.url.removesuffix("/api")
    for origin, allowed in {own: own, "http://other.invalid": None}.items():
        answer = market.api.post("/flow_runs/filter", headers={"Origin": origin})
        assert answer.headers.get("Access-Control-Allow-Origin") == allowed


def test_the_manuals_automation_posts_an_alert_to_a_chat(market, tmp_path):
    [code] = blocks("docs/operator/prefect.md", "python")
    variables = {
        "PREFECT_API_URL": market.url,
        "PREFECT_API_AUTH_STRING": market.login,
        "PREFECT_HOME": str(tmp_path),
        "CHAT_URL": market.chat,
        "no_proxy": "*",
    }
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, cwd=tmp_path, check=True
    )
    fill(
        market.log, listing("bad", periods=[1]), [*CONGESTED, bid("must", quantity=9e3, price=None)]
    )
    close(market.log, "bad")
    [(path, body)] = eventually(lambda: market.proxy.asked, 120)
    cause = market.service.wait_for("alert", auction="bad")["message"]
    assert (path, json.loads(body)) == (market.chat, {"text": cause})


def test_a_schedule_closes_a_gate_and_its_publication_sets_off_a_replay(market):
    def deployment(flow):
        return market.api.get(f"/deployments/name/{flow}/test on gateclose").json()["id"]

    def runs_of(flow, state):
        wanted = {
            "flows": {"name": {"any_": [flow]}},
            "flow_runs": {"state": {"type": {"any_": [state]}}},
        }
        return market.api.post("/flow_runs/filter", json=wanted).json()

    trigger = {"type": "event", "posture": "Reactive", "expect": ["gateclose.auction.published"]}
    action = {
        "type": "run-deployment",
        "deployment_id": deployment("replay-day"),
        "parameters": {"day": "2040-01-01"},
    }
    automation = {"name": "replay", "trigger": trigger, "actions": [action]}
    market.api.post("/automations/", json=automation).raise_for_status()
    fill(market.log, listing("triggered", periods=[2]))
    # Once in a moment, and again in half an hour.
    schedule = {"interval": 1800, "anchor_date": in_seconds(15).isoformat(), "timezone": "UTC"}
    schedules = [{"schedule": schedule, "parameters": {"auction": "triggered"}}]
    path = f"/deployments/{deployment('close-gate')}"
    market.api.post(f"{path}/schedules", json=schedules).raise_for_status()
    assert len(eventually(lambda: runs_of("replay-day", "COMPLETED"), 90)) == 1
    assert [each.auction for each in prices(market.log)] == ["first", "triggered"]
    assert len(eventually(lambda: runs_of("close-gate", "COMPLETED"))) == 1
    assert runs_of("close-gate", "SCHEDULED") and not runs_of("close-gate", "FAILED")


def test_an_absent_prefect_is_reported_once_but_not_while_it_starts():
    contact, absent = Contact("waits"), httpx.ConnectError("refused")
    with capture_logs() as lines:
        contact.lost(absent)
        assert lines == []
        for _ in range(2):
            contact.made()
            contact.lost(absent)
            contact.lost(absent)
        Contact("waits").lost(ValueError("a wrong password, say"))
    assert len(lines) == 3
