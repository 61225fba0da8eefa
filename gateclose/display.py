"""All that a command prints. Text is plain: nothing in it is markup or a terminal command.

Once the reader has gone, as `head` does, output is dropped and the command goes on, so that its
exit status still tells whether a check passed.
"""

import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from itertools import islice
from typing import IO, Any, Literal, TextIO

from gateclose.columns import Column, lay_out, width_of
from schemas import InputError

Cell = str | int | float | Decimal | None
Style = Literal["", "bold", "heading", "dim", "red", "green", "yellow"]

_CODES = {"bold": "1", "heading": "1;4", "dim": "2", "red": "31", "green": "32", "yellow": "33"}
# Control characters, and the marks that reverse the direction of the text after them.
_OBEYED = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def say(message: str = "", style: Style = "", *, stderr: bool = False, end: str = "\n") -> None:
    stream, text = sys.stderr if stderr else sys.stdout, _plain(message)
    if style and _is_screen(stream) and not os.environ.get("NO_COLOR"):
        text = f"\x1b[{_CODES[style]}m{text}\x1b[0m"
    _write_text(stream, text + end)


def note(message: str) -> None:
    say(f"gateclose: note: {message}", stderr=True)


def print_json(text: str) -> None:
    """In UTF-8, whatever the terminal's encoding."""
    print_bytes(text.encode() + b"\n")


def print_bytes(content: bytes) -> bool:
    """False if this write found the reader gone."""
    return _write(sys.stdout.buffer, content)


def table(
    title: str,
    headers: Sequence[str],
    rows: Iterable[Sequence[Cell]],
    *,
    limit: int | None = None,
    more: str = "",
) -> None:
    """Print a table, or nothing if it has no rows.

    Numbers go to the right, and a column that holds only `None` is left out. Rows past `limit`
    are counted, with `more` as a hint on how to see them.
    """
    remaining = iter(rows)
    shown = list(islice(remaining, limit))
    if not shown:
        return
    columns = [
        Column(
            _plain(header),
            [_plain(figure(cell)) for cell in cells],
            is_text=any(isinstance(cell, str) and cell for cell in cells),
        )
        for header, *cells in zip(headers, *shown, strict=True)
        if any(cell is not None for cell in cells)
    ]
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    rule = "─" if (sys.stdout.encoding or "").lower().startswith("utf") else "-"
    say()
    say(title, "bold")
    say("\n".join(lay_out(columns, room, rule)))
    if hidden := sum(1 for _ in remaining):
        say(f" ... and {hidden:,} more{f' ({more})' if more else ''}", "dim")


def with_unit(label: str, unit: str | None) -> str:
    """A heading such as `Amount, EUR`. A market without a currency has no unit of money."""
    return f"{label}, {unit}" if unit else label


def figure(cell: Cell) -> str:
    """Two decimals, but a small figure keeps its digits rather than pass for zero."""
    if cell is None or isinstance(cell, str):
        return cell or ""
    if isinstance(cell, int):
        return f"{cell:,}"
    return f"{cell:.6f}".rstrip("0") if 5e-7 < abs(float(cell)) < 0.005 else f"{cell:z,.2f}"


@contextmanager
def status(doing: str) -> Iterator[Callable[[str], None]]:
    """One line on a terminal's standard error, which the caller may change, until the work ends."""

    def show(text: str) -> None:
        if _is_screen(sys.stderr):
            line, room = _plain(text), shutil.get_terminal_size().columns - 1
            while width_of(line) > room:  # a line that wraps cannot be wiped
                line = line[:-1]
            _write_text(sys.stderr, f"\r\x1b[K{line}")

    show(doing)
    try:
        yield show
    finally:
        show("")


def _plain(text: str) -> str:
    return _OBEYED.sub(lambda found: ascii(found[0])[1:-1], text)


def _is_screen(stream: TextIO) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb"


def _write_text(stream: TextIO, text: str) -> None:
    """A name that the terminal's encoding lacks should not end the command."""
    encoding = stream.encoding or "utf-8"
    _write(stream, text.encode(encoding, "backslashreplace").decode(encoding))


def _write(stream: IO[Any], content: str | bytes) -> bool:
    try:
        stream.write(content)
        stream.flush()
    except OSError as error:
        # What is still in the buffer would fail again as Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if isinstance(error, BrokenPipeError):
            return False
        raise InputError("unwritable_file", f"the output: {error.strerror}") from None
    return True
