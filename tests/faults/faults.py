"""What can go wrong, when, and how it is put right.

Each kind is a generator. It runs to its first `yield` when the fault is set, to its second at the
step where the fault strikes, and to its end while the auction goes on.
"""

import sqlite3
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial

import psutil

from flows.log.kafka.connection import patiently
from flows.log.sqlite import FILE_NAME

# The market's own log lines, from a gate's opening to the publication of its result.
SEQUENCER_STEPS = ("gate opened", "batch journalled", "gate closed", "run scheduled")
RUN_STEPS = (
    *("run taken", "auction taken", "waiting for gate", "book loaded"),
    *("solved", "settled", "audited", "published"),
)
STEPS = SEQUENCER_STEPS + RUN_STEPS
PARTITIONS = ("sequencer cut off", "answers cut off")


@dataclass(frozen=True)
class Fault:
    kind: str
    step: str
    delay_ms: int = 0
    """After the step's line, so that some faults land inside the commit that follows it."""

    def __str__(self):
        return f"{self.kind} {self.delay_ms} ms after {self.step!r}"


def kill_sequencer(trial, auction):
    rig = trial.rig
    rig.await_ready(rig.sequencers)
    yield
    victim = rig.active or rig.sequencers[0]
    rig.kill(victim)
    yield
    rig.await_takeover(victim)
    rig.start(victim)


def freeze_sequencer(trial, auction):
    """It wakes believing that it is in charge, perhaps in mid-commit."""
    rig = trial.rig
    rig.await_ready(rig.sequencers)
    yield
    since, active = len(rig.lines), rig.active
    victim = active or rig.sequencers[0]
    rig.processes[victim].suspend()
    yield
    while _holds_embedded_log(rig.settings):
        rig.processes[victim].resume()
        time.sleep(0.005)
        rig.processes[victim].suspend()
    rig.await_takeover(victim)
    rig.processes[victim].resume()
    if active:
        rig.await_line("standing by", since, source=victim)


def cut_off_sequencer(trial, auction, only_answers=False):
    """It lives on without its broker, and what it had sent arrives once the link is mended."""
    rig = trial.rig
    rig.await_ready(rig.sequencers)
    yield
    since, active = len(rig.lines), rig.active
    victim = active or rig.sequencers[0]
    rig.network.cut(rig.groups[victim], only_answers)
    yield
    rig.await_takeover(victim)
    rig.network.mend()
    if active:
        rig.await_line("standing by", since, source=victim)


def kill_run(trial, auction):
    line = yield
    pid = line.get("child", line["pid"])
    for process in trial.rig.family(line["source"]):
        if process.pid == pid:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    yield


def kill_worker(trial, auction):
    trial.rig.await_ready(trial.rig.workers)
    line = yield
    trial.rig.kill(line["source"])
    yield
    trial.rig.start(line["source"])


def kill_prefect(trial, auction):
    """It stays down until the gate has closed without it."""
    yield
    trial.rig.prefect.kill()
    yield
    trial.await_public(auction, "closed")
    trial.rig.start_prefect()


def kill_broker(trial, auction):
    """Of three, the journal's leader dies, and stays dead until the result is out."""
    cluster = trial.cluster
    trial.rig.await_that(lambda: len(_journal(trial)["isr_nodes"]) == cluster.nodes, "replicas")
    leader = _journal(trial)["leader_id"]
    yield
    cluster.kill(leader)
    yield
    if cluster.nodes > 1:
        trial.await_public(auction, "published")
    cluster.start()


def fill_disk(trial, auction):
    """Every write to a file fails, in every process of the market, until a sequencer has met it."""
    rig = trial.rig
    rig.await_ready(rig.processes)
    yield
    since = len(rig.lines)
    _limit_file_size(rig, 0)
    yield
    rig.await_line("sequencer stepped down", since)
    for _ in range(2):  # the second time for a run that was forked during the first
        _limit_file_size(rig, psutil.RLIM_INFINITY)


KINDS = {
    "sequencer killed": (kill_sequencer, STEPS),
    "sequencer frozen": (freeze_sequencer, STEPS),
    "sequencer cut off": (cut_off_sequencer, STEPS),
    "answers cut off": (partial(cut_off_sequencer, only_answers=True), STEPS),
    "run killed": (kill_run, RUN_STEPS),
    "worker killed": (kill_worker, RUN_STEPS),
    "Prefect killed": (kill_prefect, STEPS),
    "broker killed": (kill_broker, STEPS),
    "disk full": (fill_disk, STEPS),
}


def draw(chance, kind, step=None):
    delay_ms = chance.choice([0, 0, chance.randint(1, 10), chance.randint(10, 40)])
    return Fault(kind, step or chance.choice(KINDS[kind][1]), delay_ms)


def _journal(trial):
    name = f"{trial.rig.settings.prefix}.journal"
    admin = trial.rig.log.admin
    [topic] = patiently(admin, lambda: admin.describe_topics([name]))
    return topic["partitions"][0]


def _limit_file_size(rig, size):
    for name in rig.processes:
        for process in rig.family(name):
            with suppress(psutil.NoSuchProcess):
                process.rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))


def _holds_embedded_log(settings):
    """Nobody can fence a process that is frozen with SQLite's lock: a stated limit."""
    if settings.kafka:
        return False
    with closing(sqlite3.connect(settings.data_dir / FILE_NAME, timeout=0.5)) as database:
        try:
            database.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError:
            return True
    return False
