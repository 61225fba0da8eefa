"""The rows of OffertePubbliche. Each is kept, counted as not in the auction, or refused."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from sys import intern
from typing import NamedTuple

from gateclose.files.gme.periods import Period, period_of, plain_number, whole_number
from gateclose.files.gme.xml import Document, Fields, xml_rows
from gateclose.files.problems import PROBLEMS_SHOWN_MAX, quoted, refusal
from gateclose.files.text import participant_name
from schemas import InputError

# PREJ is a block rejected although its price was met.
_TOOK_PART = ("ACC", "REJ", "PREJ")
_STAYED_OUT = {"REP": "replaced", "REV": "revoked", "INC": "invalid", "SUB": "only submitted"}
_SIDES = {"BID": "buy", "OFF": "sell"}
_MINUTES = {"PT15": 15, "PT30": 30, "PT60": 60, "PT15M": 15, "PT30M": 30, "PT60M": 60}


class Offer(NamedTuple):
    row: int
    reference: str
    operator: str
    side: str
    zone: str
    quantity_mw: float
    price: float
    merit_order: int | None
    unit: str
    awarded_mw: float | None
    block: str | None
    """The name that the rows of one block order share, within their unit."""
    min_ratio: float


@dataclass
class Offers:
    """One document's offers, by the period that each states."""

    name: str
    periods: dict[Period, list[Offer]] = field(default_factory=lambda: defaultdict(list))
    stayed_out: Counter[str] = field(default_factory=Counter)


def read_offers(document: Document) -> Offers:
    offers, faults = Offers(document.name), []
    for number, row in xml_rows(document, "OfferteOperatori"):
        if (status := row.get("STATUS_CD", "").upper()) in _STAYED_OUT:
            offers.stayed_out[_STAYED_OUT[status]] += 1
            continue
        try:
            period, offer = _period(row), _offer(number, row)
        except ValueError as error:
            reference = quoted(row.get("TRANSACTION_REFERENCE_NO", ""))
            faults.append(f"row {number} (offer {reference}): {error}")
            if len(faults) == PROBLEMS_SHOWN_MAX:
                cause = f"{document.name}, read only as far as row {number}"
                raise refusal("invalid_gme_offers", cause, faults) from None
        else:
            offers.periods[period].append(offer)
    if faults:
        raise refusal("invalid_gme_offers", document.name, faults)
    if not offers.periods:
        raise InputError("invalid_gme_offers", f"{document.name}: no offer took part in an auction")
    return offers


def _period(row: Fields) -> Period:
    day = _text(row, "BID_OFFER_DATE_DT")
    number = row.get("PERIOD") or _text(row, "INTERVAL_NO")
    if row.get("GRANULARITY"):
        return period_of(day, _MINUTES[_code(row, "GRANULARITY", *_MINUTES)], number)
    # PERIOD counted hours until the market went to quarter hours.
    is_quarter = bool(row.get("PERIOD")) and day.replace("-", "") >= "20251001"
    return period_of(day, 15 if is_quarter else 60, number)


def _offer(number: int, row: Fields) -> Offer:
    _code(row, "STATUS_CD", *_TOOK_PART)
    if row.get("MARKET_CD"):
        _code(row, "MARKET_CD", "MGP")
    if row.get("TYPE_CD"):
        _code(row, "TYPE_CD", "REG", "STND")
    is_block = bool(row.get("BLOCK_ID"))
    if row.get("OFFER_TYPE"):
        is_block = _code(row, "OFFER_TYPE", "S", "B") == "B"
    reference = row.get("TRANSACTION_REFERENCE_NO") or f"row-{number}"
    ratio = row.get("MINIMUM_ACCEPTANCE_RATIO") if is_block else None
    merit, awarded = row.get("MERIT_ORDER_NO"), row.get("AWARDED_QUANTITY_NO")
    return Offer(
        row=number,
        reference=reference,
        operator=participant_name(_text(row, "OPERATORE")),
        side=_SIDES[_code(row, "PURPOSE_CD", *_SIDES)],
        zone=intern(_text(row, "ZONE_CD").upper()),
        quantity_mw=plain_number(row.get("ADJ_QUANTITY_NO", ""), "ADJ_QUANTITY_NO"),
        price=plain_number(row.get("ENERGY_PRICE_NO", ""), "ENERGY_PRICE_NO"),
        merit_order=whole_number(merit, "MERIT_ORDER_NO") if merit else None,
        unit=intern(row.get("UNIT_REFERENCE_NO", "").upper()),
        awarded_mw=plain_number(awarded, "AWARDED_QUANTITY_NO") if awarded else None,
        block=(row.get("BLOCK_ID") or reference) if is_block else None,
        min_ratio=plain_number(ratio, "MINIMUM_ACCEPTANCE_RATIO") if ratio else 1.0,
    )


def _text(row: Fields, name: str) -> str:
    if not (text := row.get(name)):
        raise ValueError(f"{name} is missing")
    return text


def _code(row: Fields, name: str, *known: str) -> str:
    if (code := _text(row, name).upper()) not in known:
        raise ValueError(f"{name} is {quoted(code)}, and only {', '.join(known)} can be imported")
    return code
