"""How a long search tells whoever started it how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Progress:
    """Money over the day. The cost is infinite until there is a schedule."""

    cost: float
    bound: float
    gap: float

    def __str__(self) -> str:
        held = "No schedule yet" if self.cost == inf else f"Best schedule {self.cost:,.2f}"
        bound = f", bound {self.bound:,.2f}" if self.bound > -inf else ""
        return held + bound + (f", gap {self.gap:.3%}" if self.gap < inf else "")


_WATCHER: ContextVar[Callable[[Progress], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Callable[[Progress], None]) -> Iterator[None]:
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def report(progress: Progress) -> None:
    if watcher := _WATCHER.get():
        watcher(progress)
