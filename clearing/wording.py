"""Lists and counts in the messages of refusals and notices."""

from collections.abc import Sequence

_NAMED_MAX = 5


def listed(items: Sequence[str], separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    more = len(items) - _NAMED_MAX
    return separator.join(items[:_NAMED_MAX]) + (f" and {more} more" if more > 0 else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
