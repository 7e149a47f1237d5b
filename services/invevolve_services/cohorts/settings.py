"""A cohort's settings: only those that were given are stored, and the core supplies the rest."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from functools import lru_cache
from typing import Any, Self

from pydantic import field_validator

from invevolve.cohort.terms import Terms
from invevolve.epoch.reference import NAMED_REFERENCES
from invevolve.errors import InputError
from invevolve.options import CohortOptions, EpochOptions

# Giving one of these replaces the other.
_EITHER_OR = {"lost_sale_cost": "target_fill_rate", "target_fill_rate": "lost_sale_cost"}


class CohortSettings(CohortOptions):
    @field_validator("reference")
    @classmethod
    def _as_text(cls, reference: str) -> str:
        """So that a later release's rule of that name does not take its place unasked."""
        return NAMED_REFERENCES.get(reference, reference)

    @field_validator("library")
    @classmethod
    def _names_cohorts(cls, library: str) -> str:
        if "*" in library[:-1] or "/" in library:
            raise ValueError("must name a cohort, or the start of one and then *")
        return library

    def dump(self) -> str:
        return json.dumps(self.given, sort_keys=True)

    def updated(self, changes: Mapping[str, Any], reset: Sequence[str] = ()) -> Self:
        for name in reset:
            if name not in type(self).model_fields:
                raise InputError(f"reset: there is no setting named {name!r:.60}")
            if name in changes:
                raise InputError(f"reset: {name} is also given a value")
        dropped = {*reset, *(other for name, other in _EITHER_OR.items() if changes.get(name))}
        return type(self)(**{k: v for k, v in self.given.items() if k not in dropped} | {**changes})

    @property
    def first_share(self) -> float:
        """The share of SKUs on which a new epoch starts."""
        return 0 if self.mode == "shadow" else self.rollout or 1

    @property
    def terms_in_force(self) -> dict[str, Any]:
        """A term that is not given is at its default, whatever it was in the last epoch."""
        return {f.name: f.default for f in fields(Terms) if f.default is not MISSING} | self.terms

    def decides_like(self, other: "CohortSettings") -> bool:
        """Whether an epoch on the same sales would come out the same."""
        return all(getattr(self, n) == getattr(other, n) for n in EpochOptions.model_fields)


@lru_cache(maxsize=256)
def load_settings(text: str) -> CohortSettings:
    return CohortSettings.among(json.loads(text or "{}"))
