"""OMIE's two files of offers, in fixed columns: CAB has an offer a row, and DET its steps."""

from collections.abc import Callable, Iterator
from math import isfinite, nan
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from gateclose.files.problems import PROBLEMS_SHOWN_MAX, quoted, refusal
from gateclose.files.text import decode, marked_encoding, read_bytes
from schemas import InputError

FILE_BYTES_MAX = 2**27
_CAB_COLUMNS, _DET_COLUMNS = 94, 60
_SIDES = {"V": "sell", "C": "buy"}
_ZONES = {"1": "ES", "2": "PT", "5": "ES"}
"""Morocco's offers, of zone 5, clear in Spain."""


class Step(NamedTuple):
    """`block` and `group` are 0 where there is none."""

    row: int
    period: int
    block: int
    number: int
    group: int
    price: float
    quantity_mw: float
    minimum_mw: float
    min_ratio: float


class Offer(NamedTuple):
    id: str
    version: int
    unit: str
    side: str
    zone: str
    fixed_cost: float
    steps: list[Step]


def read_offers(cab: Path, det: Path, encoding: str | None = None) -> list[Offer]:
    offers: dict[str, Offer] = {}

    def add_offer(_: int, line: str) -> None:
        offer = _offer(line)
        if offers.setdefault(offer.id, offer) is not offer:
            raise ValueError(f"offer {offer.id} is listed twice")

    def add_step(row: int, line: str) -> None:
        name, version = line[:10].strip(), _whole(line[10:15], "the version")
        if name not in offers or offers[name].version != version:
            raise ValueError(f"{cab} has no offer {quoted(name)} of version {version}")
        offers[name].steps.append(_step(row, line))

    _read(cab, "CAB", _CAB_COLUMNS, encoding, add_offer)
    _read(det, "DET", _DET_COLUMNS, encoding, add_step)
    return list(offers.values())


def _offer(line: str) -> Offer:
    side, zone = line[52], line[78:80].strip()
    if side not in _SIDES:
        raise ValueError(f"the side is {quoted(side)}, and neither V nor C")
    if zone not in _ZONES:
        raise ValueError(f"the zone is {quoted(zone)}, and only {', '.join(_ZONES)} are known")
    return Offer(
        id=line[:10].strip(),
        version=_whole(line[10:15], "the version"),
        unit=line[15:22].strip(),
        side=_SIDES[side],
        zone=_ZONES[zone],
        fixed_cost=_number(line[54:71], "the fixed cost"),
        steps=[],
    )


def _step(row: int, line: str) -> Step:
    return Step(
        row=row,
        period=_whole(line[15:18], "the period"),
        block=_whole(line[18:20], "the block"),
        number=_whole(line[20:22], "the step"),
        group=_whole(line[22:24], "the exclusive group"),
        price=_number(line[24:41], "the price"),
        quantity_mw=_number(line[41:48], "the quantity"),
        minimum_mw=_number(line[48:55], "the minimum quantity"),
        min_ratio=_number(line[55:60], "the minimum ratio"),
    )


def _read(
    path: Path, kind: str, columns: int, encoding: str | None, add: Callable[[int, str], None]
) -> None:
    """Give each row to `add`, and refuse the file with the faults that it raises."""
    rows, faults = list(_lines(path, encoding)), []
    if all(len(line) != columns for _, line in rows):
        hint = "give CAB and then DET, in the layout of June 2025: older ones are not read"
        cause = f"no row has the {columns} columns of a {kind} file: {hint}"
        raise InputError("invalid_omie_offers", f"{path}: {cause}")
    for row, line in rows:
        try:
            if len(line) != columns:
                raise ValueError(f"it has {len(line)} columns, and a row of {kind} has {columns}")
            add(row, line)
        except ValueError as error:
            faults.append(f"row {row}: {error}")
        if len(faults) == PROBLEMS_SHOWN_MAX:
            raise refusal("invalid_omie_offers", f"{path}, read only as far as row {row}", faults)
    if faults:
        raise refusal("invalid_omie_offers", str(path), faults)


def _lines(path: Path, encoding: str | None) -> Iterator[tuple[int, str]]:
    """The numbered rows. OMIE writes Latin-1, and an editor may have saved it again as UTF-8."""
    content = read_bytes(path, FILE_BYTES_MAX)
    try:
        text = decode(content, str(path), encoding or "utf-8")
    except InputError:
        if encoding or marked_encoding(content):
            raise
        text = decode(content, str(path), "latin-1")
    for row, line in enumerate(normalize("NFC", text).split("\n"), 1):
        if line.strip():
            yield row, line.rstrip()


def _number(text: str, what: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = nan
    if not isfinite(value):
        raise ValueError(f"{what} is {quoted(text.strip())}, not a plain number")
    return value


def _whole(text: str, what: str) -> int:
    if not text.strip().isdecimal():
        raise ValueError(f"{what} is {quoted(text.strip())}, not a whole number")
    return int(text)
