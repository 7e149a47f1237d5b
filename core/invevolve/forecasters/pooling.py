"""Shares evidence between SKUs: over the whole cohort, then within each of its groups."""

import re
from collections.abc import Sequence

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort.history import SalesHistory

_MOST_GROUPINGS = 6
# Any column splits the SKUs somehow, and one that means nothing must not move an order.
_GROUP_NAME = re.compile(
    r"group|grupp|[ck]ategor|depart|dept|division|class|famil|brand|segment|format|type|hierarch"
    r"|cluster|region|channel|^(store|item|product)$",
    re.IGNORECASE,
)


def groupings_of(history: SalesHistory) -> list[Ints]:
    """Each way in which attributes divide the SKUs, coarsest first, as a group number per SKU."""
    described = [history.item(sku).groups for sku in history.skus]
    found: dict[bytes, Ints] = {}
    for name in filter(_GROUP_NAME.search, sorted({name for each in described for name in each})):
        numbers: dict[str, int] = {}
        groups = np.array([numbers.setdefault(a.get(name, ""), len(numbers)) for a in described])
        if 1 < len(numbers) <= len(described) / 2:
            found[groups.tobytes()] = groups
    ranked = sorted(found.values(), key=np.max)
    kept = np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_GROUPINGS)).round()
    return [ranked[int(at)] for at in kept]


def group_sums(groups: Ints, values: Floats) -> Floats:
    """A row per group."""
    width = values.shape[1]
    cells = (groups[:, None] * width + np.arange(width)).ravel()
    return np.bincount(cells, values.ravel()).astype(float, copy=False).reshape(-1, width)


def shrink(
    estimates: Floats,
    precisions: Floats,
    groupings: Sequence[Ints],
    common_sd: float,
    own_sd: float,
) -> Floats:
    """Posterior means for a table of effects, a row per SKU.

    An effect is the cohort's, plus one for each group that the SKU is in, plus its own. How much
    groups and SKUs really differ is estimated from the table, starting from `own_sd`.
    """
    variance = np.full(estimates.shape[1], own_sd**2)
    for _ in range(5):
        weights = precisions / (1 + precisions * variance)
        common = (weights * estimates).sum(axis=0) / (weights.sum(axis=0) + common_sd**-2)
        own = weights * variance
        squares = ((own * (estimates - common)) ** 2).sum(axis=0)
        variance = (squares + own_sd**2) / (own.sum(axis=0) + 1)
    shared = np.tile(common, (len(estimates), 1))
    for groups in groupings:
        weight = group_sums(groups, weights)
        score = group_sums(groups, weights * (estimates - shared))
        # The method of moments, less a standard error: a grouping must earn its place.
        scale = np.maximum((weight**2).sum(axis=0), 1e-12)
        between = ((score**2 - weight).sum(axis=0) - np.sqrt(2 * scale)) / scale
        between = np.clip(between, 0, variance)
        shared += (score * between / (1 + weight * between))[groups]
        variance = np.maximum(variance - between, variance / 4)
        weights = precisions / (1 + precisions * variance)
    return shared + weights * variance * (estimates - shared)
