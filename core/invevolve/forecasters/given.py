"""The forecast that a team already has, used only where it was made in time."""

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import Means
from invevolve.forecasters.signals import white_box_means

DESCRIPTION = "your own forecast"


def check() -> None:
    """It needs nothing but its table."""


def walk_forward(cohort: Cohort) -> tuple[Means, str] | None:
    return resume(cohort, "", 0), ""


def resume(cohort: Cohort, state: str, first: int) -> Means:
    """Gaps take the white-box forecast."""
    known, means = _known(cohort, first), white_box_means(cohort, first)
    np.copyto(means.by_period, known, where=~np.isnan(known))
    return means


def gap_warnings(cohort: Cohort, first: int) -> list[str]:
    """Counts the gaps among the periods that orders from `first` on look at."""
    needed = np.arange(cohort.reach) < cohort.horizons[:, None, None]
    needed = (
        needed
        & (np.arange(first, cohort.periods + 1) >= cohort.history.first_period[:, None])[..., None]
    )
    gaps = np.isnan(_known(cohort, first)) & needed
    if not gaps.any():
        return []
    return [
        f"your forecast has gaps: {gaps.sum():,} of the {needed.sum():,} values that orders from "
        f"{cohort.history.date_of(first)} on need are missing or came too late, for "
        f"{gaps.any(axis=(1, 2)).sum():,} of {len(gaps):,} SKUs. Our own forecast fills them"
    ]


def _known(cohort: Cohort, first: int) -> Floats:
    """By SKU, morning and periods ahead: the latest forecast made before that morning, or NaN."""
    known = np.full((len(cohort.skus), cohort.periods + 1 - first, cohort.reach), np.nan)
    if (given := cohort.history.given_forecast) is None:
        return known
    order = np.argsort(given.known_from, kind="stable")
    for ahead in range(cohort.reach):
        morning = given.days[order] - ahead
        usable = (
            (given.known_from[order] <= morning) & (first <= morning) & (morning <= cohort.periods)
        )
        entries = order[usable]
        known[given.rows[entries], morning[usable] - first, ahead] = given.values[entries]
    return known
