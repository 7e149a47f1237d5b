"""Replaces the sales of each stock-out day with the demand to be expected, given those sales."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from invevolve.arrays import Floats, Ints
from invevolve.cohort import planned_features
from invevolve.cohort.history import SalesHistory, Shelf
from invevolve.stockouts import flags
from invevolve.stockouts.tracker import Tracker

WITHDRAWN_AFTER = 56
"""Days without a sale, after which an empty shelf means that the item is no longer sold."""
_LEAST_PATIENCE = 26


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """`flag` names the evidence for the stock-outs, and is empty if none was looked for."""

    history: SalesHistory
    flag: str = ""
    _rows: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64), repr=False)
    _periods: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64), repr=False)
    _sales: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    _expected: Floats = field(default_factory=lambda: np.zeros(0), repr=False)

    def audit(self) -> pd.DataFrame:
        """A row per flagged day. Demand is `observed_sales` plus `lift`."""
        history = self.history
        return pd.DataFrame(
            {
                "date": np.datetime_as_string(history.calendar.dates(history.start, self._periods)),
                "sku": np.array(history.skus, dtype=object)[self._rows],
                "observed_sales": self._sales,
                "flag": self.flag,
                "expected": self._expected.round(2),
                "lift": (history.demand[self._rows, self._periods] - self._sales).round(2),
            }
        )


def reconstruct(
    history: SalesHistory, known_ahead: Sequence[str], proxy: bool = False
) -> Reconstruction:
    """Use the table's `stock_out` and `on_hand`; without them, the proxy if it is asked for.

    Marks from the counts of earlier orders are added to either. A day's value depends on no later
    day, so one call serves a whole backtest. The result holds none of those features, and
    reconstructing it again changes nothing.
    """
    columns = [name for name in flags.COLUMNS if name in history.features]
    given = [*columns, *{flags.COUNTED} & history.features.keys()]
    if history.shelf and not given:
        return Reconstruction(history)
    earlier, marked, sales = history.shelf, flags.from_columns(history), history.demand
    counted = history.features["on_hand"][:, : history.periods] if "on_hand" in columns else None
    shelf = Shelf(flags.closures(history), on_hand=counted)
    features = {name: values for name, values in history.features.items() if name not in given}
    history = replace(history, features=features, shelf=_continued(earlier, shelf, history))
    proxy = proxy and not columns
    flag = " or ".join([*given, *["proxy"] * proxy])
    if not (proxy or marked.any()):
        return Reconstruction(history, flag)

    calendar, tracker = history.calendar, Tracker(history, planned_features(history, known_ahead))
    patience = calendar.periods(WITHDRAWN_AFTER, least=_LEAST_PATIENCE)
    last_sale, expected = np.full(len(sales), -patience - 1), []
    for period in range(history.periods):
        last_sale[sales[:, period] > 0] = period
        multiplier = tracker.multiplier(period)
        censored = marked[:, period] | (proxy and flags.suspected(history, period, multiplier))
        censored = censored & (period - last_sale <= patience)
        expected.append(tracker.observe(period, multiplier, censored)[censored])
    shelf = replace(shelf, empty=tracker.censored, sales=sales)
    periods, rows = np.nonzero(tracker.censored.T)
    if not len(periods):
        return Reconstruction(history, flag)
    sources = {
        f"going by the {' or '.join(columns)} column": bool(columns),
        "going by the stock given for earlier orders": flags.COUNTED in given,
        "guessed from unusually low sales": proxy,
    }
    evidence = " and ".join(text for text, used in sources.items() if used)
    warning = (
        f"Demand was reconstructed on {len(periods):,} stock-out {calendar.plural} of "
        f"{len(np.unique(rows)):,} SKUs, {evidence}; "
        f"that adds {tracker.demand.sum() / sales.sum() - 1:.1%} to total sales"
    )
    history = replace(
        history,
        demand=tracker.demand,
        recorded=history.recorded | tracker.censored,
        warnings=(*history.warnings, warning),
        shelf=_continued(earlier, shelf, history),
    )
    return Reconstruction(
        history, flag, rows, periods, sales[rows, periods], np.concatenate(expected)
    )


def _continued(earlier: Shelf | None, shelf: Shelf, history: SalesHistory) -> Shelf:
    """Periods may have been added, and flagged, since an earlier reconstruction."""
    if earlier is None or earlier.empty is None or earlier.sales is None:
        return shelf
    periods = len(earlier.closed)
    empty = np.zeros(history.demand.shape, bool) if shelf.empty is None else shelf.empty
    return replace(
        shelf,
        empty=np.hstack([earlier.empty, empty[:, periods:]]),
        sales=np.hstack([earlier.sales, history.demand[:, periods:]]),
    )
