"""Running `gateclose` as a user does: in a process of its own, and outside the checkout."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import httpx

from tests.brokers import log_options


class Gateclose:
    def __init__(self, settings, prefect_url, folder):
        self.settings, self._folder = settings, folder
        self._environment = {k: v for k, v in os.environ.items() if k != "PREFECT_API_URL"}
        if prefect_url:
            self._environment["PREFECT_API_URL"] = prefect_url

    def __call__(self, *words, status=0):
        done = subprocess.run(self._command(words), capture_output=True, **self._options())
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    def start(self, *words):
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        return Running(subprocess.Popen(self._command(words), **pipes, **self._options()))

    def events(self, topic):
        return [json.loads(line) for line in self("events", topic).stdout.splitlines()]

    def _command(self, words):
        return [sys.executable, "-m", "gateclose", *map(str, words), *log_options(self.settings)]

    def _options(self):
        return {"cwd": self._folder, "env": self._environment, "text": True}


class Running:
    """A command in the background, with the lines of its structured log so far."""

    def __init__(self, process):
        self.process, self.lines, self.other = process, [], []
        threading.Thread(target=self._read, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        print(*self.lines, *self.other, sep="\n")  # pytest shows it if the test fails
        self.stop()

    def stop(self):
        with suppress(ProcessLookupError):
            self.process.send_signal(signal.SIGTERM)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()

    def logged(self, event, **fields):
        wanted = (fields | {"event": event}).items()
        return [line for line in self.lines if wanted <= line.items()]

    def wait_for(self, event, **fields):
        return eventually(lambda: self.logged(event, **fields))[0]

    def _read(self):
        for line in self.process.stderr:
            try:
                self.lines.append(json.loads(line))
            except ValueError:
                self.other.append(line)


def eventually(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return found


def ask_prefect(url, what, **filters):
    return httpx.post(f"{url}/{what}/filter", json=filters, timeout=60, trust_env=False).json()
