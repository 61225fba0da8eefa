"""A table's rows as text by column, for the readers of an exchange's files."""

from gateclose.files.problems import refusal
from gateclose.files.tables.cells import Cell, Unusable, as_text
from gateclose.files.tables.numbers import Mark, NumberReader
from gateclose.files.tables.reader import Table

TextRow = dict[str, str]


def text_rows(
    table: Table, figures: tuple[str, ...], decimal: Mark | None, code: str
) -> list[tuple[int, TextRow]]:
    """The numbered rows, with the columns named in `figures` written as plain numbers."""
    numbers = NumberReader(table.cells(figures), decimal, table.delimiter)
    rows, faults = [], []
    for number, cells in table.rows:
        if any(cell != "" for cell in cells[len(table.columns) :]):
            faults.append(f"row {number}: has more cells than the header")
        row = {name: "" for name in table.columns if name}
        for at, (name, cell) in enumerate(zip(table.columns, cells, strict=False)):
            try:
                if name and cell != "":
                    row[name] = repr(numbers.read(cell)) if name in figures else _day_or_text(cell)
            except ValueError as error:
                faults.append(f"{table.place(number, at)}: {error}")
        rows.append((number, row))
    if faults:
        raise refusal(code, table.name, faults)
    return rows


def _day_or_text(cell: Cell) -> str:
    return cell.moment if isinstance(cell, Unusable) and cell.moment else as_text(cell)
