"""Side-by-side timing, and the row in which every suite reports."""

import gc
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    """Our figure beside a peer's or a floor's. `at_most` and `at_least` bound ours over theirs."""

    task: str
    ours: float
    unit: str = "s"
    against: str = ""
    theirs: float | None = None
    at_most: float | None = None
    at_least: float | None = None
    note: str = ""

    @property
    def ratio(self) -> float | None:
        return self.ours / self.theirs if self.theirs else None

    @property
    def met(self) -> bool | None:
        """Whether the target holds. With nothing to compare with, it bounds our own figure."""
        figure = self.ours if self.ratio is None else self.ratio
        if self.at_most is not None:
            return figure <= self.at_most
        return None if self.at_least is None else figure >= self.at_least


def race(*contenders: Callable[[], Any], rounds: int = 5) -> list[tuple[float, Any]]:
    """Each contender's best wall time in seconds, and its answer. They take turns."""
    best: list[tuple[float, Any]] = [(float("inf"), None)] * len(contenders)
    for _ in range(rounds):
        for at, contender in enumerate(contenders):
            gc.collect()
            start = time.perf_counter()
            answer = contender()
            best[at] = (min(best[at][0], time.perf_counter() - start), answer)
    return best


def require_agreement(what: str, ours: float, theirs: float, relative: float = 1e-6) -> None:
    """Times are compared only where the answers agree."""
    if abs(ours - theirs) > relative * max(1.0, abs(theirs)):
        raise AssertionError(f"{what}: ours is {ours}, theirs is {theirs}")


def peak_megabytes(statements: str) -> float:
    """The peak resident memory of a new interpreter that runs these statements (Linux)."""
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", f"{statements}\n{report}"], check=True, capture_output=True
    )
    return int(done.stdout.split()[-1]) / 1024
