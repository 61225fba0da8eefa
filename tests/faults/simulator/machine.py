"""Processes that take turns on a simulated clock, in an order that the seed alone decides."""

import sys
import time
import uuid
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

from greenlet import getcurrent, greenlet

TURNS_MAX = 500_000


class Process(greenlet):
    def __init__(self, kind, action, wake_ms):
        super().__init__(action)
        self.kind, self.wake_ms = kind, wake_ms
        self.awaited = ()
        """The topics on which a write wakes it early."""


class Machine:
    """`now_ms` is the true time. What the machine's own clock says may be off by `error_ms`."""

    def __init__(self, chance, now_ms):
        self.chance, self.now_ms, self.error_ms = chance, now_ms, 0
        self.processes, self._turns = [], 0
        self._scheduler = getcurrent()

    def start(self, kind, action, after_ms=0):
        self.processes.append(process := Process(kind, action, self.now_ms + after_ms))
        process.parent = self._scheduler
        return process

    def sleep(self, length_ms, awaited=()):
        """Let the others run. Outside any process, no time passes."""
        if (process := getcurrent()) is not self._scheduler:
            process.wake_ms, process.awaited = self.now_ms + max(0, length_ms), awaited
            self._scheduler.switch()
            process.awaited = ()

    def wake(self, topics):
        for process in self.processes:
            if any(topic in process.awaited for topic in topics):
                process.wake_ms = min(process.wake_ms, self.now_ms + self.chance.randint(0, 20))

    def run_until(self, time_ms):
        while (process := min(self.processes, key=lambda each: each.wake_ms)).wake_ms <= time_ms:
            self._turns += 1
            assert self._turns < TURNS_MAX, "stuck: a process spins"
            self.now_ms = max(self.now_ms, process.wake_ms)
            process.switch()
            self.processes = [each for each in self.processes if not each.dead]
        self.now_ms = time_ms

    def kill(self, kinds=None):
        """Only from outside any process. The market writes nothing as it unwinds."""
        for process in self.processes:
            if kinds is None or process.kind in kinds:
                process.throw()
        self.processes = [each for each in self.processes if not each.dead]

    @contextmanager
    def hosting(self):
        """Give every module of `flows` this machine's clocks, and ids drawn from the seed."""
        clocks = SimpleNamespace(
            time=lambda: (self.now_ms + self.error_ms) / 1000,
            time_ns=lambda: (self.now_ms + self.error_ms) * 10**6,
            monotonic=lambda: self.now_ms / 1000,
            clock_gettime_ns=lambda _: self.now_ms * 10**6,
        )
        ids = SimpleNamespace(uuid4=lambda: uuid.UUID(int=self.chance.getrandbits(128)))
        modules = [each for name, each in sys.modules.items() if name.startswith("flows.")]
        with ExitStack() as stack:
            for module in modules:
                for real, simulated in ((time, clocks), (uuid, ids)):
                    if getattr(module, real.__name__, None) is real:
                        stack.enter_context(patch.object(module, real.__name__, simulated))
            stack.callback(self.kill)
            yield
