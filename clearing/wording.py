"""Lists, counts and figures in the sentences of refusals, notices and explanations."""

from collections.abc import Sequence

from schemas.orders import Limit

_NAMED_MAX = 5


def listed(items: Sequence[str], separator: str = ", ", most: int = _NAMED_MAX) -> str:
    """The first few, and how many more there are."""
    more = len(items) - most
    return separator.join(items[:most]) + (f" and {more} more" if more > 0 else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def price_text(price: float) -> str:
    """To the cent, as in 40 or 23.50. A price under half a cent keeps its digits."""
    if 0 < abs(round(price, 6)) < 0.005:
        return f"{price:.6f}".rstrip("0")
    return f"{price:z.2f}".removesuffix(".00")


def mw_text(mw: float, decimals: int = 2) -> str:
    """With no zeros at the end. A quantity that would round to nothing keeps its digits."""
    return f"{mw:z.{decimals if round(mw, decimals) else 6}f}".rstrip("0").rstrip(".")


def limit_text(limit: Limit) -> str:
    after = f" after outage {limit.contingency}" if limit.contingency else ""
    return f"{limit.element} ({limit.direction}{after})"
