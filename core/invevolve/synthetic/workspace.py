"""Ten slices of each data set: 100 days to work on, then 30 unseen days to be judged on."""

from collections.abc import Sequence
from dataclasses import dataclass
from zlib import crc32

import numpy as np

from invevolve.cohort import Cohort
from invevolve.cohort.history import Note, SalesHistory
from invevolve.cohort.item import Item
from invevolve.synthetic.covariates import DATES, DAYS
from invevolve.synthetic.data_set import LEAD_TIME, DataSet, data_sets
from invevolve.synthetic.domains import Split
from invevolve.synthetic.shops import SHOPS, Shop

HISTORY_DAYS = 100
UNSEEN_DAYS = 30
SLICES = 10
LEAST_GAP = 15

_LENGTH = HISTORY_DAYS + UNSEEN_DAYS
# The last order of a slice looks at the plan through its arrival day.
_PLAN_DAYS = LEAD_TIME + 1


@dataclass(frozen=True, eq=False)
class Workspace:
    """One problem. `start` is its first day within the data set, whose split it shares."""

    name: str
    data_set: DataSet
    start: int
    shop: Shop = "textbook"

    @property
    def domain(self) -> str:
        return self.data_set.domain

    @property
    def split(self) -> Split:
        return self.data_set.split

    def cohort(self) -> Cohort:
        """All 130 days. `.until(HISTORY_DAYS)` is what a policy's author may see."""
        source, start, stop = self.data_set, self.start, self.start + _LENGTH
        history = SalesHistory(
            skus=(source.name,),
            start=DATES[start].date(),
            demand=source.demand[None, start:stop].copy(),
            recorded=np.ones((1, _LENGTH), dtype=bool),
            features={
                name: values[None, start : stop + _PLAN_DAYS * (name in source.known_ahead)].copy()
                for name, values in source.features.items()
            },
            items={source.name: Item(labels={"category": source.domain.replace("_", " ")})},
            notes=tuple(
                Note(source.name, event.day - start, event.note)
                for event in source.events
                if event.note and start <= event.day < stop
            ),
        )
        random = np.random.default_rng([crc32(self.name.encode()), start])
        return SHOPS[self.shop](Cohort(history, (source.terms,), source.known_ahead), random)


def workspaces(
    seed: int = 0, split: Split | None = None, shops: Sequence[Shop] = ("textbook",)
) -> list[Workspace]:
    """The 470 workspaces, or those of one split. No SKU is in two splits.

    They take turns among the `shops`.

    >>> [len(workspaces(split=split)) for split in ("train", "validation", "test")]
    [250, 70, 150]
    """
    return [
        Workspace(
            f"{data_set.name}-{number:02}", data_set, start, shops[(place + number) % len(shops)]
        )
        for place, data_set in enumerate(data_sets(seed))
        if split in (None, data_set.split)
        for number, start in enumerate(_starts(np.random.default_rng([seed, place, DAYS])), 1)
    ]


def _starts(rng: np.random.Generator) -> list[int]:
    """Uniform over all the ways to place the slices at least `LEAST_GAP` days apart."""
    spacing = (LEAST_GAP - 1) * np.arange(SLICES)
    places = DAYS - _LENGTH - _PLAN_DAYS + 1 - spacing[-1]
    return (np.sort(rng.choice(places, SLICES, replace=False)) + spacing).tolist()
