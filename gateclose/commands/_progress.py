"""The progress of a command that goes through a market's auctions."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from gateclose.display import say


class Steps:
    """Progress on standard error: a bar on a terminal, and otherwise a line for each step."""

    def __init__(self, bar: Progress, total: int | None) -> None:
        self._bar, self._total, self._begun = bar, total, 0
        self._task = bar.add_task("starting", total=total)

    def begin(self, name: str) -> None:
        self._bar.update(self._task, completed=self._begun, description=ascii(name)[1:-1])
        self._begun += 1
        if self._bar.disable:
            of = f"/{self._total}" if self._total else ""
            say(f"[{self._begun}{of}] {name}", stderr=True)


@contextmanager
def progress(total: int | None, plain: bool = False) -> Iterator[Steps]:
    label = TextColumn("{task.description}", markup=False)
    with Progress(
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        label,
        console=Console(stderr=True),
        transient=True,
        disable=plain or not sys.stderr.isatty(),
    ) as bar:
        yield Steps(bar, total)
