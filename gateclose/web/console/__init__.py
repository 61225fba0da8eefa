"""The console's pages. The operator sees them all, and a participant its own."""

from fastapi import APIRouter

from gateclose.web.console import acts, auction, day, docs, overview, participant, signing

router = APIRouter(include_in_schema=False)
for _part in (signing, overview, auction, acts, day, participant, docs):
    router.include_router(_part.router)
