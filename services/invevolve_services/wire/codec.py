"""Copies a dataclass to and from the message that has the same field names.

>>> from invevolve.cohort import Window
>>> from invevolve_services.v1 import cohort_pb2
>>> decode(encode(Window(3, 9), cohort_pb2.Window()), Window, "window")
Window(start=3, stop=9)
"""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from datetime import date
from functools import cache, lru_cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from google.protobuf.message import Message

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.item import Item
from invevolve.cohort.terms import Terms
from invevolve.errors import InputError
from invevolve_services.limits import MAX_COHORT_VALUES

_M = TypeVar("_M", bound=Message)
_T = TypeVar("_T")
_ARRAYS = {Floats: np.float64, Ints: np.int64, Flags: np.bool_}
_PACKINGS = {"uint8": "<u1", "uint16": "<u2", "int64": "<i8", "float64": "<f8"}
_WORTH_NARROWING = 4096
_DISTINCT_KEPT = 1024


def encode(value: Any, message: _M) -> _M:
    _form(type(value)).write(value, message)  # type: ignore[arg-type]
    return message


def decode(message: Message, kind: type[_T], place: str) -> _T:
    """Raises an `InputError` that names the field, starting from `place`."""
    try:
        return _form(kind).read(message)  # type: ignore[arg-type]
    except _Fault as fault:
        raise InputError(f"{place}{fault.path}: {fault}".lstrip(".")) from None
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class _Fault(Exception):
    path = ""


def _within(step: str, error: Exception) -> _Fault:
    fault = error if isinstance(error, _Fault) else _Fault(str(error))
    fault.path = step + fault.path
    return fault


@dataclass(frozen=True)
class _Form:
    """If `fills`, `write` also takes the message or list to fill; else it returns a scalar."""

    write: Callable[..., Any]
    read: Callable[[Any], Any]
    fills: bool = False

    def put(self, value: Any, message: Message, name: str) -> None:
        if self.fills:
            self.write(value, getattr(message, name))
        else:
            setattr(message, name, self.write(value))


@cache
def _form(hint: Any) -> _Form:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in _ARRAYS:
        return _Form(_write_array, lambda array: _read_array(array, _ARRAYS[hint]), fills=True)
    if hint is SalesHistory:
        return _history()
    if is_dataclass(hint):
        return _record(hint)
    if origin is tuple:
        return _list(_repeating(Terms) if arguments[0] is Terms else _form(arguments[0]))
    if origin is Mapping:
        return _mapping(_form(arguments[1]))
    if origin is Literal:
        return _Form(str, lambda text: _one_of(text, arguments))
    if hint is date:
        return _Form(date.isoformat, date.fromisoformat)
    if hint is Any:
        return _Form(lambda value: json.dumps(value, default=float), _from_json)
    if hint is str:
        # A model's reply may hold half of a surrogate pair, which protobuf refuses.
        return _Form(lambda text: text.encode(errors="replace"), str)
    if hint in (int, float, bool):
        return _Form(hint, hint)
    raise TypeError(f"{hint} has no wire form")


def _history() -> _Form:
    """The message has each item as its attributes and its own terms."""
    rest = _record(SalesHistory, "items", "items_before", "mapping")
    texts, terms = _form(Mapping[str, Mapping[str, str]]), _form(Mapping[str, Mapping[str, Any]])

    def write(history: SalesHistory, message: Any) -> None:
        rest.write(history, message)
        items = history.items.items()
        texts.write({sku: item.attributes for sku, item in items}, message.attributes)
        terms.write({sku: item.terms for sku, item in items if item.terms}, message.term_overrides)

    def read(message: Any) -> SalesHistory:
        described = texts.read(message.attributes)
        try:
            own = terms.read(message.term_overrides)
        except _Fault as fault:
            raise _within(".term_overrides", fault) from None
        items = {sku: Item.of(described.get(sku, {}), own.get(sku)) for sku in described | own}
        return replace(rest.read(message), items=items)

    return _Form(write, read, fills=True)


