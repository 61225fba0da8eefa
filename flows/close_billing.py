"""The Prefect flow that closes billing periods. Its deployment comes with a schedule."""

from datetime import UTC, datetime, timedelta

from prefect import flow, get_run_logger

from clearing.wording import counted
from flows.auction import SITE
from flows.billing.closing import close_periods

SCHEDULE = "20 */6 * * *"
"""A run that finds no period ended does nothing, and the next makes up for one that failed."""


@flow(name="close-billing", persist_result=False)
def close_billing(market: str, at_once: bool = False) -> int:
    """Issue the invoices of every billing period that has ended, each exactly once.

    Args:
        market: The market's name.
        at_once: Without waiting for `close_after_hours`, and even if the market sets no `billing`.
    """
    site, story = SITE.get(), get_run_logger()
    terms = site.state_of(market).market.billing
    if terms is None and not at_once:
        story.info("Nothing to do: the market file sets no billing")
        return 0
    wait = timedelta(hours=0 if at_once or terms is None else terms.close_after_hours)
    closed = close_periods(site.log, datetime.now(UTC), wait)
    for entry, invoices in closed:
        issued, results = counted(len(invoices), "invoice"), counted(entry.auctions, "result")
        story.info("%s to %s: %s, from %s", entry.first_day, entry.last_day, issued, results)
    if not closed:
        story.info("Nothing to do: no open billing period has ended")
    return sum(len(each.invoices) for each in closed)
