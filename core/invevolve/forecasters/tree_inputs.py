"""What the trees see of a SKU on one morning, and of one period ahead of it.

Quantities are divided by the SKU's level, so that one model serves large and small SKUs alike.
Every input is known on that morning. None gives the date away, as trees would learn it by heart.
"""

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.forecasters.pooling import group_sums, groupings_of
from invevolve.forecasters.regression import telling_periods
from invevolve.forecasters.signals import signals_of

# Keeps the ratios of a SKU that hardly sells from swamping the rest.
_LEVEL_FLOOR = 0.3
_GROUPINGS = 3


class TreeInputs:
    def __init__(self, cohort: Cohort) -> None:
        self._cohort, calendar = cohort, cohort.calendar
        signals, history = signals_of(cohort), cohort.history
        self._multipliers, running = signals.multipliers, signals.running
        self.level = running["level"]
        self._unit = unit = self.level + _LEVEL_FLOOR
        self.telling = telling_periods(cohort, 0, cohort.periods)
        self._sold = _totals(history.demand * self.telling)
        self._counted = _totals(self.telling)
        expected = signals.forecast.known(np.arange(cohort.periods), 1)[:, :, 0]
        self._expected = _totals(expected * self.telling)
        self._plans = [
            (
                values := cohort.history.feature(name, cohort.periods + 1 + cohort.reach),
                _totals(values),
            )
            for name in cohort.known_ahead
        ]
        spans = [1, 2, 3, 7, 14, 28, 91, 364] if calendar.cycle > 1 else [1, 2, 3, 4, 8, 13, 26, 52]
        self._recent = spans[4]
        mornings, rows = np.arange(cohort.periods + 1)[None, :], cohort.rows[:, None]
        young = calendar.periods(91, least=12)
        unsold = _totals(self.telling & (history.demand == 0))
        tables = [np.log(unit), np.sqrt(running["noise"] / unit), np.minimum(self._counted, young)]
        tables += [running[name] / unit for name in ("level_fast", "level_medium", "level_slow")]
        tables += [self._mean(self._sold, rows, mornings - n, mornings) / unit for n in spans]
        tables += [self._mean(unsold, rows, mornings - n, mornings) for n in spans[3:7:3]]
        groupings = groupings_of(history)
        spread_out = [groupings[at] for at in (0, len(groupings) // 2, -1)] if groupings else []
        for groups in [np.zeros(len(unit), np.int64), *(spread_out or [cohort.rows] * _GROUPINGS)]:
            fast, slow = (
                group_sums(groups, running[n] / unit) for n in ("level_fast", "level_slow")
            )
            tables.append(((fast + 1) / (slow + 1))[groups])
        self._by_morning = [table.astype(np.float32) for table in tables]

    def usual(self, rows: Ints, periods: Ints, ahead: Ints) -> Floats:
        """What the trees' prediction multiplies: the white-box forecast, kept above zero."""
        return self._unit[rows, periods] * self._lift(rows, periods, ahead)

    def table(self, rows: Ints, periods: Ints, ahead: Ints) -> np.ndarray:
        """A row for each SKU, morning and number of periods ahead."""
        cohort, calendar, unit = self._cohort, self._cohort.calendar, self._unit[rows, periods]
        target, cycle = periods + ahead, calendar.cycle
        columns: list[np.ndarray] = [table[rows, periods] for table in self._by_morning]
        columns += [ahead, self._lift(rows, periods, ahead), self._lift(rows, periods, 0 * ahead)]
        columns.append(cohort.history.weekdays(int(target.max(initial=0)) + 1)[target])
        latest = target - cycle * (ahead // cycle + 1)
        columns += [
            self._mean(self._sold, rows, latest - back * cycle, latest - back * cycle + 1) / unit
            for back in range(2)
        ]
        columns += [self._surprise(rows, periods[:, None] - 1 - np.arange(n)) for n in (1, 3, 7)]
        columns += [self._surprise(rows, latest[:, None] - cycle * np.arange(n)) for n in (2, 6)]
        then, year_ago = target - calendar.year, periods - calendar.year
        before = self._mean(self._sold, rows, year_ago - self._recent, year_ago) + _LEVEL_FLOOR
        for reach in (0, 2 * cycle):
            stop = np.minimum(then + reach + 1, periods)
            columns.append(self._mean(self._sold, rows, then - reach, stop) / before)
        for values, totals in self._plans:
            for span in (cycle, 4 * self._recent):
                start = np.maximum(periods - span, 0)
                recent = (totals[rows, periods] - totals[rows, start]) / np.maximum(
                    periods - start, 1
                )
                columns.append(values[rows, target] - recent)
            columns.append(values[rows, target])
        return np.column_stack(columns).astype(np.float32)

    def _lift(self, rows: Ints, periods: Ints, ahead: Ints) -> Floats:
        known = self._multipliers
        return known.table[rows, known.offsets[0, periods].astype(np.int64) + ahead]

    def _surprise(self, rows: Ints, periods: Ints) -> Floats:
        """Sales in each row's periods, over what the white-box forecast had expected of them."""
        stop, start = np.maximum(periods + 1, 0), np.maximum(periods, 0)
        sold, expected = (
            (totals[rows[:, None], stop] - totals[rows[:, None], start]).sum(axis=1)
            for totals in (self._sold, self._expected)
        )
        return (sold + _LEVEL_FLOOR) / (expected + _LEVEL_FLOOR)

    def _mean(self, totals: Floats, rows: Ints, start: Ints, stop: Ints) -> Floats:
        """Per telling period from `start` to `stop`, and NaN where there is none."""
        start, stop = np.maximum(start, 0), np.maximum(stop, 0)
        count = self._counted[rows, stop] - self._counted[rows, start]
        return (totals[rows, stop] - totals[rows, start]) / np.where(count > 0, count, np.nan)


def _totals(table: np.ndarray) -> Floats:
    return np.pad(table, ((0, 0), (1, 0))).cumsum(axis=1, dtype=float)
