"""A live market behind the real HTTP server: the real log and sequencer, and no Prefect."""

import hashlib
import re
import threading
from contextlib import ExitStack

import httpx

from flows.log import open_log
from flows.monitoring.health import Health
from gateclose.web.server import listen, serving
from tests.flows.commands import eventually
from tests.flows.floor import Floor

PREFECT_UI = "http://127.0.0.1:4200"  # only ever written into links


def token(name):
    return hashlib.md5(name.encode()).hexdigest()


def admitted(name, **grants):
    return {
        "name": name,
        "token_sha256": hashlib.sha256(token(name).encode()).hexdigest(),
        **grants,
    }


def api_client(url, secret=None):
    headers = {"Authorization": f"Bearer {secret}"} if secret else {}
    return httpx.Client(base_url=f"{url}/api/v1", headers=headers, timeout=120, trust_env=False)


def hidden(page, name):
    return re.search(rf'name="{name}" value="([^"]*)"', page.text)[1]


class Venue(ExitStack):
    """`with venue.floor as floor` takes the sequencer from its thread, which otherwise runs it."""

    def __init__(self, settings, names=("gen", "load", "trader"), **fields):
        super().__init__()
        self.settings, self.health = settings, Health()
        self.log = self.enter_context(open_log(settings))
        self.floor = _Held(Floor(self.log, participants=list(map(admitted, names)), **fields))
        self.callback(self.floor.inner.sequencer.close)
        stop = threading.Event()
        thread = threading.Thread(target=self._sequence, args=(stop,))
        thread.start()
        self.callback(thread.join)
        self.callback(stop.set)
        self._server = self.enter_context(ExitStack())
        self.serve()

    def serve(self):
        listener = self._server.enter_context(listen("127.0.0.1", 0))
        served = serving(listener, self.settings, PREFECT_UI, self.health)
        self.url, self.console_url = self._server.enter_context(served)
        self.operator_token = self.console_url.partition("#token=")[2]
        eventually(lambda: self.api().get("market").is_success)

    def stop_serving(self):
        self._server.close()

    def api(self, name=None):
        client = api_client(self.url, name and token(name))
        self.callback(client.close)
        return client

    def console(self, name="operator"):
        """A client with a session's cookie, or with none for `None`."""
        client = self.enter_context(httpx.Client(base_url=self.url, timeout=120, trust_env=False))
        if name:
            secret = self.operator_token if name == "operator" else token(name)
            assert client.post("/sign-in", data={"token": secret}).status_code == 303
        return client

    def _sequence(self, stop):
        while not stop.wait(0.005):
            with self.floor as floor:
                floor.sequencer.step(0)
                self.health.tick("active")


class _Held:
    def __init__(self, inner):
        self.inner, self._lock = inner, threading.Lock()

    def __enter__(self):
        self._lock.acquire()
        return self.inner

    def __exit__(self, *error):
        self._lock.release()
