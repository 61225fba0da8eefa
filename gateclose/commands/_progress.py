"""The progress of a command that goes through a market's auctions."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from gateclose.display import say


class Steps:
    """Progress on one line of standard error: a bar on a terminal, and otherwise a dot a step."""

    def __init__(self, bar: Progress, total: int | None, has_dots: bool) -> None:
        self._bar, self._has_dots, self.begun = bar, has_dots, 0
        self._task = bar.add_task("starting", total=total)

    def begin(self, name: str) -> None:
        self._bar.update(self._task, completed=self.begun, description=ascii(name)[1:-1])
        self.begun += 1
        if self._has_dots:
            say(".", stderr=True, end="")


@contextmanager
def progress(total: int | None, plain: bool = False) -> Iterator[Steps]:
    """With `plain` there is none, since the log's own lines go to standard error."""
    has_dots = not (plain or sys.stderr.isatty())
    label = TextColumn("{task.description}", markup=False)
    with Progress(
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        label,
        console=Console(stderr=True),
        transient=True,
        disable=plain or has_dots,
    ) as bar:
        steps = Steps(bar, total, has_dots)
        try:
            yield steps
        finally:
            if has_dots and steps.begun:
                say(stderr=True)
