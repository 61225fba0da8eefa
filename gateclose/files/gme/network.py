"""GME's zones and transit limits as the network of a case."""

from collections.abc import Iterator, Sequence
from typing import Any

from gateclose.files.gme.borders import NO_LIMIT_MW, Limits
from gateclose.files.gme.periods import Period
from gateclose.files.problems import quoted
from schemas import InputError
from schemas.base import QUANTITY_MAX_MW

# The seven zones, and the poles of limited production that Italy had until 2020.
DOMESTIC = frozenset(
    ("NORD", "CNOR", "CSUD", "SUD", "CALA", "SICI", "SARD"),
) | {"BRNN", "FOGN", "MFTV", "PBNF", "PRGP", "ROSN", "TBRV"}

Fields = dict[str, Any]
Notes = dict[str, None]
"""What the user should know, each thing once and in order."""


def network_of(
    periods: Sequence[Period], zones: set[str], limits: Limits | None, notes: Notes
) -> Fields:
    """The zones that have offers, those that the limits name, and the lines between them."""
    if limits is None:
        notes["with no --limits, the zones are joined by lines without a limit"] = None
        hub = "NORD" if "NORD" in zones else min(zones)
        lines = [_ends(hub, zone) for zone in sorted(zones - {hub})]
    else:
        lines = list(_lines(periods, zones, limits, notes))
    named = sorted(zones | {line[end] for line in lines for end in ("from", "to")})
    nodes = [{"id": zone, "external": zone not in DOMESTIC} for zone in named]
    return {"nodes": nodes, "lines": lines}


def _lines(
    periods: Sequence[Period], zones: set[str], limits: Limits, notes: Notes
) -> Iterator[Fields]:
    by_period = {period.name: _ways(period, zones, limits, notes) for period in periods}
    for a, b in sorted({(min(way), max(way)) for ways in by_period.values() for way in ways}):
        both = {name: (w.get((a, b), 0.0), w.get((b, a), 0.0)) for name, w in by_period.items()}
        if len(distinct := set(both.values())) == 1:
            yield _line(a, b, *distinct.pop())
        else:
            yield _ends(a, b) | {"by_period": {name: _limits(*mw) for name, mw in both.items()}}


def _ways(
    period: Period, zones: set[str], limits: Limits, notes: Notes
) -> dict[tuple[str, str], float]:
    ways = limits.get(period) or limits.get(period.hour())
    if ways is None:
        held = f"{min(limits)} to {max(limits)}"
        raise InputError("missing_limits", f"the limits lack {period}: they run from {held}")
    for zone in sorted(zones.difference(*ways)):
        notes[f"zone {quoted(zone)} has offers but no limits, so it stands alone"] = None
    for start, end in ways:
        if (end, start) not in ways:
            notes[f"no limit is given from {end!r} to {start!r}, so it is zero"] = None
    return ways


def _line(start: str, end: str, there_mw: float, back_mw: float) -> Fields:
    """A line that is open one way only is turned so that the open way goes forward."""
    if back_mw == NO_LIMIT_MW != there_mw:
        return _line(end, start, back_mw, there_mw)
    return _ends(start, end) | _limits(there_mw, back_mw)


def _limits(there_mw: float, back_mw: float) -> Fields:
    """An absent `reverse_limit` means the same as `limit`, so beside one it must be a number."""
    limit = None if there_mw == NO_LIMIT_MW else there_mw
    open_back = None if limit is None else QUANTITY_MAX_MW
    return {"limit": limit, "reverse_limit": open_back if back_mw == NO_LIMIT_MW else back_mw}


def _ends(start: str, end: str) -> Fields:
    return {"id": f"{start}-{end}", "from": start, "to": end}
