"""GME lists a block order as one row for each period. Here the rows are joined again."""

from collections import defaultdict
from collections.abc import Iterable

from gateclose.files.gme.network import Fields
from gateclose.files.gme.offers import Offer
from gateclose.files.gme.periods import Period
from gateclose.files.problems import PROBLEMS_SHOWN_MAX, quoted, refusal

_SHARED = {
    "side": "PURPOSE_CD",
    "zone": "ZONE_CD",
    "price": "ENERGY_PRICE_NO",
    "min_ratio": "MINIMUM_ACCEPTANCE_RATIO",
}


def blocks_of(rows: Iterable[tuple[Period, Offer]], minutes: int, file: str) -> list[Fields]:
    """One day's blocks, in periods of `minutes`. One with no MW in any period is left out."""
    joined: dict[tuple[str, str, str | None], list[tuple[Period, Offer]]] = defaultdict(list)
    for period, offer in rows:
        joined[offer.operator, offer.unit, offer.block].append((period, offer))
    blocks, faults = [], []
    for (operator, _, name), own in joined.items():
        first, profile = own[0][1], dict[str, float]()
        for period, offer in sorted(own, key=lambda pair: pair[0]):
            place = f"row {offer.row} (block {quoted(name)})"
            for field, column in _SHARED.items():
                if getattr(offer, field) != getattr(first, field):
                    faults.append(f"{place}: its {column} is not that of row {first.row}")
            parts = [part.name for part in period.parts(minutes)]
            if profile.keys() & parts:
                faults.append(f"{place}: the block already has a row for {period}")
            profile |= dict.fromkeys(parts, offer.quantity_mw)
        terms = {"side": first.side, "node": first.zone, "price": first.price}
        if any(profile.values()):
            block = {"id": name, "participant": operator, **terms, "profile": profile}
            blocks.append(block | {"min_ratio": first.min_ratio, "priority": first.merit_order})
    if faults:
        raise refusal("invalid_gme_offers", file, faults[:PROBLEMS_SHOWN_MAX], len(faults))
    return blocks
