"""Where a grid's columns come from, besides the keyboard: a file, or the day before."""

from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple

from gateclose.files.tables.cells import Unusable, column_letters
from gateclose.files.tables.numbers import Mark
from gateclose.web.desk.draft import Seat, reworded
from gateclose.web.desk.grid import Column, fits
from gateclose.web.index import reading
from gateclose.web.index.entries import Entry
from gateclose.web.site import Site
from schemas import InputError
from schemas.book import AnyOrder, periods_of

FILE_BYTES_MAX = 2 * 2**20
_ROWS_SHOWN = 50
_CELLS_SHOWN = 130


class BadRow(NamedTuple):
    """`faults` are by the cell's place, with None for the whole row."""

    number: int
    cells: list[str]
    faults: dict[int | None, str]


class BadTableError(InputError):
    """With the first rows that are at fault, to be shown as they were written."""

    def __init__(self, message: str, headings: list[str], rows: list[BadRow]) -> None:
        super().__init__("invalid_orders", message)
        self.headings, self.rows = headings, rows


def from_table(
    seat: Seat,
    content: bytes | str,
    name: str,
    decimal: Mark | None,
    sheet: str | None,
    note: Callable[[str], None],
) -> list[Column]:
    if len(content) > FILE_BYTES_MAX:
        raise InputError("file_too_large", f"{name}: the limit is {FILE_BYTES_MAX:,} bytes")
    source = seat.table(content, name, decimal=decimal, sheet=sheet, note=note)
    rows = source.rows(lambda order: _check_fits(seat, order))
    orders = list(rows.orders())
    if not rows.faults:
        if not orders:
            raise InputError("invalid_orders", f"{name}: there is no order below the header")
        return seat.columns(orders)
    faults: dict[int, dict[int | None, str]] = {}
    for fault in rows.faults:
        place = fault.column if (fault.column or 0) < _CELLS_SHOWN else None
        faults.setdefault(fault.row, {}).setdefault(place, reworded(fault.cause))
    bad = [row for row in source.table.rows if row[0] in faults][:_ROWS_SHOWN]
    shown = [source.table.header, *bad]
    width = min(_CELLS_SHOWN, max(len(cells) for _, cells in shown))
    header, *texts = ([*map(_as_written, [*cells, *[""] * width][:width])] for _, cells in shown)
    raise BadTableError(
        f"{name}: nothing was taken from it, since {len(faults):,} of its rows cannot be read",
        [f"{column_letters(at)} {text}" for at, text in enumerate(header)],
        [BadRow(n, cells, faults[n]) for (n, _), cells in zip(bad, texts, strict=True)],
    )


def _as_written(cell: object) -> str:
    return cell.moment if isinstance(cell, Unusable) else str(cell)[:80]


def _check_fits(seat: Seat, order: AnyOrder) -> None:
    if not fits(order):
        raise InputError("kind_not_on_desk", "units and reserve offers are sent by the API")
    if periods_of(order) and not seat.state.live[seat.auction].listing.is_day:
        raise InputError("unknown_period", "this auction is not a day, so an order takes no period")


def from_day_before(site: Site, seat: Seat, entry: Entry) -> list[Column]:
    """The orders of the auction that sold the same local times a day earlier."""
    start = site.local(entry.periods[0])
    orders: list[AnyOrder] = []
    source = entry
    for each in reading.delivering(site.store, site.span(start.date() - timedelta(days=1))):
        past = each.entry
        is_alike = (past.stage, past.series, past.is_day) == (
            entry.stage,
            entry.series,
            entry.is_day,
        )
        if is_alike and past.id != entry.id and site.local(past.periods[0]).time() == start.time():
            own = [*filter(fits, site.books.orders(past, seat.participant))]
            orders, source = (own, past) if own else (orders, source)
    if not orders:
        raise InputError("no_orders", "you had no order in this auction of the day before")
    rows = _rows_by_clock(site, source, entry)
    columns = seat.columns(orders, rows)
    if [*rows.values()] != [[number + 1] for number in range(len(entry.periods))]:
        _renumber(columns)
    return columns


def _rows_by_clock(site: Site, source: Entry, entry: Entry) -> dict[str, list[int]]:
    """Where the clocks change, the repeated hour is copied twice and the missing one not at all."""
    by_clock = {}
    for period in reversed(source.periods):
        by_clock[site.local(period).time()] = period
    names = site.standing(source)[0].listing.period_names
    rows: dict[str, list[int]] = {period: [] for period in source.periods}
    for number, period in enumerate(entry.periods, 1):
        if copied := by_clock.get(site.local(period).time()):
            rows[copied].append(number)
    return {name: rows[period] for name, period in names.items()}


def _renumber(columns: list[Column]) -> None:
    """Yesterday's ids tell yesterday's periods, so each column gives new ones by its name."""
    seen: dict[str, int] = {}
    for column in columns:
        for key in [key for key in column if key.startswith("end")]:
            del column[key]
        if column["type"] != "complex":
            seen[column["id"]] = count = seen.get(column["id"], 0) + 1
            column["id"] += f" ({count})" if count > 1 else ""
