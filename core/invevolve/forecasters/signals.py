"""A cohort's forecast as causal tables, worked out once and shared by every candidate.

Column `t` of each table uses demand before period `t` only.
"""

import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from weakref import WeakKeyDictionary, proxy

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import FeatureModel, Means
from invevolve.cohort.history import SalesHistory
from invevolve.compiler.rows import over_rows
from invevolve.forecasters import recurrences
from invevolve.forecasters.multipliers import multipliers_of
from invevolve.forecasters.smoothing import follow
from invevolve.threads import LARGE, row_blocks, side_by_side

LEVELS = ("level_fast", "level_medium", "level_adaptive", "level_slow")
RUNNING = (*LEVELS, "level", "dispersion", "noise")
QUANTILES = {"quantile_50": 0.0, "quantile_90": 1.282, "quantile_98": 2.054}
"""Each one's normal score. That of `SERVICE_QUANTILE` is the SKU's `service_z`."""
SERVICE_QUANTILE = "service_quantile"
MOMENTS = ("demand_mean", "demand_sd")
_OF_FORECAST = ("level", "noise")


@dataclass(frozen=True, eq=False)
class Ahead:
    """The list known in period `t` starts at column `offsets[0, t]`, and is times `scale[:, t]`."""

    table: Floats
    offsets: Floats
    scale: Floats | None = None

    def known(self, periods: Ints, reach: int) -> Floats:
        """Shaped (SKU, one of `periods`, period ahead)."""
        values = self.table[:, self.offsets[0, periods, None].astype(np.int64) + np.arange(reach)]
        return values if self.scale is None else values * self.scale[:, periods, None]


