"""Which of the two routes to a result is being taken.

The usual route is built for speed. The plain one solves the same programs under the same rules
without the shortcuts, so round-off that defeats one is unlikely to defeat the other. A solver asks
`is_plain()` wherever it would take a shortcut.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PLAIN = ContextVar("plain", default=False)


def is_plain() -> bool:
    return _PLAIN.get()


@contextmanager
def plain_route() -> Iterator[None]:
    token = _PLAIN.set(True)
    try:
        yield
    finally:
        _PLAIN.reset(token)
