"""A request's JSON, query or form as a message."""

from collections.abc import Mapping
from typing import Any

from google.protobuf import json_format

from invevolve.errors import InputError
from invevolve.spellings import names

# Protobuf cannot tell 0 from absent, and stock that was left out would order as an empty shelf.
REQUIRED = {"StockLine": "on_hand", "Delivery": "quantity", "Lot": "quantity"}
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}


def fill(message: Any, values: Mapping[str, Any]) -> None:
    """An error starts with the field."""
    for name, value in values.items():
        try:
            json_format.ParseDict({name: value}, message)
        except json_format.ParseError as error:
            cause = str(error).partition("\n")[0].rpartition(" field: ")[2]
            raise InputError(f"{name}: {cause:.300}") from None
    for at, line in enumerate(values.get("stock") or ()):
        _require_number(line, "StockLine", f"stock[{at}]")
        for part, kind in (("deliveries", "Delivery"), ("lots", "Lot")):
            for within, given in enumerate(line.get(part) or ()):
                _require_number(given, kind, f"stock[{at}].{part}[{within}]")


def from_text(field: Any, text: str) -> Any:
    """A query's or a form's value as JSON, in which a number may be text already."""
    if field.is_repeated:
        return list(names(text))
    return _TRUTHS.get(text, text) if field.cpp_type == field.CPPTYPE_BOOL else text


def _require_number(given: Any, kind: str, place: str) -> None:
    name = REQUIRED[kind]
    value = given.get(name) if isinstance(given, dict) else None
    if type(value) not in (int, float):
        raise InputError(f"{place}.{name}: {'is missing' if value is None else 'must be a number'}")
