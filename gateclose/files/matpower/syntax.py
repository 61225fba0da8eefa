"""The statements of MATLAB that case files use: assignments, column names and `if`.

Any other statement could change the data, so it is refused: none is executed or skipped.
"""

import re
from collections.abc import Sequence

import numpy as np

from gateclose.files.matpower import arithmetic
from gateclose.files.matpower.arithmetic import CodeError, Matrix, scalar
from gateclose.files.matpower.columns import IDX, IDX_DCLINE
from gateclose.files.matpower.expressions import NAME, TEXT, Expressions, LimitError
from gateclose.files.matpower.matrices import JOINED, Matrices, Row, Value, line_at
from gateclose.files.problems import quoted
from schemas import InputError

# A quote straight after a value transposes it.
_NOISE = re.compile(r"""'(?<![\w)\]}.']')(?:[^'\n]|'')*+'|"[^"\n]*"|[%#].*|\.\.\..*\n?""")
_FUNCTION = re.compile(r"[\s;,]*+function\b[ \t]*+(?:\[?[ \t]*+(\w++)[ \t\]]*+=)?.*")
_GAP = re.compile(r"[\s;,]*+")
_LITERAL = re.compile(rf"(\[[^\[\]]*+\]|\{{[^{{}}]*+\}}|{TEXT}++)[^\S\n]*+(?=[;,\n]|\Z)")
_ROW = re.compile(r"[^;\n]+")
_BREAKS = (";", ",", "\n", "")
_BLOCKS = ("if", "for", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "endfunction")


def parse_matpower(source: str, name: str) -> Matrices:
    text = _NOISE.sub(_silenced, _without_block_comments(source))
    header = _FUNCTION.match(text)
    # Version 1 of the format returns several plain variables instead of one struct.
    prefix = "mpc." if header is None else f"{header[1]}." if header[1] else ""
    script = _Script(text)
    try:
        with np.errstate(all="ignore"):
            script.run(header.end() if header else 0)
        return Matrices(name, text, script.fields(prefix))
    except CodeError as error:
        line = line_at(text, script.statement_at)
        statement = quoted(source.split("\n")[line - 1].strip())
        raise InputError(
            "matpower_statement",
            f"{name}: line {line}: {statement}: {error}. Only plain arithmetic is evaluated: load "
            "any other file in MATLAB or Octave, and write it out again with savecase",
        ) from None


