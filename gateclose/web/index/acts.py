"""The index's alerts, and the operator's acts."""

from flows.market.acts import Done, Raised
from gateclose.web.index.store import Store
from schemas.envelope import from_ms

_ALERTS = "alerts LEFT JOIN acknowledgements USING (event)"


def acts(store: Store, limit: int) -> list[Done]:
    """The latest first."""
    rows = store.run("SELECT * FROM acts ORDER BY rowid DESC LIMIT ?", limit)
    return [Done(from_ms(time_ms), *rest) for time_ms, *rest in rows]


def alerts(store: Store, limit: int, *, waiting: bool = False) -> list[Raised]:
    """The latest first. With `waiting`, only those that nobody has acknowledged."""
    rows = store.run(
        f"SELECT position, time_ms, code, message, auction, author, event FROM {_ALERTS}"
        " WHERE author IS NULL OR NOT ? ORDER BY position DESC LIMIT ?",
        waiting,
        limit,
    )
    return [Raised(number, from_ms(time_ms), *rest) for number, time_ms, *rest in rows]


def count_waiting(store: Store) -> int:
    return int(store.run(f"SELECT count(*) FROM {_ALERTS} WHERE author IS NULL")[0][0])
