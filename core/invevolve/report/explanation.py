"""Each SKU's coming forecast as a level times its multipliers, and what moves that forecast."""

from dataclasses import replace
from typing import Any

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import TERM, FeatureModel
from invevolve.epoch.run import Epoch
from invevolve.forecasters.choices import describe
from invevolve.forecasters.events import CLOSED
from invevolve.forecasters.multipliers import factors, log_effects
from invevolve.forecasters.signals import signals_of
from invevolve.report.packing import coarse, packed
from invevolve.spellings import WEEKDAYS

_MOST_PERIODS = 14
_SKUS_AT_ONCE = 2000


def shown_forecast(epoch: Epoch) -> Cohort:
    rule = epoch.result.shown
    assert epoch.evaluator is not None and rule is not None
    return epoch.evaluator.seen_by(rule)


def explanation(epoch: Epoch) -> dict[str, Any] | None:
    """Rows are those of the epoch's evaluator."""
    if epoch.evaluator is None:
        return None
    cohort = shown_forecast(epoch)
    model, today, reach = cohort.models[-1], cohort.periods, min(cohort.horizon, _MOST_PERIODS)
    signals, stop = signals_of(cohort), today + reach
    blocks = np.array_split(cohort.rows, 1 + len(cohort.skus) // _SKUS_AT_ONCE)
    parts = [_lifts(replace(cohort, models=(model,), means=None).select(b), reach) for b in blocks]
    lifts = [np.vstack([part[at][1] for part in parts]) for at in range(len(parts[0]))]
    level = signals.running["level"][:, today : today + 1]
    forecast = signals.forecast.known(np.array([today]), reach)[:, 0]
    product = level * np.prod(lifts, axis=0)
    rest = np.divide(forecast, product, out=np.full(product.shape, np.nan), where=product > 0)
    drivers = _drivers(cohort, model)
    tables = {
        "level": level,
        "forecast": forecast,
        "lifts": np.hstack([*lifts, rest]),
        "drivers": np.reshape(list(drivers.values()), (len(drivers), len(level))).T,
    }
    dates = [str(cohort.history.date_of(period)) for period in range(today, stop)]
    remainder = "limit" if cohort.means is None else "the other forecasters"
    return {
        "forecaster": describe(model.shared),
        "dates": dates,
        "events": [model.shared.events.get(when, "") for when in dates],
        "lifts": [*(label for label, _ in parts[0]), remainder],
        "drivers": list(drivers),
        "plans": len(model.effects),
        "tables": packed({key: coarse(table) for key, table in tables.items()}),
    }


def _lifts(cohort: Cohort, reach: int) -> list[tuple[str, Floats]]:
    """The calendar's and then each plan's multipliers, from today on."""
    (model,), today = cohort.models, cohort.periods
    calendar, plans = (of(cohort, model, today + reach).items() for of in (factors, log_effects))
    return [
        *((name, lifts[:, today:].copy()) for name, lifts in calendar),
        *((_label(name), np.exp(logs[:, today:])) for name, logs in plans),
    ]


def _label(name: str) -> str:
    return f"{name.removeprefix(TERM)} (forecast term)" if name.startswith(TERM) else name


def _drivers(cohort: Cohort, model: FeatureModel) -> dict[str, Floats]:
    """By its label, what each thing multiplies a SKU's demand by. The plans come first."""
    drivers = {}
    for name, effect in model.effects.items():
        values = cohort.regressor(name, cohort.periods + cohort.reach)[:, -cohort.calendar.memory :]
        low, high = (np.clip(v, effect.low, effect.high) for v in (values.min(1), values.max(1)))
        is_flag = ((values == 0) | (values == 1)).all()
        label = _label(name) + ", from its lowest to its highest" * (not is_flag)
        drivers[label] = np.exp(effect.slope * (high - low))
    if model.season is not None:
        drivers["the season's peak"] = model.season.max(axis=1)
        drivers["the season's low"] = model.season.min(axis=1)
    drivers |= {name: lifts for name, lifts in model.events.items() if name != CLOSED}
    if cohort.calendar.cycle > 1:
        drivers |= {f"{day}s": model.weekday[:, at] for at, day in enumerate(WEEKDAYS)}
    return drivers
