"""An `EpochResult` as versioned JSON. Each policy's text is stored once, however many use it."""

import json
from dataclasses import replace
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from invevolve.deployment.result import EpochResult
from invevolve.deployment.upgrades import FORMAT, upgraded
from invevolve.errors import InputError

_SKUS_AT_ONCE = 1000
_NESTED = list, dict


def dump_result(result: EpochResult) -> str:
    sources: dict[str, int] = {}

    def compact(item: Any) -> Any:
        if isinstance(item, list):
            return [compact(part) if isinstance(part, _NESTED) else part for part in item]
        if not isinstance(item, dict):
            return item
        if _is_policy(item):
            return {**item, "source": sources.setdefault(item["source"], len(sources))}
        return {k: compact(v) if isinstance(v, _NESTED) else v for k, v in item.items()}

    def text_of(value: Any) -> str:
        return json.dumps(value, allow_nan=False)

    # A few SKUs at a time, since as dictionaries they take ten times the memory of their text.
    bare, parts = replace(result, skus=()), []
    for start in range(0, len(result.skus), _SKUS_AT_ONCE):
        some = replace(bare, skus=result.skus[start : start + _SKUS_AT_ONCE])
        skus = _adapter().dump_python(some, mode="json", include={"skus"})["skus"]
        parts.append(text_of(compact(skus))[1:-1])
    rest = text_of(compact(_adapter().dump_python(bare, mode="json", exclude={"skus"})))
    head = text_of({"format": FORMAT, "sources": list(sources)})
    return f'{head[:-1]}, "epoch": {{"skus": [{", ".join(parts)}], {rest[1:]}}}'


def load_result(text: str | bytes, place: str) -> EpochResult:
    """`place` names the text's origin in an error."""

    def expand(item: Any) -> None:
        if isinstance(item, dict) and _is_policy(item):
            item["source"] = document["sources"][item["source"]]
            return
        for part in item.values() if isinstance(item, dict) else item:
            if isinstance(part, _NESTED):
                expand(part)

    try:
        document = json.loads(text)
        if (found := document["format"]) in range(1, FORMAT + 1):
            expand(epoch := document["epoch"])
            return _adapter().validate_python(upgraded(epoch, found))
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{place} is damaged, or is not an InvEvolve result: {cause}") from None
    raise InputError(
        f"{place} has format {found}, and this version reads {FORMAT}: upgrade InvEvolve"
    )


def _is_policy(item: dict[str, Any]) -> bool:
    return "source" in item and isinstance(item.get("proposer"), str)


@cache
def _adapter() -> TypeAdapter[EpochResult]:
    return TypeAdapter(EpochResult)
