"""The pages. The operator sees them all, a participant its own, and a visitor the results."""

from fastapi import APIRouter

from gateclose.web.console import (
    acts,
    auction,
    day,
    docs,
    overview,
    participant,
    results,
    signing,
    trade,
)

router = APIRouter(include_in_schema=False)
for _part in (signing, overview, results, auction, acts, day, participant, trade, docs):
    router.include_router(_part.router)
