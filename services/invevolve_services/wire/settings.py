"""A cohort's options as a `CohortSettings` message, which has a field for each."""

from collections.abc import Mapping
from typing import Any

from invevolve.options import CohortOptions, is_given
from invevolve_services.v1 import scheduler_pb2 as pb


def settings_message(given: Mapping[str, Any]) -> pb.CohortSettings:
    fields: dict[str, Any] = {
        k: {"items": v} if isinstance(v, tuple) else v for k, v in given.items()
    }
    if "shift_margin" in fields:
        fields["shift_margin"] = str(fields["shift_margin"])
    return pb.CohortSettings(**fields)


def settings_in(message: pb.CohortSettings) -> dict[str, Any]:
    """Those that it has. An empty text asks for the default."""
    return {f.name: tuple(v.items) if f.message_type else v for f, v in message.ListFields()}


def add_settings(request: pb.Submission | pb.GetPlanRequest, values: Mapping[str, Any]) -> None:
    """In any of their spellings. None leaves a setting as it is, and empty text resets it."""
    request.settings.MergeFrom(settings_message(CohortOptions(**values).given))
    request.reset.extend(k for k, v in values.items() if v is not None and not is_given(v))
