"""How soon the command line answers, from the start of its process to its end.

Each command takes turns with a bare interpreter that imports only what any solver here needs.
Both sides have their bytecode cached, as after an ordinary installation: the first round fills
the cache, and the best round counts.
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
    for task, (seconds, _) in zip(COMMANDS, ours, strict=True):
        note = f"{seconds / floor_s:.2f} times the {floor_s:.2f} s of `{FLOOR}`"
        yield Row(task, seconds, at_most=TARGET_S, note=note)


def _python(words: tuple[str, ...], cache: str) -> None:
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
    subprocess.run([sys.executable, *words], check=True, capture_output=True, env=environment)
