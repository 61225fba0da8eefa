"""Tables written as CSV or xlsx, so that a name such as `=1+1` stays text."""

import csv
import re
from collections.abc import Sequence
from decimal import Decimal
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any

from gateclose.files.sheets import Sheet, Value
from gateclose.files.text import refusing_os_errors, write_bytes
from schemas import InputError

XLSX_ROWS_MAX = 1_048_576

_FORMULA = re.compile(r"(?=[\s\"]*[-+=@\uff0b\uff0d\uff1d\uff20])")
# By decimal mark. A spreadsheet set to the other delimiter starts a new cell after that too.
_FORMULA_STARTS = {
    ".": re.compile(rf"(?:^|(?<=[;\n])){_FORMULA.pattern}"),
    ",": re.compile(rf"(?:^|(?<=[,\n])){_FORMULA.pattern}"),
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_sheets(
    sheets: Sequence[Sheet], path: Path, *, table: str | None = None, decimal: str = "."
) -> list[Path]:
    """Write a workbook, one CSV file (of the awards by default), or a folder of CSV files."""
    suffix = path.suffix.lower()
    if table is None and suffix == ".csv":
        table = "awards"
    chosen = [sheet for sheet in sheets if sheet.name == table or (sheet.rows and not table)]
    if not chosen:
        names = ", ".join(sheet.name for sheet in sheets)
        raise InputError("unknown_table", f"there is no table {table!r} here, only {names}")
    if suffix == ".xlsx":
        files = {path: xlsx_bytes(chosen)}
    elif suffix == ".csv":
        files = {path: csv_bytes(chosen[0], decimal)}
    elif suffix and not path.is_dir():
        raise InputError("unknown_file_type", f"{path}: name a .xlsx or .csv file, or a folder")
    else:
        # Empty tables too, or last time's notices would stay beside this result.
        files = {
            path / f"{s.name}.csv": csv_bytes(s, decimal) for s in (chosen if table else sheets)
        }
        with refusing_os_errors(path, "unwritable_file"):
            path.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        write_bytes(file, content)
    return list(files)


def csv_bytes(sheet: Sheet, decimal: str = ".") -> bytes:
    """UTF-8 with a byte-order mark, which Excel needs. A decimal comma brings semicolons."""
    text = StringIO()
    writer = csv.writer(text, delimiter="," if decimal == "." else ";")
    for row in (sheet.headers, *sheet.rows):
        writer.writerow([_csv_cell(value, decimal) for value in row])
    return text.getvalue().encode("utf-8-sig")


def csv_cells(values: Sequence[Value]) -> str:
    """A part of a row, with commas, for a writer that uses it in many rows."""
    text = StringIO()
    csv.writer(text).writerow([_csv_cell(value, ".") for value in values])
    return text.getvalue().removesuffix("\r\n")


def xlsx_bytes(sheets: Sequence[Sheet]) -> bytes:
    from openpyxl import Workbook  # slow to import, and CSV does without
    from openpyxl.utils import get_column_letter

    for sheet in sheets:
        if len(sheet.rows) >= XLSX_ROWS_MAX:
            cause = f"the table {sheet.name} has more rows than a worksheet holds: export CSV"
            raise InputError("too_many_rows", cause)
    book = Workbook(write_only=True)
    for sheet in sheets:
        page = book.create_sheet(sheet.name)
        page.freeze_panes = "A2"
        for at, column in enumerate(zip(sheet.headers, *sheet.rows[:200], strict=True), 1):
            width = max(len(str(value)) for value in column)
            page.column_dimensions[get_column_letter(at)].width = min(60, width + 3)
        for row in (sheet.headers, *sheet.rows):
            page.append([_xlsx_cell(page, value) for value in row])
    content = BytesIO()
    book.save(content)
    return content.getvalue()


def _csv_cell(value: Value, decimal: str) -> str:
    """CSV has no types, so an apostrophe goes before text that would be read as a formula."""
    if value is None or isinstance(value, str):
        return _FORMULA_STARTS[decimal].sub("'", value or "")
    return f"{Decimal(str(value)):f}".replace(".", decimal)


def _xlsx_cell(page: Any, value: Value) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, Decimal):
        cell = WriteOnlyCell(page, float(value))
        cell.number_format = "#,##0.00"
    elif isinstance(value, str):
        cell = WriteOnlyCell(page, _NOT_IN_XML.sub("\ufffd", value))
        cell.data_type = "s"  # openpyxl takes `=1+1` for a formula, and `#N/A` for an error
        if _FORMULA.match(value):
            cell.quotePrefix = True  # or it would become one when the cell is edited
    else:
        return value
    return cell
