"""Output for people. Every cell is plain text: nothing in it is markup or a terminal command."""

import re
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import islice

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

Cell = str | int | float | Decimal | None

# Control characters, and the marks that reverse the direction of the text after them.
_OBEYED = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_WIDTH_IN_A_PIPE = 200


def say(message: str = "", style: str = "", *, stderr: bool = False) -> None:
    """Print a line, in a rich style such as `bold` or `yellow`."""
    _console(stderr).print(_plain(message, style), soft_wrap=True)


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
    kept = [at for at in range(len(headers)) if any(row[at] is not None for row in shown)]
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, show_header=any(headers))
    for at in kept:
        is_text = any(isinstance(row[at], str) and row[at] for row in shown)
        grid.add_column(
            _plain(headers[at]), justify="left" if is_text else "right", overflow="fold"
        )
    for row in shown:
        grid.add_row(*(_plain(figure(row[at])) for at in kept))
    say()
    say(title, "bold")
    _console(False).print(grid)
    if hidden := sum(1 for _ in remaining):
        say(f" ... and {hidden:,} more{f' ({more})' if more else ''}", "dim")


def figure(cell: Cell) -> str:
    """Two decimals, but a small figure keeps its digits rather than pass for zero."""
    if cell is None or isinstance(cell, str):
        return cell or ""
    if isinstance(cell, int):
        return f"{cell:,}"
    return f"{cell:.6f}".rstrip("0") if 5e-7 < abs(float(cell)) < 0.005 else f"{cell:z,.2f}"


def _plain(text: str, style: str = "") -> Text:
    return Text(_OBEYED.sub(lambda found: ascii(found[0])[1:-1], text), style)


def _console(stderr: bool) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    # A name that the terminal's encoding lacks should not end the command.
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return _Console(file=stream, width=None if stream.isatty() else _WIDTH_IN_A_PIPE)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit with 1, which here means a failed check."""
        raise BrokenPipeError
