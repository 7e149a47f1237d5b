"""An `EpochResult` as versioned JSON. Each policy's text is stored once, however many use it."""

import json
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from invevolve.cohort.forecast import PLAIN
from invevolve.epoch.result import EpochResult
from invevolve.errors import InputError

FORMAT = 2


def dump_result(result: EpochResult) -> str:
    sources: dict[str, int] = {}

    def compact(item: Any) -> Any:
        if isinstance(item, list):
            return [compact(part) for part in item]
        if not isinstance(item, dict):
            return item
        if _is_policy(item):
            return {**item, "source": sources.setdefault(item["source"], len(sources))}
        return {key: compact(value) for key, value in item.items()}

    epoch = compact(_adapter().dump_python(result, mode="json"))
    return json.dumps({"format": FORMAT, "sources": list(sources), "epoch": epoch}, allow_nan=False)


def load_result(text: str | bytes, place: str) -> EpochResult:
    """`place` names the text's origin in an error."""

    def expand(item: Any) -> Any:
        if isinstance(item, list):
            return [expand(part) for part in item]
        if not isinstance(item, dict):
            return item
        if _is_policy(item):
            return {**item, "source": document["sources"][item["source"]]}
        return {key: expand(value) for key, value in item.items()}

    try:
        document = json.loads(text)
        if (found := document["format"]) in (1, FORMAT):
            epoch = expand(document["epoch"])
            return _adapter().validate_python(_from_format_1(epoch) if found == 1 else epoch)
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{place} is damaged, or is not an InvEvolve result: {cause}") from None
    raise InputError(
        f"{place} has format {found}, and this version reads {FORMAT}: upgrade InvEvolve"
    )


def _from_format_1(epoch: dict[str, Any]) -> dict[str, Any]:
    """It had one forecaster, whose model has no shared part and so keeps its own arithmetic."""
    for sku in epoch["skus"]:
        if model := sku.pop("model", None):
            sku["models"] = {PLAIN: model}
    return epoch


def _is_policy(item: dict[str, Any]) -> bool:
    return "source" in item and isinstance(item.get("proposer"), str)


@cache
def _adapter() -> TypeAdapter[EpochResult]:
    return TypeAdapter(EpochResult)
