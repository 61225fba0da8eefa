"""Orders from a table. Every bad row is reported at once, and one bad row refuses them all."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from gateclose.files.cases import parse_json
from gateclose.files.order_rows import LINKED_COLUMNS, LINKED_NUMBERS, Check, OrderRows
from gateclose.files.period_columns import PERIOD_COLUMNS, PeriodColumns
from gateclose.files.periods import Periods
from gateclose.files.problems import quoted, refusal, validated
from gateclose.files.tables.fields import NUMBERS, WEIGHTED, FieldReader, weights_in
from gateclose.files.tables.numbers import Mark, NumberReader
from gateclose.files.tables.reader import Note, Table, read_table, split_unit
from gateclose.files.text import read_bytes
from schemas import InputError, Network, Order, UnitOffer
from schemas.base import Model
from schemas.book import KINDS, OWN_FAULTS, AnyOrder, SentOrder, periods_of
from schemas.case import ORDERS_MAX

TABLE_BYTES_MAX = 256 * 2**20

_REQUIRED = ("id", "participant", "side", "quantity")
_COLUMNS = tuple(dict.fromkeys((*_REQUIRED, "node", "price", *Order.model_fields)))
_COLUMNS = tuple(dict.fromkeys((*_COLUMNS, *PERIOD_COLUMNS, *LINKED_COLUMNS)))
_PRICE_UNIT = r"(?:[€$£]|eur|euros?|usd|gbp|chf|[a-z]{3}(?=/))?(?:(?:/|per)(?:mwh?|mvarh?))?"
_UNITS = {
    **dict.fromkeys(("quantity", "min_quantity"), ("MW", re.compile("|mw|mvar"))),
    **dict.fromkeys(("charge_limit", "discharge_limit"), ("MW", re.compile("|mw"))),
    **dict.fromkeys(("capacity", "initial"), ("MWh", re.compile("|mwh"))),
    **dict.fromkeys(("price", "price_end"), ("money per MWh", re.compile(_PRICE_UNIT))),
}


class _Book(Model):
    orders: Annotated[tuple[SentOrder, ...], Field(max_length=ORDERS_MAX), OWN_FAULTS]


class OrderTable:
    """A CSV or xlsx table whose columns are the orders' fields: a file's bytes, or pasted text.

    `participant` is for the rows that name none. `day` gives the periods that its labels mean.
    Without it they are the table's own, each `minutes` long. `note` is told what the user should
    look at.
    """

    def __init__(
        self,
        content: bytes | str,
        name: str,
        *,
        participant: str | None = None,
        decimal: Mark | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        network: Network | None = None,
        day: Periods | None = None,
        minutes: int | None = None,
        note: Note | None = None,
    ) -> None:
        if isinstance(content, str):
            content, encoding = content.encode(errors="replace"), "utf-8"
        table = read_table(content, name, _COLUMNS, encoding=encoding, sheet=sheet, note=note)
        self.table, self._note = table, note
        self._defaults = {"participant": participant} if participant else {}
        self._columns = PeriodColumns(table, day, minutes)
        if faults := list(_header_faults(table, self._defaults, self._columns)):
            raise refusal("invalid_table", table.name, faults)
        grid = self._columns.headings
        written = chain(
            table.cells((*NUMBERS, *LINKED_NUMBERS)),
            weights_in(table.cells(WEIGHTED)),
            (cells[at] for _, cells in table.rows for at in grid if at < len(cells)),
        )
        numbers = NumberReader(written, decimal, table.delimiter)
        self._readers = FieldReader(numbers, network), numbers
        self.periods = self._columns.day

    def rows(self, check: Check | None = None) -> OrderRows:
        """For a caller that shows each fault at its cell."""
        return OrderRows(self.table, self._columns, self._readers, self._defaults, check)

    def orders(self, check: Check | None = None) -> tuple[AnyOrder, ...]:
        """`check` may refuse an order with an InputError, which then joins the other faults."""
        name, note = self.table.name, self._note
        rows = self.rows(check)
        orders = tuple(islice(rows.orders(), ORDERS_MAX + 1))
        if len(orders) > ORDERS_MAX:
            raise InputError("file_too_large", f"{name}: more than {ORDERS_MAX:,} orders")
        if rows.faults:
            raise refusal(
                "invalid_orders", name, [each.in_words(self.table) for each in rows.faults]
            )
        if note and not orders:
            note(f"{name}: there is no order below the header")
        if note and (
            unpriced := [o.id for o in orders if isinstance(o, Order) and o.price is None]
        ):
            note(f"{name}: with no price, these orders trade at any price: {quoted(unpriced)}")
        return orders


class OrderList:
    """A JSON list of orders, or an object with the lists of a case. Periods go by their names."""

    def __init__(self, document: Any, name: str, participant: str | None) -> None:
        listed = document
        if isinstance(document, dict):
            lists = [document[key] for key in KINDS if key in document]
            are_lists = lists and all(isinstance(each, list) for each in lists)
            listed = [order for each in lists for order in each] if are_lists else None
        if participant and isinstance(listed, list):
            own = {"participant": participant}
            listed = [own | each if isinstance(each, dict) else each for each in listed]
        self._name = name
        self.sent = validated(_Book, {"orders": listed}, name, "invalid_orders").orders
        named = dict.fromkeys(period for order in self.sent for period in periods_of(order))
        self.periods = Periods(sorted(named, key=_numbers_in), None)

    def orders(self, check: Check | None = None) -> tuple[AnyOrder, ...]:
        """Only a running market knows the terms behind an offer of a unit's costs."""
        if bare := [each.id for each in self.sent if isinstance(each, UnitOffer)]:
            cause = f"these units need their node and maximum_output: {quoted(bare)}"
            raise InputError("invalid_orders", f"{self._name}: {cause}")
        return tuple(each for each in self.sent if not isinstance(each, UnitOffer))


def open_orders(path: str | PathLike[str], **options: Any) -> OrderTable | OrderList:
    """A file of orders. The options are those of `OrderTable`."""
    file = Path(path)
    content = read_bytes(file, TABLE_BYTES_MAX)
    if file.suffix.lower() == ".json":
        return OrderList(parse_json(content, file), str(file), options.get("participant"))
    return OrderTable(content, str(file), **options)


def load_orders(
    path: str | PathLike[str], *, check: Check | None = None, **options: Any
) -> tuple[AnyOrder, ...]:
    return open_orders(path, **options).orders(check)


def _numbers_in(name: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", name)]


def _header_faults(table: Table, defaults: dict[str, str], periods: PeriodColumns) -> Iterator[str]:
    number, headings = table.header
    others = ["" if at in periods.headings else each for at, each in enumerate(headings)]
    yield from replace(table, header=(number, others)).stray_headings(
        _COLUMNS, "a field of an order"
    )
    try:
        periods.day.check_not_hours(periods.labels)
    except ValueError as error:
        yield str(error)
    for at, (heading, field) in enumerate(zip(headings, table.columns, strict=True)):
        place, unit = table.place(number, at), split_unit(heading)[1]
        if field in _UNITS and not _UNITS[field][1].fullmatch(unit.lower().replace(" ", "")):
            yield f"{place}: the unit must be {_UNITS[field][0]}, not {quoted(unit)}"
    # A grid has its MW under the periods, and a store has neither MW nor a side.
    spared = {"quantity"} if periods.headings else set()
    spared |= {"quantity", "side"} if "capacity" in table.columns else set()
    for field in _REQUIRED:
        if field not in table.columns and field not in defaults and field not in spared:
            yield f"row {number}: the header has no column {field!r}"
