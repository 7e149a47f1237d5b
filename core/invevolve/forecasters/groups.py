"""What SKUs like this one sold, for a policy that reads `past_group_demand`."""

from collections.abc import Mapping, Sequence

import numpy as np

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


def group_sales(
    history: SalesHistory, groups: Mapping[str, int], skus: Sequence[str]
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
    totals, starts = np.zeros((2, len(kept), history.periods + 1))
    for row, member in zip(rows.tolist(), members.tolist(), strict=True):
        totals[member, :-1] += history.demand[row]
    np.add.at(starts, (members, history.first_period[rows]), 1)
    means = totals[:, :-1] / np.maximum(starts.cumsum(axis=1)[:, :-1], 1)
    places = {group: place for place, group in enumerate(kept.tolist())}
    return GroupSales(np.array([places.get(groups.get(sku, 0), 0) for sku in skus]), means)
