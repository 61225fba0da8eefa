"""What a grid would do to the book, and what stands in the way, cell by cell.

The table reader reads it and the sequencer's own code judges it, so the desk has no rules of its
own. Nothing is changed here: the sequencer decides again once the event is sent.
"""

import csv
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from io import StringIO
from typing import Any

from flows.market.state import Book, State
from flows.sequencer.clocks import Clocks
from flows.sequencer.desk import Desk
from flows.sequencer.orders import decide_orders
from gateclose.files.orders import OrderTable
from gateclose.files.periods import Periods
from gateclose.files.tables.numbers import Mark
from gateclose.web.credit import Credit, credit_in
from gateclose.web.desk.grid import LINKED_TYPES, TERMS, Cell, Column, Grid, columns_of, is_blank
from schemas import InputError, Network, Order
from schemas.book import AnyOrder
from schemas.outputs import Refusal

_HEADER = (*TERMS, "period")
# By a word of a refusal's code: the terms to blame, of which the first that is filled is marked.
_BLAMED = {
    "price_end": ("price_end",),
    "min_quantity": ("min_quantity",),
    "minimum": ("min_quantity",),
    "zonal_pricing": ("pricing",),
    "price": ("price", "price_end"),
    "node": ("node", "source", "sink"),
    "islands": ("sink",),
    "period": ("periods", "quantity"),
    "quantity": ("quantity",),
    "credit": ("quantity", "capacity"),
    "parent": ("parent",),
    "family": ("parent",),
    "element": ("element", "portfolio"),
    "limit": ("element", "portfolio"),
    "physical": ("virtual", "type"),
    **{word: (word,) for word in ("contingency", "group", "initial", "priority", "participant")},
    **dict.fromkeys(("type", "linked", "option"), ("type",)),
}


@dataclass(frozen=True)
class Seat:
    """One participant at one auction. `state` has its orders and holdings alone."""

    participant: str
    auction: str
    state: State
    day: Periods
    network: Network

    @property
    def book(self) -> dict[str, AnyOrder]:
        return self.state.books[self.auction].orders.get(self.participant, {})

    def columns(
        self, orders: Iterable[AnyOrder], rows: Mapping[str, list[int]] | None = None
    ) -> list[Column]:
        priority = self.state.participants[self.participant].priority
        rows = rows or {name: [number] for number, name in enumerate(self.day.names, 1)}
        return columns_of(orders, rows, {"participant": self.participant, "priority": priority})

    def table(self, content: bytes | str, name: str, **options: Any) -> OrderTable:
        return OrderTable(
            content,
            name,
            participant=self.participant,
            network=self.network,
            day=self.day,
            **options,
        )


