"""What happens to a shop whatever it orders. Every policy meets the same events."""

from collections.abc import Sequence
from typing import TypedDict

from invevolve.arrays import Floats
from invevolve.cohort import Cohort


class Events(TypedDict):
    """One SKU's, by period."""

    demand: Sequence[float]


def event_tables(cohort: Cohort) -> dict[str, Floats]:
    """Each of `Events`, with a row per SKU."""
    return {"demand": cohort.history.demand}
