"""A cohort's settings: only those that were given are stored, and the core supplies the rest."""

import json
from dataclasses import dataclass, fields
from typing import Any, Self

from google.protobuf import json_format

from invevolve.cohort.terms import Terms
from invevolve.epoch.settings import Settings
from invevolve.errors import InputError, PolicyError
from invevolve.options import OPTIONS, names
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import require

MODES = OPTIONS["mode"].choices
DEFAULT_EVERY = 30
DEFAULT_DRIFT = OPTIONS["drift"].default


@dataclass(frozen=True)
class CohortSettings:
    """`given` has the fields of the message of the same name."""

    given: dict[str, Any]

    @classmethod
    def load(cls, text: str) -> Self:
        return cls(json.loads(text or "{}"))

    def dump(self) -> str:
        return json.dumps(self.given, sort_keys=True)

    def updated(self, message: pb.CohortSettings) -> Self:
        changes = {
            field.name: list(value.items) if field.message_type else value
            for field, value in message.ListFields()
        }
        return type(self)(self.given | changes)

    def to_message(self) -> pb.CohortSettings:
        given = {k: {"items": v} if isinstance(v, list) else v for k, v in self.given.items()}
        return json_format.ParseDict(given, pb.CohortSettings(), ignore_unknown_fields=True)

    def check(self) -> None:
        require(self.mode in MODES, "settings.mode", f"must be one of {', '.join(MODES)}")
        require(self.every >= 0, "settings.every", "is negative")
        require(0 <= self.drift < float("inf"), "settings.drift", "must be a share, or 0 for never")
        try:
            self.for_epoch()
        except InputError as error:
            field = "settings.reference" if isinstance(error, PolicyError) else "settings"
            raise InputError(f"{field}: {error}") from None

    @property
    def mode(self) -> str:
        return self.given.get("mode", MODES[0])

    @property
    def every(self) -> int:
        return self.given.get("every", DEFAULT_EVERY)

    @property
    def drift(self) -> float:
        return self.given.get("drift", DEFAULT_DRIFT)

    @property
    def known_ahead(self) -> list[str]:
        return self.given.get("known_ahead", [])

    @property
    def terms(self) -> dict[str, Any]:
        return self._fields_of(Terms)

    def for_epoch(self) -> Settings:
        return Settings.from_options(self.given)

    def decides_like(self, other: "CohortSettings") -> bool:
        """Whether an epoch on the same sales would come out the same."""
        return all(
            self.given.get(name) == other.given.get(name)
            for name in {*self.given, *other.given} - set(names("schedule"))
        )

    def _fields_of(self, kind: type) -> dict[str, Any]:
        return {f.name: self.given[f.name] for f in fields(kind) if f.name in self.given}
