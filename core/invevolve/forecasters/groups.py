"""What SKUs like this one sold and have planned, for the policies and terms that read it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import GroupSales
from invevolve.cohort.history import SalesHistory
from invevolve.forecasters.pooling import groupings_of

# The mean of fewer SKUs is hardly steadier than one's own sales.
_SMALLEST = 8


def group_numbers(history: SalesHistory) -> dict[str, int]:
    """By the finest attribute that puts most SKUs in groups of some size. The rest are group 0."""
    numbers = np.zeros(len(history.skus), dtype=np.int64)
    for groups in groupings_of(history):
        if (large := np.bincount(groups)[groups] >= _SMALLEST).mean() >= 0.75:
            numbers = (groups + 1) * large
    return dict(zip(history.skus, numbers.tolist(), strict=True))


def with_groups(cohort: Cohort) -> Cohort:
    numbers = group_numbers(history := cohort.history)
    return replace(cohort, groups=group_sales(history, numbers, cohort.skus, cohort.known_ahead))


def group_sales(
    history: SalesHistory, groups: Mapping[str, int], skus: Sequence[str], planned: Sequence[str]
) -> GroupSales | None:
    """For `skus`, from the sales of the members in `groups`.

    None if the sales lack most members: the policy must then fail, and not order by other sales
    than it was tested on.
    """
    present = [sku for sku in groups if sku in history.row_of]
    if 2 * len(present) <= len(groups):
        return None
    rows = np.array([history.row_of[sku] for sku in present])
    kept, members = np.unique([groups[sku] for sku in present], return_inverse=True)
    starts = np.zeros((len(kept), history.periods + 1))
    np.add.at(starts, (members, history.first_period[rows]), 1)

    def totals(table: Floats) -> Floats:
        sums = np.zeros((len(kept), table.shape[1]))
        for row, member in zip(rows.tolist(), members.tolist(), strict=True):
            sums[member] += table[row]
        return sums

    means = totals(history.demand) / np.maximum(starts.cumsum(axis=1)[:, :-1], 1)
    sizes = np.bincount(members)[:, None]
    plans = {name: totals(history.features[name]) / sizes for name in planned}
    places = {group: place for place, group in enumerate(kept.tolist())}
    return GroupSales(np.array([places.get(groups.get(sku, 0), 0) for sku in skus]), means, plans)