@dataclass
class Draft:
    """`faults` are by cell, and `problems` belong to none."""

    seat: Seat
    grid: Grid
    faults: dict[Cell, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    new: list[AnyOrder] = field(default_factory=list)
    changed: list[AnyOrder] = field(default_factory=list)
    cancelled: list[AnyOrder] = field(default_factory=list)
    _homes: dict[str, tuple[int, str]] = field(default_factory=dict)
    """By order: its column, and the number of its period if it is for one."""

    @property
    def can_be_sent(self) -> bool:
        return bool(self.new or self.changed or self.cancelled) and not (
            self.faults or self.problems
        )

    @property
    def book(self) -> dict[str, AnyOrder]:
        """As it would be afterwards."""
        gone = {each.id for each in self.cancelled}
        kept = {name: each for name, each in self.seat.book.items() if name not in gone}
        return kept | {each.id: each for each in (*self.changed, *self.new)}

    def credit(self) -> Credit:
        """As it would be afterwards, were nothing refused."""
        seat = self.seat
        books = seat.state.books | {seat.auction: Book({seat.participant: self.book})}
        return credit_in(replace(seat.state, books=books), seat.participant)

    def event(self) -> dict[str, Any]:
        """The data of an orders event, as a caller of the API would write it."""
        lists = {
            key: [each.model_dump(mode="json", exclude_defaults=True) for each in orders]
            for key, orders in (("replace", self.changed), ("submit", self.new))
        }
        cancel = [each.id for each in self.cancelled]
        return {"auction": self.seat.auction, "all_or_nothing": True, "cancel": cancel, **lists}

    def read(self, decimal: Mark | None) -> None:
        """Find the changes, and the cells that cannot be read."""
        try:
            book, orders = self.seat.book, self._orders(decimal)
        except InputError as error:
            self.problems.append(error.message)
            return
        for order in orders.values():
            if (old := book.get(order.id)) is None:
                self.new.append(order)
            elif old != order and self.seat.columns([old]) != self.seat.columns([order]):
                self.changed.append(order)
        if not self.faults:  # An order that could not be read is not meant to go.
            gone = (name for name in dict.fromkeys(self.grid.was) if name not in orders)
            self.cancelled = [book[name] for name in gone if name in book]
        unpriced = (o for o in orders.values() if isinstance(o, Order) and o.price is None)
        for at in dict.fromkeys(self._homes[each.id][0] for each in unpriced):
            name = self.grid.columns[at]["id"]
            self.notes.append(f"{name} has MW without a price, which trade at any price.")

    def try_out(self) -> None:
        """Mark what the sequencer would refuse now."""
        if not (self.new or self.changed or self.cancelled):
            return
        state = self.seat.state
        desk = Desk(state, state.market.name, Clocks(state.market.limits.clock_skew_s))
        try:
            changes = decide_orders(
                desk, self.seat.participant, self.event(), time.time_ns() // 10**6
            )
        except InputError as error:
            self.problems.append(error.message)
        else:
            self.mark(changes.refusals)

    def mark(self, refusals: Iterable[Refusal]) -> None:
        for refusal in refusals:
            if refusal.order in self._homes:
                cause = (
                    refusal.message.removeprefix(f"order {refusal.order!r}")
                    .removeprefix(" is refused")
                    .lstrip(": ")
                )
                self.faults.setdefault(self._blamed(refusal), cause)
            elif refusal.code != "batch_refused" or not (self.faults or self.problems):
                self.problems.append(refusal.message)

    def _orders(self, decimal: Mark | None) -> dict[str, AnyOrder]:
        places, text = [], StringIO()
        writer = csv.DictWriter(text, _HEADER, delimiter="\t")
        writer.writeheader()
        for at, column in enumerate(self.grid.columns):
            for number, row in self._rows(at, column):
                places.append((at, number))
                writer.writerow(row)
        rows = self.seat.table(text.getvalue(), "the grid", decimal=decimal).rows()
        orders = {o.id: o for o in rows.orders() if not isinstance(o, Order) or o.quantity}
        for fault in rows.faults:
            term = "id" if fault.column is None else _HEADER[fault.column]
            cause = re.sub(
                r".* is already used in row \d+$", "another column has this name", fault.cause
            )
            self.faults.setdefault(self._cell(*places[fault.row - 2], term), reworded(cause))
        for name, order in orders.items():
            at, number = places[rows.row_of[name] - 2]
            self._homes[name] = at, number if isinstance(order, Order) else ""
        return orders

    def _rows(self, at: int, column: Column) -> Iterator[tuple[str, dict[str, str]]]:
        """A column as rows of a table: one for each period that has MW, or else just one."""
        terms = {key: text for key, text in column.items() if key in TERMS}
        numbers = [str(n) for n in range(1, self.grid.periods + 1) if f"mw{n}" in column]
        if numbers and (both := terms.keys() & {"quantity", "periods"}):
            self.faults[at, min(both)] = "give MW here or in the periods' rows, but not in both"
        elif numbers:
            for number in numbers:
                row = terms | {"period": f"P{number}", "quantity": column[f"mw{number}"]}
                row["price"] = column.get(f"price{number}", column.get("price", ""))
                if column["type"] not in LINKED_TYPES.values():
                    row["id"] += column.get(f"end{number}", f"=@{number}")[1:]
                yield number, row
        elif "quantity" in terms or (column["type"] == "storage" and not is_blank(column)):
            yield "", terms
        elif not is_blank(column):
            self.notes.append(f"{column['id']} has no MW, so it gives no order.")

    def _cell(self, at: int, number: str, term: str) -> Cell:
        if number and term in ("quantity", "period"):
            return at, f"mw{number}"
        has_its_own = term == "price" and f"price{number}" in self.grid.columns[at]
        return at, f"price{number}" if has_its_own else term if term in TERMS else "id"

    def _blamed(self, refusal: Refusal) -> Cell:
        at, number = self._homes[str(refusal.order)]
        column, message = self.grid.columns[at], refusal.message
        if not number:  # A linked order's refusal may name the period.
            named = (n for n, name in enumerate(self.seat.day.names, 1) if repr(name) in message)
            number = str(next(named, ""))
        terms = next((terms for word, terms in _BLAMED.items() if word in refusal.code), ())
        cells = [cell for term in terms if (cell := self._cell(at, number, term))[1] in column]
        quoted = (cell for cell in cells if repr(column[cell[1]]) in message)
        return next(quoted, cells[0] if cells else (at, "id"))


def reworded(cause: str) -> str:
    """The table reader's advice names the command's options, which are fields on the page."""
    cause = cause.replace("--decimal point or --decimal comma", "the field Decimal mark")
    cause = re.sub(r",? (or )?name its code page.*", ": save it as UTF-8 or xlsx", cause)
    return cause.replace("--sheet", "the field Sheet")
