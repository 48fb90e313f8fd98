"""The OpenAPI document. Bodies are read by hand, so their schemas are added by hand."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema

from app.api.problems import MEDIA_TYPE
from app.schemas.alerts import Alerts
from app.schemas.application import Application
from app.schemas.document import Document
from app.schemas.requests import REQUESTS, Settling
from app.schemas.responses import ProblemDocument
from app.schemas.topology import StateChanges, Topology

_REFERENCE = "#/components/schemas/{model}"

TAGS = [
    {"name": "Topologies", "description": "Start here: store a data centre."},
    {"name": "Applications", "description": "Store what is to be placed."},
    {"name": "Placements", "description": "Place applications and reserve their capacity."},
    {"name": "Jobs", "description": "Poll for the answer."},
    {"name": "Run time", "description": "Grow, repair and defragment."},
    {"name": "Events", "description": "Follow what happens."},
    {"name": "Capacity", "description": "What is left, and whether the ledger is right."},
    {"name": "Import", "description": "Make documents from the files that a site already has."},
    {"name": "Removal"},
    {"name": "Service"},
]


def takes(model: type[Document], example: object, is_required: bool = True) -> dict[str, Any]:
    """The `openapi_extra` of a route whose body is this document."""
    content = {"schema": {"$ref": _REFERENCE.format(model=model.__name__)}, "example": example}
    description = "JSON or YAML, gzipped or not, with any content type."
    return {
        "requestBody": {
            "required": is_required,
            "description": description,
            "content": {"application/json": content},
        }
    }


def describe(api: FastAPI) -> dict[str, Any]:
    schema = get_openapi(
        title=api.title,
        version=api.version,
        description=api.description,
        routes=api.routes,
        tags=TAGS,
        separate_input_output_schemas=False,
    )
    models = (Topology, Application, StateChanges, Settling, Alerts, ProblemDocument, *REQUESTS.values())
    definitions = models_json_schema([(model, "validation") for model in models], ref_template=_REFERENCE)[1][
        "$defs"
    ]
    schemas = schema["components"]["schemas"] | definitions
    schema["components"]["schemas"] = {
        name: schemas[name] for name in sorted(schemas) if "ValidationError" not in name
    }
    problem = {
        "description": "A problem document.",
        "content": {MEDIA_TYPE: {"schema": {"$ref": _REFERENCE.format(model="ProblemDocument")}}},
    }
    for operations in schema["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= {"4XX": problem, "503": problem}
    return schema
