"""What some SKUs need on one morning, going by their stock and their forecast alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from invevolve.arrays import Flags, Floats
from invevolve.cohort.buying import Buying
from invevolve.cohort.calendar import Calendar

_GLUT_DAYS, _GLUT_SPANS, _GLUT_DEVIATIONS = 28, 3, 4


@dataclass(frozen=True, eq=False)
class Needs:
    """Arrays have an entry or a row for each SKU of `buying`, as has `term` for a name.

    `position` is the stock on hand and what counts of the open orders, and `lots` its ages.
    `means` and `variances` are of each period's demand from this one on. `usual` is the mean of the
    last three months, and `delay` the supplier's.
    """

    calendar: Calendar
    term: Callable[[str], Floats]
    buying: Buying
    period: int
    position: Floats
    lots: Floats | None
    means: Floats
    variances: Floats
    usual: Floats
    delay: Floats

    @cached_property
    def cover(self) -> Floats:
        """0 where no order is taken."""
        return self.buying.covers[self.buying.calendars, self.period]

    @cached_property
    def gap(self) -> Floats:
        return self.buying.gaps[self.buying.calendars, self.period]

    @cached_property
    def span(self) -> Floats:
        """The periods until the order after this one is expected."""
        return self.term("lead_time") + np.maximum(self.cover, self.gap)

    @cached_property
    def asked(self) -> tuple[Floats, Floats]:
        """The mean and the deviation of the demand until then."""
        return self._over(self.span)

    @cached_property
    def rate(self) -> Floats:
        return self.asked[0] / self.span

    @cached_property
    def usable(self) -> Floats:
        """The position, without `min_stock` and what will expire unsold."""
        usable = self.position - self.term("min_stock")
        if self.lots is None:
            return usable
        ages = np.arange(min(self.lots.shape[1], self.means.shape[1]))
        unsold = self.lots[:, ages].cumsum(axis=1) - self._so_far[0][:, ages + 1]
        # The freshest lot is left out, as a stock count may or may not have today's delivery.
        soon = np.minimum(self.term("lead_time") + self.gap, self.term("shelf_life")) - 1
        return usable - (unsold * (ages < soon[:, None])).max(axis=1, initial=0)

    @cached_property
    def at_risk(self) -> Floats:
        """For each supplier, the cost of the sales that only this period's order can save."""
        late, lead_time = self.delay * self.rate, self.term("lead_time")
        (soon, its_spread), (later, spread) = map(self._over, (lead_time, lead_time + self.gap))
        units = shortage(later + late - self.usable, spread)
        units -= shortage(soon + late - self.usable, its_spread)
        return self.buying.by_supplier(units * self.term("lost_sale_cost") * (self.cover > 0))

    @cached_property
    def bar(self) -> Floats:
        """For each supplier, what waiting for its next order day may lose."""
        total, is_open = self.buying.by_supplier, self.cover > 0
        return self.buying.bars[:, self.period] * total(self.gap * is_open) / total(is_open).clip(1)

    @cached_property
    def is_due(self) -> Flags:
        """For each supplier. SKUs that are bought alone always are."""
        due = (self.at_risk >= self.bar) & (self.buying.by_supplier(self.cover) > 0)
        due[0] = (self.cover[self.buying.members == 0] > 0).any()
        return due

    @cached_property
    def glut(self) -> Floats:
        """The position from which nothing more is bought."""
        spread = np.maximum(self.asked[1], np.sqrt(self.usual * self.span))
        rate, term = np.maximum(self.rate, self.usual), self.term
        batch = np.sqrt(2 * term("order_cost") * rate / term("holding_cost").clip(1e-12))
        return (
            glut_from(self.calendar, self.span + self.delay, rate, spread)
            + batch
            + term("min_stock")
        )

    @cached_property
    def _so_far(self) -> list[Floats]:
        totals = np.zeros((2, len(self.means), self.means.shape[1] + 1))
        np.cumsum([self.means, self.variances], axis=2, out=totals[:, :, 1:])
        return list(totals)

    def _over(self, periods: Floats) -> tuple[Floats, Floats]:
        cells = np.arange(len(periods)), periods.astype(np.int64)
        return self._so_far[0][cells], np.sqrt(self._so_far[1][cells])


def glut_from(calendar: Calendar, span: Floats, rate: Floats, spread: Floats) -> Floats:
    """So much stock that no order is needed before the next one, whatever sells."""
    periods = np.maximum(_GLUT_SPANS * span, calendar.periods(_GLUT_DAYS))
    return periods * rate + _GLUT_DEVIATIONS * (spread + 1)


def shortage(mean: Floats, spread: Floats) -> Floats:
    """The mean of max(X, 0) for a normal X.

    >>> shortage(np.array([0.0, 3.0]), np.array([1.0, 0.0])).round(3)
    array([0.399, 3.   ])
    """
    z = mean / spread.clip(1e-9)
    return mean * ndtr(z) + spread * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
