"""Find the table in a file: its encoding, its delimiter or sheet, and its header row."""

import csv
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from io import StringIO
from itertools import islice

from gateclose.files.archives import ZIP_MARK
from gateclose.files.problems import quoted, suggestion
from gateclose.files.tables.cells import ROWS_MAX, Cell, Row, Unusable, column_letters
from gateclose.files.text import decode, marked_encoding
from schemas import InputError

Note = Callable[[str], None]

TITLE_ROWS_MAX = 100
_DELIMITERS = ",;\t|"
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
_UNIT = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)
_REMARK = re.compile(r"#.*|(?:note|comment|remark)s?|description", re.IGNORECASE | re.DOTALL)
_EDGES = " \t\n\u00a0\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


@dataclass(frozen=True)
class Table:
    """`columns` holds a known column's name, or None. `rows` are those below the header."""

    name: str
    header: Row
    columns: list[str | None]
    rows: list[Row]
    delimiter: str

    def place(self, row: int, column: int) -> str:
        """Such as `cell E7 (price)`."""
        name = self.columns[column] if column < len(self.columns) else None
        return f"cell {column_letters(column)}{row}" + (f" ({name})" if name else "")

    def cells(self, names: Collection[str]) -> Iterator[Cell]:
        chosen = [at for at, name in enumerate(self.columns) if name in names]
        return (cells[at] for _, cells in self.rows for at in chosen if at < len(cells))

    def stray_headings(self, known: Sequence[str], what: str) -> Iterator[str]:
        """A misspelt `price` must not pass for a remark: its orders would trade at any price."""
        number, headings = self.header
        for at, (heading, column) in enumerate(zip(headings, self.columns, strict=True)):
            place, name = self.place(number, at), split_unit(heading)[0]
            if column is None and isinstance(heading, Unusable):
                yield f"{place}: {heading.cause}"
            elif column is None and heading != "" and not _REMARK.fullmatch(name):
                hint = suggestion(name, known) or " (start its name with # to have it ignored)"
                yield f"{place}: {quoted(heading)} is not {what}{hint}"
            elif column and column in self.columns[:at]:
                yield f"{place}: there is already a column {column!r}"


def read_table(
    content: bytes,
    name: str,
    known: Collection[str],
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    note: Note | None = None,
) -> Table:
    """The table whose header has the most `known` column names, in any letter case."""
    names = {_key(each): each for each in known}
    if content.startswith(_OLD_EXCEL_MARK):
        cause = "an old or password-protected Excel file: save it as xlsx or CSV"
        raise InputError("bad_workbook", f"{name}: {cause}")
    if content.startswith(ZIP_MARK + b"\x03\x04"):
        return _from_workbook(content, name, names, sheet)
    text = _text(content, name, encoding, note)
    if re.match(r'"?sep=.', text, re.IGNORECASE):
        text = "\n" + text.partition("\n")[2]
    delimiter = max(_DELIMITERS, key=lambda each: _best_header(_top(text, each), names)[0])
    return _table(name, _csv_rows(text, delimiter, name), names, delimiter)


def split_unit(heading: Cell) -> tuple[str, str]:
    """`Price (€/MWh)` is `Price` and `€/MWh`."""
    found = _UNIT.fullmatch(heading[:200]) if isinstance(heading, str) else None
    return (found[1], found[2] or "") if found else ("", "")


def _key(heading: Cell) -> str:
    return re.sub(r"[\s_-]", "", split_unit(heading)[0]).casefold()


def _text(content: bytes, name: str, encoding: str | None, note: Note | None) -> str:
    try:
        return decode(content, name, encoding or "utf-8")
    except InputError as error:
        if encoding or marked_encoding(content):
            raise
        # UTF-8 with a stray byte, or another script: Windows-1252 would garble every name.
        if not content.decode("utf-8", "ignore").isascii():
            remedy = f"{error.message}, or name its code page with --encoding"
            raise InputError(error.code, remedy) from None
    text = decode(content, name, "cp1252")
    if note and (word := re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)):
        note(
            f"{name} is not UTF-8, so it was read as Windows-1252. If {quoted(word[0])} is "
            "misspelt, name its code page, as in --encoding cp1250"
        )
    return text


