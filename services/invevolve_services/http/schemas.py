"""The messages' JSON Schemas, from the proto descriptors and their comments."""

import ast
import re
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any

from google.protobuf.descriptor import FieldDescriptor as Field

from invevolve_services.http.messages import REQUIRED
from invevolve_services.wire.option_schemas import option_schema

Json = dict[str, Any]
_SCALARS: dict[int, Json] = {
    Field.CPPTYPE_INT32: {"type": "integer", "format": "int32"},
    Field.CPPTYPE_UINT32: {"type": "integer", "minimum": 0, "maximum": 2**32 - 1},
    Field.CPPTYPE_INT64: {"type": "integer", "format": "int64"},
    Field.CPPTYPE_UINT64: {"type": "integer", "minimum": 0, "maximum": 2**64 - 1},
    Field.CPPTYPE_DOUBLE: {"type": ["number", "null"]},
    Field.CPPTYPE_BOOL: {"type": "boolean"},
    Field.CPPTYPE_STRING: {"type": "string"},
}


class Schemas:
    """Collects in `named` the schema of every message that another refers to."""

    def __init__(self) -> None:
        self.named: dict[str, Json] = {}

    def reference(self, message: Any) -> Json:
        if message.name not in self.named:
            self.named[message.name] = {}
            schema = self.of_fields(message.fields)
            schema |= {"required": [REQUIRED[message.name]]} if message.name in REQUIRED else {}
            self.named[message.name] = _described(schema, message)
        return {"$ref": f"#/components/schemas/{message.name}"}

    def of_fields(self, fields: Iterable[Any]) -> Json:
        properties = {field.name: self.of_field(field) for field in fields}
        return {"type": "object", "properties": properties, "additionalProperties": False}

    def of_field(self, field: Any) -> Json:
        """Null stands for absent, and for a number that is not finite."""
        schema: Json
        if field.containing_type.name == "CohortSettings":
            option = option_schema(field.name)
            choices = {"enum": [*option["enum"], "", None]} if "enum" in option else {}
            return option | choices | {"type": [*option["type"], "null"]}
        if field.message_type and field.message_type.GetOptions().map_entry:
            values = self._of_value(field.message_type.fields_by_name["value"])
            schema = {"type": "object", "additionalProperties": values}
        elif field.is_repeated:
            schema = {"type": "array", "items": self._of_value(field)}
        else:
            schema = self._of_value(field)
        if field.has_presence and "$ref" in schema:
            schema = {"anyOf": [schema, {"type": "null"}]}
        elif field.has_presence and isinstance(schema["type"], str):
            schema["type"] = [schema["type"], "null"]
        return _described(schema, field.containing_type, field.name)

    def _of_value(self, field: Any) -> Json:
        message = field.message_type
        return self.reference(message) if message else dict(_SCALARS[field.cpp_type])


def comment(file: Any, owner: str, member: str = "") -> str:
    """What the proto says above a message or service, or above one of its fields or methods."""
    stem = file.name.rpartition("/")[2].removesuffix(".proto")
    return " ".join(_comments(stem).get((owner, member), "").split())


@cache
def _comments(stem: str) -> Mapping[tuple[str, str], str]:
    """Descriptors lose their comments, but the generated type stubs keep them."""
    found = {}
    for name in (f"{stem}_pb2.pyi", f"{stem}_pb2_grpc.pyi"):
        stubs = ast.parse((files("invevolve_services.v1") / name).read_text("utf-8"))
        for owner in (node for node in stubs.body if isinstance(node, ast.ClassDef)):
            title = re.sub(r"^_(\w+)EnumTypeWrapper$", r"\1", owner.name).removesuffix("Servicer")
            found[title, ""] = ast.get_docstring(owner) or ""
            for member, after in pairwise([*owner.body, None]):
                match member, after:
                    case ast.FunctionDef(name=name), _:
                        found[title, name] = ast.get_docstring(member) or ""
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found[title, name] = text
    return found


def _described(schema: Json, message: Any, member: str = "") -> Json:
    text = comment(message.file, message.name, member)
    return schema | {"description": text} if text else schema
