"""Kinds of option that several commands take."""

import argparse
import re
from collections.abc import Callable

_POSITIVE_MAX = 1e6


def positive(text: str) -> float:
    """A number of seconds or minutes, small enough for any clock or timeout to take."""
    try:
        if 0 < (value := float(text)) <= _POSITIVE_MAX:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a number above 0, up to {_POSITIVE_MAX:,.0f}"
    )


def between(low: int, high: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if text.isdecimal() and low <= int(text) <= high:
            return int(text)
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")

    return number


def add_wait_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait", type=positive, default=15, metavar="SECONDS", help="for the receipt (default: 15)"
    )


def add_http_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="to listen on (default: %(default)s)")
    parser.add_argument(
        "--port", type=int, default=8000, help="0 takes any free one (default: %(default)s)"
    )


def add_pool_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--work-pool",
        type=_pool_name,
        metavar="NAME",
        default="gateclose",
        help="markets that share a Prefect server need one each (default: %(default)s)",
    )


def _pool_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", text) or text.lower().startswith("prefect"):
        rule = "up to 64 letters, digits, '_', '.' and '-', not starting with 'prefect'"
        raise argparse.ArgumentTypeError(f"{text!r} is not a pool's name: {rule}")
    return text
