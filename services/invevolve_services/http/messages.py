"""Messages as JSON and back, and their JSON Schemas, all from the proto descriptors.

This is not protobuf's own JSON mapping, which writes large integers as strings and leaves zeros
out. Here fields keep their names, an absent value is null, and a list is a plain array.
"""

import ast
import math
import re
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any, TypeVar

from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message import Message

from invevolve.errors import InputError
from invevolve.options import OPTIONS

_M = TypeVar("_M", bound=Message)
Json = dict[str, Any]

_WHOLE_RANGES = {
    Field.CPPTYPE_INT32: (-(2**31), 2**31 - 1),
    Field.CPPTYPE_UINT32: (0, 2**32 - 1),
    Field.CPPTYPE_INT64: (-(2**63), 2**63 - 1),
    Field.CPPTYPE_UINT64: (0, 2**64 - 1),
}
_KINDS = {
    **dict.fromkeys(_WHOLE_RANGES, "integer"),
    Field.CPPTYPE_DOUBLE: "number",
    Field.CPPTYPE_FLOAT: "number",
    Field.CPPTYPE_BOOL: "boolean",
    Field.CPPTYPE_STRING: "string",
    Field.CPPTYPE_ENUM: "string",
}
_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "integer": ((int,), "a whole number"),
    "number": ((int, float), "a number"),
    "boolean": ((bool,), "true or false"),
    "string": ((str,), "text"),
}
# Protobuf cannot tell 0 from absent, and stock that was left out would order as an empty shelf.
_REQUIRED = {"StockLine": ("on_hand",), "Delivery": ("quantity",)}
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def to_json(message: Message) -> Json:
    return {
        field.name: None
        if field.has_presence and not message.HasField(field.name)
        else _field_to_json(field, getattr(message, field.name))
        for field in message.DESCRIPTOR.fields
    }


def from_json(given: Any, message: _M, place: str = "") -> _M:
    """Fill `message`. An error names the field, as in `stock[3].on_hand`."""
    if not isinstance(given, dict):
        raise InputError(f"{place.rstrip('.') or 'body'}: must be a JSON object")
    for name, value in given.items():
        if (field := message.DESCRIPTOR.fields_by_name.get(name)) is None:
            raise InputError(f"{place}{name!r:.80}: there is no such field")
        if value is not None:
            _fill(message, field, value, place + name)
    for name in _REQUIRED.get(message.DESCRIPTOR.name, ()):
        if given.get(name) is None:
            raise InputError(f"{place}{name}: is missing")
    return message


def from_text(field: Any, text: str) -> Any:
    """A query's or a form's value as JSON. A list has commas, and a share may be written 2%."""
    field = _listed(field) or field
    if field.is_repeated:
        return [_scalar_from_text(field, part.strip()) for part in text.split(",") if part.strip()]
    return _scalar_from_text(field, text)


def enum_names(field: Any) -> dict[str, int]:
    """`VERB_PAUSE` is `pause`."""
    unspecified, *values = field.enum_type.values
    prefix = unspecified.name.removesuffix("UNSPECIFIED")
    return {value.name.removeprefix(prefix).lower(): value.number for value in values}


class Schemas:
    """Collects in `named` the schema of every message that another refers to."""

    def __init__(self) -> None:
        self.named: dict[str, Json] = {}

    def reference(self, message: Any) -> Json:
        if message.name not in self.named:
            self.named[message.name] = {}
            schema = self.of_fields(message.fields)
            schema |= {"required": _REQUIRED[message.name]} if message.name in _REQUIRED else {}
            self.named[message.name] = _described(schema, message)
        return {"$ref": f"#/components/schemas/{message.name}"}

    def of_fields(self, fields: Iterable[Any]) -> Json:
        properties = {field.name: self.of_field(field) for field in fields}
        return {"type": "object", "properties": properties, "additionalProperties": False}

    def of_field(self, field: Any) -> Json:
        """Null stands for absent, and for a number that is not finite."""
        inner = _listed(field) or field
        schema: Json
        if _is_map(field):
            values = self._of_value(field.message_type.fields_by_name["value"])
            schema = {"type": "object", "additionalProperties": values}
        elif inner.is_repeated:
            schema = {"type": "array", "items": self._of_value(inner)}
        else:
            schema = self._of_value(field)
        if field.has_presence and "$ref" in schema:
            schema = {"anyOf": [schema, {"type": "null"}]}
        elif field.has_presence and isinstance(schema["type"], str):
            schema["type"] = [schema["type"], "null"]
        if field.containing_type.name == "CohortSettings" and (option := OPTIONS.get(field.name)):
            schema["description"] = option.help
            # An empty text asks for the default, and is given back as it was sent.
            schema |= {"enum": [*option.choices, "", None]} if option.choices else {}
        return _described(schema, field.containing_type, field.name)

    def _of_value(self, field: Any) -> Json:
        if field.message_type:
            return self.reference(field.message_type)
        if field.enum_type:
            return {"type": "string", "enum": ["", *enum_names(field)]}
        if limits := _WHOLE_RANGES.get(field.cpp_type):
            return {"type": "integer", "minimum": limits[0], "maximum": limits[1]}
        kind = _KINDS[field.cpp_type]
        return {"type": [kind, "null"] if kind == "number" else kind}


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


