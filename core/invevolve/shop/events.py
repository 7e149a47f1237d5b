"""What happens to a shop whatever it orders. Every policy meets the same events."""

from collections.abc import Sequence
from typing import TypedDict
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.luck import luck

# Of more customers than this, the number who are picky is near enough to normal.
_FEW = 40
_NONE = np.zeros((1, 0))
_drawn: WeakKeyDictionary[Cohort, Floats] = WeakKeyDictionary()


class Events(TypedDict):
    """One SKU's, by period. `picky` is the part of demand that takes the freshest unit.

    That period's order comes `delay` periods late, and brings the share `fill` of itself.
    """

    demand: Sequence[float]
    picky: Sequence[float]
    delay: Sequence[float]
    fill: Sequence[float]


def event_tables(cohort: Cohort) -> dict[str, Floats]:
    """Each of `Events`, with a row per SKU, or with no periods where the shop has no such thing."""
    supply = cohort.supply
    if cohort.term("lifo_share").any() and cohort not in _drawn:
        _drawn[cohort] = _picky(cohort)
    return {
        "demand": cohort.history.demand,
        "picky": _drawn.get(cohort, _NONE),
        "delay": supply.delays if supply else _NONE,
        "fill": supply.fills if supply else _NONE,
    }


def _picky(cohort: Cohort) -> Floats:
    """Binomial: the customer for each unit takes the freshest with the chance `lifo_share`."""
    demand, shares = cohort.history.demand, cohort.term("lifo_share")
    picky, counts = demand * shares[:, None], np.arange(_FEW + 1)
    for share in set(shares.tolist()) - {0.0, 1.0}:
        rows = np.flatnonzero(shares == share)
        draws = luck("picky", [cohort.skus[row] for row in rows], cohort.history)
        units = np.floor(demand[rows])
        # Each count's distribution is laid above the last, so that one search serves them all.
        below = special.bdtr(np.minimum(counts, counts[:, None]), counts[:, None], share)
        few = np.minimum(units, _FEW)
        exact = np.searchsorted((below + counts[:, None]).ravel(), few + draws) - few * len(counts)
        near = units * share + special.ndtri(draws) * np.sqrt(units * share * (1 - share))
        whole = np.where(units > _FEW, np.rint(near).clip(0, units), exact)
        picky[rows] = whole + (demand[rows] - units) * share
    return picky