def _record(kind: Any, *leaving: str) -> _Form:
    hints, parts = get_type_hints(kind), []
    for field in (field for field in fields(kind) if field.name not in leaving):
        hint = hints[field.name]
        optional = get_origin(hint) in (Union, UnionType)
        if optional:
            (hint,) = set(get_args(hint)) - {NoneType}
        parts.append((field.name, _form(hint), optional))

    def write(value: Any, message: Message) -> None:
        message.SetInParent()
        for name, form, _ in parts:
            if (part := getattr(value, name)) is not None:
                form.put(part, message, name)

    def read(message: Message) -> Any:
        values = {}
        for name, form, optional in parts:
            try:
                if not (optional or _has_a_default(message, name)) or message.HasField(name):
                    values[name] = form.read(getattr(message, name))
                elif optional:
                    values[name] = None
            except (_Fault, ValueError) as error:
                raise _within(f".{name}", error) from None
        return kind(**values)

    return _Form(write, read, fills=True)


def _repeating(kind: Any) -> _Form:
    """For a record of which a cohort has one for each SKU, and few that differ."""
    form = _form(kind)

    @lru_cache(_DISTINCT_KEPT)
    def written(value: Any, message: Any) -> Any:
        return encode(value, message())

    @lru_cache(_DISTINCT_KEPT)
    def read(payload: bytes, message: Any) -> Any:
        return form.read(message.FromString(payload))

    return _Form(
        lambda value, message: message.CopyFrom(written(value, message.__class__)),
        lambda message: read(message.SerializeToString(), message.__class__),
        fills=True,
    )


def _has_a_default(message: Message, name: str) -> bool:
    """A sender may leave out a scalar that is marked `optional`."""
    field = message.DESCRIPTOR.fields_by_name[name]
    return field.has_presence and field.message_type is None


def _list(item: _Form) -> _Form:
    def write(values: Any, target: Any) -> None:
        for value in values:
            if item.fills:
                item.write(value, target.add())
            else:
                target.append(item.write(value))

    def read(source: Any) -> tuple[Any, ...]:
        values: list[Any] = []
        try:
            for element in source:
                values.append(item.read(element))
        except (_Fault, ValueError) as error:
            raise _within(f"[{len(values)}]", error) from None
        return tuple(values)

    return _Form(write, read, fills=True)


def _mapping(item: _Form) -> _Form:
    def write(values: Mapping[Any, Any], target: Any) -> None:
        for key, value in values.items():
            item.put(value, target.add(key=key), "value")

    def read(source: Any) -> dict[Any, Any]:
        values = {}
        for entry in source:
            try:
                values[entry.key] = item.read(entry.value)
            except (_Fault, ValueError) as error:
                raise _within(f"[{entry.key!r:.60}]", error) from None
        return values

    return _Form(write, read, fills=True)


def _write_array(values: Any, message: Any) -> None:
    values = np.asarray(values)
    packing = {"b": "uint8", "f": "float64"}.get(values.dtype.kind, "int64")
    # Demand and orders are mostly small whole numbers, which then take an eighth of the bytes.
    if values.size >= _WORTH_NARROWING and values.min() >= 0 and (top := values.max()) < 1 << 16:
        narrow = "uint8" if top < 1 << 8 else "uint16"
        if np.array_equal(packed := values.astype(narrow), values):
            packing, values = narrow, packed
    message.shape.extend(values.shape)
    message.packing = packing
    message.data = values.astype(_PACKINGS[packing], copy=False).tobytes()


def _read_array(message: Any, kind: type) -> Any:
    if len(message.shape) not in (1, 2):
        raise ValueError("is missing" if not message.packing else "must have one or two axes")
    packing = np.dtype(_PACKINGS[_one_of(message.packing, tuple(_PACKINGS))])
    count, data = math.prod(message.shape), message.data
    if max(count, *message.shape) > MAX_COHORT_VALUES:
        raise ValueError(f"is over the limit of {MAX_COHORT_VALUES:,} values")
    if len(data) != count * packing.itemsize:
        raise ValueError(f"{len(data):,} bytes do not fill the shape {list(message.shape)}")
    if packing.kind == "f" and kind is not np.float64:
        raise ValueError("must hold whole numbers")
    return np.frombuffer(data, packing).astype(kind).reshape(tuple(message.shape))


def _one_of(text: str, choices: tuple[str, ...]) -> str:
    if text not in choices:
        raise ValueError(f"must be one of {', '.join(choices)}, not {text!r:.60}")
    return text


def _from_json(text: str) -> Any:
    if len(text) > 100:
        raise ValueError("is too long for a number or a list of weekdays")
    value = json.loads(text)
    return tuple(value) if isinstance(value, list) else value