class Signals:
    """Each table is worked out when first asked for, by blocks of SKUs."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort, self._lock = cohort, threading.RLock()
        self._statistics: dict[str, Floats] = {}
        self._lists: dict[str, Ahead] = {}

    @property
    def moments(self) -> Mapping[str, Floats]:
        return _OnDemand(MOMENTS, self._statistic)

    @property
    def running(self) -> Mapping[str, Floats]:
        return _OnDemand(RUNNING, self._statistic)

    @property
    def multipliers(self) -> Ahead:
        self._statistic("level")
        return self._lists["multipliers"]

    @property
    def forecast(self) -> Ahead:
        return self._list("forecast", self._forecast)

    @property
    def spread(self) -> Ahead:
        return self._list("spread", self._spread)

    @property
    def past_multipliers(self) -> Ahead:
        """Every period's from the first on, as the model in force in period `t` restates them."""
        return self._list("past_multipliers", self._past_multipliers)

    @property
    def long_multipliers(self) -> Ahead:
        """As far as the lead time and `Calendar.long_cover`, without what is not known so soon."""
        return self._list("long_multipliers", self._long_multipliers)

    def totals(self) -> Floats:
        """The demand expected from each period until the order after its own can arrive."""
        forecast, spans = self.forecast, spans_of(self._cohort)
        starts, totals = forecast.offsets[0].astype(np.int64), np.zeros(spans.shape)
        for ahead in range(int(spans.max())):
            totals += forecast.table[:, starts + ahead] * (ahead < spans)
        return totals if forecast.scale is None else totals * forecast.scale

    def quantile(self, name: str) -> Floats:
        """Of the demand that `totals` expects, by the scores of the model in force."""
        with self._lock:
            if name not in self._statistics:
                self._statistics[name] = self._quantile(name)
            return self._statistics[name]

    def _quantile(self, name: str) -> Floats:
        cohort, totals = self._cohort, self.totals()
        zs = cohort.service_zs if cohort.buying else cohort.term("service_z")[:, None]
        zs, scores = np.broadcast_to(QUANTILES.get(name, zs), totals.shape), np.empty(totals.shape)
        for model, (start, stop) in zip(*self._reigns(), strict=True):
            scores[:, start:stop] = model.shared.score_at(zs[:, start:stop])
        tables = {"totals": totals, "noise": self.running["noise"], "scores": scores}
        over_rows(recurrences.quantiles, len(totals), **tables, units=totals)
        return totals

    def _list(self, name: str, work_out: Callable[[], Ahead]) -> Ahead:
        with self._lock:
            if name not in self._lists:
                self._lists[name] = work_out()
            return self._lists[name]

    def _statistic(self, name: str) -> Floats:
        with self._lock:
            if name in MOMENTS and name not in self._statistics:
                self._statistics |= self._moments()
            elif name not in self._statistics:
                # Of a large cohort as a whole, only the report and the orders want the forecast.
                is_large = self._cohort.history.demand.size > LARGE
                wanted = (n for n in RUNNING if (n in _OF_FORECAST) == (name in _OF_FORECAST))
                missing = (
                    n for n in (wanted if is_large else RUNNING) if n not in self._statistics
                )
                self._statistics |= self._white_box(tuple(missing))
            return self._statistics[name]

    def _forecast(self) -> Ahead:
        if (means := self._cohort.means) is None:
            return Ahead(self.multipliers.table, self.multipliers.offsets, self.running["level"])
        periods = np.maximum(np.arange(self._cohort.periods + 1) - means.first, 0)
        return Ahead(np.ascontiguousarray(means.table), periods[None, :] * float(means.reach))

    def _spread(self) -> Ahead:
        forecast, noise = self.forecast, self.running["noise"]
        variance = noise * self.running["level"] if self._cohort.means is None else noise.copy()
        return Ahead(np.sqrt(forecast.table), forecast.offsets, np.sqrt(variance, out=variance))

    def _past_multipliers(self) -> Ahead:
        offsets, pieces, width = np.empty((1, self._cohort.periods + 1)), [], 0
        for model, (start, stop) in zip(*self._reigns(), strict=True):
            pieces.append(multipliers_of(self._cohort, model, stop))
            offsets[0, start:stop], width = width, width + stop
        return Ahead(np.ascontiguousarray(np.hstack(pieces)), offsets)

    def _long_multipliers(self) -> Ahead:
        cohort, (models, edges) = self._cohort, self._reigns()
        reach = int(cohort.lead_times.max()) + cohort.calendar.long_cover
        lagging, pieces = cohort.term_values.lagging if cohort.term_values else (), []
        for model, (start, stop) in zip(models, edges, strict=True):
            effects = {name: its for name, its in model.effects.items() if name not in lagging}
            pieces.append(
                multipliers_of(cohort, replace(model, effects=effects), stop + reach, start)
            )
        return Ahead(np.hstack(pieces), _offsets(edges, reach))

    def _reigns(self) -> tuple[list[FeatureModel], list[tuple[int, int]]]:
        """The models, and the periods in which each is the latest."""
        cohort, models = self._cohort, list(self._cohort.models)
        if not models or models[0].day > 0:
            flat = np.ones((len(cohort.skus), 7))
            models.insert(0, FeatureModel(0, flat, {}))
        return models, list(pairwise([*(model.day for model in models), cohort.periods + 1]))

    def _moments(self) -> dict[str, Floats]:
        history = self._cohort.history
        mean, deviation = np.empty((2, len(history.skus), history.periods + 1))
        for rows in row_blocks(*mean.shape):
            periods = np.maximum(
                np.arange(history.periods + 1) - history.first_period[rows, None], 1
            )
            totals, squares = (
                np.pad(history.demand[rows] ** k, ((0, 0), (1, 0))).cumsum(1) for k in (1, 2)
            )
            mean[rows] = totals / periods
            deviation[rows] = np.sqrt(np.maximum(squares / periods - mean[rows] ** 2, 0))
        return dict(zip(MOMENTS, (mean, deviation), strict=True))

    def _white_box(self, names: tuple[str, ...]) -> dict[str, Floats]:
        """Those of `RUNNING`, and with the level the multipliers too."""
        cohort, (models, edges) = self._cohort, self._reigns()
        count, reach = len(cohort.skus), cohort.reach
        width = cohort.periods + 1 + len(models) * reach
        multipliers = np.empty((count, width if "level" in names else 0))
        kept = {name: np.zeros((count, cohort.periods + 1)) for name in names}

        def fill(rows: slice) -> None:
            part = _part(cohort, rows)
            unwanted = np.empty((len(part.skus), cohort.periods + 1))
            running = {name: kept[name][rows] if name in kept else unwanted for name in RUNNING}
            for at, (model, (start, stop)) in enumerate(zip(models, edges, strict=True)):
                lifts = multipliers_of(part, model.select(np.r_[rows]), stop + reach)
                follow(part, model.shared, lifts, start, stop, running)
                if "level" in names:
                    columns = slice(start + at * reach, stop + (at + 1) * reach)
                    multipliers[rows, columns] = lifts[:, start:]

        list(side_by_side(fill, row_blocks(count, cohort.periods)))
        if "level" in names:
            self._lists["multipliers"] = Ahead(multipliers, _offsets(edges, reach))
        return kept


