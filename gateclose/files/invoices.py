"""An invoice in words, and as a sheet with the delivery time of every line."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from decimal import Decimal
from functools import cache
from zoneinfo import ZoneInfo

from flows.billing.statements import statements_of
from flows.log import Log
from gateclose.files.sheets import Sheet, Value
from schemas.billing import Invoice, InvoiceLine
from schemas.envelope import period_start

_HEADERS = (
    *("invoice", "delivery_start", "delivery_end", "auction", "stage", "kind", "product", "order"),
    *("quantity_mw", "price", "hours", "amount", "currency"),
)
_WORDS = {
    "proration": "Cut from rights for lack of congestion rent",
    "made_good": "Rights made good from other hours' surplus",
    "owner_revenue": "Owner's share of the rights' sale",
    "owner_surplus": "Owner's share of the congestion surplus",
    "energy_fee": "Trading fee on energy",
    "rights_fee": "Trading fee on rights",
}
_VERBS = {"trade": ("bought", "sold"), "buyback": ("bought back", "sold back")}


def in_words(line: InvoiceLine) -> str:
    """A kind of line that has no words of its own here goes by its name."""
    if line.kind in _VERBS and line.mwh:
        return f"{line.product} {_VERBS[line.kind][line.mwh > 0]}".capitalize()
    name = _WORDS.get(line.kind) or line.kind.replace("_", " ").capitalize()
    return f"{name}: {line.product}" if line.product else name


def invoice_sheet(log: Log, invoice: Invoice) -> Sheet:
    """Every statement line, then what the closing added. The amounts add up to the total."""
    rows = [(invoice.number, *row, invoice.currency) for row in _rows(log, invoice)]
    return Sheet("invoice", _HEADERS, rows)


def _rows(log: Log, invoice: Invoice) -> Iterator[tuple[Value, ...]]:
    zone = ZoneInfo(invoice.time_zone)

    @cache
    def local(period: str, minutes: int = 0) -> str:
        moment = period_start(period) + timedelta(minutes=minutes)
        return moment.astimezone(zone).isoformat(timespec="minutes")

    for awards, minutes in statements_of(log, invoice):
        periods, auction = awards["periods"], (awards["auction"], awards["stage"])
        for line in awards["lines"]:
            # A strip buys back one by one the positions that differ between its periods.
            own = line["product"].rpartition(" in ")[2]
            first, last = (own, own) if own in periods else (min(periods), max(periods))
            fields = map(line.get, ("kind", "product", "order", "quantity", "price", "hours"))
            yield local(first), local(last, minutes), *auction, *fields, Decimal(line["amount"])
    start, end = (
        datetime.combine(day, time(), zone).isoformat(timespec="minutes")
        for day in (invoice.first_day, invoice.last_day + timedelta(days=1))
    )
    added = [(line.kind, line.rate, line.amount) for line in invoice.lines if line.stage is None]
    for kind, rate, amount in added + [("tax", None, invoice.tax)] * bool(invoice.tax):
        yield start, end, None, None, kind, None, None, None, rate, None, amount
