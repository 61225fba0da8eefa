"""The participants' HTTP API. Names go in the query, since they may hold any printable text."""

from fastapi import APIRouter

from gateclose.web.api import invoices, orders, public, results

PREFIX = "/api/v1"

router = APIRouter(prefix=PREFIX)
for _part in (public, orders, results, invoices):
    router.include_router(_part.router)
