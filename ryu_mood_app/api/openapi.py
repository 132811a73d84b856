"""The OpenAPI 3.1 document, made from the route table and the types that check requests."""

from __future__ import annotations

import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import msgspec

from ryu_mood_app import __version__
from ryu_mood_app.api.replies import JSON, PROBLEM_JSON, Problem
from ryu_mood_app.api.route import Route
from ryu_mood_app.model.requests import RenewRequest
from ryu_mood_app.model.text import MAX_NAME_LENGTH
from ryu_mood_app.model.values import MAX_PORT

_NAME = {"type": "string", "minLength": 1, "maxLength": MAX_NAME_LENGTH}
_SEGMENTS = {
    "id": {**_NAME, "examples": ["video"]},
    "user": {**_NAME, "examples": ["bob"]},
    "dpid": {"type": "string", "description": "a number, or 16 hex digits", "examples": ["1"]},
    "port": {"type": "integer", "minimum": 1, "maximum": MAX_PORT, "examples": [4]},
}
_WHO = {
    "nothing": "Needs no token.",
    "read": "For every role.",
    "write": "For an admin, or a user on its own demands.",
    "admin": "For an admin.",
}


def describe(routes: Mapping[str, Mapping[str, Route]]) -> dict[str, Any]:
    schemas = _Schemas()
    paths = {
        f"/mood{path}": {
            method.lower(): _operation(path, route, schemas) for method, route in methods.items()
        }
        for path, methods in routes.items()
    }
    problem = {"description": "A refusal", "content": {PROBLEM_JSON: {"schema": schemas.of(Problem)}}}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "ryu-mood-app",
            "version": __version__,
            "description": "Fair bandwidth sharing by the Mood Value. Without a tokens file, callers on"
            " loopback need no token and others are refused.",
        },
        "paths": paths,
        "security": [{"token": []}, {}],
        "components": {
            "schemas": schemas.components,
            "responses": {"Problem": problem},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


class _Schemas:
    def __init__(self) -> None:
        self.components: dict[str, Any] = {}

    def of(self, shape: Any) -> dict[str, Any]:
        """The schema of a type, or of any one of a tuple of types."""
        shapes = shape if isinstance(shape, tuple) else (shape,)
        schemas, components = msgspec.json.schema_components(
            shapes, ref_template="#/components/schemas/{name}"
        )
        self.components.update(components)
        return schemas[0] if len(schemas) == 1 else {"anyOf": list(schemas)}


def _operation(path: str, route: Route, schemas: _Schemas) -> dict[str, Any]:
    content = {"content": {route.media_type: {"schema": schemas.of(route.reply)}}} if route.reply else {}
    problem = {"$ref": "#/components/responses/Problem"}
    answers = {
        str(status): {"description": HTTPStatus(status).phrase, **content} for status in route.statuses
    }
    query = msgspec.json.schema(route.query)["$defs"][route.query.__name__]["properties"]
    subject = route.handler.__module__.rpartition(".")[2].removesuffix("_routes")
    operation = {
        "operationId": f"{subject}_{route.handler.__name__.strip('_')}",
        "summary": route.handler.__doc__ or "",
        "description": _WHO[route.need],
        "parameters": [
            *(
                {"name": name, "in": "path", "required": True, "schema": _SEGMENTS[name]}
                for name in re.findall(r"{(\w+)}", path)
            ),
            *({"name": name, "in": "query", "schema": _never_null(schema)} for name, schema in query.items()),
        ],
        "responses": {**answers, "4XX": problem, "503": problem},
    }
    if route.need == "nothing":
        operation["security"] = []
    if route.body:
        body = {JSON: {"schema": schemas.of(route.body)}}
        operation["requestBody"] = {"required": route.body is not RenewRequest, "content": body}
    return operation


def _never_null(schema: dict[str, Any]) -> dict[str, Any]:
    """A query cannot say null; it leaves the parameter out."""
    if "anyOf" not in schema:
        return schema
    kind = next(option for option in schema["anyOf"] if option != {"type": "null"})
    return {**kind, "description": schema["description"]}
