"""The OpenAPI 3.1 document, made from the route table and the types that check requests."""

from __future__ import annotations

import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import msgspec

from ryu_mood_app import __version__, fairness
from ryu_mood_app.api.replies import JSON, PROBLEM_JSON, Problem
from ryu_mood_app.api.route import Route
from ryu_mood_app.model.requests import RenewRequest
from ryu_mood_app.model.text import MAX_NAME_LENGTH
from ryu_mood_app.model.units import DPID_PATTERN, MAX_WEIGHT, MIN_WEIGHT
from ryu_mood_app.model.values import LOCAL_PORT, MAX_PORT

_NAME = {"type": "string", "minLength": 1, "maxLength": MAX_NAME_LENGTH}
_SEGMENTS = {
    "id": {**_NAME, "examples": ["video"]},
    "user": {**_NAME, "examples": ["bob"]},
    "dpid": {
        "type": "string",
        "pattern": DPID_PATTERN,
        "description": "a decimal number below 2^64, 0x and hex, or 16 hex digits",
        "examples": ["1"],
    },
    "port": {
        "anyOf": [{"type": "integer", "minimum": 1, "maximum": MAX_PORT}, {"const": LOCAL_PORT}, _NAME],
        "description": "the port's number, or the switch's name for it",
        "examples": [4],
    },
}
_NAMES = {  # the segment `name`, by what the route is about
    "ports": {
        **_NAME,
        "description": "the switch's name for the port, or DPID:PORT",
        "examples": ["s1-eth4"],
    },
    "uplinks": {**_NAME, "examples": ["wan"]},
    "subscribers": {**_NAME, "examples": ["flat7"]},
}
_IN_QUERY = "Stands for the path's part of this name, if that is `-`. Use it for a name with a slash."
_CONDITIONS = {
    "If-Match": "Write only if what is stored has one of these ETags; `*` for any. Otherwise 412.",
    "If-None-Match": "`*`: write only if nothing is stored yet, so that nothing is replaced. Otherwise 412.",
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
            method.lower(): _operation(path, method, route, schemas) for method, route in methods.items()
        }
        for path, methods in routes.items()
    }
    schemas.say_what_is_accepted()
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

    def some_fields_of(self, shape: type) -> dict[str, Any]:
        """The schema of a PATCH. A field that is left out stays as it is, so none has a default."""
        self.of(shape)
        properties = {}
        for name, schema in self.components[shape.__name__]["properties"].items():
            properties[name] = {key: value for key, value in schema.items() if key != "default"}
        return {"type": "object", "properties": properties, "minProperties": 1, "additionalProperties": False}

    def say_what_is_accepted(self) -> None:
        """For fields whose types are wide so that the parser, not msgspec, words the refusal."""
        fields = {name: component.get("properties") for name, component in self.components.items()}
        self.components["CapacityRequest"]["minProperties"] = 1
        fields["RuleRequest"]["rule"]["enum"] = list(fairness.RULES)
        fields["HopRequest"]["dpid"].update(pattern=DPID_PATTERN, minimum=0, maximum=2**64 - 1, multipleOf=1)
        fields["DemandRequest"]["each"]["enum"] = ["source", "destination", None]
        fields["PolicyRequest"]["weight"].update(minimum=MIN_WEIGHT, maximum=MAX_WEIGHT)


def _operation(path: str, method: str, route: Route, schemas: _Schemas) -> dict[str, Any]:
    writes = method != "GET" and route.need != "read"
    content = {"content": {route.media_type: {"schema": schemas.of(route.reply)}}} if route.reply else {}
    problem = {"$ref": "#/components/responses/Problem"}
    answers: dict[str, Any] = {}
    for status in route.statuses:
        answers[str(status)] = {"description": HTTPStatus(status).phrase}
        if status != HTTPStatus.NO_CONTENT:
            answers[str(status)].update(content)
    query = msgspec.json.schema(route.query)["$defs"][route.query.__name__]["properties"]
    subject = route.handler.__module__.rpartition(".")[2].removesuffix("_routes")
    variables = re.findall(r"{(\w+)}", path)
    by_name = "_by_name" if subject == "ports" and "name" in variables else ""
    segments = {**_SEGMENTS, "name": _NAMES.get(subject)}
    operation = {
        "operationId": f"{subject}_{route.handler.__name__.strip('_')}{by_name}",
        "summary": route.handler.__doc__ or "",
        "description": _WHO[route.need],
        "parameters": [
            *({"name": name, "in": "path", "required": True, "schema": segments[name]} for name in variables),
            *(
                {"name": name, "in": "query", "description": _IN_QUERY, "schema": _NAME}
                for name in variables
                if name != "dpid"
            ),
            *(
                {"name": name, "in": "header", "description": meaning, "schema": {"type": "string"}}
                for name, meaning in (_CONDITIONS.items() if writes else ())
            ),
            *({"name": name, "in": "query", "schema": _never_null(schema)} for name, schema in query.items()),
        ],
        "responses": {**answers, "4XX": problem, "503": problem},
    }
    if route.need == "nothing":
        operation["security"] = []
    if route.body:
        schema = schemas.some_fields_of(route.body) if method == "PATCH" else schemas.of(route.body)
        body = {JSON: {"schema": schema}}
        operation["requestBody"] = {"required": route.body is not RenewRequest, "content": body}
    return operation


def _never_null(schema: dict[str, Any]) -> dict[str, Any]:
    """A query cannot say null; it leaves the parameter out."""
    if "anyOf" not in schema:
        return schema
    kind = next(option for option in schema["anyOf"] if option != {"type": "null"})
    return {**kind, "description": schema["description"]}
