"""The API's OpenAPI document."""

from collections.abc import Iterable
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from gateclose.web import api
from gateclose.web.api.orders import BODIES

Document = dict[str, Any]

VERSION = "1"
IN_COMPONENTS = "#/components/schemas/{model}"


def openapi() -> Document:
    app = FastAPI(
        title="Gateclose HTTP API",
        version=VERSION,
        description="Orders go to the same topics, under the same rules, as from a Kafka client.",
        generate_unique_id_function=lambda route: route.name,
    )
    app.include_router(api.router)
    document = app.openapi()
    bodies = definitions(BODIES, IN_COMPONENTS)
    schemas = bodies | document["components"]["schemas"]
    document["components"]["schemas"] = dict(sorted(schemas.items()))
    return document


def definitions(models: Iterable[type[BaseModel]], template: str) -> Document:
    _, schema = models_json_schema([(each, "validation") for each in models], ref_template=template)
    found: Document = schema["$defs"]
    return found
