"""Published prices as a CSV file, by local days."""

from datetime import date, timedelta
from functools import cache

from fastapi import Response

from gateclose.files.export import csv_cells
from gateclose.web.guard import HttpError
from gateclose.web.index import reading
from gateclose.web.site import Site
from schemas.envelope import period_start

DAYS_MAX = 366
ROWS_MAX = 500_000
_HEADERS = (
    *("day", "start", "end", "period", "stage", "auction"),
    *("node", "price", "uniform_price", "volume_mw", "currency"),
)


def download(site: Site, first: date, last: date, stage: str | None) -> Response:
    """A strip has one row for each node, from its first period to its last."""
    if not 0 <= (last - first).days < DAYS_MAX:
        message = f"`to` must be from 0 to {DAYS_MAX - 1} days after `from`"
        raise HttpError(422, "invalid_parameter", message)
    market, span = site.state.market, (site.span(first)[0], site.span(last)[1])
    length = timedelta(minutes=market.period_minutes)
    rows, cell = [csv_cells(_HEADERS)], cache(lambda value: csv_cells([value]))
    for each in reading.prices_in(site.store, span, stage):
        start = site.local(each.periods[0])
        end = (period_start(max(each.periods)) + length).astimezone(site.zone)
        times = (moment.isoformat(timespec="minutes") for moment in (start, end))
        sold = csv_cells((str(start.date()), *times, each.periods[0], each.stage, each.auction))
        whole = csv_cells((each.uniform_price, each.volume, market.currency))
        rows += (
            f"{sold},{cell(node)},{cell(price)},{whole}" for node, price in each.prices.items()
        )
        if len(rows) > ROWS_MAX:
            message = f"the file would have over {ROWS_MAX:,} rows: ask for fewer days or one stage"
            raise HttpError(422, "too_many_rows", message)
    headers = {"Content-Disposition": f'attachment; filename="prices-{first}-{last}.csv"'}
    content = "\r\n".join([*rows, ""]).encode("utf-8-sig")
    return Response(content, headers=headers, media_type="text/csv")
