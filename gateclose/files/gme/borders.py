"""What lies between the zones: GME's transit limits, and fixed exchanges given by the user."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from gateclose.files.archives import refusing_damage
from gateclose.files.gme.periods import Period, day_of, period_of, plain_number, whole_number
from gateclose.files.gme.xml import Document, Fields, documents, xml_rows
from gateclose.files.problems import quoted, refusal
from gateclose.files.tables.numbers import Mark
from gateclose.files.tables.reader import read_table
from gateclose.files.tables.text_rows import text_rows
from gateclose.files.text import read_bytes
from schemas import InputError

NO_LIMIT_MW = 10_000
TABLE_BYTES_MAX = 2**26

Limits = dict[Period, dict[tuple[str, str], float]]
"""MW from one zone to another."""

# The API's names for the XML's fields. It gives both directions in one row.
_API_NAMES = {
    "flowdate": "Data",
    "market": "Mercato",
    "hour": "Ora",
    "period": "Periodo",
    "from": "Da",
    "to": "A",
    "maxtransmissionlimitfrom": "Limite",
    "maxtransmissionlimitto": "back",
}
_LIMIT_COLUMNS = (*_API_NAMES, "Data", "Mercato", "Ora", "Periodo", "Da", "A", "Limite")
_EXCHANGE_COLUMNS = ("period", "zone", "import", "date", "hour")


class Exchange(NamedTuple):
    """With no day, it holds on every day. `number` counts hours or the day's own periods."""

    place: str
    day: date | None
    is_hour: bool
    number: int
    zone: str
    import_mw: float

    def covers(self, period: Period) -> bool:
        number = (period.hour() if self.is_hour else period).number
        return self.number == number and self.day in (None, period.day)


def read_limits(paths: Iterable[Path], **options: Any) -> Limits:
    """From LimitiTransito, or from a table saved from GME's API."""
    limits: Limits = defaultdict(dict)
    for document in (document for path in paths for document in documents(path)):
        rows = list(_limit_rows(document, **options))
        # An hourly day may have a period too: zero, or the same as the hour.
        in_quarters = {
            row.get("Data")
            for _, row in rows
            if row.get("Periodo", "").strip("0.,") and row["Periodo"] != row.get("Ora")
        }
        faults = []
        for number, row in rows:
            try:
                _add_limit(limits, row, row.get("Data") in in_quarters)
            except ValueError as error:
                faults.append(f"row {number}: {error}")
        if faults or not rows:
            raise refusal("invalid_gme_limits", document.name, faults or ["holds no limit"])
    return dict(limits)


def read_exchanges(path: Path, decimal: Mark | None = None, **options: Any) -> list[Exchange]:
    """A table of `period` or `hour`, `zone`, `import` in MW and, if wanted, `date`."""
    table = read_table(read_bytes(path, TABLE_BYTES_MAX), str(path), _EXCHANGE_COLUMNS, **options)
    exchanges = []
    # With its `date` misspelt, each row would hold on every day.
    faults = list(table.stray_headings(_EXCHANGE_COLUMNS, "a column of exchanges"))
    for number, row in text_rows(table, ("import",), decimal, "invalid_exchanges"):
        try:
            exchanges.append(_exchange(f"{table.name}: row {number}", row))
        except ValueError as error:
            faults.append(f"row {number}: {error}")
    if faults or not exchanges:
        raise refusal("invalid_exchanges", table.name, faults or ["holds no exchange"])
    return exchanges


def _limit_rows(
    document: Document, decimal: Mark | None = None, **options: Any
) -> Iterator[tuple[int, Fields]]:
    with refusing_damage(document.name):
        content = None if document.is_xml else document.stream.read(TABLE_BYTES_MAX + 1)
    if content is None:
        return xml_rows(document, "LimitiTransito")
    if len(content) > TABLE_BYTES_MAX:
        raise InputError("file_too_large", f"{document.name}: over {TABLE_BYTES_MAX >> 20} MB")
    table = read_table(content, document.name, _LIMIT_COLUMNS, **options)
    figures = ("Limite", "maxtransmissionlimitfrom", "maxtransmissionlimitto")
    rows = text_rows(table, figures, decimal, "invalid_gme_limits")
    return (
        (n, {_API_NAMES.get(name, name): text for name, text in row.items()}) for n, row in rows
    )


def _add_limit(limits: Limits, row: Fields, in_quarters: bool) -> None:
    if (row.get("Mercato") or "MGP").upper() != "MGP":
        raise ValueError(f"its market is {quoted(row['Mercato'])}, not MGP")
    minutes, count = (15, "Periodo") if in_quarters else (60, "Ora")
    period = period_of(row.get("Data", ""), minutes, row.get(count, ""))
    start, end = row.get("Da", "").upper(), row.get("A", "").upper()
    if not start or not end or start == end:
        raise ValueError("a limit needs two zones")
    for name, way in (("Limite", (start, end)), ("back", (end, start))):
        if name == "Limite" or name in row:
            limit = plain_number(row.get(name, ""), "the limit")
            if limits[period].setdefault(way, limit) != limit:
                raise ValueError(
                    f"{period} already has another limit from {way[0]!r} to {way[1]!r}"
                )


def _exchange(place: str, row: Fields) -> Exchange:
    if not row.get("zone"):
        raise ValueError("the zone is missing")
    return Exchange(
        place,
        day_of(row["date"]) if row.get("date") else None,
        not row.get("period"),
        whole_number(row.get("period") or row.get("hour", ""), "the period"),
        row["zone"].upper(),
        plain_number(row.get("import", ""), "the import"),
    )
