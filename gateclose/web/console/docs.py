"""The API's own page, drawn from its OpenAPI document."""

from typing import Any

from fastapi import APIRouter, Request, Response

from gateclose.web.console.rendering import render
from gateclose.web.console.signing import Visitor
from gateclose.web.site import Here

router = APIRouter()


@router.get("/docs")
def docs(site: Here, request: Request, visitor: Visitor) -> Response:
    document = request.app.openapi()
    groups: dict[str, list[tuple[str, str, Any]]] = {}
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            groups.setdefault(operation["tags"][0], []).append((method.upper(), path, operation))
    with site.working_for(visitor):
        return render(request, "docs", document=document, groups=groups)
