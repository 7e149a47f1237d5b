"""A cohort's settings: only those that were given are stored, and the core supplies the rest."""

import json
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any, Self

from google.protobuf import json_format

from invevolve.cohort.calendar import Calendar
from invevolve.cohort.terms import Terms
from invevolve.epoch.settings import Settings
from invevolve.errors import InputError, PolicyError
from invevolve.options import OPTIONS, names
from invevolve_services.limits import MAX_STEP_PERIODS
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import require

# Giving one of these replaces the other.
_EITHER_OR = {"lost_sale_cost": "target_fill_rate", "target_fill_rate": "lost_sale_cost"}
_MONTH_DAYS = 30
_STEP_DAYS = 14
_LONGEST_RETENTION_DAYS = 36_500


@dataclass(frozen=True)
class CohortSettings:
    """`given` has the fields of the message of the same name."""

    given: dict[str, Any]

    @classmethod
    def load(cls, text: str) -> Self:
        return cls(json.loads(text or "{}"))

    def dump(self) -> str:
        return json.dumps(self.given, sort_keys=True)

    def updated(self, message: pb.CohortSettings, reset: Sequence[str] = ()) -> Self:
        changes = {
            field.name: list(value.items) if field.message_type else value
            for field, value in message.ListFields()
        }
        for name in reset:
            require(name in OPTIONS, "reset", f"there is no setting named {name!r:.60}")
            require(name not in changes, "reset", f"{name} is also given a value")
        dropped = {*reset, *(other for name, other in _EITHER_OR.items() if changes.get(name))}
        return type(self)({k: v for k, v in self.given.items() if k not in dropped} | changes)

    def to_message(self) -> pb.CohortSettings:
        given = {k: {"items": v} if isinstance(v, list) else v for k, v in self.given.items()}
        return json_format.ParseDict(given, pb.CohortSettings(), ignore_unknown_fields=True)

    def check(self) -> None:
        for name in ("mode", "shadow_beside"):
            choices = OPTIONS[name].choices
            fits = self._value(name) in choices
            require(fits, f"settings.{name}", f"must be one of {', '.join(choices)}")
        require(self.given.get("every", 0) >= 0, "settings.every", "is negative")
        require(0 <= self._value("rollout") <= 1, "settings.rollout", "must be from 0 to 100%")
        stride = self.given.get("rollout_every", 1)
        require(
            0 < stride <= MAX_STEP_PERIODS,
            "settings.rollout_every",
            f"must be from 1 to {MAX_STEP_PERIODS}",
        )
        kept = 0 <= self.retention_days <= _LONGEST_RETENTION_DAYS
        require(kept, "settings.retention_days", f"must be from 0 to {_LONGEST_RETENTION_DAYS:,}")
        require(0 <= self.drift < float("inf"), "settings.drift", "must be a share, or 0 for never")
        fits = "*" not in self.library[:-1] and "/" not in self.library
        require(fits, "settings.library", "must name a cohort, or the start of one and then *")
        try:
            self.for_epoch()
        except InputError as error:
            field = "settings.reference" if isinstance(error, PolicyError) else "settings"
            raise InputError(f"{field}: {error}") from None

    @property
    def mode(self) -> str:
        return self._value("mode")

    @property
    def shadow_beside(self) -> str:
        return self._value("shadow_beside")

    @property
    def library(self) -> str:
        return self.given.get("library", "")

    @property
    def drift(self) -> float:
        return self._value("drift")

    @property
    def retention_days(self) -> int:
        return self._value("retention_days")

    @property
    def first_share(self) -> float:
        """The share of SKUs on which a new epoch starts."""
        return 0 if self.mode == "shadow" else self._value("rollout") or 1

    def every(self, calendar: Calendar) -> int:
        return self.given.get("every", calendar.periods(_MONTH_DAYS))

    def rollout_every(self, calendar: Calendar) -> int:
        return self.given.get("rollout_every", calendar.periods(_STEP_DAYS))

    @property
    def terms(self) -> dict[str, Any]:
        """The terms in force. One that is not given is at its default, whatever it once was."""
        terms = {f.name: self.given.get(f.name, f.default) for f in fields(Terms)}
        terms["order_days"] = tuple(sorted(set(terms["order_days"])))
        if self.given.get("target_fill_rate"):
            del terms["lost_sale_cost"]  # each epoch finds its own
        return {name: value for name, value in terms.items() if value is not MISSING}

    def for_epoch(self) -> Settings:
        return Settings.from_options(self.given)

    def decides_like(self, other: "CohortSettings") -> bool:
        """Whether an epoch on the same sales would come out the same."""
        return all(
            self.given.get(name) == other.given.get(name)
            for name in {*self.given, *other.given} - set(names("schedule"))
        )

    def _value(self, name: str) -> Any:
        return self.given.get(name, OPTIONS[name].default)
