"""MATLAB expressions, evaluated as they are read. There is no loop, and no call out of here."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gateclose.files.matpower import arithmetic
from gateclose.files.matpower.arithmetic import CodeError, Matrix, Subscript, scalar
from gateclose.files.problems import quoted

NESTING_MAX = 32
TOKENS_MAX = 500_000
WORK_MAX = 200_000_000
"""Entries computed by all of one file's statements."""

TEXT = '"'
"""What stands for each string. Labels are never read, and may hold brackets."""
NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+")
_NUMBER = re.compile(r"(?:[0-9]++(?:\.(?![*/^'])[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?(?!\w)")
_TOKEN = re.compile(
    rf"[^\S\n]*+({NAME.pattern}|{_NUMBER.pattern}|\w++|\.[*/^']|[=~<>]=|&&|\|\||.|\n|\Z)"
)
# From the loosest to the tightest. Signs before a value come next, and powers last.
_LEVELS = ("||", "&&", "|", "&", "== ~= < > <= >=", ":", "+ -", "* / .* ./")
_LEVEL = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs.split()}


class LimitError(CodeError):
    """The file as a whole asks for too much."""


class Expressions:
    """A place in a text, and the `token` that comes next. The last token is empty."""

    def __init__(self, text: str, variable: Callable[[str], Matrix | None]) -> None:
        self._text, self._variable = text, variable
        self._tokens = self._work = 0
        self._brackets: list[str] = []
        self._ends: list[int] = []
        self.seek(0)

    def seek(self, at: int) -> None:
        self._tokens += 1
        if self._tokens > TOKENS_MAX:
            raise LimitError(f"the file's code is longer than {TOKENS_MAX:,} words and signs")
        found = _TOKEN.match(self._text, at)
        assert found is not None
        self.token: str = found[1]
        self.start, self._stop = found.span(1)
        self._spaced = self.start > at

    def advance(self) -> str:
        token = self.token
        self.seek(self._stop)
        return token

    def take(self, *tokens: str) -> str | None:
        return self.advance() if self.token in tokens else None

    def expect(self, *tokens: str) -> None:
        if self.take(*tokens) is None:
            raise self.unexpected()

    def unexpected(self) -> CodeError:
        if self.token in ("", "\n"):
            return CodeError("the statement is not complete")
        return CodeError(f"{'text' if self.token == TEXT else quoted(self.token)} is not expected")

    def counted(self, value: Matrix, weight: int = 1) -> Matrix:
        """An entry has more weight where it is handled by itself, and not in an array."""
        self._work += weight * value.size
        if self._work > WORK_MAX:
            raise LimitError(f"the file's code computes more than {WORK_MAX:,} entries")
        return value

    def value(self, level: int = 0) -> Matrix:
        """An expression whose operators bind at least as tightly as this level's."""
        left = self._signed(self._power)
        while (own := _LEVEL.get(self.token, -1)) >= level and not self._starts_an_entry():
            sign, right = self.advance(), self.value(own + 1)
            if sign != ":":
                left = arithmetic.operate(sign, left, right)
            elif self.take(":"):
                left = arithmetic.span(left, right, self.value(own + 1))
            else:
                left = arithmetic.span(left, scalar(1.0), right)
            self.counted(left)
        return left

    def row(self) -> Matrix:
        """Entries side by side, up to the end of a row in square brackets."""
        entries = []
        with self._inside("["):
            while self.token not in ("]", ";", "\n"):
                entries.append(self.value())
                if not (self.take(",") or self._spaced or self.token in ("]", ";", "\n")):
                    raise self.unexpected()
        return self.counted(arithmetic.joined(entries, axis=1))

    def subscripts(self, matrix: Matrix) -> list[Subscript]:
        """What follows an opening parenthesis. `end` is the matrix's last row or column."""
        at, found = self.start, self._subscripts(matrix.shape)
        if len(found) == 1:  # Then `end` counts all the entries.
            self.seek(at)
            found = self._subscripts((matrix.size,))
        self.expect(")")
        return found

    def _subscripts(self, ends: tuple[int, ...]) -> list[Subscript]:
        found: list[Subscript] = []
        for end in ends:
            if found and not self.take(","):
                break
            with self._inside("("):
                self._ends.append(end)
                found.append(None if self.take(":") else self.value())
        return found

    def _starts_an_entry(self) -> bool:
        """In square brackets, `a -b` and `a (b)` are two entries, and `a - b` is one."""
        if not self._spaced or self._brackets[-1:] != ["["]:
            return False
        signed = self.token in ("+", "-") and not self._text[self._stop : self._stop + 1].isspace()
        return signed or self.token in ("(", "'")

    def _signed(self, operand: Callable[[], Matrix]) -> Matrix:
        signs = []
        while sign := self.take("+", "-", "~"):
            signs.append(sign)
        value = operand()
        for sign in reversed(signs):
            value = self.counted(value == 0 if sign == "~" else float(f"{sign}1") * value)
        return value

    def _power(self) -> Matrix:
        value = self._operand()
        while not self._starts_an_entry() and (sign := self.take("^", ".^", "'", ".'")):
            if sign.endswith("'"):
                value = value.T
            else:
                value = self.counted(arithmetic.operate(sign, value, self._signed(self._operand)))
        return value

    def _operand(self) -> Matrix:
        if _NUMBER.fullmatch(self.token):
            return scalar(float(self.advance()))
        if self._ends and self.take("end"):
            return scalar(float(self._ends[-1]))
        if NAME.fullmatch(self.token):
            return self.counted(self._named(self.advance()))
        if self.take("("):
            with self._inside("("):
                value = self.value()
            self.expect(")")
            return value
        self.expect("[")
        rows = [self.row()]
        while self.take(";", "\n"):
            rows.append(self.row())
        self.expect("]")
        return self.counted(arithmetic.joined(rows, axis=0))

    def _named(self, name: str) -> Matrix:
        opens = not self._starts_an_entry() and self.take("(")
        if (matrix := self._variable(name)) is not None:
            return arithmetic.picked(matrix, self.subscripts(matrix)) if opens else matrix
        if name in arithmetic.CONSTANTS and not opens:
            return scalar(arithmetic.CONSTANTS[name])
        if name not in arithmetic.FUNCTIONS or not opens:
            raise CodeError(
                f"{quoted(name)} is neither a variable nor a function that is evaluated"
            )
        with self._inside("("):
            arguments = [self.value()]
            while self.take(","):
                arguments.append(self.value())
        self.expect(")")
        return arithmetic.call(name, arguments)

    @contextmanager
    def _inside(self, bracket: str) -> Iterator[None]:
        if len(self._brackets) >= NESTING_MAX:
            raise LimitError(f"brackets are nested more than {NESTING_MAX} deep")
        self._brackets.append(bracket)
        ends = len(self._ends)
        try:
            yield
        finally:
            self._brackets.pop()
            del self._ends[ends:]
