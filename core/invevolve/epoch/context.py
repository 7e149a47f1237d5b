"""What both kinds of gate are given."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.deployment.result import EpochRecord, Incumbent
from invevolve.epoch.reference import reference_text
from invevolve.epoch.settings import Progress, Seams, no_progress
from invevolve.gate import shift_margin
from invevolve.gate.evidence import Gate
from invevolve.options import SearchOptions
from invevolve.search.library import LibraryEntry


@dataclass(frozen=True, eq=False)
class Context:
    """`library` has other cohorts' entries."""

    options: SearchOptions
    seams: Seams
    library: Sequence[LibraryEntry] = ()
    records: tuple[EpochRecord, ...] = ()
    incumbent: Incumbent = field(default_factory=Incumbent)
    progress: Progress = no_progress

    @cached_property
    def gate(self) -> Gate:
        return Gate.of(self.options)

    @property
    def reference(self) -> str | None:
        return reference_text(self.options)

    @property
    def finalists_so_far(self) -> int:
        return self.records[-1].finalists_so_far if self.records else 0

    def shift_margins(self, cohort: Cohort, replay: Window) -> Floats:
        per_sku = self.gate.per_sku
        reviewed = [r for r in self.records if r.per_sku == per_sku and r.observations]
        past = [o for r in reviewed[-shift_margin.RECENT_EPOCHS :] for o in r.observations]
        return shift_margin.estimate(self.options.shift_margin, past, cohort, replay, per_sku)
