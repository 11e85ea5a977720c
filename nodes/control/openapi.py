"""The control API in OpenAPI 3.1, made from the models that it is served by."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import JsonSchemaMode

from kith.calls import Call
from kith.client import result_adapter

_FAILURE = {
    "type": "object",
    "properties": {"error": {"type": "string"}, "message": {"type": "string"}},
    "required": ["error", "message"],
}


def describe(calls: Sequence[type[Call[Any]]]) -> dict[str, Any]:
    wanted: list[tuple[type, JsonSchemaMode, TypeAdapter[Any]]] = []
    for call in calls:
        wanted += [(call, "validation", TypeAdapter(call)), (call, "serialization", result_adapter(call))]
    schemas, definitions = TypeAdapter.json_schemas(wanted, ref_template="#/components/schemas/{model}")
    paths: dict[str, dict[str, Any]] = {}
    for call in calls:
        operation: dict[str, Any] = {
            "operationId": call.__name__,
            "description": call.__doc__ or "",
            "responses": {
                "200": {"description": "Done", **_json(schemas[call, "serialization"])},
                "default": {"description": "The cause and the remedy", **_json(_FAILURE)},
            },
        }
        if call.method == "GET":
            own = call.model_json_schema()
            operation["parameters"] = [
                {"name": name, "in": "query", "required": name in own.get("required", ()), "schema": schema}
                for name, schema in own["properties"].items()
            ]
        else:
            operation["requestBody"] = _json(schemas[call, "validation"])
        paths.setdefault(call.route, {})[call.method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {"title": "Kith control API", "version": version("kithnet")},
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "schemas": definitions["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _json(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}
