"""What an epoch adds to a library, and a library as a folder with a JSON file for each entry."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, Self

from pydantic import TypeAdapter

from invevolve.deployment.folder import prepare
from invevolve.deployment.result import EpochResult
from invevolve.files import replace_file
from invevolve.policy.policy import Policy
from invevolve.search.library import LibraryEntry, is_new
from invevolve.search.pool import LIBRARY

FORMAT = 1
_LARGEST_FILE = 1 << 18


def certified_entry(result: EpochResult, cohort: str) -> LibraryEntry | None:
    """The policy that this epoch's cohort gate certified, unless every search has it anyway."""
    certificate = next((c for c in result.certificates if c.gate == "cohort"), None)
    if not (certificate and certificate.best and certificate.verdict == "certified"):
        return None
    found = next((c for c in result.search.candidates if c.id == certificate.policy_id), None)
    if found is None or found.proposal.proposer == LIBRARY or not is_new(found.proposal.source):
        return None
    record = result.records[-1]
    return LibraryEntry(
        source=found.proposal.source,
        proposer=found.proposal.proposer,
        cohort=cohort,
        period=result.period,
        first_day=min(sku.first_date for sku in result.skus),
        search_end=record.search_end,
        last_day=date.fromisoformat(certificate.last_date),
        finalists=len(record.contenders),
        saving=round(certificate.best.lower / certificate.reference_cost, 4),
    )


def dump_entry(entry: LibraryEntry) -> dict[str, Any]:
    return {"format": FORMAT, **_adapter().dump_python(entry, mode="json")}


def load_entry(document: Any) -> LibraryEntry:
    """Raises `ValueError`."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"it is no library entry of format {FORMAT}")
    return _adapter().validate_python(document)


@dataclass(frozen=True)
class Library:
    """`entries` are as they were when it was opened. `warnings` names the unreadable files."""

    folder: Path
    entries: tuple[LibraryEntry, ...]
    warnings: tuple[str, ...]

    @classmethod
    def open(cls, folder: str | Path) -> Self:
        prepare(folder := Path(folder))
        entries, warnings = [], []
        for path in sorted(folder.glob("*.json")):
            try:
                with path.open("rb") as file:
                    entries.append(load_entry(json.loads(file.read(_LARGEST_FILE))))
            except (OSError, ValueError, RecursionError) as error:
                warnings.append(f"{path} is left out: {' '.join(str(error).split())[:200]}")
        return cls(folder, tuple(entries), tuple(warnings[:10]))

    def from_others(self, cohort: str) -> tuple[LibraryEntry, ...]:
        """A cohort's own entries would tell its next search which finalist won."""
        return tuple(entry for entry in self.entries if entry.cohort != cohort)

    def add(self, entries: Iterable[LibraryEntry]) -> list[Path]:
        """Each under a name of its own, so that runs side by side lose nothing."""
        paths = []
        for entry in entries:
            origin = hashlib.sha256(entry.cohort.encode(errors="replace")).hexdigest()[:8]
            name = f"{Policy.parse(entry.source).id}-{origin}-{entry.search_end}.json"
            paths.append(self.folder.resolve() / name)
            replace_file(paths[-1], json.dumps(dump_entry(entry), indent=1))
        return paths


def local_name(out: Path | None, cohort: str) -> str:
    """On a laptop most cohorts are called "default", so their folders tell them apart."""
    if out is None:
        return cohort
    place = hashlib.sha256(bytes(out.resolve())).hexdigest()[:8]
    return f"{out.resolve().name}-{place}/{cohort}"


@cache
def _adapter() -> TypeAdapter[LibraryEntry]:
    return TypeAdapter(LibraryEntry)
