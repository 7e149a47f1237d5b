"""What SKUs like this one sold, for a policy that reads `past_group_demand`."""

from collections.abc import Mapping, Sequence

import numpy as np

from invevolve.cohort.forecast import GroupSales
from invevolve.cohort.history import SalesHistory
from invevolve.forecasters.pooling import groupings_of

# The mean of fewer SKUs is hardly steadier than one's own sales.
_TYPICAL_SIZE = 8


def groups_of(history: SalesHistory) -> dict[str, int]:
    """By the finest attribute that leaves groups of some size; without one, a single group."""
    count = len(history.skus)
    large = [g for g in groupings_of(history) if (g.max() + 1) * _TYPICAL_SIZE <= count]
    return dict(zip(history.skus, large[-1].tolist() if large else [0] * count, strict=True))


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
    totals, starts = np.zeros((2, len(kept), history.days + 1))
    for row, member in zip(rows.tolist(), members.tolist(), strict=True):
        totals[member, :-1] += history.demand[row]
    np.add.at(starts, (members, history.first_day[rows]), 1)
    means = totals[:, :-1] / np.maximum(starts.cumsum(axis=1)[:, :-1], 1)
    places = {group: place for place, group in enumerate(kept.tolist())}
    return GroupSales(np.array([places.get(groups.get(sku, 0), 0) for sku in skus]), means)