@dataclass(frozen=True, eq=False)
class _OnDemand(Mapping[str, Floats]):
    names: tuple[str, ...]
    table_of: Callable[[str], Floats]

    def __getitem__(self, name: str) -> Floats:
        if name not in self.names:
            raise KeyError(name)
        return self.table_of(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def _offsets(edges: list[tuple[int, int]], reach: int) -> Floats:
    """Each model has a column for each of its periods, and for those that its last one reaches."""
    starts = [np.arange(*edge) + at * reach for at, edge in enumerate(edges)]
    return np.hstack(starts)[None].astype(float)


def spans_of(cohort: Cohort) -> Ints:
    """By SKU and period, today's too: the periods that an order has to last, lead time and all."""
    covers = cohort.bought.covers.astype(np.int64).clip(1)
    return cohort.lead_times[:, None] + covers[cohort.bought.calendars]


def _part(cohort: Cohort, rows: slice) -> Cohort:
    """A view of what the white-box forecast reads, for a run of SKUs."""
    whole = cohort.history
    history = SalesHistory(
        whole.skus[rows],
        whole.start,
        whole.demand[rows],
        whole.recorded[rows],
        {name: values[rows] for name, values in whole.features.items()},
        period=whole.period,
        shelf=whole.shelf and whole.shelf.part(rows),
    )
    values = cohort.term_values and cohort.term_values.select(rows)
    return Cohort(history, cohort.terms[rows], cohort.known_ahead, term_values=values)


_cache: WeakKeyDictionary[Cohort, Signals] = WeakKeyDictionary()


def signals_of(cohort: Cohort) -> Signals:
    """The cohort's signals, kept for as long as the cohort is."""
    return _cache.setdefault(cohort, Signals(proxy(cohort)))


def white_box_means(cohort: Cohort, first: int) -> Means:
    """A new table, for another forecaster to write over. `cohort` has no `means` of its own."""
    known = signals_of(cohort).forecast.known(np.arange(first, cohort.periods + 1), cohort.reach)
    return Means(first, cohort.reach, np.ascontiguousarray(known).reshape(len(known), -1))


def arrival_forecasts(cohort: Cohort, window: Window) -> Floats:
    """By SKU and period of the window, the demand then expected for the arrival of its order."""
    forecast, periods = signals_of(cohort).forecast, slice(window.start, window.stop)
    columns = forecast.offsets[:, periods].astype(np.int64) + cohort.lead_times[:, None]
    values = np.take_along_axis(forecast.table, columns, axis=1)
    return values if forecast.scale is None else values * forecast.scale[:, periods]


def is_steady(cohort: Cohort) -> bool:
    """Whether the mean of all sales so far has lately forecast better than the forecaster."""
    window, signals = Window(cohort.periods // 2, cohort.periods), signals_of(cohort)
    sold = cohort.history.demand[:, window.start :]
    forecast = signals.forecast.known(np.arange(window.start, window.stop), 1)[:, :, 0]
    mean = signals.moments["demand_mean"][:, window.start : window.stop]
    return bool(((sold - mean) ** 2).sum() < ((sold - forecast) ** 2).sum())
