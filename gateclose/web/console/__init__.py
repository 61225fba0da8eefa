"""The pages. The operator sees them all, a participant its own, and a visitor the results."""

from fastapi import APIRouter

from gateclose.web.console import (
    acts,
    alerts,
    auction,
    day,
    docs,
    invoices,
    overview,
    participant,
    results,
    signing,
    trade,
)

router = APIRouter(include_in_schema=False)
for _part in (
    signing,
    overview,
    results,
    auction,
    acts,
    alerts,
    day,
    participant,
    trade,
    invoices,
    docs,
):
    router.include_router(_part.router)
