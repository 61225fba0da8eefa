"""The index's invoices and closed billing periods."""

from datetime import date
from decimal import Decimal
from typing import NamedTuple

from gateclose.web.index.entries import data_of
from gateclose.web.index.store import Store
from schemas.billing import Billed, Invoice


class Issued(NamedTuple):
    number: int
    participant: str
    total: Decimal


def invoice(store: Store, number: int, participant: str | None) -> Invoice | None:
    """With a participant, only if it is that one's."""
    statement = (
        "SELECT event FROM invoices WHERE number = ? AND participant = coalesce(?, participant)"
    )
    return next((data_of(Invoice, e) for (e,) in store.run(statement, number, participant)), None)


def invoices_of(store: Store, participant: str, start: int = 0, limit: int = -1) -> list[Invoice]:
    statement = "SELECT event FROM invoices WHERE participant = ? AND number >= ? ORDER BY number"
    rows = store.run(f"{statement} LIMIT ?", participant, start, limit)
    return [data_of(Invoice, event) for (event,) in rows]


def issued_for(store: Store, first_day: date) -> list[Issued]:
    statement = "SELECT number, participant, total FROM invoices WHERE first_day = ? ORDER BY 1"
    rows = store.run(statement, str(first_day))
    return [Issued(number, name, Decimal(total)) for number, name, total in rows]


def closed_periods(store: Store) -> list[date]:
    """Their first days, the latest first."""
    rows = store.run("SELECT first_day FROM billed ORDER BY 1 DESC")
    return [date.fromisoformat(day) for (day,) in rows]


def billed(store: Store, first_day: date) -> Billed | None:
    rows = store.run("SELECT event FROM billed WHERE first_day = ?", str(first_day))
    return next((data_of(Billed, event) for (event,) in rows), None)