def _listed(field: Any) -> Any:
    """The list inside a message that exists only so that a list can be absent."""
    inside = list(field.message_type.fields) if field.message_type else []
    return inside[0] if [each.name for each in inside] == ["items"] else None


def _is_map(field: Any) -> bool:
    return bool(field.message_type and field.message_type.GetOptions().map_entry)


def _field_to_json(field: Any, value: Any) -> Any:
    if inner := _listed(field):
        return _field_to_json(inner, value.items)
    if _is_map(field):
        inner = field.message_type.fields_by_name["value"]
        return {key: _value_to_json(inner, value[key]) for key in sorted(value)}
    if field.is_repeated:
        return [_value_to_json(field, each) for each in value]
    return _value_to_json(field, value)


def _value_to_json(field: Any, value: Any) -> Any:
    if field.message_type:
        return to_json(value)
    if field.enum_type:
        return next((name for name, number in enum_names(field).items() if number == value), "")
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _fill(message: Any, field: Any, value: Any, place: str) -> None:
    target = getattr(message, field.name)
    if inner := _listed(field):
        target.SetInParent()
        _fill(target, inner, value, place)
    elif _is_map(field):
        if not isinstance(value, dict):
            raise InputError(f"{place}: must be a JSON object")
        keys, values = field.message_type.fields
        for key, each in value.items():
            target[_scalar(keys, key, place)] = _scalar(values, each, f"{place}[{key!r:.80}]")
    elif field.is_repeated:
        if not isinstance(value, list):
            raise InputError(f"{place}: must be a list")
        for at, each in enumerate(value):
            if field.message_type:
                from_json(each, target.add(), f"{place}[{at}].")
            else:
                target.append(_scalar(field, each, f"{place}[{at}]"))
    elif field.message_type:
        target.SetInParent()
        from_json(value, target, f"{place}.")
    else:
        setattr(message, field.name, _scalar(field, value, place))


def _scalar(field: Any, value: Any, place: str) -> Any:
    kind = _KINDS[field.cpp_type]
    if kind == "integer" and isinstance(value, float) and value.is_integer():
        value = int(value)
    types, words = _TYPES[kind]
    if type(value) not in types:
        raise InputError(f"{place}: must be {words}, not {value!r:.80}")
    if field.enum_type:
        if value not in (names := enum_names(field)):
            raise InputError(f"{place}: must be one of {', '.join(names)}")
        return names[value]
    if kind == "string" and value.encode(errors="replace").decode() != value:
        raise InputError(f"{place}: is not valid Unicode")
    low, high = _WHOLE_RANGES.get(field.cpp_type, (-1e300, 1e300))
    if kind in ("integer", "number") and not low <= value <= high:
        raise InputError(f"{place}: must be from {low} to {high}")
    return value


def _scalar_from_text(field: Any, text: str) -> Any:
    """Text that is not of the field's type stays text, for `from_json` to refuse."""
    kind = _KINDS.get(field.cpp_type)
    try:
        if field.containing_type.name == "Weekdays" and text.isalpha():
            return _WEEKDAYS.index(text[:3].lower())
        if kind == "number":
            return float(text[:-1]) / 100 if text.endswith("%") else float(text)
        return int(text) if kind == "integer" else _TRUTHS[text] if kind == "boolean" else text
    except (ValueError, KeyError):
        return text
