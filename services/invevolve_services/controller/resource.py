"""One InventoryCohort as the API server gave it, and the settings that its spec asks for."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from invevolve.errors import InputError
from invevolve_services.cohorts.settings import CohortSettings
from invevolve_services.controller.definition import FINALIZER, KIND, Schema, camel, spec_schema


@dataclass(frozen=True)
class Resource:
    body: dict[str, Any]

    @property
    def namespace(self) -> str:
        return self.body["metadata"]["namespace"]

    @property
    def name(self) -> str:
        return self.body["metadata"]["name"]

    @property
    def uid(self) -> str:
        return self.body["metadata"]["uid"]

    @property
    def generation(self) -> int:
        return self.body["metadata"]["generation"]

    @property
    def annotations(self) -> dict[str, str]:
        return self.body["metadata"].get("annotations", {})

    @property
    def is_being_deleted(self) -> bool:
        return "deletionTimestamp" in self.body["metadata"]

    @property
    def is_held(self) -> bool:
        return FINALIZER in self.body["metadata"].get("finalizers", ())

    @property
    def takes_its_data(self) -> bool:
        return self.spec.get("deletionPolicy") == "Delete"

    @property
    def spec(self) -> dict[str, Any]:
        return self.body["spec"]

    @property
    def source(self) -> dict[str, Any]:
        """With the one option of the cohort's that the table readers take too."""
        return self.spec["source"] | {k: v for k, v in self.spec.items() if k == "holdingCost"}

    @property
    def status(self) -> dict[str, Any]:
        return self.body.get("status", {})

    @property
    def cohort(self) -> str:
        """A namespace's name has no dot, so no resource can name another namespace's cohort."""
        return f"{self.namespace}.{self.name}"

    @property
    def audit_reason(self) -> str:
        origin = f"{KIND} {self.namespace}/{self.name}, generation {self.generation}"
        return f"{origin}: {reason}" if (reason := self.spec.get("reason")) else origin

    def settings(self) -> dict[str, Any]:
        """The options that the spec gives, as the scheduler stores them."""
        if unknown := list(_unknown_fields(self.spec, spec_schema(), "")):
            raise InputError(f"{', '.join(unknown)}: unknown to this release of the controller")
        given = {name: self.spec.get(camel(name)) for name in CohortSettings.model_fields}
        if given["library"]:  # the controller's own token reaches every namespace that it watches
            given["library"] = f"{self.namespace}.{given['library']}"
        return CohortSettings.among(given).given


def timestamp(moment: datetime | None = None) -> str:
    return f"{(moment or datetime.now(UTC)).astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def _unknown_fields(given: dict[str, Any], schema: Schema, path: str) -> Iterator[str]:
    """The definition may be newer than the controller, and a limit must not be ignored."""
    for key, value in given.items():
        if key not in schema.get("properties", ()):
            yield path + key
        elif isinstance(value, dict):
            yield from _unknown_fields(value, schema["properties"][key], f"{path}{key}.")
