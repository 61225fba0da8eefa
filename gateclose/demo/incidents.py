"""The first demo's day, and the cable that fails on it."""

from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from schemas.inputs import Change, NetworkUpdate
from schemas.market import Market

DAY = date(2026, 6, 17)
DERATED = Change(element="SUD-SICI", limit=500)
DERATED_HOURS = range(17, 21)


def derating(market: Market) -> NetworkUpdate:
    start, end = (
        datetime.combine(DAY, time(hour), ZoneInfo(market.time_zone))
        for hour in (DERATED_HOURS.start, DERATED_HOURS.stop)
    )
    reason = "One of the cables to Sicily is out for repair"
    return NetworkUpdate(changes=(DERATED,), start=start, end=end, reason=reason)
