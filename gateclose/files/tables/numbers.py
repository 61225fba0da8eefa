"""Numbers in either convention, 1,234.5 or 1.234,5. One that could be both is never guessed."""

import re
from collections.abc import Iterable
from typing import Literal

from gateclose.files.problems import quoted
from gateclose.files.tables.cells import Cell, Unusable

Mark = Literal[".", ","]

_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2013", "-") | dict.fromkeys("\u00a0\u202f\u2009'\u2019", " ")
)
_CURRENCY = "(?:[€$£]|EUR|USD|GBP|CHF)"
_SIGNED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?{_CURRENCY}? ?(?P<inner>-)?"
    rf"(?P<digits>[0-9., ]*[0-9.,](?:[eE][-+]?[0-9]{{1,3}})?)"
    rf"(?P<after>-)? ?{_CURRENCY}?(?(open)\))"
)
_LENGTH_MAX = 64


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian way: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[ {thousands}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,)"
    return re.compile(rf"(?=\D?\d)({grouped}|\d*)(?:[{decimal}](\d*))?([eE].*)?")


_FORMS: dict[Mark, re.Pattern[str]] = {".": _form(".", ","), ",": _form(",", ".")}


def readings(text: str) -> dict[Mark, float]:
    """The value of the text under each decimal mark with which it makes sense."""
    if len(text) > _LENGTH_MAX or not (signed := _SIGNED.fullmatch(text.translate(_PLAIN))):
        return {}
    signs = "".join(signed[name] or "" for name in ("open", "sign", "inner", "after"))
    values: dict[Mark, float] = {}
    for mark, form in _FORMS.items():
        if len(signs) < 2 and (parts := form.fullmatch(signed["digits"].strip())):
            whole = "".join(filter(str.isdigit, parts[1]))
            if mark not in parts[1]:
                size = float(f"0{whole}.{parts[2] or 0}{parts[3] or ''}")
                values[mark] = -size if signs in ("(", "-") else size
    return values


def marks_shown(cells: Iterable[Cell]) -> set[Mark]:
    """The decimal marks that these cells can only have been written with."""
    texts = {cell for cell in cells if isinstance(cell, str) and not cell.isdigit()}
    return {mark for found in map(readings, texts) if len(found) == 1 for mark in found}


class NumberReader:
    """Reads a table's numbers by the mark that its user states, or else that its numbers show."""

    def __init__(self, cells: Iterable[Cell], stated: Mark | None, delimiter: str) -> None:
        self._stated = stated
        self._shown = {stated} if stated else marks_shown(cells)
        self._comma_separated = delimiter == ","

    def read(self, cell: Cell) -> float:
        """Raise a ValueError that gives the cause."""
        if isinstance(cell, Unusable):
            raise ValueError(cell.cause)
        if isinstance(cell, float):
            return cell
        if isinstance(cell, bool) or not (found := readings(cell)):
            raise ValueError(f"{quoted(cell)} is not a number")
        if self._stated and self._stated not in found:
            raise ValueError(f"{quoted(cell)} does not have the decimal mark {self._stated!r}")
        if len(values := set(found.values())) == 1:
            return values.pop()
        if len(self._shown) == 1:
            return found[next(iter(self._shown))]
        # Where the decimal mark is a comma, spreadsheets separate cells with something else.
        if self._comma_separated and not self._shown and "." in cell:
            return found["."]
        why = "the table uses both marks" if self._shown else "no other number shows the mark"
        raise ValueError(
            f"{quoted(cell)} is ambiguous: {found['.']:.15g} with a decimal point, "
            f"{found[',']:.15g} with a decimal comma, and {why}. "
            "Say which with --decimal point or --decimal comma"
        )
