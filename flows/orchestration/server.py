"""The Prefect server: the one that PREFECT_API_URL names, or our own in the data directory.

Prefect reads its settings as it is imported, so call `use_prefect` before importing it.
Commands that share a data directory share its server: one holds a lock, and the others wait
for it, so that the server's address outlives any one of them.
"""

import os
import socket
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from flows.orchestration.children import Child
from schemas import GatecloseError

HOST = "127.0.0.1"
START_WAIT_S = 300.0
FOR_EVER_S = 2_000_000.0
RECORD_EVERY_S = 1

_CLIENT_SETTINGS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "false",
    # A run's own log goes to Prefect's UI. The terminal gets ours.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    "PREFECT_CLIENT_MAX_RETRIES": "2",
    "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
}
_SERVER_SETTINGS = {
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    # Nothing here is scheduled, paused, leased or automated, so these would only poll.
    "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_LATE_RUNS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_PAUSE_EXPIRATIONS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_REPOSSESSOR_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_CLEANUP_RECONCILER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": str(RECORD_EVERY_S),
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
}


@dataclass(frozen=True)
class Prefect:
    api_url: str
    home: Path
    child: Child | None = None

    @property
    def ui_url(self) -> str:
        own = self.api_url.rstrip("/").removesuffix("/api")
        return os.environ.get("PREFECT_UI_URL") or own

    def wait_until_up(self) -> None:
        deadline = time.monotonic() + (START_WAIT_S if self.child else 10)
        while not _answers(self.api_url):
            if self.child and not self.child.is_alive():
                message = f"the Prefect server did not start: see {self.home / 'server.log'}"
                raise GatecloseError("prefect_unavailable", message)
            if time.monotonic() > deadline:
                raise GatecloseError("prefect_unavailable", "the Prefect server does not answer")
            time.sleep(0.1)


@contextmanager
def use_prefect(data_dir: Path, own_server: bool = True) -> Iterator[Prefect]:
    """Point this process at Prefect. A server of our own starts beside it, and stops at the end."""
    home = data_dir / "prefect"
    for name, value in (_CLIENT_SETTINGS | {"PREFECT_HOME": str(home)}).items():
        os.environ.setdefault(name, value)
    home.mkdir(parents=True, exist_ok=True)
    if url := os.environ.get("PREFECT_API_URL"):
        yield Prefect(url, home)
        return
    url = os.environ["PREFECT_API_URL"] = f"http://{HOST}:{_port(home)}/api"
    try:
        if own_server:
            with running_server(home, url) as prefect:
                yield prefect
        else:
            yield Prefect(url, home)
    finally:
        del os.environ["PREFECT_API_URL"]


@contextmanager
def running_server(home: Path, url: str) -> Iterator[Prefect]:
    own = {"PREFECT_HOME": str(home), "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui")}
    settings = _CLIENT_SETTINGS | _SERVER_SETTINGS | own | {"PREFECT_API_URL": url}
    with (home / "server.log").open("ab") as output:
        words = ["flows.orchestration.server_main", str(home), str(httpx.URL(url).port)]
        child = Child(words, settings, output)
        try:
            yield Prefect(url, home, child)
        finally:
            child.stop()


def free_port(wanted: int = 0) -> int | None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, wanted))
        except OSError:
            return None
        return int(probe.getsockname()[1])


def _port(home: Path) -> int:
    """The port of this directory's server. It stays the same, so that links to runs do."""
    file = home / "port"
    with locked(home / "port.lock", FOR_EVER_S):
        text = file.read_text() if file.exists() else ""
        port = int(text) if text.isdigit() else 0
        try:
            with locked(home / "server.lock", 0):
                port = free_port(port) or free_port() or 0
        except sqlite3.OperationalError:
            return port  # its server is running
        file.write_text(str(port))
        return port


@contextmanager
def locked(path: Path, wait_s: float) -> Iterator[None]:
    """A lock that ends with its process, on every platform."""
    with closing(sqlite3.connect(path, wait_s, isolation_level=None)) as database:
        database.execute("BEGIN EXCLUSIVE")
        yield


def _answers(api_url: str) -> bool:
    try:
        # Plain HTTP needs no certificates, and loading them would cost more than the request.
        secure = api_url.startswith("https")
        answer = httpx.get(f"{api_url.rstrip('/')}/health", verify=secure, trust_env=secure)
    except httpx.HTTPError:
        return False
    return not answer.is_server_error
