"""The deployment: its file is valid, and its commands make a market that `kcat` can trade in."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

import httpx
import pytest

from deploy.jars import fetch_jars
from deploy.passwords import NAMES, add_passwords
from tests.deploy.stack import COMPOSE, Stack, interpolated
from tests.support import ROOT, missing

PAGE = ROOT / "docs" / "participant" / "kafka.md"


def test_the_file_meets_the_compose_specification():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema=vendor.compose-spec"]
    done = subprocess.run([*check, COMPOSE], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("name", NAMES)
def test_no_password_has_a_default(name):
    with pytest.raises(KeyError, match=name):
        interpolated({other: "x" for other in NAMES if other != name})
    assert not re.search(rf"\$\{{{name}(?!:\?)", COMPOSE.read_text())


def test_every_service_is_watched_and_listens_on_loopback_unless_told_otherwise():
    dockerfile = (ROOT / "deploy" / "Dockerfile").read_text()
    for service in interpolated(dict.fromkeys(NAMES, "x"))["services"].values():
        assert service["healthcheck"]["test"][0] == "CMD"
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert "image" in service or f" AS {service['build']['target']}\n" in dockerfile
    allowed = (ROOT / "deploy" / "Dockerfile.dockerignore").read_text().split()
    for sources in re.findall(r"^COPY (?!--from)(.*) \S+$", dockerfile, re.MULTILINE):
        for source in sources.split():
            assert (ROOT / source).exists() and f"!{source.split('/')[0]}" in allowed


def test_passwords_are_private_and_never_replaced(tmp_path):
    file = tmp_path / ".env"
    file.write_text("PUBLIC_HOST=example\nKAFKA_PASSWORD=chosen")
    assert add_passwords(file) == ["OPERATOR_TOKEN", "POSTGRES_PASSWORD", "PREFECT_PASSWORD"]
    first = file.read_text()
    assert add_passwords(file) == []
    assert file.read_text() == first and "KAFKA_PASSWORD=chosen\n" in first
    assert file.stat().st_mode & 0o077 == 0


def test_a_checkout_under_a_strict_umask_is_readable_in_the_containers(tmp_path):
    for stage in (ROOT / "deploy" / "Dockerfile").read_text().split("\nFROM "):
        if "\nUSER " in stage:
            assert "RUN chmod -R a+rX /app\n" in stage.rpartition("\nCOPY ")[2]
    (market := tmp_path / "my market").mkdir(mode=0o700)
    (market / "market.toml").touch(mode=0o600)
    (tmp_path / ".env").write_text(f"MARKET_DIR={market}")
    command = [sys.executable, "-m", "deploy.passwords", tmp_path / ".env"]
    said = subprocess.check_output(command, cwd=ROOT, text=True)
    subprocess.run(said.partition("Run: ")[2], shell=True, check=True)
    assert [path.stat().st_mode & 0o7 for path in (market, market / "market.toml")] == [0o5, 0o4]
    assert "cannot read" not in subprocess.check_output(command, cwd=ROOT, text=True)


def test_the_address_of_a_tls_proxy_reaches_both_sequencers():
    given = dict.fromkeys(NAMES, "x") | {"FORWARDED_ALLOW_IPS": "127.0.0.9"}
    for name in ("sequencer", "standby"):
        variables = interpolated(given)["services"][name]["environment"]
        assert variables["FORWARDED_ALLOW_IPS"] == "127.0.0.9"


@pytest.fixture(scope="module")
def stack(java):
    fetch_jars()
    # Not under pytest's folder, which PostgreSQL's own user may not enter.
    with tempfile.TemporaryDirectory() as folder, Stack(Path(folder)) as stack:
        stack.up()
        yield stack


def operator(stack, *words):
    done = stack.exec("sequencer", "gateclose", *words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


class Desk:
    """A participant that has only the page, and what `participant add` printed."""

    def __init__(self, stack, folder, name):
        self.admission = operator(stack, "participant", "add", name, "--wait=60")
        given = self.admission["kafka"]
        self.folder, self.variables = (
            folder,
            {
                "BROKER": f"127.0.0.1:{stack.ports[9092]}",
                "CA_FILE": stack.local("sequencer", "/certificate/ca.pem"),
                "KAFKA_USER": given["username"],
                "KAFKA_PASSWORD": given["password"],
                "ME": name,
                "ORDERS": given["orders_topic"],
                "RESULTS": given["results_topic"],
            },
        )
        # The page's first step, with the wheel that is installed here.
        for library in Path(sysconfig.get_path("platlib")).glob("confluent_kafka.libs/librdkafka*"):
            self.variables["LD_PRELOAD"] = str(library)
        folder.mkdir()
        self.run("Connect")

    def run(self, heading, edit=str):
        pattern = rf"^## {heading}\n.*?```sh\n(.*?)```"
        commands = edit(re.search(pattern, PAGE.read_text(), re.DOTALL | re.MULTILINE)[1])
        done = subprocess.run(
            ["sh", "-c", commands],
            cwd=self.folder,
            env=os.environ | self.variables,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert not done.stderr
        return [json.loads(line)["data"] for line in done.stdout.splitlines()]

    def until(self, heading, count):
        deadline = time.monotonic() + 90
        while len(events := self.run(heading)) < count and time.monotonic() < deadline:
            time.sleep(0.3)
        return events


def as_an_offer(commands):
    return commands.replace('"buy"', '"sell"').replace('50, "price": 120', '80, "price": 45')


def test_kcat_submits_an_order_and_reads_its_price_by_the_page_alone(stack, tmp_path):
    if not shutil.which("kcat"):
        missing("kcat", "apt-get install kcat")
    buyer, seller = Desk(stack, tmp_path / "a", "acme"), Desk(stack, tmp_path / "b", "Nord Énergie")
    auction = max(buyer.until("Find an auction", 1), key=lambda gate: gate["gate"])["auction"]
    for desk, edit in ((buyer, str), (seller, as_an_offer)):
        desk.variables["AUCTION"] = auction
        desk.run("Submit an order", edit)
        [receipt] = desk.until("Read your receipt", 1)
        assert (receipt["status"], receipt["accepted"]) == ("accepted", ["bid-1"])
    operator(stack, "control", "close", auction)
    prices, awards = buyer.until("Read your price", 2)
    # 50 of the 80 MW offered at 45 are taken, so that offer sets the price: 50 x 45 = 2,250.
    assert prices["uniform_price"] == prices["prices"]["NORTH"] == 45
    assert (awards["awards"], awards["payment"]) == ({"bid-1": 50}, "-2250.00")

    api = f"http://127.0.0.1:{stack.ports[4200]}/api/flow_runs/filter"
    assert httpx.post(api, trust_env=False).status_code == 401
    runs = httpx.post(api, auth=("operator", stack.passwords["PREFECT_PASSWORD"]), trust_env=False)
    assert auction in [run["name"] for run in runs.json()]
    journal = stack.exec("sequencer", "gateclose", "events", "journal").stdout
    assert "token_sha256" in journal
    kept = runs.text + journal + "".join(map(stack.output, stack.services))
    secrets = [buyer.admission["token"], buyer.variables["KAFKA_PASSWORD"]]
    assert not [secret for secret in (*secrets, *stack.passwords.values()) if secret in kept]


def test_health_checks_can_fail_and_every_service_stops_cleanly(stack):
    for name in ("standby", "sequencer", "worker", "prefect", "kafka", "postgres"):
        stack.stop(name)
        assert stack.processes[name].returncode in (0, -15), stack.output(name)
    assert not any(map(stack.is_healthy, stack.services))
