"""The part of MATLAB that a case file needs: literal values assigned to fields.

Any other statement could change the data, so it is refused: none is executed or skipped.
"""

import re
from dataclasses import dataclass
from math import isnan

from gateclose.files.problems import quoted
from schemas import InputError

Row = list[float]

# Stands for `...` and its line end: white space to `split`, but still counted as a line.
_JOINED = "\v"
_STRING = r"'[^'\n]*'|\"[^\"\n]*\""
_NOISE = re.compile(rf"{_STRING}|[%#].*|\.\.\..*\n?")
_GAP = re.compile(r"[\s;,]*")
_FUNCTION = re.compile(r"function\b[ \t]*+(?:\[?[ \t]*+(\w++)[ \t\]]*+=)?.*")
_ASSIGNMENT = re.compile(
    r"([A-Za-z][\w.]*+)\s*=\s*+"
    r"(\[[^\[\]]*+\]|\{[^{}]*+\}|(?:'')+|[-+]?[\d.]++(?:[eE][-+]?\d+)?)"
    r"[ \t]*+(?:[;,\n]|\Z)"
)
_END = re.compile(r"(?:(?:endfunction|end|return)\b[\s;]*)*\Z")
_ROW = re.compile(r"[^;\n]+")


@dataclass(frozen=True)
class Matrices:
    """A file's assignments: where each value lies in the text, which has lost its comments."""

    name: str
    text: str
    spans: dict[str, tuple[int, int]]

    def has(self, field: str) -> bool:
        start, end = self.spans.get(field, (0, 0))
        return bool(self.text[start:end].strip("[]{}; \t\n"))

    def rows(self, field: str, columns: int) -> list[Row]:
        """A matrix of which each row has at least this many columns."""
        if field not in self.spans:
            raise InputError("invalid_matpower", f"{self.name}: mpc.{field} is missing")
        rows: list[Row] = []
        for found in self._rows(field):
            words = found[0].replace(",", " ").split()
            try:
                row = list(map(float, words))
            except ValueError:
                row = [float("nan")]
            if isnan(sum(row)) and (bad := next(filter(_is_no_number, words), None)):
                raise self.refuse(field, len(rows) + 1, f"{quoted(bad)} is not a plain number")
            # A short row has lost a value somewhere. A cost row says how long it is.
            ragged = bool(rows) and len(row) != len(rows[0]) and not field.endswith("cost")
            if ragged or len(row) < columns:
                needed = f"row 1 has {len(rows[0])}" if ragged else f"{columns} are needed"
                raise self.refuse(field, len(rows) + 1, f"has {len(row)} columns, but {needed}")
            rows.append(row)
        return rows

    def refuse(
        self, field: str, number: int, cause: str, code: str = "invalid_matpower"
    ) -> InputError:
        """An error about one row of a matrix, counted from 1."""
        line = _line_at(self.text, self._rows(field)[number - 1].start())
        return InputError(code, f"{self.name}: line {line} (mpc.{field} row {number}): {cause}")

    def _rows(self, field: str) -> list[re.Match[str]]:
        start, end = self.spans[field]
        if self.text[start] == "[":
            start, end = start + 1, end - 1
        return [row for row in _ROW.finditer(self.text, start, end) if not row[0].isspace()]


def parse_matpower(source: str, name: str) -> Matrices:
    text = _NOISE.sub(_silenced, _without_block_comments(source))
    at = _skip_gap(text, 0)
    prefix = "mpc."
    if header := _FUNCTION.match(text, at):
        # Version 1 of the format returns several plain variables instead of one struct.
        prefix = f"{header[1]}." if header[1] else ""
        at = _skip_gap(text, header.end())
    spans = {}
    while not _END.match(text, at):
        assignment = _ASSIGNMENT.match(text, at)
        if assignment is None:
            raise _statement_refused(source, name, _line_at(text, at))
        if assignment[1].startswith(prefix):
            spans[assignment[1].removeprefix(prefix)] = assignment.span(2)
        at = _skip_gap(text, assignment.end())
    return Matrices(name, text, spans)


def _statement_refused(source: str, name: str, line: int) -> InputError:
    statement = source.split("\n")[line - 1].strip()
    return InputError(
        "matpower_statement",
        f"{name}: line {line}: {quoted(statement)} does not assign a complete, literal value, and "
        "a .m file is never executed. If the file holds code, load it in MATLAB or Octave and "
        "write it out again with savecase",
    )


def _without_block_comments(source: str) -> str:
    if "%{" not in source:
        return source
    depth, lines = 0, []
    for line in source.split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= bool(depth) and line.strip() == "%}"
    return "\n".join(lines)


def _silenced(noise: re.Match[str]) -> str:
    """Labels are never read, and may hold brackets, so every string becomes an empty one."""
    return {"%": "", "#": "", ".": _JOINED}.get(noise[0][0], "''")


def _skip_gap(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at


def _line_at(text: str, at: int) -> int:
    return text.count("\n", 0, at) + text.count(_JOINED, 0, at) + 1


def _is_no_number(word: str) -> bool:
    try:
        return isnan(float(word))
    except ValueError:
        return True
