"""The OpenAPI description, from the same routes that are served."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from invevolve_services.http.bodies import FORM, JSON
from invevolve_services.http.routes import DOWNLOADS, PREFIX, ZIP, Route
from invevolve_services.http.schemas import Json, Schemas
from invevolve_services.wire.option_schemas import option_schema

_FILE = {"type": "string", "format": "binary"}
_ERROR = {
    "type": "object",
    "required": ["code", "message"],
    "properties": {
        "code": {"type": "string", "description": "The gRPC status, such as NOT_FOUND."},
        "message": {"type": "string", "description": "Starts with the field, or file and row."},
    },
}
_REFUSALS = {
    "4XX": "400: wrong input. 401, 403: the token. 404: no such thing. 409: not in this state. "
    "413: too large. 429: busy.",
    "503": "The database or a service is down. Try again with the same request id.",
}


def describe(routes: Sequence[Route]) -> Json:
    schemas, paths = Schemas(), dict[str, Json]()
    for route in routes:
        operation = _operation(route, schemas)
        paths.setdefault(PREFIX + route.path, {})[route.method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "InvEvolve",
            "version": version("invevolve"),
            "description": "The scheduler's calls as JSON, with tables as uploads.",
        },
        "security": [{"token": []}, {}],
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": {**schemas.named, "Error": _ERROR},
        },
    }


def _operation(route: Route, schemas: Schemas) -> Json:
    name = {"type": "string", "minLength": 1}
    parameters = [_parameter(each, "path", name) for each in route.path_fields]
    if not route.bodies:
        parameters += [
            _parameter(each.name, "query", _as_text(schemas.of_field(each)))
            for each in route.fields.values()
        ]
    if DOWNLOADS["csv"] in route.downloads:
        formats = {"type": "string", "enum": ["json", *DOWNLOADS]}
        parameters.append(_parameter("format", "query", formats))
    if "request_id" in route.fields:
        key = {"type": "string", "description": "The same as request_id."}
        parameters.append(_parameter("Idempotency-Key", "header", key))
    answers: Json = {kind: {"schema": _FILE} for kind in route.downloads}
    if ZIP not in route.downloads:
        answer = schemas.reference(route.response) if route.response else {"type": "object"}
        answers = {JSON: {"schema": answer}, **answers}
    error = {JSON: {"schema": {"$ref": "#/components/schemas/Error"}}}
    operation: Json = {
        "operationId": route.name,
        "summary": route.summary,
        "parameters": parameters,
        "responses": {
            "200": {"description": "Done.", "content": answers},
            **{code: {"description": text, "content": error} for code, text in _REFUSALS.items()},
        },
    }
    if route.bodies:
        bodies = {kind: {"schema": _body(route, kind, schemas)} for kind in route.bodies}
        operation["requestBody"] = {"required": route.bodies == (FORM,), "content": bodies}
    return operation


def _body(route: Route, kind: str, schemas: Schemas) -> Json:
    schema = schemas.of_fields(route.fields.values())
    if kind == JSON:
        return schema
    properties = {
        **{name: _as_text(each) for name, each in schema["properties"].items()},
        **{name: _as_text(option_schema(name)) for name in route.reading},
        **dict.fromkeys(route.files, _FILE),
    }
    return schema | {"properties": properties, "required": [route.files[0]]}


def _parameter(name: str, place: str, schema: Json) -> Json:
    return {"name": name, "in": place, "required": place == "path", "schema": schema}


def _as_text(schema: Json) -> Json:
    """A query or a form has no null, and writes a list with commas."""
    given: Any = schema.get("type", "string")
    kinds = [given] if isinstance(given, str) else given
    kind = "string" if "string" in kinds else kinds[0]  # so that a share may be 5%
    if "array" in kinds:
        text = f"{schema.get('description', '')} (separated by commas)"
        return {"type": "string", "description": text.strip()}
    choices = {"enum": list(filter(None, schema["enum"]))} if "enum" in schema else {}
    kept = {k: v for k, v in schema.items() if kind != "string" or k == "description"}
    return kept | {"type": kind} | choices
