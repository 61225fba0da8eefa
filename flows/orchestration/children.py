"""Child processes that never outlive their parent, even if it is killed."""

import gc
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

import structlog

EXIT_FAILED = 3
_STOP_WAIT_S = 20.0

logger = structlog.get_logger()


class Child:
    """A Python module in a process of its own, which calls `stop_with_parent`."""

    def __init__(
        self,
        words: Sequence[str],
        environment: Mapping[str, str] | None = None,
        output: IO[bytes] | None = None,
        folder: Path | None = None,
    ) -> None:
        self._words, self._output, self._folder = words, output, folder
        self._environment = dict(environment or os.environ)
        self._process = self._start()

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def keep_alive(self) -> None:
        if not self.is_alive():
            logger.warning("process ended", module=self._words[0], code=self._process.returncode)
            self.stop()
            self._process = self._start()

    def stop(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()
        try:
            self._process.wait(_STOP_WAIT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _start(self) -> "subprocess.Popen[bytes]":
        # Its own process group, so that Ctrl-C reaches the parent alone, which stops it in turn.
        # -P keeps the working folder off its path.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", *self._words],
            stdin=subprocess.PIPE,
            stdout=self._output,
            stderr=self._output,
            env=self._environment,
            cwd=self._folder,
            process_group=0,
        )
        logger.info("process started", module=self._words[0], child=process.pid)
        return process


def stop_with_parent() -> None:
    """Terminate this process once its standard input closes, as it does when the parent ends."""

    def watch() -> None:
        while os.read(0, 1024):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def collect_seldom() -> None:
    """Books and imports are many lasting objects, which Python would search again and again."""
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)


def stop_on_signals() -> threading.Event:
    """An event that SIGTERM and Ctrl-C set."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop
