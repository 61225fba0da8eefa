"""How soon the command line answers, from the start of its process to its end.

Each command takes turns with a bare interpreter that imports only what any solver here needs.
Both sides have their bytecode cached, as after an ordinary installation: the first round fills
the cache, and the best round counts.

The demo plays its whole day in a new data directory. Its floor is what it cannot do without: a
Prefect server that starts on a new database, answers once and stops.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Row, race

CASE = str(Path(__file__).parent.parent / "tests/cases/standard/loop-flow-price.json")
TARGET_S = 1.0
DEMO_TARGET_S = 20.0
PREFECT_ALONE = """
import pathlib, sys
from flows.orchestration.server import use_prefect
with use_prefect(pathlib.Path(sys.argv[1])) as prefect:
    prefect.wait_until_up()
"""
FLOOR = "import numpy, scipy.sparse, highspy"
COMMANDS = {
    "`gateclose --help`": ("--help",),
    "`gateclose clear`, three nodes": ("clear", CASE),
    "`gateclose clear --json`, three nodes": ("clear", CASE, "--json"),
}


def run() -> Iterator[Row]:
    commands = [("-c", FLOOR), *(("-m", "gateclose", *words) for words in COMMANDS.values())]
    with TemporaryDirectory() as cache:
        (floor_s, _), *ours = race(*(partial(_python, w, cache) for w in commands), rounds=6)
        plays = (("-m", "gateclose", "demo", "--data-dir"), ("-c", PREFECT_ALONE))
        (demo_s, _), (prefect_s, _) = race(*(partial(_afresh, w, cache) for w in plays), rounds=2)
    for task, (seconds, _) in zip(COMMANDS, ours, strict=True):
        note = f"{seconds / floor_s:.2f} times the {floor_s:.2f} s of `{FLOOR}`"
        yield Row(task, seconds, at_most=TARGET_S, note=note)
    note = f"{demo_s / prefect_s:.2f} times the {prefect_s:.1f} s of a new Prefect server alone"
    yield Row("`gateclose demo`", demo_s, at_most=DEMO_TARGET_S, note=note)


def _afresh(words: tuple[str, ...], cache: str) -> None:
    with TemporaryDirectory() as folder:
        _python((*words, folder), cache)


def _python(words: tuple[str, ...], cache: str) -> None:
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
    subprocess.run([sys.executable, *words], check=True, capture_output=True, env=environment)