def _top(text: str, delimiter: str) -> list[Row]:
    """Line by line, so that a stray quote under one delimiter hides no header."""
    lines = text[:100_000].replace("\0", "").split("\n")[:TITLE_ROWS_MAX]
    return [(0, _trimmed(next(csv.reader([line], delimiter=delimiter), []))) for line in lines]


def _csv_rows(text: str, delimiter: str, name: str) -> list[Row]:
    # A quote left open swallows every later row, and then also the blank one added here.
    reader = csv.reader(StringIO(text + "\n\n"), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for number, cells in enumerate(islice(reader, ROWS_MAX + 1), 1):
            rows.append((number, _trimmed(cells)))
    except csv.Error as error:
        cause = f"row {len(rows) + 1}: {error}: is a quote left open?"
        raise InputError("invalid_table", f"{name}: {cause}") from None
    if len(rows) > ROWS_MAX:
        raise InputError("file_too_large", f"{name}: more than {ROWS_MAX:,} rows")
    if rows[-1][1]:
        raise InputError("invalid_table", f"{name}: row {len(rows)}: a quote is left open")
    return rows


def _from_workbook(content: bytes, name: str, names: dict[str, str], sheet: str | None) -> Table:
    from gateclose.files.tables.workbook import worksheets  # openpyxl is slow to import

    sheets = {
        title: [(number, _trimmed(cells)) for number, cells in rows]
        for title, rows in worksheets(content, name, sheet).items()
    }
    if not sheets:
        raise InputError("unknown_sheet", f"{name}: there is no sheet {quoted(sheet)}")
    scores = {title: _best_header(rows, names)[0] for title, rows in sheets.items()}
    best = max(scores, key=scores.__getitem__)
    # Reading one of two books of orders would lose the other without a word.
    rivals = [title for title, score in scores.items() if score >= min(4, max(2, scores[best]))]
    if len(rivals) > 1:
        cause = f"the sheets {quoted(rivals)} each hold such a table: choose one with --sheet"
        raise InputError("several_sheets", f"{name}: {cause}")
    return _table(f"{name}, sheet {quoted(best)}", sheets[best], names, "")


def _best_header(rows: list[Row], names: dict[str, str]) -> tuple[int, int]:
    """How many known names the likeliest header has, and where it is."""
    scores = [len(names.keys() & map(_key, cells)) for _, cells in rows[:TITLE_ROWS_MAX]] or [0]
    # The first full header wins, or a wider one further down would turn orders into a title.
    at = next(at for at, score in enumerate(scores) if score >= min(4, max(scores)))
    return scores[at], at


def _table(name: str, rows: list[Row], names: dict[str, str], delimiter: str) -> Table:
    score, at = _best_header(rows, names)
    if score < 2:
        cause = f"no header row with such columns as {', '.join(islice(names.values(), 6))}"
        raise InputError("no_header", f"{name}: {cause}")
    header = rows[at]
    body = [row for row in rows[at + 1 :] if row[1] != header[1] and not _is_filler(row[1])]
    return Table(name, header, [names.get(_key(cell)) for cell in header[1]], body, delimiter)


def _is_filler(cells: list[Cell]) -> bool:
    """A blank row, or a remark that starts with `#` and stands alone."""
    filled = [cell for cell in cells if cell != ""]
    return not filled or (len(filled) == 1 and str(filled[0]).startswith("#"))


def _trimmed(cells: Collection[Cell]) -> list[Cell]:
    return [cell.strip(_EDGES) if isinstance(cell, str) else cell for cell in cells]
