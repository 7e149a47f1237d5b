"""Each option's JSON Schema, from its model, for the OpenAPI description and the resource."""

from functools import cache
from typing import Any

from invevolve.options import CohortOptions, SalesOptions
from invevolve.spellings import TABLE

TABLES = tuple(name for name in SalesOptions.model_fields if SalesOptions.kind_of(name) is TABLE)
READING = tuple(name for name in SalesOptions.model_fields if name not in TABLES)


@cache
def option_schema(name: str) -> dict[str, Any]:
    """`type` lists each that a spelling may have, the one that the scheduler gives back first."""
    model = SalesOptions if name in READING else CohortOptions
    declared = _properties(model)[name]
    first, *others = declared.get("anyOf", [declared])
    kinds = [each["type"] for each in (first, *others) if each["type"] != "null"]
    kinds += ["string"] if model.kind_of(name) and "string" not in kinds else []
    kept = ("enum", "minimum", "maximum")
    default = f" (default: {declared['default']})" if declared.get("default") else ""
    return {key: first[key] for key in kept if key in first} | {
        "type": kinds,
        "description": f"--{name.replace('_', '-')}: {declared['description']}{default}",
    }


@cache
def _properties(model: Any) -> dict[str, Any]:
    return model.model_json_schema()["properties"]
