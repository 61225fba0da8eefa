"""OMIE's offers and borders, put together as one day auction."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from clearing.wording import counted
from gateclose.files.days import Tally
from gateclose.files.omie.borders import Borders
from gateclose.files.omie.offers import Offer, Step
from gateclose.files.problems import validated
from schemas import Case, InputError

FRANCE = "FRANCE"
"""The participant that stands for the fixed exchange."""
_HOURS_MAX = 25
_SHARED_BY_A_BLOCK = ("price", "group", "min_ratio")

Fields = dict[str, Any]


def omie_case(
    offers: list[Offer], borders: Borders, det: Path, terms: Fields, tally: Tally
) -> Case:
    """`det` is the file of the steps, for refusals. `terms` override the auction's."""
    count, hour = len(borders.portugal_mw), 60 // borders.minutes
    book: dict[str, list[Fields]] = {"orders": [], "blocks": [], "complex_orders": []}
    for offer in offers:
        for step in offer.steps:
            if not 1 <= step.period <= _HOURS_MAX * hour:
                cause = f"the capacities' day has {count} periods, so none is {step.period}"
                raise InputError("invalid_omie_offers", f"{det}: row {step.row}: {cause}")
        steps = [step for step in offer.steps if step.period <= count]
        tally.imported += len(steps)
        if late := len(offer.steps) - len(steps):
            tally.stayed_out["for an hour that this day lacks"] += late
        book["blocks"] += _blocks(offer, [step for step in steps if step.block], det)
        steps = [step for step in steps if not step.block]
        if steps and (offer.fixed_cost or any(step.minimum_mw for step in steps)):
            book["complex_orders"].append(_complex_order(offer, steps))
        else:
            book["orders"] += (_order(offer, step) for step in steps)
    if unlisted := set(range(1, count + 1)) - {s.period for offer in offers for s in offer.steps}:
        cause = f"no offer is for period {min(unlisted)}: are the capacities those of this day?"
        raise InputError("invalid_omie_offers", f"{det}: {cause}")
    if bare := sum(not offer.steps for offer in offers):
        tally.notes[f"{det} has no step for {counted(bare, 'offer')}: is it cut short?"] = None
    book["orders"] += _french_exchange(borders)
    prices = [step.price for offer in offers for step in offer.steps]
    auction = {
        "id": f"omie-{borders.day}",
        "design": "standard",
        "minutes": borders.minutes,
        "periods": [str(period) for period in range(1, count + 1)],
        "price_floor": min(-500.0, *prices),
        "price_cap": max(4000.0, *prices),
    }
    document = {
        "format": 1,
        "description": f"OMIE's day-ahead book of {borders.day}. The data are OMIE's.",
        "network": _network(borders),
        "auction": auction | terms,
    }
    return validated(Case, document | book, str(det), "invalid_omie_offers")


def _owner(offer: Offer) -> Fields:
    return {"participant": offer.unit, "side": offer.side, "node": offer.zone}


def _terms(step: Step) -> Fields:
    return {"period": str(step.period), "price": step.price, "quantity": step.quantity_mw}


def _order(offer: Offer, step: Step) -> Fields:
    return {"id": f"{offer.id}-{step.period}-{step.number}", **_owner(offer), **_terms(step)}


def _complex_order(offer: Offer, steps: list[Step]) -> Fields:
    minimum_mw: dict[str, float] = defaultdict(float)
    for step in steps:
        if step.minimum_mw:
            minimum_mw[str(step.period)] += step.minimum_mw
    terms = {"fixed_cost": offer.fixed_cost, "minimum": minimum_mw}
    return {"id": offer.id, **_owner(offer), "steps": list(map(_terms, steps)), **terms}


def _blocks(offer: Offer, steps: list[Step], det: Path) -> Iterator[Fields]:
    by_number: dict[int, list[Step]] = defaultdict(list)
    for step in steps:
        by_number[step.block].append(step)
    for number, own in by_number.items():
        first, profile = own[0], dict[str, float]()
        for step in own:
            differs = any(getattr(step, f) != getattr(first, f) for f in _SHARED_BY_A_BLOCK)
            if differs or str(step.period) in profile:
                cause = f"a price, group or ratio other than row {first.row}'s, or a period twice"
                place = f"{det}: row {step.row}: block {number} of offer {offer.id}"
                raise InputError("invalid_omie_offers", f"{place} has {cause}")
            profile[str(step.period)] = step.quantity_mw
        terms = {"price": first.price, "profile": profile, "min_ratio": first.min_ratio}
        group = f"{offer.id}-G{first.group}" if first.group else None
        if any(profile.values()):
            yield {"id": f"{offer.id}-B{number}", **_owner(offer), **terms, "group": group}


def _french_exchange(borders: Borders) -> Iterator[Fields]:
    """France's own book is not in these files, so its flow is fixed as it was published."""
    for period, export_mw in enumerate(borders.export_to_france_mw, 1):
        if export_mw:
            terms = {"side": "buy" if export_mw > 0 else "sell", "quantity": abs(export_mw)}
            place = {"node": "ES", "period": str(period)}
            yield {"id": f"exchange-FR-{period}", "participant": FRANCE, **terms, **place}


def _network(borders: Borders) -> Fields:
    by_period = {
        str(period): {"limit": there_mw, "reverse_limit": back_mw}
        for period, (there_mw, back_mw) in enumerate(borders.portugal_mw, 1)
    }
    line = {"id": "ES-PT", "from": "ES", "to": "PT", "by_period": by_period}
    return {"nodes": [{"id": "ES"}, {"id": "PT"}], "lines": [line]}
