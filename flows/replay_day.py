"""The Prefect flow that recomputes one day's published results, as `gateclose replay` does all."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

from prefect import flow, get_run_logger
from prefect.runtime import flow_run

from clearing.wording import counted, listed
from flows.auction import SITE
from flows.market.calendar import periods_between
from flows.market.replay import replay
from schemas import GatecloseError
from schemas.envelope import period_name

_DAY = timedelta(days=1)


@flow(name="replay-day", persist_result=False)
def replay_day(market: str, day: date | None = None) -> int:
    """Recompute every result that delivers on a day, and fail if one differs.

    Args:
        market: The market's name.
        day: In the market's time zone. Absent: the day before this run's scheduled time.
    """
    site, story = SITE.get(), get_run_logger()
    configured = site.state_of(market).market
    day = (
        day
        or flow_run.scheduled_start_time.astimezone(ZoneInfo(configured.time_zone)).date() - _DAY
    )
    periods = frozenset(map(period_name, periods_between(configured, day, day + _DAY)))
    count, differing = 0, []
    for found in replay(site.log, periods):
        count += 1
        if found.difference:
            differing.append(found.auction)
            story.error("%s: %s", found.auction, found.difference)
        elif found.correction:
            story.warning("%s: today's rules give %s", found.auction, found.correction)
        else:
            story.info("%s: %s", found.auction, found.remark or "the same, byte for byte")
    story.info("Recomputed %s of %s", counted(count, "result"), day)
    if differing:
        raise GatecloseError("results_differ", f"these differ: {listed(differing)}")
    return count
