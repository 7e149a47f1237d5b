"""A message in JSON's types, for `--json` and the HTTP API.

Protobuf's own mapping would write large integers as strings and leave absent values out.
"""

import math
from typing import Any


def plain(value: Any, bare_lists: bool = False) -> Any:
    """What is absent or not finite is None. `bare_lists` unwraps those that `listed` finds."""
    if isinstance(value, str | int | float):
        return None if isinstance(value, float) and not math.isfinite(value) else value
    if not hasattr(value, "DESCRIPTOR"):
        if hasattr(value, "keys"):
            return {key: plain(value[key], bare_lists) for key in sorted(value)}
        return [plain(each, bare_lists) for each in value]
    if bare_lists and listed(value.DESCRIPTOR):
        return list(value.items)
    return {
        field.name: None
        if field.has_presence and not value.HasField(field.name)
        else plain(getattr(value, field.name), bare_lists)
        for field in value.DESCRIPTOR.fields
    }


def listed(descriptor: Any) -> Any:
    """The list inside a message that exists only so that a list can be absent."""
    return descriptor and len(descriptor.fields) == 1 and descriptor.fields_by_name.get("items")
