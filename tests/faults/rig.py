"""A live market as real processes, whose log lines can be watched and acted on.

The rig signals no process but those that it started, and their children.
"""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress

import psutil

from flows.log import open_log
from tests.brokers import log_options
from tests.faults.network import FIRST_GROUP
from tests.faults.prefect import killable_prefect
from tests.support import ROOT

PATIENCE_S = 180
_READY = {"standing by", "sequencer active", "worker started"}
_COMMAND = (sys.executable, "-m", "gateclose")


class Rig(ExitStack):
    """Sequencers, workers and a Prefect server on one log."""

    def __init__(
        self, folder, settings, market, *, sequencers=2, workers=2, takeover_s=2, network=None
    ):
        super().__init__()
        self.folder, self.settings = folder, settings
        self.sequencers = [f"sequencer-{number}" for number in range(sequencers)]
        self.workers = [f"worker-{number}" for number in range(workers)]
        self.network = network
        self.groups = {n: FIRST_GROUP + at for at, n in enumerate(self.sequencers) if network}
        self.processes, self.lines, self._claimants = {}, [], []
        self._market, self._takeover_s = market, takeover_s
        self._ready, self._trigger = set(), None
        self._changed = threading.Condition()

    def __enter__(self):
        try:
            self._start_all()
        except BaseException:
            self.close()
            raise
        return self

    @property
    def active(self):
        """Two sequencers may each believe for a moment that it is active: the last to commit is."""
        return next(reversed(self._claimants), None)

    def await_takeover(self, victim):
        self.await_that(lambda: set(self._claimants) - {victim}, f"a takeover from {victim}")

    def start(self, name):
        words = ["worker", "--slots=2"]
        if name in self.sequencers:
            words = ["serve", str(self.folder / "market.toml"), "--port=0", "--workers=0"]
            words.append(f"--takeover-after={self._takeover_s}")
        with self._changed:
            self._ready.discard(name)
            self._claimants = [each for each in self._claimants if each != name]
        self.processes[name] = process = psutil.Popen(
            [*_COMMAND, *words, *log_options(self.settings)],
            cwd=ROOT,
            env=os.environ | {"PREFECT_API_URL": self.prefect.api_url, "OPENBLAS_NUM_THREADS": "1"},
            group=self.groups.get(name),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        threading.Thread(target=self._listen, args=(name, process), daemon=True).start()

    def start_prefect(self):
        self.prefect.start()
        deadline = time.monotonic() + PATIENCE_S
        while not self.prefect.is_up():
            self.check_patience(deadline, "Prefect")
            time.sleep(0.2)

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def family(self, name):
        with suppress(psutil.NoSuchProcess):
            return [self.processes[name], *self.processes[name].children(recursive=True)]
        return []

    def await_ready(self, names):
        self.await_that(lambda: self._ready >= set(names), f"{names} to be ready")

    def await_line(self, event, since, **fields):
        wanted = {"event": event, **fields}.items()
        return self.await_that(
            lambda: next((line for line in self.lines[since:] if wanted <= line.items()), None),
            f"the line {dict(wanted)}",
        )

    def await_that(self, condition, what):
        deadline = time.monotonic() + PATIENCE_S
        with self._changed:
            while not (found := condition()):
                self.check_patience(deadline, what)
                self._changed.wait(0.05)
        return found

    def check_patience(self, deadline, what):
        if time.monotonic() > deadline:
            tail = "\n".join(map(json.dumps, self.lines[-25:]))
            raise AssertionError(f"waited in vain for {what}. See {self.folder}/steps.log:\n{tail}")

    def upon(self, fields, action):
        """Call `action(line)` once, at the next such line, on the thread that reads it."""
        self._trigger = fields.items(), action

    def note(self, line):
        with self._changed:
            self.lines.append(line)
            if not self._steps.closed:
                print(json.dumps(line), file=self._steps, flush=True)
            if line["event"] in _READY:
                self._ready.add(line["source"])
            others = [each for each in self._claimants if each != line["source"]]
            if line["event"] in ("sequencer active", "batch journalled"):
                self._claimants = [*others, line["source"]]
            elif line["event"] == "sequencer stepped down":
                self._claimants = others
            self._changed.notify_all()

    def _start_all(self):
        (self.folder / "market.toml").write_text(self._market)
        self._steps = self.enter_context((self.folder / "steps.log").open("a"))
        self.prefect = self.enter_context(killable_prefect(self.folder / "prefect"))
        self.log = self.enter_context(open_log(self.settings))
        self.callback(self._kill_all)
        for name in (*self.sequencers, *self.workers):
            self.start(name)
        self.start_prefect()
        self.await_ready(self.processes)
        self.await_that(lambda: self.active, "a sequencer to take over")

    def _kill_all(self):
        self._trigger = None
        for name, leader in self.processes.items():
            for process in self.family(name):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            leader.wait()

    def _listen(self, name, process):
        with process.stderr:
            for text in process.stderr:
                try:
                    # Prefect may have left a message of its own unfinished on the same line.
                    line = {
                        "event": "text",
                        **json.loads(text[text.index(b'{"') :]),
                        "source": name,
                    }
                except ValueError:
                    line = {"event": "text", "text": text.decode(errors="replace"), "source": name}
                action = None
                with self._changed:
                    if self._trigger and self._trigger[0] <= line.items():
                        action, self._trigger = self._trigger[1], None
                self.note(line)
                if action:
                    action(line)
