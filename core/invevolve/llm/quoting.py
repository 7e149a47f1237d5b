"""Data as it appears in a prompt."""

import json
from collections.abc import Mapping

_MAX_TEXT = 160


def quoted(text: str, limit: int = _MAX_TEXT) -> str:
    """Text from a table or a policy, kept short and on one line so that it reads as data."""
    return json.dumps(text if len(text) <= limit else text[:limit] + "...", ensure_ascii=False)


def listed_values(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items()) or "nothing"
