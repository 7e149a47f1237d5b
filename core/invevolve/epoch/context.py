"""What both kinds of gate are given."""

from dataclasses import dataclass, field

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.epoch.result import EpochRecord, Incumbent
from invevolve.epoch.settings import Progress, Seams, Settings, no_progress
from invevolve.gate import shift_margin


@dataclass(frozen=True, eq=False)
class Context:
    settings: Settings
    seams: Seams
    records: tuple[EpochRecord, ...] = ()
    incumbent: Incumbent = field(default_factory=Incumbent)
    progress: Progress = no_progress

    @property
    def finalists_so_far(self) -> int:
        return self.records[-1].finalists_so_far if self.records else 0

    def shift_margins(self, cohort: Cohort, replay: Window) -> Floats:
        per_sku = self.settings.gate.per_sku
        reviewed = [r for r in self.records if r.per_sku == per_sku and r.observations]
        past = [o for r in reviewed[-shift_margin.RECENT_EPOCHS :] for o in r.observations]
        return shift_margin.estimate(self.settings.shift_margin, past, cohort, replay, per_sku)
