"""Orders from a table. Every bad row is reported at once, and one bad row refuses them all."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gateclose.files.cases import parse_json
from gateclose.files.problems import cause, quoted, refusal, root_errors, validated
from gateclose.files.tables.cells import Cell, Row
from gateclose.files.tables.fields import NUMBERS, WEIGHTED, FieldReader, weights_in
from gateclose.files.tables.numbers import Mark, NumberReader
from gateclose.files.tables.reader import Note, Table, read_table, split_unit
from gateclose.files.text import read_bytes
from schemas import InputError, Network, Order
from schemas.base import Model
from schemas.case import Orders

TABLE_BYTES_MAX = 256 * 2**20

_REQUIRED = ("id", "participant", "side", "quantity")
_COLUMNS = tuple(dict.fromkeys((*_REQUIRED, "node", "price", *Order.model_fields)))
_PRICE_UNIT = r"(?:[€$£]|eur|euros?|usd|gbp|chf|[a-z]{3}(?=/))?(?:(?:/|per)(?:mwh?|mvarh?))?"
_UNITS = {
    **dict.fromkeys(("quantity", "min_quantity"), ("MW", re.compile("|mw|mvar"))),
    **dict.fromkeys(("price", "price_end"), ("money per MWh", re.compile(_PRICE_UNIT))),
}

Check = Callable[[Order], None]


class _Book(Model):
    orders: Orders


def load_orders(
    path: str | PathLike[str],
    *,
    participant: str | None = None,
    decimal: Mark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    network: Network | None = None,
    check: Check | None = None,
    note: Note | None = None,
) -> tuple[Order, ...]:
    """Read a CSV or xlsx table whose columns are the order fields, or a JSON list of orders.

    `participant` is for the rows that name none. `check` may refuse an order with an InputError,
    which then joins the other faults. `note` is told what the user should look at.
    """
    file = Path(path)
    content = read_bytes(file, TABLE_BYTES_MAX)
    defaults = {"participant": participant} if participant else {}
    if file.suffix.lower() == ".json":
        return _json_orders(parse_json(content, file), str(file), defaults)
    table = read_table(content, str(file), _COLUMNS, encoding=encoding, sheet=sheet, note=note)
    if faults := list(_header_faults(table, defaults)):
        raise refusal("invalid_table", table.name, faults)
    written = chain(table.cells(NUMBERS), weights_in(table.cells(WEIGHTED)))
    fields = FieldReader(NumberReader(written, decimal, table.delimiter), network)
    rows = _Rows(table, fields, defaults, check)
    orders = [rows.order(row) for row in table.rows]
    if rows.faults:
        raise refusal("invalid_orders", table.name, rows.faults)
    sound = tuple(order for order in orders if order)
    if note and not sound:
        note(f"{table.name}: there is no order below the header")
    if note and (unpriced := [order.id for order in sound if order.price is None]):
        note(f"{table.name}: with no price, these orders trade at any price: {quoted(unpriced)}")
    return sound


def _json_orders(document: Any, name: str, defaults: dict[str, str]) -> tuple[Order, ...]:
    listed = document.get("orders") if isinstance(document, dict) else document
    if isinstance(listed, list):
        listed = [defaults | each if isinstance(each, dict) else each for each in listed]
    return validated(_Book, {"orders": listed}, name, "invalid_orders").orders


def _header_faults(table: Table, defaults: dict[str, str]) -> Iterator[str]:
    yield from table.stray_headings(_COLUMNS, "a field of an order")
    number, headings = table.header
    for at, (heading, field) in enumerate(zip(headings, table.columns, strict=True)):
        place, unit = table.place(number, at), split_unit(heading)[1]
        if field in _UNITS and not _UNITS[field][1].fullmatch(unit.lower().replace(" ", "")):
            yield f"{place}: the unit must be {_UNITS[field][0]}, not {quoted(unit)}"
    for field in _REQUIRED:
        if field not in table.columns and field not in defaults:
            yield f"row {number}: the header has no column {field!r}"


class _Rows:
    """Turns rows into orders, and keeps a fault for everything that is wrong."""

    def __init__(
        self, table: Table, fields: FieldReader, defaults: dict[str, str], check: Check | None
    ) -> None:
        self.faults: list[str] = []
        self._table, self._fields, self._defaults, self._check = table, fields, defaults, check
        self._column = {field: at for at, field in enumerate(table.columns) if field}
        self._row_of: dict[str, int] = {}
        narrowest = min((len(cells) for _, cells in table.rows), default=0)
        self._width = max(len(table.columns), narrowest)

    def order(self, row: Row) -> Order | None:
        number, cells = row
        if fault := self._shape_fault(number, cells):
            self.faults.append(fault)
            return None
        given, unread = self._given(number, cells)
        if "id" in given and (first := self._row_of.setdefault(given["id"], number)) != number:
            self._fault(number, "id", f"{quoted(given['id'])} is already used in row {first}")
        try:
            order = Order.model_validate(given)
            if self._check and not unread:
                self._check(order)
        except ValidationError as error:
            for each in root_errors(error):
                field = str(each["loc"][0]) if each["loc"] else ""
                # A cell that could not be read is left out, which is not a second fault.
                if field not in unread and (field or not unread):
                    self._fault(number, field, cause(each))
        except InputError as error:
            self._fault(number, "", str(error))
        else:
            return order
        return None

    def _given(self, number: int, cells: list[Cell]) -> tuple[dict[str, Any], set[str]]:
        given: dict[str, Any] = dict(self._defaults)
        unread = set()
        for field, at in self._column.items():
            if at < len(cells) and cells[at] != "":
                try:
                    given[field] = self._fields.read(field, cells[at])
                except ValueError as error:
                    self._fault(number, field, str(error))
                    unread.add(field)
        return given, unread

    def _shape_fault(self, number: int, cells: list[Cell]) -> str | None:
        """An unquoted decimal comma adds a cell, and a file cut short loses some."""
        headings, delimiter = self._table.header[1], self._table.delimiter
        count = f"row {number}: has {len(cells)} cells, but the header has {len(headings)}"
        if delimiter == "," and len(cells) > self._width:
            return f"{count}: put quotes round a cell that holds a comma"
        if delimiter and len(cells) <= self._column.get("price", -1):
            return f"{count}: even a blank price needs its cell"
        for at, cell in enumerate(cells):
            unnamed = at >= len(headings) or headings[at] == ""
            is_row_count = at == 0 and str(cell).removesuffix(".0").isdigit()  # as pandas writes
            if unnamed and cell != "" and not is_row_count:
                return f"{self._table.place(number, at)}: {quoted(cell)} is under no heading"
        return None

    def _fault(self, number: int, field: str, why: str) -> None:
        at = self._column.get(field)
        place = f"row {number}" if at is None else self._table.place(number, at)
        self.faults.append(f"{place}: {why}")