class _Script:
    """A variable is rows of numbers as it was written, and a matrix once a statement uses it."""

    def __init__(self, text: str) -> None:
        self._text, self._code = text, Expressions(text, self._matrix)
        self._written: dict[str, Value] = {}
        self._matrices: dict[str, Matrix] = {}
        self._structs: set[str] = set()
        self._open_ifs = 0
        self.statement_at = 0

    def fields(self, prefix: str) -> dict[str, Value]:
        fields = {}
        for name, value in self._written.items():
            if name.startswith(prefix):
                if (matrix := self._matrices.get(name)) is not None:
                    value = Value(self._rows(matrix), value.starts)
                fields[name.removeprefix(prefix)] = value
        return fields

    def _rows(self, matrix: Matrix) -> list[Row]:
        return (1.0 * self._code.counted(matrix, 25)).tolist() if matrix.size else []

    def run(self, at: int) -> None:
        code = self._code
        code.seek(at)
        while self._next_statement() not in ("", "return"):
            if code.take("if"):
                self._open_ifs += 1
                self._choose_branch()
            elif self._open_ifs and code.take("elseif", "else"):
                while self._skip_branch() not in _ENDS:
                    pass
                self._open_ifs -= 1
            elif code.take(*_ENDS):
                if not self._open_ifs and self._next_statement() not in ("", *_ENDS):
                    raise CodeError("this follows the end of the function")
                self._open_ifs = max(0, self._open_ifs - 1)
            else:
                self._apply()
                code.expect(*_BREAKS)
        if self._open_ifs and not code.token:
            raise CodeError("an 'if' has no 'end'")

    def _next_statement(self) -> str:
        gap = _GAP.match(self._text, self._code.start)
        self._code.seek(gap.end() if gap else self._code.start)
        if self._code.token:
            self.statement_at = self._code.start
        return self._code.token

    def _choose_branch(self) -> None:
        """After `if`: move to the first branch whose condition holds, or past the `end`."""
        word = "elseif"
        while word == "elseif":
            condition = self._code.value()
            if condition.size and condition.all():
                return
            word = self._skip_branch()
        self._open_ifs -= word in _ENDS

    def _skip_branch(self) -> str:
        """Pass over statements that do not apply, and return the word that ends them."""
        blocks = brackets = 0
        while word := self._code.advance():
            brackets += (word in "([{") - (word in ")]}")
            if not brackets and not blocks and word in ("elseif", "else", *_ENDS):
                return word
            blocks += 0 if brackets else (word in _BLOCKS) - (word in _ENDS)
        raise CodeError("an 'if' has no 'end'")

    def _apply(self) -> None:
        code = self._code
        if code.take("define_constants"):
            for columns in IDX.values():
                self._name_columns(list(columns), columns)
        elif code.take("["):
            names = []
            while not code.take("]"):
                names.append(code.take("~") or self._name())
                code.take(",")
            code.expect("=")
            if len(names) > len(IDX.get(code.token, ())):
                raise CodeError(f"{quoted(code.token)} is no idx_ function with so many values")
            self._name_columns(names, IDX.get(code.advance(), {}))
        else:
            self._assign(self._name())

    def _name(self) -> str:
        if not NAME.fullmatch(self._code.token):
            raise self._code.unexpected()
        return self._code.advance()

    def _name_columns(self, names: list[str], columns: dict[str, int]) -> None:
        for name, number in zip(names, columns.values(), strict=False):
            self._store(name, self._code.counted(scalar(float(number)), 1000))

    def _assign(self, name: str) -> None:
        code = self._code
        if code.token == "(" and (matrix := self._matrix(name)) is not None:
            code.advance()
            subscripts = code.subscripts(matrix)
            code.expect("=")
            deletes, value = code.token == "[", code.value()
            if deletes and value.shape == (0, 0):
                self._store(name, code.counted(arithmetic.without(matrix, subscripts)))
            else:
                changed = arithmetic.assigned(1.0 * matrix, subscripts, value)
                self._store(name, code.counted(changed), self._written[name].starts)
        elif not code.take("="):
            raise CodeError(f"{quoted(name)} is not evaluated")
        elif code.take("idx_dcline"):
            self._name_columns([f"{name}.{field}" for field in IDX_DCLINE], IDX_DCLINE)
        elif literal := _LITERAL.match(self._text, code.start):
            self._store(name, self._literal(*literal.span(1)))
            code.seek(literal.end())
        else:
            self._store(name, code.value())

    def _store(self, name: str, value: Matrix | Value, starts: Sequence[int] = ()) -> None:
        if name in self._structs:
            raise CodeError(f"this would replace all of {quoted(name)}")
        self._structs.add(name.rpartition(".")[0])
        self._matrices.pop(name, None)
        if isinstance(value, Value):
            self._written[name] = value
        else:
            self._written[name] = Value([], starts or [self.statement_at])
            self._matrices[name] = value

    def _literal(self, start: int, stop: int) -> Value:
        """Nearly all of a file is rows of plain numbers, which need no evaluation."""
        if self._text[start] != "[":
            empty = not self._text[start:stop].strip("{}; \t\n")
            return Value([], [start], None if empty else "is text, not numbers")
        rows: list[Row] = []
        starts: list[int] = []
        for found in _ROW.finditer(self._text, start + 1, stop - 1):
            try:
                row = list(map(float, found[0].replace(",", " ").split()))
                new = [row] if row else []
            except ValueError:
                self._code.seek(found.start())
                try:
                    new = self._rows(self._code.row())
                except LimitError:
                    raise
                except CodeError as error:
                    return Value(rows, [*starts, found.start()], str(error))
            rows += new
            starts += [found.start()] * len(new)
        return Value(rows, starts)

    def _matrix(self, name: str) -> Matrix | None:
        if name in self._written and name not in self._matrices:
            rows, fault = self._written[name].rows, self._written[name].fault
            if fault or len(set(map(len, rows))) > 1:
                cause = f"row {len(rows) + 1}: {fault}" if fault else "its rows differ in length"
                raise CodeError(f"{quoted(name)} is not a matrix of numbers: {cause}")
            self._matrices[name] = np.array(rows) if rows else np.zeros((0, 0))
        return self._matrices.get(name)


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
    return {"%": "", "#": "", ".": JOINED}.get(noise[0][0], TEXT)
