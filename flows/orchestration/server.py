"""The Prefect server: the one that PREFECT_API_URL names, or our own in the data directory.

Prefect reads its settings as it is imported, so call `use_prefect` before importing it.
Commands that share a data directory share its server: one holds a lock, and the others wait
for it, so that the server's address outlives any one of them.
"""

import os
import secrets
import socket
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import structlog

from flows.orchestration.children import Child
from schemas import GatecloseError

HOST = "127.0.0.1"
START_WAIT_S = 300.0
FOR_EVER_S = 2_000_000.0
RECORD_EVERY_S = 1
LOGIN_FILE = "login"
_USUAL_START_S = 60.0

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
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    # It would otherwise take up to a minute to see a new schedule, and miss a gate meanwhile.
    "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "5",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": str(RECORD_EVERY_S),
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "200",
}

logger = structlog.get_logger()


@dataclass(frozen=True)
class Prefect:
    api_url: str
    home: Path
    child: Child | None = None

    @property
    def ui_url(self) -> str:
        own = self.api_url.rstrip("/").removesuffix("/api")
        return os.environ.get("PREFECT_UI_URL") or own

    @property
    def ui_advice(self) -> str:
        """For a person. The login itself is never printed."""
        return f"{self.ui_url} (login in {self.home / LOGIN_FILE})" if self.child else self.ui_url

    def wait_until_up(self) -> None:
        deadline = time.monotonic() + (START_WAIT_S if self.child else 10)
        while not _answers(self.api_url):
            if self.child and not self.child.is_alive():
                message = f"the Prefect server did not start: see {self.home / 'server.log'}"
                raise GatecloseError("prefect_unavailable", message)
            if time.monotonic() > deadline:
                raise GatecloseError("prefect_unavailable", "the Prefect server does not answer")
            time.sleep(0.1)


class Contact:
    """Whether Prefect answers one of our loops. Each loss of contact is logged once."""

    def __init__(self, warning: str) -> None:
        self._warning, self._has_warned = warning, False
        self._starting_until = time.monotonic() + _USUAL_START_S

    def made(self) -> None:
        self._has_warned, self._starting_until = False, 0.0

    def lost(self, error: Exception) -> None:
        """It is no fault that the server or the work pool is not there yet just after a start."""
        cause = getattr(error, "http_exc", error)
        is_absent = isinstance(cause, httpx.ConnectError) or (
            isinstance(cause, httpx.HTTPStatusError) and cause.response.status_code == 404
        )
        if not self._has_warned and not (is_absent and time.monotonic() < self._starting_until):
            logger.warning(self._warning, cause=repr(error))
            self._has_warned = True


@contextmanager
def use_prefect(data_dir: Path, own_server: bool = True) -> Iterator[Prefect]:
    """Point this process at Prefect. A server of our own starts beside it, and stops at the end."""
    home = data_dir.absolute() / "prefect"
    for name, value in (_CLIENT_SETTINGS | {"PREFECT_HOME": str(home)}).items():
        os.environ.setdefault(name, value)
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    with ExitStack() as stack:
        prefect, settings = Prefect(os.environ.get("PREFECT_API_URL", ""), home), {}
        if not prefect.api_url:
            url, login = f"http://{HOST}:{_port(home)}/api", _login(home)
            prefect = Prefect(url, home)
            settings = {"PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": login}
            if own_server:
                prefect = stack.enter_context(running_server(home, url, login))
        if httpx.URL(prefect.api_url).host in (HOST, "localhost", "::1"):
            # This process calls nobody else. The server keeps the proxy, for its notifications.
            settings["no_proxy"] = "*"
        stack.enter_context(_variables(settings))
        yield prefect


@contextmanager
def running_server(home: Path, url: str, login: str | None = None) -> Iterator[Prefect]:
    """It runs in its home, away from the user's prefect.toml, pyproject.toml and .env."""
    with (home / "server.log").open("ab") as output:
        words = ["flows.orchestration.server_main", str(home), str(httpx.URL(url).port)]
        child = Child(words, server_environment(home, url, login), output, home)
        try:
            yield Prefect(url, home, child)
        finally:
            child.stop()


def server_environment(home: Path, url: str, login: str | None = None) -> dict[str, str]:
    """Without the user's own Prefect settings, which may name the database of another server."""
    inherited = {k: v for k, v in os.environ.items() if not k.upper().startswith("PREFECT_")}
    port = httpx.URL(url).port
    own = {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": url,
        "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"http://{HOST}:{port},http://localhost:{port}",
    }
    if login:
        own |= {"PREFECT_SERVER_API_AUTH_STRING": login, "PREFECT_API_AUTH_STRING": login}
    return inherited | _CLIENT_SETTINGS | _SERVER_SETTINGS | own


@contextmanager
def _variables(settings: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in settings if name in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            del os.environ[name]
        os.environ.update(before)


def _login(home: Path) -> str:
    """Whoever can start a run can close a gate, so only the directory's owner may log in."""
    if chosen := os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        return chosen
    file = home / LOGIN_FILE
    with locked(home / "port.lock", FOR_EVER_S):
        file.touch(mode=0o600)
        if not file.read_text().strip():
            file.write_text(f"operator:{secrets.token_hex(24)}\n")
        return file.read_text().strip()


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
