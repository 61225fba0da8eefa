"""The rows of a table as orders. In a day, one row may give many, and many rows may give one."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import ValidationError

from gateclose.files.period_columns import PERIOD_COLUMNS, PeriodColumns
from gateclose.files.problems import cause, quoted, root_errors
from gateclose.files.tables.cells import Cell
from gateclose.files.tables.fields import FieldReader
from gateclose.files.tables.numbers import NumberReader
from gateclose.files.tables.reader import Table
from schemas import Block, ComplexOrder, InputError, Order
from schemas.book import KINDS, AnyOrder, kind_of

Check = Callable[[AnyOrder], None]

_BY_PERIOD = ("profile", "steps", "minimum")
LINKED_COLUMNS = {
    name: info
    for kind in KINDS.values()
    for name, info in kind.model_fields.items()
    if name not in Order.model_fields and name not in _BY_PERIOD
}
LINKED_NUMBERS = [name for name, info in LINKED_COLUMNS.items() if "float" in str(info.annotation)]
_KIND_WORDS = {
    word: kind
    for name, kind in KINDS.items()
    if kind is not Order
    for word in (name.removesuffix("s").replace("_", " "), name.partition("_")[0])
}


class Fault(NamedTuple):
    """What is wrong with one cell, or without `column` with a whole row."""

    row: int
    column: int | None
    cause: str

    def in_words(self, table: Table) -> str:
        place = f"row {self.row}" if self.column is None else table.place(self.row, self.column)
        return f"{place}: {self.cause}"


class _Part(NamedTuple):
    """Some MW in some periods. `mw` is None where the row gives none."""

    periods: tuple[str, ...]
    mw: float | None
    column: int | None
    """Where its MW stand."""


@dataclass
class _Draft:
    """A linked order, gathered from the rows that bear its id."""

    kind: type[AnyOrder]
    row: int
    fields: dict[str, Any] = field(default_factory=dict)
    is_unread: bool = False
    cells: dict[str | int, tuple[int, int | None]] = field(default_factory=dict)
    """By a block's period, or the place of a complex order's step: the row and column of its MW."""


class OrderRows:
    """Turns rows into orders, and keeps a fault for everything that is wrong."""

    def __init__(
        self,
        table: Table,
        columns: PeriodColumns,
        readers: tuple[FieldReader, NumberReader],
        defaults: dict[str, str],
        check: Check | None,
    ) -> None:
        self.faults: list[Fault] = []
        self._table, self._periods, self._defaults, self._check = table, columns, defaults, check
        self._fields, self._numbers = readers
        self._column = {name: at for at, name in enumerate(table.columns) if name}
        self._is_plain = self._column.keys().isdisjoint(LINKED_COLUMNS)
        self._rows_with = Counter(table.cells(["id"]) if columns.labels else ())
        self.row_of: dict[str, int] = {}
        """By id: the first row of its order."""
        self._drafts: dict[str, _Draft] = {}
        narrowest = min((len(cells) for _, cells in table.rows), default=0)
        self._width = max(len(table.columns), narrowest)

    def orders(self) -> Iterator[AnyOrder]:
        for number, cells in self._table.rows:
            if fault := self._shape_fault(number, cells):
                self.faults.append(fault)
            else:
                yield from self._row(number, cells)
        for draft in self._drafts.values():
            if not draft.is_unread:
                yield from self._order(draft.kind, draft.fields, draft.row, set(), draft.cells)

    def _row(self, number: int, cells: list[Cell]) -> Iterator[AnyOrder]:
        given, unread = self._given(number, cells)
        parts = self._parts(number, cells, given, unread)
        if draft := self._draft_for(number, given):
            draft.is_unread |= bool(unread) or not self._add(draft, number, given, parts)
            return
        is_grid = "quantity" not in given and any(part.mw is not None for part in parts)
        is_shared = "id" in given and (is_grid or self._rows_with[cells[self._column["id"]]] > 1)
        for periods, mw, at in parts:
            fields = given if mw is None else given | {"quantity": mw}
            if periods:
                fields = fields | ({"periods": periods} if periods[1:] else {"period": periods[0]})
                if is_shared:
                    fields["id"] += "@" + self._periods.day.short_name(periods[0])
            count = len(self.faults)
            self._claim(number, fields)
            yield from self._order(Order, fields, number, unread, {"": (number, at)})
            if any(fault.column != at or at is None for fault in self.faults[count:]):
                return  # The rest of the row would repeat the fault.

    def _parts(
        self, number: int, cells: list[Cell], given: dict[str, Any], unread: set[str]
    ) -> list[_Part]:
        named = [given.pop(name) for name in PERIOD_COLUMNS if name in given]
        parts = []
        for at in self._periods.headings:
            if at < len(cells) and cells[at] != "":
                mw = None
                try:
                    mw = self._numbers.read(cells[at])
                    parts.append(_Part(self._periods.under(at), mw, at))
                except ValueError as error:
                    if mw != 0:  # A sheet for any day has a column for a 25th hour.
                        self.faults.append(Fault(number, at, str(error)))
                        unread.add("quantity")
        if named[1:] or (parts and (named or "quantity" in given)):
            self._fault(number, "", "it gives its periods or its MW in two ways")
        periods = named[0] if named else ()
        return parts or [_Part(periods, given.get("quantity"), self._column.get("quantity"))]

    def _draft_for(self, number: int, given: dict[str, Any]) -> _Draft | None:
        """By its `type`, by a row of the same id above, or by columns that only one kind has."""
        word = str(given.get("type", "")).replace("_", " ")
        if kind := _KIND_WORDS.get(word):
            del given["type"]
        draft = self._drafts.get(given.get("id", ""))
        if draft and (kind is draft.kind or not word):
            return draft
        if not kind and not word and not self._is_plain:
            kind = kind_of({name: None for name in given if name in LINKED_COLUMNS})
        if kind is None or kind is Order:
            return None
        self._claim(number, given)
        return self._drafts.setdefault(given.get("id", f"\0{number}"), _Draft(kind, number))

    def _add(self, draft: _Draft, number: int, given: dict[str, Any], parts: list[_Part]) -> bool:
        """Whether the row fits the rest of its order."""
        fields, count = draft.fields, len(self.faults)
        if draft.kind in (Block, ComplexOrder):
            given.pop("quantity", None)
            if any(not periods or mw is None for periods, mw, _ in parts):
                self._fault(number, "", "it needs MW and their period")
        elif any(periods for periods, *_ in parts):
            self._fault(number, "", "it is for the whole day, and takes no period")
        by_period = [(period, mw) for periods, mw, _ in parts for period in periods if mw]
        places = {period: (number, at) for periods, _, at in parts for period in periods}
        if draft.kind is ComplexOrder:
            step = {"price": given.pop("price")} if "price" in given else {}
            least_mw = given.pop("min_quantity", None)
            steps, minimum = fields.setdefault("steps", []), fields.setdefault("minimum", {})
            for period, mw in by_period:
                draft.cells[len(steps)] = places[period]
                steps.append(step | {"period": period, "quantity": mw})
                if least_mw:
                    minimum[period] = minimum.get(period, 0.0) + least_mw
        elif draft.kind is Block:
            profile = fields.setdefault("profile", {})
            if twice := [period for period, _ in by_period if period in profile]:
                name = self._periods.day.short_name(twice[0])
                self._fault(number, "", f"the block already has MW in period {name}")
            profile.update(by_period)
            draft.cells.update(places.items())
        for name, value in given.items():
            is_default = self._defaults.get(name) == value
            if fields.setdefault(name, value) != value and not is_default:
                self._fault(number, name, f"the same order has {quoted(fields[name])} above")
        return len(self.faults) == count

    def _claim(self, number: int, fields: dict[str, Any]) -> None:
        if "id" in fields and (first := self.row_of.setdefault(fields["id"], number)) != number:
            self._fault(number, "id", f"{quoted(fields['id'])} is already used in row {first}")

    def _order(
        self,
        kind: type[AnyOrder],
        fields: dict[str, Any],
        number: int,
        unread: set[str],
        cells: dict[str | int, tuple[int, int | None]],
    ) -> Iterator[AnyOrder]:
        try:
            order = kind.model_validate(fields)
            if self._check and not unread:
                self._check(order)
        except ValidationError as error:
            for name, part, why in dict.fromkeys(map(_named_cause, root_errors(error))):
                row, mw_at = cells.get(part, (number, None))
                at = mw_at if name == "quantity" and mw_at is not None else self._column.get(name)
                # A cell that could not be read is left out, which is not a second fault.
                if name not in unread and (name or not unread):
                    self.faults.append(
                        Fault(row, at, f"{name} {why}".strip() if at is None else why)
                    )
        except InputError as error:
            self._fault(number, "", str(error))
        else:
            yield order

    def _given(self, number: int, cells: list[Cell]) -> tuple[dict[str, Any], set[str]]:
        given: dict[str, Any] = dict(self._defaults)
        unread = set()
        for name, at in self._column.items():
            if at < len(cells) and cells[at] != "":
                try:
                    if name in PERIOD_COLUMNS:
                        given[name] = self._periods.read(name, cells[at])
                    elif name in LINKED_NUMBERS:
                        given[name] = self._numbers.read(cells[at])
                    else:
                        given[name] = self._fields.read(name, cells[at])
                except ValueError as error:
                    self._fault(number, name, str(error))
                    unread.add(name)
        return given, unread

    def _shape_fault(self, number: int, cells: list[Cell]) -> Fault | None:
        """An unquoted decimal comma adds a cell, and a file cut short loses some."""
        headings, delimiter = self._table.header[1], self._table.delimiter
        count = f"has {len(cells)} cells, but the header has {len(headings)}"
        if delimiter == "," and len(cells) > self._width:
            return Fault(number, None, f"{count}: put quotes round a cell that holds a comma")
        if delimiter and len(cells) <= self._column.get("price", -1):
            return Fault(number, None, f"{count}: even a blank price needs its cell")
        grid = self._periods.headings
        if delimiter in (",", ";") and grid and min(grid) < len(cells) <= max(grid):
            return Fault(number, None, f"{count}: even a period without MW needs its cell")
        for at, cell in enumerate(cells):
            unnamed = at >= len(headings) or headings[at] == ""
            is_row_count = at == 0 and str(cell).removesuffix(".0").isdigit()  # as pandas writes
            if unnamed and cell != "" and not is_row_count:
                return Fault(number, at, f"{quoted(cell)} is under no heading")
        return None

    def _fault(self, number: int, name: str, why: str) -> None:
        self.faults.append(Fault(number, self._column.get(name), why))


def _named_cause(error: Any) -> tuple[str, str | int, str]:
    """The column that a fault is about, the period or step of a linked order, and its cause."""
    place = [*error["loc"]] or [""]
    name = {"steps": place[-1], "profile": "quantity", "minimum": "min_quantity"}.get(
        place[0], place[0]
    )
    part = place[1] if place[1:] and place[0] in ("steps", "profile") else ""
    if error["type"] == "extra_forbidden":
        return name, part, "does not go with this kind of order"
    return name, part, cause(error)
