"""Side-by-side timing, and the row in which every suite reports."""

import gc
import gzip
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gateclose
from clearing.audit import audit
from clearing.table import tabulated
from schemas import Case, Result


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
    audit_s: float | None = None
    """Where `ours` is the time of a clearing: that of its audit, which should be no longer."""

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


def clearing(case: Case) -> Callable[[], Result]:
    """What every row times: from a loaded case to its full result, without the audit."""
    return lambda: gateclose.clear(case, audit=False)


def audit_s(case: Case, result: Result) -> float:
    """The time of the audit, which the result must pass. A quick one gets the best of five."""
    [(seconds, findings)] = race(lambda: audit(case, result), rounds=1)
    if findings:
        raise AssertionError(f"the audit of {case.terms.id!r} failed: {findings[0]}")
    return min(seconds, race(lambda: audit(case, result), rounds=4 * (seconds < 0.5))[0][0])


def alone(
    task: str, case: Case, at_most: float | None = None, rounds: int = 1
) -> tuple[Row, Result]:
    """A clearing with only its audit beside it. `at_most` is in seconds."""
    [(seconds, result)] = race(clearing(case), rounds=rounds)
    return Row(task, seconds, at_most=at_most, audit_s=audit_s(case, result)), result


def stored_text(name: str) -> str:
    """A gzipped input that is kept in this folder."""
    return gzip.decompress(Path(__file__).with_name(f"{name}.gz").read_bytes()).decode()


def stored_case(name: str) -> Case:
    return tabulated(Case.model_validate_json(stored_text(f"{name}.json")))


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
